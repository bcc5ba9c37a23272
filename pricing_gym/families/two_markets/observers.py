"""Observations of the stock and of the belief in the second market, or else of the last step."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.jit import inlined
from pricing_gym.core.per_lane import Shared, at
from pricing_gym.core.problem import NoMemory, Observer, are_whole_shares
from pricing_gym.core.steps import Events
from pricing_gym.families.learning.history import LastStepObserver
from pricing_gym.families.two_markets.kernel import Public
from pricing_gym.families.two_markets.parameters import TwoMarketsParameters
from pricing_gym.market.switching import beliefs_later


class Settings(NamedTuple):
    units: float
    shows_discount: Shared[bool]


@inlined
def _show(settings: Settings, public: Public, observations: Array, lanes: Iterable[int]) -> None:
    for lane in lanes:
        observations[lane, 0] = public.stock[0, lane] / at(settings.units, lane)
        observations[lane, 1] = public.belief[lane]
        if settings.shows_discount:
            observations[lane, 2] = public.discount[lane]


@inlined
def _start(
    settings: Settings, public: Public, memory: NoMemory, observations: Array, lanes: Array
) -> None:
    _show(settings, public, observations, lanes)


@inlined
def _update(
    settings: Settings, public: Public, events: Events, memory: NoMemory, observations: Array
) -> None:
    _show(settings, public, observations, range(len(observations)))


class ChanceObserver(Observer):
    start_kernel = staticmethod(_start)
    update_kernel = staticmethod(_update)

    def __init__(self, model: TwoMarketsParameters) -> None:
        self.model = model
        self.settings = Settings(float(model.units), model.discounts_reward)
        self.entries = dict.fromkeys(["stock_share", "belief", *model.last_entries], (0, 1))

    def read(self, observations: Array) -> tuple[Array, Array]:
        shares = np.clip(observations, 0, 1)
        return np.rint(shares[:, 0] * self.model.units).astype(int), shares[:, 1]

    def decode(self, observations: Array) -> dict[str, Array]:
        model = self.model
        stock, belief = self.read(observations)
        weights = np.column_stack([1 - belief, belief])
        rates = model.arrivals * model.discount_rate
        found = {"stock": stock, "weights": weights, "mean_rate": weights @ rates}
        found["rate_variance"] = belief * (1 - belief) * (rates[1] - rates[0]) ** 2
        return found | model.decode_time(observations)

    def are_possible(self, observations: Array) -> Array:
        return are_whole_shares(observations[:, :1], self.model.units)

    def observe(self, stock: Array | int, belief: Array) -> Array:
        """Return the observations of these stocks and beliefs, at a discount factor of 1.

        It inverts `read`.
        """
        observations = self.blank(len(belief)) + 1
        observations[:, 0] = stock / self.model.units
        observations[:, 1] = belief
        return observations


class ChanceRecall(LastStepObserver):
    """Shows the last step, and rebuilds the belief in the second market from a history."""

    recall_size = 1

    def __init__(self, belief_observer: ChanceObserver) -> None:
        self.belief_observer = belief_observer
        model = belief_observer.model
        super().__init__(model, {"stock_share": model.units}, 0, min(1, 1 / model.arrivals.max()))

    def recall(self, observations: Array, memory: Array) -> Array:
        model = self.belief_observer.model
        step = self.read(observations)
        rates = model.sale_rates(step.prices[:, 0])
        waited, sold = beliefs_later(
            model.markets, model.prior + memory[:, 0], rates, step.duration[:, 0]
        )
        belief = np.where(step.sales[:, 0] > 0, sold, waited)
        memory[:, 0] = belief - model.prior
        believed = self.belief_observer.observe(step.stock[:, 0], belief)
        believed[:, 2:] = step.time
        return believed
