"""What the shell, the solvers and the baselines may ask of any problem."""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from gymnasium import spaces

from pricing_gym import checks
from pricing_gym.checks import Array
from pricing_gym.jit import inlined
from pricing_gym.problems.actions import Actions

# A state has a row per quantity and a column per lane, so that loops over lanes compile to SIMD.
# Every state starts with these rows.
STATUS, TIME = range(2)
RUNNING, TERMINATED, TRUNCATED = range(3)
# Rows of a step's report, a column per lane. The problem's own fields follow.
REWARD, ENDING, ELAPSED, FIELDS = range(4)

MAX_INVENTORY = 10_000
#: Arguments that change how a policy acts, and not what it can earn in the limit.
INTERFACE = ("actions", "price_grid")


class Field(NamedTuple):
    """An entry of `info`. A size of None is a scalar; a hidden one shows only in the last step."""

    name: str
    size: int | None = None
    type: type = float
    hidden: bool = False


@inlined
def close_step(state: Array, report: Array, time_unit: float) -> None:
    """Record the report's endings in the state, and the state's time in the report."""
    status, endings = state[STATUS], report[ENDING]
    for lane in range(len(status)):
        status[lane] = max(status[lane], endings[lane])
    times, elapsed = state[TIME], report[ELAPSED]
    for lane in range(len(times)):
        elapsed[lane] = times[lane] * time_unit


class Problem(ABC):
    """A problem's public parameters and its two kernels. It holds no episode.

    `reset_kernel(*constants, state, keys, lanes, observations)` starts the next episode in the
    listed lanes. `step_kernel(*constants, state, keys, actions, observations, report)` steps the
    running lanes and fills the report, or returns False, and changes nothing, on a bad action.
    Other lanes report no reward, ending or sales, and hidden fields are zero until an ending.
    """

    #: The name of this problem's module in `solvers/` and in `baselines/`.
    family: ClassVar[str]
    defaults: ClassVar[dict[str, Any]]
    reset_kernel: ClassVar[Callable[..., None]]
    step_kernel: ClassVar[Callable[..., bool]]

    constants: tuple[Array, ...]
    state_height: int
    fields: list[Field]
    actions: Actions
    #: Each observation entry's name and bounds.
    layout: dict[str, tuple[float, float]]
    #: A typical sale's revenue.
    money_unit: float

    def __init__(self, env_id: str, **arguments: Any) -> None:
        checks.known_keys(env_id, arguments, list(self.defaults), "argument")
        self.id = env_id
        #: Every argument, checked and in full, as plain JSON.
        self.arguments: dict[str, Any] = self.defaults | arguments
        self._build(self.arguments)

    @abstractmethod
    def _build(self, arguments: dict[str, Any]) -> None:
        """Check the arguments, replacing each by its full form, and set the attributes above."""

    @abstractmethod
    def stock(self, state: Array) -> Array:
        """Units left, as (lanes, stocks)."""

    def _take(self, name: str, check: Callable[..., Any], *limits: Any) -> Any:
        self.arguments[name] = check(name, self.arguments[name], *limits)
        return self.arguments[name]

    @cached_property
    def model_key(self) -> str:
        """Equal for problems that share their solutions."""
        model = {key: value for key, value in self.arguments.items() if key not in INTERFACE}
        return hashlib.sha256(json.dumps([self.id, model], sort_keys=True).encode()).hexdigest()

    @cached_property
    def observation_space(self) -> spaces.Box:
        low, high = np.array(list(self.layout.values()), dtype=np.float32).T
        return spaces.Box(low, high)

    @property
    def action_space(self) -> spaces.Space[Any]:
        return self.actions.space

    @cached_property
    def field_rows(self) -> list[tuple[Field, int | slice]]:
        """Where each field stands in a report."""
        rows: list[tuple[Field, int | slice]] = []
        row = FIELDS
        for field in self.fields:
            rows.append((field, row if field.size is None else slice(row, row + field.size)))
            row += field.size or 1
        return rows

    @cached_property
    def report_height(self) -> int:
        return FIELDS + sum(field.size or 1 for field in self.fields)

    def action_masks(self, state: Array) -> Array:
        """Which discrete choices make a difference, in sb3-contrib's layout."""
        space = self.actions.space
        if not isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
            raise ValueError("continuous actions have no masks; use actions='discrete'")
        return np.ones((state.shape[1], spaces.flatdim(space)), dtype=bool)
