"""What the kernels of all problems have in common."""

from typing import Any, NamedTuple, Protocol

from pricing_gym.core import Array
from pricing_gym.core.jit import inlined
from pricing_gym.core.per_lane import at
from pricing_gym.core.rows import Count

#: The values of a lane's `status`, and of a step's `ending`.
RUNNING, TERMINATED, TRUNCATED = range(3)


class Keys(NamedTuple):
    """What each lane's random draws follow from, as unsigned integers."""

    seed: Array
    #: The episodes that the lane has begun since it was seeded.
    episode: Array
    #: The key of the current episode: a hash of the two above.
    current: Array


class Events(NamedTuple):
    """What a seller sees of a step. A problem with other events names its own, with `time`."""

    #: Since the episode began, in the user's unit.
    time: Array
    price: Array
    sales: Count


class AnyState(Protocol):
    """A family's `State` has these, and `hidden` and `scratch` rows as it needs them."""

    @property
    def status(self) -> Array: ...

    @property
    def public(self) -> Any:
        """The rows that an observer may read. One of them is `stock`."""


class AnyReport(Protocol):
    """A family's `Report` has these. It may add `revealed` rows, for the last step's `info`."""

    @property
    def reward(self) -> Array: ...

    @property
    def ending(self) -> Array: ...

    @property
    def events(self) -> Any:
        """The rows that `info` shows at every step, and that an observer may read."""


@inlined
def clear(row: Array) -> None:
    """Set a row to zero. numba takes far longer to compile `row[:] = 0`."""
    for lane in range(len(row)):
        row[lane] = 0.0


@inlined
def close_step(status: Array, endings: Array, times: Array, shown: Array, unit: float) -> None:
    """Mark the lanes that ended, and report the time, whose `unit` is given in the user's."""
    for lane in range(len(status)):
        status[lane] = max(status[lane], endings[lane])
    for lane in range(len(times)):
        shown[lane] = times[lane] * at(unit, lane)
