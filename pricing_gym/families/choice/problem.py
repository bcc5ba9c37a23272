"""Airline network capacity control, with customers who choose."""

from typing import Any

import numpy as np

from pricing_gym.families.choice import kernel
from pricing_gym.families.choice.offer_sets import scratch_for
from pricing_gym.families.choice.parameters import ChoiceParameters
from pricing_gym.families.choice.solver import ChoiceSolver
from pricing_gym.families.network.problem import Network


class ChoiceNetwork(Network):
    """Decide which products to offer on a network of flights, to customers who choose among them.

    Each product pays a fixed fare for a seat on each of its legs. A period brings at most one
    customer, whose segment is not seen. Of the open products that fit, they buy each with a chance
    of its weight over the sum of all those weights and the segment's `no_purchase`. So closing a
    low fare moves some customers to a higher one, or to another flight.

    ## Actions
    `"offer_set"` opens or closes each product, and `action_masks()` rules out those that do not
    fit. `"bid_prices"` maps [−1, 1] onto [0, highest fare] for each leg, and opens the set that
    earns most over its legs' bid prices, by the seller's own model of choice.

    ## Observations
    Each leg's `seats_share`, and `time_left`.

    ## Reward
    The fare of the product sold, if any.

    ## Starting state
    All seats free.

    ## Episode end
    Terminated after the last period, or when no seat is left.

    ## Arguments
    - `instance`: a dict, or the path of a JSON file, with `periods`, `capacities`, `incidence`
      (legs × products, 0 or 1), `fares` and `segments`. Each segment has `arrival_probability`,
      `weights` (one for each product; 0 if it is never considered) and `no_purchase`. None is
      three parallel flights. `{"spokes": 4, "capacity": 10, "periods": 300, "seed": 0}` generates
      a hub that is too large to solve, and all but `spokes` may be left out. It has an early and a
      late flight to and from each spoke, two fares on each itinerary, and leisure and business
      customers on each trip.

    ## References
    The parallel flights are attributed to Bront, Méndez-Díaz and Vulcano (2009). Their parameters
    are from Stefan Glogger's master's thesis, github.com/gloggerS/RL-and-AI-in-Revenue-Management.
    """

    file_suffix = ".json"
    parameters_class = ChoiceParameters
    solver_class = ChoiceSolver
    reset_kernel = staticmethod(kernel.reset)
    step_kernel = staticmethod(kernel.step)
    model: ChoiceParameters
    market: ChoiceParameters

    def kernel_settings(self) -> tuple[Any, Any]:
        (arrivals, weights, no_purchase) = self.market.instance.segments
        model = self.model.instance
        segments, products = np.nonzero(weights)
        market = kernel.Market(
            customers=self._kernel_market(np.tile(arrivals, (model.periods, 1, 1))),
            considered=products.astype(np.uint32),
            weights=weights[segments, products],
            starts=np.searchsorted(segments, np.arange(len(arrivals) + 1)).astype(np.uint32),
            no_purchase=no_purchase,
            passed=np.zeros(len(products)),
        )
        scratch = (
            np.zeros(model.products),
            np.zeros(model.products, bool),
            scratch_for(model.groups),
        )
        return market, kernel.Model(self._kernel_model(), model.groups, *scratch)
