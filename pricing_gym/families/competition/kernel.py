"""The part of a step that both games share: from all sellers' actions to their logit weights."""

from typing import NamedTuple

from pricing_gym.core import Array
from pricing_gym.core.actions import PriceMenu, fill_prices
from pricing_gym.core.jit import inlined
from pricing_gym.market.elementary import exp


class LogitDemand(NamedTuple):
    quality: Array
    scale: float


class Scratch(NamedTuple):
    """Each has a row for each seller."""

    actions: Array
    prices: Array
    weights: Array


@inlined
def post_prices(demand: LogitDemand, menu: PriceMenu, actions: Array, scratch: Scratch) -> None:
    """Fill in every seller's price and weight. The rivals' actions are in `scratch` already."""
    for seller in range(actions.shape[1]):
        for lane in range(len(actions)):
            scratch.actions[seller, lane] = actions[lane, seller]
    for seller in range(len(demand.quality)):
        prices = scratch.prices[seller]
        weights = scratch.weights[seller]
        quality = demand.quality[seller]
        fill_prices(menu, scratch.actions.T, seller, prices)
        for lane in range(len(prices)):
            weights[lane] = exp((quality - prices[lane]) * (1 / demand.scale))
