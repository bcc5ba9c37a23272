"""Tabulates a definition: every possible outcome of every state, context and action, checked."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pricing_gym.core import Array, checks
from pricing_gym.core.jit import kernel
from pricing_gym.core.progress import track
from pricing_gym.families.finite.calling import Values, events_of, outcomes_of
from pricing_gym.families.finite.definition import ContinuousTimeMDP, Outcome

if TYPE_CHECKING:
    from pricing_gym.families.finite.model import FiniteModel

#: The most outcomes in a table, and the most values in a solution.
MAX_OUTCOMES = 200_000_000
#: `outcomes` is called for about this many at a time, so that its arrays stay small.
_CHUNK = 1_000_000
#: Chances may miss a sum of 1 by this much.
_SUM_ROUNDING = 1e-9
#: A chance this near to 0 may be only the rounding of 1 − the others.
_ZERO_ROUNDING = 1e-13


class OutcomeTable(NamedTuple):
    """The outcomes that have a positive chance, with a row for each state, context and action.

    A problem that reads the period has such rows for each period in turn.
    """

    #: Row r has the outcomes from `starts[r]` up to `starts[r + 1]`.
    starts: Array
    chances: Array
    rewards: Array
    #: The next state's number n or, for an outcome that ends the episode, −1 − n.
    following: Array
    #: What each state pays at the deadline.
    final_rewards: Array
    contexts: int
    actions: int
    #: The rows of one period, or 0 if all periods share theirs.
    period_rows: int
    #: 0 without a deadline.
    periods: int
    discount: float


@kernel
def _pack(
    dense: tuple[Array, Array, Array], packed: tuple[Array, Array, Array], starts: Array
) -> None:
    """Append the possible outcomes of arrays shaped (outcomes, rows), from `starts[0]` on."""
    chances, rewards, following = dense
    count = starts[0]
    for row in range(chances.shape[1]):
        for outcome in range(len(chances)):
            if chances[outcome, row] > 0:
                packed[0][count] = chances[outcome, row]
                packed[1][count] = rewards[outcome, row]
                packed[2][count] = following[outcome, row]
                count += 1
        starts[row + 1] = count


class Block:
    """Some states, contexts and actions in one period, as arrays of numbers that broadcast."""

    def __init__(
        self, model: "FiniteModel", period: int, states: Array, contexts: Array, actions: Array
    ) -> None:
        self.model = model
        self.period = period
        self.numbers = states, contexts, actions
        self.shape = np.broadcast_shapes(*(each.shape for each in self.numbers))
        self.state = model.state_values(period, states, contexts)
        self.action = Values("action", model.actions.values(actions))

    def _refuse(self, is_wrong: Array, fault: str, values: Array) -> None:
        """Raise if any entry is wrong, with the first one's state and action, and its value in
        `fault`.
        """
        if not is_wrong.any():
            return
        first = np.unravel_index(np.broadcast_to(is_wrong, self.shape).argmax(), self.shape)
        value, *numbers = (np.broadcast_to(x, self.shape)[first] for x in (values, *self.numbers))
        state, context, action = numbers
        period = self.period if self.state._reads_period else None
        where = self.model.in_words(state, context, action, period)
        raise ValueError(f"{self.model.name}: {where}, {fault.replace('{}', f'{value:.10g}')}")

    def _array(self, label: str, value: Any) -> Array:
        array = np.asarray(value)
        if array.dtype.kind not in "biuf":
            raise checks.refusal(f"{self.model.name}: {label}", "a number or an array", value)
        # An array of the user's own, with fewer axes, would line up with the actions by accident.
        fits = array.ndim == len(self.shape) and all(
            size in (1, full) for size, full in zip(array.shape, self.shape, strict=True)
        )
        if array.size != 1 and not fits:
            raise ValueError(
                f"{self.model.name}: {label} has the shape {array.shape}, but must be a number, or "
                "be computed entry by entry from state and action; yield an outcome for each case"
            )
        return array if fits else array.reshape(())

    def total_rate(self, definition: ContinuousTimeMDP) -> float:
        """Return the largest total rate of the events."""
        total: Any = 0.0
        for number, event in enumerate(events_of(definition, self.state, self.action), 1):
            rates = self._array(f"the rate of event {number}", event.rate)
            fault = f"event {number} has the rate {{}}, which must be finite, and 0 or more"
            self._refuse(~((rates >= 0) & (rates < math.inf)), fault, rates)
            total = total + rates
        return float(np.max(total))

    def _following(self, label: str, outcome: Outcome, chances: Array) -> tuple[Array, Array]:
        """Return the states that an outcome leads to, as in a table, and where it may occur."""
        states = self.model.states
        checks.known_keys(
            f"{self.model.name}: the state, which {label} changes,",
            outcome.changes,
            states.lists,
            "variable",
        )
        ends = self._array(f"`ends` of {label}", outcome.ends).astype(bool)
        following = self.numbers[0]
        is_valid = np.array(True)
        for name, change in outcome.changes.items():
            values = self._array(f"{name} in {label}", change)
            part, is_listed = states.find(name, values)
            old_part, _ = states.find(name, getattr(self.state, name))
            if not is_listed.all():
                fault = f"{label} takes {name} to {{}}, which is {states.off_list(name)}"
                self._refuse(~is_listed & ~ends & (chances > _ZERO_ROUNDING), fault, values)
                is_valid = is_valid & (is_listed | ends)
                part = np.where(is_listed, part, old_part)
            following = following + (part - old_part)
        return (np.where(ends, -1 - following, following) if ends.any() else following), is_valid

    def outcomes(self, clock: float) -> tuple[Array, Array, Array]:
        """Return the checked chances, rewards and next states, each shaped (outcomes, rows)."""
        listed = outcomes_of(self.model.definition, self.state, self.action, clock)
        all_chances, all_rewards = np.empty((2, len(listed), *self.shape))
        all_following = np.empty(all_chances.shape, dtype=np.int32)
        noun = "event" if self.model.is_continuous else "outcome"
        for place, outcome in enumerate(listed):
            label = f"{noun} {place + 1}"
            chances = self._array(f"the chance of {label}", outcome.chance)
            is_chance = (chances >= -_ZERO_ROUNDING) & (chances <= 1 + _SUM_ROUNDING)
            self._refuse(
                ~is_chance, f"{label} has the chance {{}}, which must be from 0 to 1", chances
            )
            rewards = self._array(f"the reward of {label}", outcome.reward)
            all_following[place], is_valid = self._following(label, outcome, chances)
            if not (is_finite := np.isfinite(rewards)).all():
                fault = f"{label} has the reward {{}}, which must be finite"
                self._refuse(~is_finite & (chances > _ZERO_ROUNDING), fault, rewards)
                is_valid = is_valid & is_finite
            all_chances[place] = chances * is_valid
            all_rewards[place] = rewards
        totals = all_chances.sum(0)
        self._refuse(abs(totals - 1) > _SUM_ROUNDING, "the chances sum to {}, and not to 1", totals)
        flat = len(listed), -1
        return all_chances.reshape(flat), all_rewards.reshape(flat), all_following.reshape(flat)


class Tabulation:
    """Builds a model's table. Making it checks the size, and does nothing that takes long."""

    def __init__(self, model: "FiniteModel") -> None:
        self._model = model
        self._rows = math.prod(model.shape)
        self._outcomes = 1
        self._period_tables = 1
        if self._rows < 2**62:  # Else not even a state's number can be held.
            corners = self._block(0, *(np.array([0, count - 1]) for count in model.shape))
            self._outcomes = len(outcomes_of(model.definition, corners.state, corners.action, 1.0))
            self._period_tables = model.periods if corners.state._reads_period else 1
        self._check_size()

    def _block(self, period: int, states: Array, contexts: Array, actions: Array) -> Block:
        return Block(self._model, period, *np.ix_(states, contexts, actions))

    def _check_size(self) -> None:
        model = self._model
        states, contexts, actions = model.shape
        size = self._rows * self._outcomes * self._period_tables
        if size > MAX_OUTCOMES:
            factors = [f"{states:,} states ({' × '.join(map(str, model.states.sizes))})"]
            factors += [f"{contexts:,} contexts"] * (contexts > 1)
            factors += [f"{actions:,} actions", f"{self._outcomes:,} outcomes"]
            factors += [f"{model.periods:,} periods, since it reads state.period"] * (
                self._period_tables > 1
            )
            raise ValueError(
                f"{model.name} has {size:,} outcomes, and the limit is {MAX_OUTCOMES:,}: "
                + " × ".join(factors)
            )
        if states * model.periods > MAX_OUTCOMES:
            raise ValueError(
                f"{model.name} has a value for each of {states:,} states × {model.periods:,} "
                f"periods, and the limit is {MAX_OUTCOMES:,}"
            )

    def _blocks(self) -> Iterator[Block]:
        """Yield blocks that cover the table's rows in order."""
        states, contexts, actions = self._model.shape
        step = max(_CHUNK // (contexts * actions * self._outcomes), 1)
        firsts = range(0, states, step)
        for number in track(
            range(self._period_tables * len(firsts)), f"tabulating {self._model.name}"
        ):
            period, place = divmod(number, len(firsts))
            some = np.arange(firsts[place], min(firsts[place] + step, states))
            yield self._block(period, some, np.arange(contexts), np.arange(actions))

    def clock(self) -> float:
        """Return the rate at which steps come in continuous time, or else 1."""
        definition = self._model.definition
        if not isinstance(definition, ContinuousTimeMDP):
            return 1.0
        return definition.discount_rate + max(
            each.total_rate(definition) for each in self._blocks()
        )

    def table(self) -> OutcomeTable:
        model = self._model
        clock = self.clock()
        starts = np.zeros(self._rows * self._period_tables + 1, dtype=np.int32)
        # Memory that is never written takes no room, so impossible outcomes cost nothing.
        capacity = (len(starts) - 1) * self._outcomes
        packed = np.empty(capacity), np.empty(capacity), np.empty(capacity, dtype=np.int32)
        row = 0
        for block in self._blocks():
            dense = block.outcomes(clock)
            count, rows = dense[0].shape
            reads_period = block.state._reads_period and model.periods > self._period_tables
            if count > self._outcomes or reads_period:  # The corners did not show all.
                self._outcomes = max(2 * count * (count > self._outcomes), self._outcomes)
                self._period_tables = model.periods if reads_period else self._period_tables
                self._check_size()
                return self.table()
            _pack(dense, packed, starts[row : row + rows + 1])
            row += rows
        chances, rewards, following = (each[: starts[-1]] for each in packed)
        period_rows = self._rows if self._period_tables > 1 else 0
        sizes = model.contexts.count, model.actions.count, period_rows, model.periods
        return OutcomeTable(
            starts, chances, rewards, following, model.final_rewards, *sizes, model.discount
        )
