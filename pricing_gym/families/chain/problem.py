"""A chain of stores that learn about shared customer segments."""

import math

from pricing_gym.core.actions import PRICE_DEFAULTS
from pricing_gym.families.chain import kernel
from pricing_gym.families.chain.parameters import ChainParameters
from pricing_gym.families.chain.solver import ChainSolver
from pricing_gym.families.learning.observers import BeliefObserver
from pricing_gym.families.learning.problem import LearningProblem


class Chain(LearningProblem):
    """Price in several stores whose sales all tell of the same customer segments.

    Segment j arrives at a hidden rate with a Gamma prior of its own, and visits store i with
    probability `routing[i][j]`. A sale shows its segment. Stock does not move between stores.

    ## Actions
    A price for each store, held until the next sale or tick.

    ## Observations
    Each store's `stock_share`. Then, for each segment, `sales_share`, its purchases over the
    chain's starting stock, and the belief about its arrival rate.

    ## Reward
    The price of the unit sold, if any.

    ## Starting state
    Full stocks, and the priors.

    ## Episode end
    Terminated once every store has sold out, and at a random time of rate α. The last `info` holds
    each segment's `arrival_rate`.

    ## Arguments
    - `inventory`: a list, the units in each store.
    - `routing`: stores × segments; each column sums to one.
    - `priors`: a list, a Gamma for each segment.
    - `demand`, `discount_rate`: the chance that a customer buys, and α per unit of time.

    ## References
    Farias and Van Roy (2010), Dynamic pricing with a prior on market response. The paper routes
    both segments half and half; the default routing is ours.
    """

    defaults = {
        "inventory": [3, 7],
        "routing": [[0.8, 0.2], [0.2, 0.8]],
        "priors": [{"kind": "gamma", "shape": 0.04, "rate": 0.001}] * 2,
        "demand": {"kind": "exponential", "scale": 1},
        "discount_rate": 1 / math.e,
        "clock": 4,
        "discounting": "termination",
        **PRICE_DEFAULTS,
    }
    parameters_class = ChainParameters
    solver_class = ChainSolver
    reset_kernel = staticmethod(kernel.reset)
    step_kernel = staticmethod(kernel.step)
    model: ChainParameters
    market: ChainParameters

    def _lay_out(self) -> None:
        self.observer = BeliefObserver(self.model, itemised=True)
        self._lay_out_rows(*self.model.routing.shape)

    def kernel_settings(self) -> tuple[kernel.Market, kernel.Model]:
        true, believed = (
            kernel.Customers(each.prior_table, each.routing, each.demand.curve)
            for each in (self.market, self.model)
        )
        model = kernel.Model(believed, self.actions.menu, self.model.timing, self._start())
        return kernel.Market(true, differs=self.has_wrong_demand), model
