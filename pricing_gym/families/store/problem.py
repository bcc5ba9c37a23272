"""One store that learns its market size: four presets of the same problem."""

import math
from typing import Any, ClassVar

from pricing_gym.core.actions import PRICE_DEFAULTS
from pricing_gym.core.problem import Problem
from pricing_gym.families.learning.observers import BeliefObserver
from pricing_gym.families.learning.problem import LearningProblem
from pricing_gym.families.store import kernel
from pricing_gym.families.store.parameters import StoreParameters, VersioningParameters
from pricing_gym.families.store.solver import StoreSolver
from pricing_gym.families.store.two_point import TwoPoints, has_two_points
from pricing_gym.market.demand import Versions


class OneStore(LearningProblem):
    """The base of the problems of one store, with or without a deadline."""

    reset_kernel = staticmethod(kernel.reset)
    step_kernel = staticmethod(kernel.step)
    model: StoreParameters
    market: StoreParameters

    def _lay_out(self) -> None:
        demand = self.model.demand
        self.observer = BeliefObserver(self.model)
        self._lay_out_rows(demand.versions if isinstance(demand, Versions) else None, None)

    def kernel_settings(self) -> tuple[kernel.Market, kernel.Model]:
        market = self.market
        model = self.model
        customers = kernel.Market(market.prior.table, market.demand.curve, self.has_wrong_demand)
        return customers, kernel.Model(
            prior=model.prior.table,
            curve=model.demand.curve,
            menu=model.actions.menu,
            timing=model.timing,
            start=self._start(),
            stopping=model.stopping,
            terminal_reward=model.terminal_reward,
            terminal_slope=model.terminal_slope,
            salvage=model.salvage,
        )


class Store(OneStore):
    """Sell a small stock to a market of unknown size.

    Customers arrive at a hidden Poisson rate λ, drawn from `prior` for each episode, and buy with
    the chance that `demand` gives the price. Only sales are seen. Revenue is discounted at rate α.

    ## Actions
    The price to hold until the next sale or tick. With `stopping`, also whether to stop.

    ## Observations
    The share of the stock left, and the seller's belief about λ, which the environment updates by
    Bayes' rule. With `discounting="reward"`, `discount_factor` follows.

    ## Reward
    The price of the unit sold, if any. Selling out or stopping adds `terminal_reward`,
    `terminal_slope` times λ, and `salvage` for each unit left.

    ## Starting state
    A full stock, and the prior.

    ## Episode end
    Terminated on selling out, on stopping, and at a random time of rate α. With
    `discounting="reward"` there is no such time: truncated once the discount factor is below 1e-6.
    The last `info` holds `arrival_rate`.

    ## Arguments
    - `inventory`: units to sell.
    - `prior`: a Gamma, a mixture of Gammas, or points.
    - `demand`: the chance that a customer buys.
    - `discount_rate`: α, per unit of time.
    - `terminal_reward`, `terminal_slope`, `salvage`: see the reward.
    - `stopping`: whether the seller may stop.

    ## References
    Farias and Van Roy (2010), Dynamic pricing with a prior on market response.
    """

    defaults: ClassVar[dict[str, Any]] = {
        "inventory": 5,
        "prior": {"kind": "gamma", "shape": 0.04, "rate": 0.001},
        "demand": {"kind": "exponential", "scale": 1},
        "discount_rate": 1 / math.e,
        "terminal_reward": 0,
        "terminal_slope": 0,
        "salvage": 0,
        "stopping": False,
        "clock": 4,
        "discounting": "termination",
        **PRICE_DEFAULTS,
    }
    parameters_class = StoreParameters
    solver_class = StoreSolver


class Nonperishable(Store):
    """Sell off a stock in a market that is either small or large, to free a valuable shelf.

    This is `DecayBalancing-v0` with a two-point prior and a terminal reward, the worth of the
    shelf afterwards. In a small market it pays to cut prices, even to zero, to get there sooner.

    ## Reward
    The price of the unit sold, and `terminal_reward` on selling out.

    ## Starting state
    A full stock, and the prior.

    ## Episode end
    Terminated on selling out, and at a random time of rate α, which pays no terminal reward. The
    last `info` holds `arrival_rate`.

    ## References
    Araman and Caldentey (2009), Dynamic pricing for nonperishable products with demand learning.
    """

    defaults = Store.defaults | {
        "inventory": 10,
        "prior": {"kind": "points", "values": [5, 80], "weights": [0.7, 0.3]},
        "discount_rate": 1,
        "terminal_reward": 10 / math.e,
    }


class NonperishableStopping(Store):
    """Sell a stock while learning whether to give up on it.

    This is `Nonperishable-v0` where the seller may stop at any step and take the terminal reward.

    ## Actions
    The price, and a last entry that stops when positive. With discrete actions, the last choice
    stops.

    ## Reward
    The price of the unit sold, and `terminal_reward` on selling out or stopping.

    ## Starting state
    A full stock, and the prior.

    ## Episode end
    Terminated on selling out, on stopping, and at a random time of rate α. A stop takes no time.
    The last `info` holds `arrival_rate`.

    ## References
    Araman and Caldentey (2009), Dynamic pricing for nonperishable products with demand learning.
    """

    defaults = Nonperishable.defaults | {
        "prior": {"kind": "points", "values": [3, 30], "weights": [0.6, 0.4]},
        "stopping": True,
        "clock": 8,
    }


class Versioning(Store):
    """Price several versions of one product, from one stock, in a market of unknown size.

    A customer takes version i with probability wᵢ / (1 + Σw), where
    wᵢ = exp(qualityᵢ − sensitivityᵢ · priceᵢ), and otherwise leaves unseen.

    ## Actions
    A price for each version, held until the next sale or tick.

    ## Observations
    The share of the stock left, and the belief about the arrival rate. Which version sold says
    nothing about the market's size, so it is not shown.

    ## Reward
    The price of the version sold, if any.

    ## Starting state
    A full stock, and the prior.

    ## Arguments
    - `inventory`: units to sell, of any version.
    - `prior`: the distribution of the arrival rate.
    - `discount_rate`: α, per unit of time.
    - `sensitivities`, `qualities`: lists with an entry per version.

    ## References
    Farias (2007), doctoral thesis, section 3.2. It gives no parameters: the defaults are ours.
    """

    defaults = {
        "inventory": 10,
        "prior": {"kind": "gamma", "shape": 0.25, "rate": 0.025},
        "sensitivities": [2, 1, 0.5],
        "qualities": [3, 1, -1],
        "discount_rate": 1 / math.e,
        "clock": 4,
        "discounting": "termination",
        **PRICE_DEFAULTS,
    }
    parameters_class = VersioningParameters
    step_kernel = staticmethod(kernel.step_with_versions)


def two_points_of(problem: Problem | None) -> TwoPoints | None:
    """Return the solution of a store whose prior has two points, if one threshold describes it.

    A payment that grows with the rate may call for a stop at high beliefs too, and gives None.
    """
    model = problem.model if isinstance(problem, Store) else None
    if isinstance(model, StoreParameters) and has_two_points(model) and not model.terminal_slope:
        return TwoPoints(model)
    return None
