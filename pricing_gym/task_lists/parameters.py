"""The kernels' settings of all tasks, as a table from which each lane's rows are filled."""

from typing import Any, NamedTuple

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.packing import pack
from pricing_gym.core.per_lane import SHARED, ByTask, Row, like
from pricing_gym.core.rows import annotations


class _Number(NamedTuple):
    #: Its row of the table.
    row: int
    smallest: Any
    largest: Any


class _Arrays:
    """One array of each task, with the words by which a kernel finds it."""

    def __init__(self, arrays: list[Array]) -> None:
        dtype = np.result_type(*{array.dtype for array in arrays})
        first = np.ascontiguousarray(arrays[0], dtype)
        # Tasks that agree on an array read one copy of it, which stays in the processor's cache.
        self._arrays = [
            first if np.array_equal(array, first) else np.ascontiguousarray(array, dtype)
            for array in arrays
        ]
        self._extremes = min(self._arrays, key=len), max(self._arrays, key=len)
        self._words = np.array([pack(array) for array in self._arrays])
        self._addresses = self._words.ctypes.data + self._words.strides[0] * np.arange(len(arrays))

    def by_task(self, tasks: Array) -> ByTask:
        found = ByTask(tasks, *self._extremes, self._addresses)
        found.arrays = self._arrays
        return found


class ParameterTable:
    """Holds nested tuples of numbers and arrays, of the same form for each task."""

    def __init__(self, settings: list[tuple[Any, ...]]) -> None:
        self._settings = settings
        self._rows: list[Array] = []
        self._form = self._gather(settings)
        #: Shaped (numbers, tasks).
        self.numbers = np.array(self._rows, dtype=float).reshape(-1, len(settings))
        #: The rows in which the tasks differ. Only these change at a reset.
        self.varying = np.flatnonzero((self.numbers != self.numbers[:, :1]).any(1))

    def __reduce__(self) -> tuple[Any, ...]:
        return ParameterTable, (self._settings,)  # A copy's arrays have other addresses.

    def _gather(self, values: list[Any]) -> Any:
        first = values[0]
        if isinstance(first, np.ndarray):
            return _Arrays(values)
        if not isinstance(first, tuple):
            self._rows.append(row := np.array(values))
            return _Number(len(self._rows) - 1, row.min().item(), row.max().item())
        parts = [list(part) for part in zip(*values, strict=True)]
        hints = list(annotations(type(first)).items()) or [("", None)] * len(parts)
        return like(
            first,
            [
                _common(name, part) if _is_shared(hint) else self._gather(part)
                for (name, hint), part in zip(hints, parts, strict=True)
            ],
        )

    def view(self, rows: Array, tasks: Array) -> Any:
        """Return the settings of a batch, from its rows of numbers and each lane's task."""

        def fill(form: Any) -> Any:
            if isinstance(form, _Number):
                return Row(rows[form.row], form.smallest, form.largest)
            if isinstance(form, _Arrays):
                return form.by_task(tasks)
            return like(form, [fill(part) for part in form]) if isinstance(form, tuple) else form

        return fill(self._form)


def _is_shared(hint: Any) -> bool:
    return SHARED in getattr(hint, "__metadata__", ())


def _common(name: str, values: list[Any]) -> Any:
    for task, value in enumerate(values):
        if not np.array_equal(value, values[0]):
            raise ValueError(f"tasks[{task}] and tasks[0] differ in {name}, which all must share")
    return values[0]
