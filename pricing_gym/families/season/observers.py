"""What a seller sees of a season."""

from typing import NamedTuple

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.jit import inlined
from pricing_gym.core.per_lane import at
from pricing_gym.core.problem import NoMemory, Observer, are_whole_shares
from pricing_gym.core.steps import Events
from pricing_gym.families.season.kernel import Public
from pricing_gym.families.season.parameters import SeasonParameters


class Settings(NamedTuple):
    units: int
    steps: int


@inlined
def _start(
    settings: Settings, public: Public, memory: NoMemory, observations: Array, lanes: Array
) -> None:
    for lane in lanes:
        observations[lane, 0] = observations[lane, 1] = 1.0


@inlined
def _update(
    settings: Settings, public: Public, events: Events, memory: NoMemory, observations: Array
) -> None:
    for lane in range(len(observations)):
        units, steps = at(settings, lane)
        observations[lane, 0] = public.stock[lane] / units
        observations[lane, 1] = (steps - public.time[lane]) / steps


class SeasonObserver(Observer):
    """Shows the shares of the stock and of the time that are left."""

    start_kernel = staticmethod(_start)
    update_kernel = staticmethod(_update)
    entries = {"stock_share": (0, 1), "time_left": (0, 1)}
    settings: Settings

    def __init__(self, model: SeasonParameters) -> None:
        self.settings = Settings(model.units, model.steps)
        self._model = model

    def decode(self, observations: Array) -> dict[str, Array]:
        stock, time_left = self.read(observations)
        model = self._model
        if model.periodic:
            time_left = np.rint(time_left * model.steps) / model.steps
        return {"stock": stock, "time_left": time_left * model.horizon}

    def are_possible(self, observations: Array) -> Array:
        totals = [self.settings.units, self.settings.steps * self._model.periodic]
        return are_whole_shares(observations, np.array(totals))

    def read(self, observations: Array) -> tuple[Array, Array]:
        """Return the stock, and the share of the season left."""
        shares = np.clip(observations, 0, 1)
        return np.rint(shares[:, 0] * self.settings.units).astype(int), shares[:, 1]

    def observe(self, stock: Array | int, time_left: Array | float) -> Array:
        entries = np.broadcast_arrays(stock / self.settings.units, time_left)
        return np.stack(entries, -1).astype(np.float32)
