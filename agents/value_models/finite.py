"""The value approximator on a finite problem: one step of lookahead in the model's own table.

A value may be negative here, and the agent learns a positive factor. So it learns each value plus a
constant, which changes no decision.
"""

import numpy as np
from numpy.random import Generator

from pricing_gym.agents.value_models.base import ValueModel, Values, value_model
from pricing_gym.core import Array
from pricing_gym.core.jit import kernel
from pricing_gym.families.finite.actions import ListActions
from pricing_gym.families.finite.observer import FiniteObserver, Situation
from pricing_gym.families.finite.problem import FiniteProblem
from pricing_gym.families.finite.table import OutcomeTable
from pricing_gym.families.finite.values import best_actions, first_row

#: The share of random actions while learning.
_EXPLORATION = 0.1
#: A target is the mean over this many drawn contexts.
_CONTEXTS = 8
#: The situations from which the size of a step's reward is taken.
_SAMPLE = 2000


@kernel
def _list_following(table: OutcomeTable, at: Situation, is_listed: Array, listed: Array) -> int:
    """List the cells, of an array of values, that any action leads to. Returns their number."""
    count = 0
    for i in range(len(at.state)):
        row = first_row(table, at.period[i], at.state[i], at.context[i])
        first_cell = (at.period[i] + 1) * len(table.final_rewards) if table.periods else 0
        for outcome in range(table.starts[row], table.starts[row + table.actions]):
            cell = first_cell + table.following[outcome]
            if table.following[outcome] >= 0 and not is_listed[cell]:
                is_listed[cell] = True
                listed[count] = cell
                count += 1
    for i in range(count):
        is_listed[listed[i]] = False
    return count


class FiniteValueModel(ValueModel):
    actions: ListActions
    observer: FiniteObserver

    def __init__(self, problem: FiniteProblem) -> None:
        super().__init__(problem)
        self._finite = finite = problem.model.finite
        self._table = table = finite.table
        #: The learnt values, filled in only where the latest lookahead has needed them.
        self._later = np.zeros((finite.periods + 1, finite.states.count))
        self._is_listed = np.zeros(self._later.size, dtype=bool)
        self._listed = np.empty(self._later.size, dtype=np.int64)
        generator = np.random.default_rng(0)
        counts = max(finite.periods, 1), finite.states.count, finite.contexts.count
        sample = Situation(*(generator.integers(count, size=_SAMPLE) for count in counts))
        rewards = best_actions(table, self._later[:1], sample)[1]
        self._step_size = float(abs(rewards).mean()) or problem.model.money_unit
        self._end_chance = 1 - finite.discount
        if finite.is_continuous:
            self._end_chance = float(table.chances[table.following < 0].min())
        self._final_size = float(abs(table.final_rewards).max()) or 1.0
        most_steps = self._steps_left(np.zeros(1))[0]
        worst = min(rewards.min(), 0) * most_steps + min(table.final_rewards.min(), 0)
        self._shift = self._step_size * most_steps / 4 - worst

    def _steps_left(self, periods: Array) -> Array:
        """Return how many steps are expected after each period, unless an outcome ends them."""
        left = self._finite.periods - periods if self._finite.periods else np.inf + periods
        if not self._end_chance:
            return left
        return (1 - (1 - self._end_chance) ** left) / self._end_chance

    def _describe(self, periods: Array, states: Array) -> tuple[Array, Array]:
        places = self._finite.scaled_states[states]
        left = 1 - periods / max(self._finite.periods, 1)
        final = self._table.final_rewards[states]
        features = [places, np.sqrt(places), left, np.sqrt(left), final / self._final_size]
        guesses = self._shift + self._step_size * self._steps_left(periods) / 2 + final
        return np.column_stack(features), guesses[:, None]

    def describe(self, observations: Array) -> tuple[Array, Array]:
        return self._describe(*self.observer.read(observations)[:2])

    def _look_ahead(self, at: Situation, values: Values) -> tuple[Array, Array]:
        """Return the best action in each situation and its value, by the learnt values."""
        finite = self._finite
        at = at._replace(period=np.minimum(at.period, max(finite.periods - 1, 0)))
        cells = self._listed[: _list_following(self._table, at, self._is_listed, self._listed)]
        periods, states = np.divmod(cells, finite.states.count)
        learnt = values(*self._describe(periods, states))[:, 0] - self._shift
        is_deadline = (periods == finite.periods) & (finite.periods > 0)
        self._later.flat[cells] = np.where(is_deadline, self._table.final_rewards[states], learnt)
        return best_actions(self._table, self._later, at)

    def act(self, observations: Array, values: Values, explore: Generator | None) -> Array:
        actions, _ = self._look_ahead(self.observer.read(observations), values)
        if explore:
            explores = explore.random(len(actions)) < _EXPLORATION
            actions[explores] = explore.integers(self._table.actions, size=explores.sum())
        return self.actions.encode(actions)

    def targets(self, observations: Array, values: Values, generator: Generator) -> Array:
        period, state, _ = self.observer.read(observations)
        draws = _CONTEXTS if self._table.contexts > 1 else 1
        # A state and its neighbour, in the batch's second half, meet the same contexts.
        contexts = generator.integers(self._table.contexts, size=len(state) // 2 * draws)
        at = Situation(period.repeat(draws), state.repeat(draws), np.tile(contexts, 2))
        best = self._look_ahead(at, values)[1].reshape(-1, draws).mean(1, keepdims=True)
        return best + self._shift

    def training_states(self, visited: Array, generator: Generator) -> Array:
        """Move half of the states to a random period, and half of those to a random state.

        An early policy may never reach the deadline, and without it the learnt values diverge.
        """
        at = self.observer.read(visited)
        count = len(visited)
        at.period[: count // 2] = generator.integers(max(self._finite.periods, 1), size=count // 2)
        at.state[: count // 4] = generator.integers(self._finite.states.count, size=count // 4)
        return self.observer.observe(at).astype(float)

    def one_unit_less(self, observations: Array, generator: Generator) -> Array:
        """Return the states in which one variable, at random, is a place up or down its list."""
        at = self.observer.read(observations)
        states = self._finite.states
        places = np.column_stack(states.places(at.state))
        moved = generator.integers(len(states.sizes), size=len(places))
        places[np.arange(len(places)), moved] += generator.choice([-1, 1], len(places))
        neighbours = states.from_places(places.clip(0, np.array(states.sizes) - 1))
        return self.observer.observe(at._replace(state=neighbours)).astype(float)


value_model.register(FiniteProblem, FiniteValueModel)
