"""What a seller sees of a finite problem: the whole state, the context and the time left."""

from typing import NamedTuple

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.jit import inlined
from pricing_gym.core.per_lane import at, largest
from pricing_gym.core.problem import NoMemory, Observer, are_whole_shares
from pricing_gym.families.finite.kernel import Events, Public
from pricing_gym.families.finite.model import FiniteModel


class Settings(NamedTuple):
    #: What each state and each context shows as, shaped (states or contexts, entries).
    states: Array
    contexts: Array
    #: 0 without a deadline.
    periods: int


@inlined
def _start(
    settings: Settings, public: Public, memory: NoMemory, observations: Array, lanes: Array
) -> None:
    width = largest(settings.states).shape[1]
    for lane in lanes:
        for entry in range(width):
            observations[lane, entry] = at(settings.states, lane)[int(public.state[lane]), entry]
        for entry in range(largest(settings.contexts).shape[1]):
            context = int(public.context[lane])
            observations[lane, width + entry] = at(settings.contexts, lane)[context, entry]
        if largest(settings.periods):
            observations[lane, -1] = 1.0


@inlined
def _update(
    settings: Settings, public: Public, events: Events, memory: NoMemory, observations: Array
) -> None:
    lanes = range(len(observations))
    width = largest(settings.states).shape[1]
    for entry in range(width):
        for lane in lanes:
            observations[lane, entry] = at(settings.states, lane)[int(public.state[lane]), entry]
    for entry in range(largest(settings.contexts).shape[1]):
        for lane in lanes:
            context = int(public.context[lane])
            observations[lane, width + entry] = at(settings.contexts, lane)[context, entry]
    for lane in range(len(observations) if largest(settings.periods) else 0):
        periods = at(settings.periods, lane)
        observations[lane, -1] = (periods - public.time[lane]) / periods


class Situation(NamedTuple):
    """Whole numbers, shaped (lanes,). Without a deadline, the period is 0."""

    period: Array
    state: Array
    context: Array


class FiniteObserver(Observer):
    """Shows each variable's place on its list, the scaled context, and `time_left`."""

    start_kernel = staticmethod(_start)
    update_kernel = staticmethod(_update)

    def __init__(self, model: FiniteModel) -> None:
        self.model = model
        names = [*model.states.lists, *model.contexts.lists, *["time_left"] * bool(model.periods)]
        self.entries = dict.fromkeys(names, (0.0, 1.0))
        self._last_places = np.maximum(np.array(model.states.sizes) - 1, 1)
        self._context_entries = slice(len(model.states.lists), len(names) - bool(model.periods))

    @property
    def settings(self) -> Settings:  # type: ignore[override]
        return Settings(self.model.scaled_states, self.model.contexts.scaled, self.model.periods)

    @property
    def shows_episode_start(self) -> bool:
        return bool(self.model.periods)

    def is_first(self, observations: Array) -> Array:
        seen = self.read(observations)
        return (seen.period == 0) & (seen.state == self.model.start)

    def read(self, observations: Array) -> Situation:
        model = self.model
        shares = observations[:, : len(self._last_places)].clip(0, 1)
        places = np.minimum(np.rint(shares * self._last_places), np.array(model.states.sizes) - 1)
        contexts, are_rows = model.contexts.find(observations[:, self._context_entries])
        if not are_rows.all():
            raise ValueError(
                f"an observation shows a context that is no row of {model.name}'s table"
            )
        periods = np.rint((1 - observations[:, -1].clip(0, 1)) * model.periods).astype(np.int64)
        return Situation(periods, model.states.from_places(places), contexts)

    def observe(self, situation: Situation) -> Array:
        """Return the observations of these situations. It inverts `read`."""
        model = self.model
        parts = [model.scaled_states[situation.state], model.contexts.scaled[situation.context]]
        if model.periods:
            parts.append((model.periods - situation.period[:, None]) / model.periods)
        return np.hstack(parts).astype(np.float32)

    def decode(self, observations: Array) -> dict[str, Array]:
        model = self.model
        period, state, context = self.read(observations)
        time = {"period": period, "time_left": model.periods - period} if model.periods else {}
        return model.states.values(state) | model.contexts.values(context) | time

    def are_possible(self, observations: Array) -> Array:
        _, are_rows = self.model.contexts.find(observations[:, self._context_entries])
        are_places = are_whole_shares(observations[:, : len(self._last_places)], self._last_places)
        return are_rows & are_places & are_whole_shares(observations[:, -1:], self.model.periods)
