"""A user's definition as one of our problems."""

import functools
from typing import Any, ClassVar

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.files import digest
from pricing_gym.core.problem import Problem, problem_arguments
from pricing_gym.core.rows import Field, Layout
from pricing_gym.families.finite import kernel
from pricing_gym.families.finite.actions import ListActions
from pricing_gym.families.finite.definition import FiniteMDP
from pricing_gym.families.finite.observer import FiniteObserver
from pricing_gym.families.finite.parameters import FiniteParameters, defaults_of
from pricing_gym.families.finite.solver import FiniteSolver


class FiniteProblem(Problem):
    """A finite problem. `problem_class` makes a subclass for each definition."""

    definition: ClassVar[type[FiniteMDP]]
    solver_class = FiniteSolver
    reset_kernel = staticmethod(kernel.reset)
    step_kernel = staticmethod(kernel.step)
    model: FiniteParameters
    market: FiniteParameters
    actions: ListActions
    observer: FiniteObserver
    belief_observer: FiniteObserver
    state_layout: Layout[kernel.State]

    def _lay_out(self) -> None:
        finite = self.model.finite
        self.observer = FiniteObserver(finite)
        self.state_layout = Layout(kernel.State)
        self.report_layout = Layout(kernel.Report, chosen=len(finite.actions.lists))
        # `info` shows each action variable by its own name.
        time, chosen = self.report_layout.groups["events"]
        assert isinstance(chosen.rows, slice)
        named = enumerate(finite.actions.lists.items(), chosen.rows.start)
        self.report_layout.groups["events"] = [
            time,
            *(
                Field(name, row, float if each.dtype == float else int)
                for row, (name, each) in named
            ),
        ]

    def kernel_settings(self) -> tuple[kernel.Market, kernel.Model]:
        actions = self.actions
        lists = np.zeros((len(actions.sizes), actions.sizes.max()))
        for row, values in zip(lists, actions.variables.lists.values(), strict=True):
            row[: len(values)] = values
        table = self.market.finite.table
        market = kernel.Market(table, self.market.finite.start, table.discount < 1)
        return market, kernel.Model(actions.sizes, lists, actions.mode == "scaled")

    def solver(self) -> FiniteSolver:
        return FiniteSolver(self)

    @functools.cached_property
    def market_key(self) -> str:
        """Return a hash of the class's identity and the arguments.

        A notebook may define two classes of one name.
        """
        return digest(id(self.definition), problem_arguments(self.market.arguments))

    @property
    def variable_names(self) -> tuple[list[str], list[str]]:
        finite = self.model.finite
        return list(finite.states.lists), list(finite.actions.lists)

    def stock(self, state: Array) -> Array:
        """Return the values of the state's variables, shaped (lanes, variables)."""
        numbers = self.state_layout.view(state).public.state.astype(np.int64)
        return np.column_stack(list(self.model.finite.states.values(numbers).values()))


@functools.cache
def problem_class(definition: type[FiniteMDP]) -> type[FiniteProblem]:
    """Return the problem that has a definition's fields as arguments, and its docstring as help."""

    def subclass(base: type, path: str, **attributes: Any) -> Any:
        place = {
            "__module__": definition.__module__,
            "__qualname__": f"{definition.__qualname__}.{path}",
        }
        return type(definition.__name__, (base,), place | attributes | {"definition": definition})

    return subclass(
        FiniteProblem,
        "_problem_class",
        __doc__=definition.__doc__ or definition.__name__,
        defaults=defaults_of(definition),
        parameters_class=subclass(FiniteParameters, "_problem_class.parameters_class"),
    )
