"""A definition, checked: its lists, its start, its horizon and, once asked for, its table."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from pricing_gym.core import Array, checks
from pricing_gym.families.finite.calling import Values, users_code
from pricing_gym.families.finite.definition import ContinuousTimeMDP, FiniteMDP
from pricing_gym.families.finite.lists import MAX_LIST, Contexts, Variables, in_words
from pricing_gym.families.finite.table import OutcomeTable, Tabulation

#: `Outcome`'s own arguments, and what `state` and observations already have.
_NOT_STATE_NAMES = ("chance", "reward", "ends", "period", "time_left")
#: What `info` already has.
_NOT_ACTION_NAMES = ("time", "task", "action_mask", "episode", "final_obs", "final_info")
#: Episodes of a higher discount would last for millions of steps.
_LARGEST_DISCOUNT = 1 - 1e-6


class FiniteModel:
    """States, contexts and actions are known by their numbers. It never changes."""

    def __init__(self, definition: FiniteMDP) -> None:
        self.definition = definition
        self.name = type(definition).__name__
        self.is_continuous = isinstance(definition, ContinuousTimeMDP)
        taken = (*_NOT_STATE_NAMES, *["rate"] * self.is_continuous)
        self.states = Variables(*self._call("states"), taken)
        self.actions = Variables(*self._call("actions"), _NOT_ACTION_NAMES)
        self.contexts = Contexts(
            *self._call("contexts"), ("period", "time_left", *self.states.lists)
        )
        label, start = self._call("start")
        first = self.states.numbers_of(label, start)
        if first.ndim:
            raise checks.refusal(label, "a dict with one number for each variable", start)
        self.start = int(first)
        self._read_horizon()

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def _call(self, method: str) -> tuple[str, Any]:
        label = f"{self.name}.{method}()"
        with users_code(label):
            return label, getattr(self.definition, method)()

    def _read_horizon(self) -> None:
        definition = self.definition
        #: The steps until the deadline, or 0 without one.
        self.periods = 0
        if definition.periods is not None:
            self.periods = checks.integer("periods", definition.periods, 1, MAX_LIST)
        self.discount = checks.number("discount", definition.discount, 0, 1)
        if isinstance(definition, ContinuousTimeMDP):
            if self.periods or self.discount < 1:
                raise ValueError(
                    f"{self.name} is in continuous time, so it takes a discount_rate, and neither "
                    "periods nor a discount"
                )
            checks.number(
                "discount_rate, without which an episode may never end,", definition.discount_rate
            )
        elif not self.periods and self.discount > _LARGEST_DISCOUNT:
            raise ValueError(
                f"an episode of {self.name} may never end; give it periods, or a discount of "
                f"{_LARGEST_DISCOUNT} or less"
            )
        if not self.periods and type(definition).final_reward is not FiniteMDP.final_reward:
            raise ValueError(f"{self.name} has no periods, so its final_reward would never be paid")

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.states.count, self.contexts.count, self.actions.count

    def has_lists_of(self, other: "FiniteModel") -> bool:
        """Return whether observations and actions mean the same in both."""
        pairs = zip(self._lists(), other._lists(), strict=True)
        return self.periods == other.periods and all(
            list(ours) == list(theirs) and all(np.array_equal(ours[k], theirs[k]) for k in ours)
            for ours, theirs in pairs
        )

    def _lists(self) -> list[dict[str, Array]]:
        return [self.states.lists, self.contexts.lists, self.actions.lists]

    def state_values(self, period: Any, states: Any, contexts: Any) -> Values:
        """Return the `state` that a definition or a rule is given, from numbers that broadcast."""
        values = self.states.values(states) | self.contexts.values(contexts)
        return Values("state", values, period if self.periods else None)

    def in_words(self, state: int, context: int, action: int, period: int | None = None) -> str:
        """Return a state and an action in real units, for a message."""
        values = self.states.values(state) | self.contexts.values(context)
        when = "" if period is None else f" of period {period}"
        chosen = in_words(self.actions.values(action))
        return f"in the state {in_words(values)}{when}, with the action {chosen}"

    @cached_property
    def final_rewards(self) -> Array:
        """What each state pays at the deadline, shaped (states,)."""
        label = f"{self.name}.final_reward"
        numbers = np.arange(self.states.count)
        with users_code(label):
            state = Values("the state at the deadline", self.states.values(numbers), self.periods)
            returned = np.asarray(self.definition.final_reward(state), dtype=float)
            rewards = np.broadcast_to(returned, numbers.shape).copy()
        if not np.isfinite(rewards).all():
            wrong = np.isfinite(rewards).argmin()
            where = in_words(self.states.values(wrong))
            raise ValueError(
                f"{label} is {rewards[wrong]} in the state {where}, and must be finite"
            )
        return rewards

    @cached_property
    def scaled_states(self) -> Array:
        """Each variable's place on its list, from 0 to 1, shaped (states, variables)."""
        places = np.column_stack(self.states.places(np.arange(self.states.count)))
        return (places / np.maximum(np.array(self.states.sizes) - 1, 1)).astype(np.float32)

    @cached_property
    def table(self) -> OutcomeTable:
        return Tabulation(self).table()
