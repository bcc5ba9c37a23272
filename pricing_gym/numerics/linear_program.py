"""Linear programs: built from arrays of indices, and solved by HiGHS."""

import math
import threading
from collections.abc import Sequence
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pricing_gym.core import Array
from pricing_gym.core.progress import Progress

MAX_SECONDS = 1800.0
#: A variable's index that stands for the constant zero.
ZERO = -1
Term = tuple[Array, Array | float]
#: Held around each use of HiGHS. Its own locks belong to its class, and raise in a second thread;
#: and threads share the warm-started models of one market.
TURN = threading.RLock()


class LinearProgram:
    """Maximise over variables and rows that are added in blocks."""

    def __init__(self) -> None:
        self.variable_count = self.row_count = 0
        self._columns: list[Array] = []
        self._rows: list[Array] = []
        self._entries: list[tuple[Array, Array, Array]] = []

    def variables(self, shape: Any, low: Any = 0.0, high: Any = math.inf, gain: Any = 0.0) -> Array:
        """Add variables, and return their indices in this shape."""
        indices = self.variable_count + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        self.variable_count += indices.size
        self._columns.append(
            np.stack([np.broadcast_to(x, shape).ravel() for x in (low, high, gain)])
        )
        return indices

    def rows(
        self, shape: Any, terms: Sequence[Term], low: Any = -math.inf, high: Any = math.inf
    ) -> Array:
        """Add rows, and return their indices.

        Each term is (variables, coefficients), summed over any extra axes.
        """
        indices = self.row_count + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        self.row_count += indices.size
        self._rows.append(np.stack([np.broadcast_to(x, shape).ravel() for x in (low, high)]))
        for variables, coefficients in terms:
            extra = max(np.ndim(variables), np.ndim(coefficients)) - indices.ndim
            rows = indices.reshape(indices.shape + (1,) * extra)
            rows, variables, coefficients = np.broadcast_arrays(rows, variables, coefficients)
            used = (variables != ZERO) & (coefficients != 0)
            self._entries.append((rows[used], variables[used], coefficients[used]))
        return indices

    def load(self, **options: Any) -> highspy.Highs:
        highs = highspy.Highs()
        for name, value in {"output_flag": False, **options}.items():
            _require(highs.setOptionValue(name, value), f"the option {name}")
        rows, variables, coefficients = map(np.concatenate, zip(*self._entries, strict=True))
        shape = self.row_count, self.variable_count
        matrix = sparse.csc_array((coefficients.astype(float), (rows, variables)), shape)
        model: Any = highspy.HighsLp()
        model.num_row_, model.num_col_ = shape
        model.sense_ = highspy.ObjSense.kMaximize
        model.col_lower_, model.col_upper_, model.col_cost_ = np.hstack(self._columns)
        model.row_lower_, model.row_upper_ = np.hstack(self._rows)
        model.a_matrix_.start_ = matrix.indptr
        model.a_matrix_.index_ = matrix.indices
        model.a_matrix_.value_ = matrix.data
        _require(highs.passModel(model), "the model")
        return highs

    def solve(self, label: str, **options: Any) -> tuple[float, Array, Array]:
        """The maximum, the variables and the rows' duals, with progress shown meanwhile."""
        highs = self.load(time_limit=MAX_SECONDS, **options)
        highs.HandleUserInterrupt = True
        with TURN, Progress(f"{label} ({self.row_count:,} rows)", 0) as progress:
            solving = highs.startSolve()
            try:
                while not highs.wait(0.25)[0]:
                    progress.update(0)
            finally:  # After Ctrl-C, the solver's thread would run on.
                highs.cancelSolve()
                solving.join()
        _require_optimal(highs, label)
        solution = highs.getSolution()
        return highs.getObjectiveValue(), np.array(solution.col_value), np.array(solution.row_dual)


def _require(status: highspy.HighsStatus, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise RuntimeError(f"HiGHS refused {what}")


def solve_from_basis(highs: highspy.Highs, label: str) -> None:
    """Solve a loaded model from its last basis or, if that fails, from scratch.

    At tight tolerances, a warm-started simplex can end as `Unknown`, on some processors only.
    """
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        highs.clearSolver()
        highs.run()
    _require_optimal(highs, label)


def _require_optimal(highs: highspy.Highs, label: str) -> None:
    """Raise unless HiGHS found an optimum. Its `run` reports success when infeasible too."""
    status = highs.getModelStatus()
    if status != highspy.HighsModelStatus.kOptimal:
        raise ValueError(f"{label} failed: {highs.modelStatusToString(status)}")
