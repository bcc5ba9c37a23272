"""Calls a definition's own methods, and words what goes wrong in them."""

import contextlib
import itertools
import traceback
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pricing_gym.core import checks
from pricing_gym.families.finite.definition import ContinuousTimeMDP, Event, FiniteMDP, Outcome

MAX_STEP_OUTCOMES = 100_000
_HINTS = {
    "truth value of an array": "write np.where(condition, a, b) for `if`, & and | for `and` and "
    "`or`, and np.minimum and np.maximum for min and max",
    "arrays can be converted to": "use numpy's functions, such as np.exp for math.exp, and loop "
    "over a fixed range",
}


class _NoVariable(AttributeError):
    pass


class Values:
    """A state or an action, with an attribute for each variable. It notes a use of `period`."""

    def __init__(self, noun: str, values: Mapping[str, Any], period: Any = None) -> None:
        vars(self).update(values)
        self._noun = noun
        self._period = period
        self._reads_period = False

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name == "period" and self._period is not None:
            self._reads_period = True
            return self._period
        names = [each for each in vars(self) if not each.startswith("_")]
        names += ["period"] * (self._period is not None)
        hint = "; only a problem with `periods` has it" if name == "period" else ""
        raise _NoVariable(
            f"{self._noun} has no variable {name!r}{hint}; it has {', '.join(names)}"
            + checks.suggestion(name, names)
        )

    def __repr__(self) -> str:
        names = (name for name in vars(self) if not name.startswith("_"))
        return f"<{self._noun} with {', '.join(names)}>"


@contextlib.contextmanager
def users_code(label: str) -> Iterator[None]:
    """Turn an error in a user's code into a `ValueError` that says where, and how to mend it."""
    try:
        with np.errstate(all="ignore"):  # What an impossible outcome computes does not matter.
            yield
    except NotImplementedError:
        raise ValueError(f"{label} is missing: write that method") from None
    except MemoryError:
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        ours = Path(__file__).parents[2]
        theirs = (
            f
            for f in frames
            if not Path(f.filename).is_relative_to(ours) and f.filename != contextlib.__file__
        )
        frame = next(theirs, frames[-1])
        cause = str(error) if isinstance(error, _NoVariable) else f"{type(error).__name__}: {error}"
        for sign, hint in _HINTS.items():
            if sign in str(error):
                cause = f"the variables are arrays, which hold many states at once; {hint}"
        place = f"line {frame.lineno} of {Path(frame.filename).name}"
        raise ValueError(f"in {label}, at {place}: {cause}") from error


def _listed(
    definition: FiniteMDP, method: str, kind: type, state: Values, action: Values
) -> list[Any]:
    label = f"{type(definition).__name__}.{method}"
    with users_code(label):
        returned = getattr(definition, method)(state, action)
        is_iterable = hasattr(returned, "__iter__")
        listed = list(itertools.islice(returned, MAX_STEP_OUTCOMES + 1)) if is_iterable else []
    if len(listed) > MAX_STEP_OUTCOMES:
        raise ValueError(f"{label} yields more than the limit of {MAX_STEP_OUTCOMES:,} for a step")
    if not listed or not all(isinstance(each, kind) for each in listed):
        raise ValueError(f"{label} must yield one or more mdp.{kind.__name__}, and nothing else")
    return listed


def events_of(definition: ContinuousTimeMDP, state: Values, action: Values) -> list[Event]:
    return _listed(definition, "events", Event, state, action)


def outcomes_of(
    definition: FiniteMDP, state: Values, action: Values, clock: float
) -> list[Outcome]:
    """Return a step's outcomes. In continuous time, `clock` is the rate at which steps come."""
    if not isinstance(definition, ContinuousTimeMDP):
        return _listed(definition, "outcomes", Outcome, state, action)
    events = events_of(definition, state, action)
    with users_code(f"{type(definition).__name__}.reward_rate"):
        flow = definition.reward_rate(state, action) / clock
        outcomes = [Outcome(each.rate / clock, each.reward + flow, each.ends) for each in events]
    for outcome, event in zip(outcomes, events, strict=True):
        outcome.changes = event.changes
    ending = definition.discount_rate / clock
    idle = 1 - ending - sum(outcome.chance for outcome in outcomes)
    return [*outcomes, Outcome(ending, flow, ends=True), Outcome(idle, flow)]
