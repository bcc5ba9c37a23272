"""What the driver yields. A lane is one of the episodes that are stepped side by side."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pricing_gym.core import Array

#: In place of an episode's number, for a lane whose steps do not count.
IGNORED = -1


class InnerSteps(NamedTuple):
    """Steps that the innermost environment really took, whatever its wrappers show."""

    #: Both are shaped (steps,).
    episodes: Array
    rewards: Array
    #: In our problems: the states, shaped (rows, steps), and the actions, shaped (steps, width).
    before: Any = None
    actions: Any = None
    after: Any = None
    #: If details were asked for: the reports (rows, steps) and prior observations (steps, entries).
    reports: Any = None
    observations: Any = None

    @classmethod
    def joined(cls, parts: Sequence["InnerSteps"]) -> "InnerSteps":
        if len(parts) == 1:
            return parts[0]
        joined: list[Any] = [
            None if arrays[0] is None else np.concatenate(arrays, axis)
            for arrays, axis in zip(zip(*parts, strict=True), _STEP_AXES, strict=True)
        ]
        return cls(*joined)

    def take(self, steps: Array) -> "InnerSteps":
        """Return the steps with these indices."""
        taken: list[Any] = [
            None if array is None else array.take(steps, axis)
            for array, axis in zip(self, _STEP_AXES, strict=True)
        ]
        return InnerSteps(*taken)


#: The axis along which each field of `InnerSteps` has its steps.
_STEP_AXES = 0, 0, 1, 0, 1, 1, 0


class Endings(NamedTuple):
    """Episodes that have ended."""

    episodes: Array
    #: In our problems, their last states, shaped (rows, episodes).
    states: Any = None


class Transition(NamedTuple):
    """What has happened since the last transition. With details, that is one call of the policy."""

    inner: InnerSteps | None
    endings: Endings | None
    #: The rest are details. Shaped (lanes,): each lane's episode, or `IGNORED`.
    episodes: Any = None
    #: As the policy had them: single values for a single environment, and else a row for each lane.
    observations: Any = None
    actions: Any = None
    #: For a single environment, all that its `step` returned.
    result: Any = None
