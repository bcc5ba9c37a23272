"""One store that learns its market size: three presets of the same problem."""

import math
from typing import Any, ClassVar

import numpy as np

from pricing_gym import checks
from pricing_gym.checks import Array
from pricing_gym.market.beliefs import Belief
from pricing_gym.market.demand import read_demand
from pricing_gym.market.priors import read_prior
from pricing_gym.problems import store_kernel
from pricing_gym.problems.actions import PRICE_DEFAULTS, PriceActions
from pricing_gym.problems.base import MAX_INVENTORY, Field
from pricing_gym.problems.learning import (
    DISCOUNT,
    SALE_COUNT,
    LearningProblem,
    belief_layout,
    exposure_scale,
    read_exposure,
)


class Store(LearningProblem):
    """Sell a small stock to a market of unknown size.

    Customers arrive at a hidden Poisson rate λ, drawn from `prior` for each episode, and buy with
    the chance that `demand` gives the price. Only sales are seen. Revenue is discounted at rate α.

    ## Actions
    The price to hold until the next sale or tick. With `stopping`, also whether to stop.

    ## Observations
    `stock_share` is the share of the stock left. The rest is the belief about λ.
    `log_exposure` is log(1 + s/s₀) / log(1 + 1/(α s₀)) for the exposure s = ∫ F̄(price) dt, where
    s₀ is a Gamma prior's rate or one over the highest rate of another prior, and at most 1/α.
    `log_mean_rate` is ln(E[λ]/α) / 5, and `rate_uncertainty` is Var[λ] / E[λ²].
    With `discounting="reward"`, `discount_factor` follows.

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

    family = "store"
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
    reset_kernel = staticmethod(store_kernel.reset)
    step_kernel = staticmethod(store_kernel.step)
    state_height = store_kernel.STATE_HEIGHT

    def _build_market(self, arguments: dict[str, Any], clock_settings: list[float]) -> None:
        self.units: int = self._take("inventory", checks.integer, 1, MAX_INVENTORY)
        arguments["prior"], self.prior = read_prior("prior", arguments["prior"], self.discount_rate)
        size = self._read_product(arguments)
        self.inventory, self.priors = np.array([self.units]), [self.prior]
        self.routing = np.ones((1, 1))
        slots = self.demand.versions
        top_price = self.demand.top_price(self.prior.busy_rate)
        self.actions = PriceActions(arguments, top_price, slots, self.stopping)
        payments = [self.terminal_reward, self.terminal_slope, self.salvage]
        settings = [*clock_settings, self.units, slots, self.stopping, *payments]
        settings += [*exposure_scale(self.prior), float(self.prior.moments(0, 0)[1])]
        self.constants = np.array(settings), self.prior.table
        self.layout = {"stock_share": (0, 1), **belief_layout(self.prior)}
        self.fields = [
            Field("price", size),
            Field("sales", size, int),
            Field("arrival_rate", hidden=True),
        ]

    def _read_product(self, arguments: dict[str, Any]) -> int | None:
        """Set the demand and the payments. Returns the size of `info["price"]`."""
        arguments["demand"], self.demand = read_demand(arguments["demand"])
        self.stopping = self._take("stopping", checks.flag)
        self.terminal_reward = self._take("terminal_reward", checks.number, 0)
        self.terminal_slope = self._take("terminal_slope", checks.number, 0) * self.discount_rate
        self.salvage = self._take("salvage", checks.number, 0)
        return None

    def stock(self, state: Array) -> Array:
        return self.units - state[SALE_COUNT, :, None].astype(int)

    def state_belief(self, state: Array) -> Belief:
        return self.belief(state[SALE_COUNT, :, None], state[store_kernel.EXPOSURE, :, None])

    def read(self, observations: Array) -> tuple[Array, Belief]:
        stock = np.clip(np.rint(observations[:, :1] * self.units), 0, self.units)
        exposure = read_exposure(self.prior, observations[:, 1:2])
        return stock.astype(int), self.belief(self.units - stock, exposure)

    def observe(self, stock: Array, belief: Belief) -> Array:
        state = np.zeros((self.state_height, len(stock)))
        state[SALE_COUNT], state[DISCOUNT] = self.units - stock[:, 0], 1
        state[store_kernel.EXPOSURE] = belief.exposure[:, 0]
        observations = np.empty((len(stock), len(self.layout)), dtype=np.float32)
        store_kernel.observe(self.constants[0], self.prior.table, state, observations)
        return observations


class Nonperishable(Store):
    """Sell off a stock in a market that is either small or large, to free a valuable shelf.

    This is `DecayBalancing-v0` with a two-point prior and a terminal reward, the worth of the
    shelf afterwards. In a small market it pays to cut prices, even to zero, to get there sooner.

    ## Actions
    As in `DecayBalancing-v0`.

    ## Observations
    As in `DecayBalancing-v0`.

    ## Reward
    The price of the unit sold, and `terminal_reward` on selling out.

    ## Starting state
    A full stock, and the prior.

    ## Episode end
    As in `DecayBalancing-v0`. The random end pays no terminal reward.

    ## Arguments
    Those of `DecayBalancing-v0`. The prior's values are the paper's θΛ.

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

    ## Observations
    As in `DecayBalancing-v0`.

    ## Reward
    The price of the unit sold, and `terminal_reward` on selling out or stopping.

    ## Starting state
    A full stock, and the prior.

    ## Episode end
    As in `DecayBalancing-v0`. A stop takes no time.

    ## Arguments
    Those of `DecayBalancing-v0`.

    ## References
    Araman and Caldentey (2009), Dynamic pricing for nonperishable products with demand learning.
    """

    defaults = Nonperishable.defaults | {
        "prior": {"kind": "points", "values": [3, 30], "weights": [0.6, 0.4]},
        "stopping": True,
        "clock": 8,
    }
