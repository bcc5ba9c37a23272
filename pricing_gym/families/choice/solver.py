"""The optimum and the two bounds of a choice network."""

from collections.abc import Callable

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.progress import track
from pricing_gym.core.solver import shared
from pricing_gym.families.choice.cdlp import ChoiceLP, OfferPlan
from pricing_gym.families.choice.instance import ChoiceInstance
from pricing_gym.families.choice.offer_sets import best_sets
from pricing_gym.families.choice.parameters import ChoiceParameters
from pricing_gym.families.network.concave import SeatValues
from pricing_gym.families.network.exact import Layers, SeatSpace
from pricing_gym.families.network.seat_solver import SeatSolver, SeatValueFunction


class ChoiceSpace(SeatSpace):
    def optimal_layers(self) -> Layers:
        return self.layers(
            "solving for the optimum", lambda _, *rest: self.instance.best_gain(*rest)
        )


def decompose(instance: ChoiceInstance, bid_prices: Array) -> tuple[float, SeatValues]:
    """Solve each leg alone, with the others' seats for sale at these prices.

    Each leg gives a bound. Returns the least, and what seats add to their own leg's value.
    """
    incidence = instance.incidence
    groups = instance.groups
    seats = instance.capacities
    sellable = instance.fits(seats)
    margins = (instance.fares - bid_prices @ incidence) * sellable
    (by_group,) = best_sets(groups, margins[None])[1]
    table = np.zeros((instance.periods + 1, 1, instance.legs, seats.max() + 1))
    bounds = []
    for leg in track(range(instance.legs), "solving each leg"):
        on_leg = incidence[leg] * sellable
        touched = np.unique(groups.of_product[on_leg > 0])
        values = table[:, 0, leg, : seats[leg] + 1]
        gains = np.tile(margins * (1 - on_leg), (seats[leg] + 1, 1))
        for period in reversed(range(instance.periods)):
            gains[1:] = margins + np.outer(bid_prices[leg] - np.diff(values[period + 1]), on_leg)
            values[period] = values[period + 1] + best_sets(groups, gains, touched)[1].sum(1)
        elsewhere = instance.periods * np.delete(by_group, touched).sum()
        bounds.append(values[0, -1] + elsewhere + np.delete(bid_prices * seats, leg).sum())
        values -= values[:, :1].copy()
    return float(min(bounds)), SeatValues(instance, table)


class ChoiceSolver(SeatSolver):
    market: ChoiceParameters
    space_class = ChoiceSpace
    fallback_bound = "decomposition"

    def bounds(self) -> dict[str, Callable[[], float]]:
        return {
            "optimum": lambda: self.optimal_value,
            "decomposition": lambda: min(self.decomposition[0], self.cdlp.value),
            "cdlp": lambda: self.cdlp.value,
        }

    @property
    def reference_name(self) -> str:
        return "optimum" if self.keeps_optimum else "decomposition"

    def approximation(self) -> tuple[str, SeatValueFunction]:
        return "decomposition", self.decomposition[1]

    @shared
    def cdlp(self) -> OfferPlan:
        instance = self.market.instance
        return ChoiceLP(instance).plan(instance.capacities, instance.periods)

    @shared
    def decomposition(self) -> tuple[float, SeatValues]:
        return decompose(self.market.instance, self.cdlp.bid_prices)
