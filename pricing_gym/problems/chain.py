"""A chain of stores that learn about shared customer segments."""

import math
from typing import Any

import numpy as np

from pricing_gym import checks
from pricing_gym.checks import Array
from pricing_gym.market.beliefs import Belief
from pricing_gym.market.demand import read_demand
from pricing_gym.market.priors import read_prior
from pricing_gym.problems import chain_kernel
from pricing_gym.problems.actions import PRICE_DEFAULTS, PriceActions
from pricing_gym.problems.base import MAX_INVENTORY, Field
from pricing_gym.problems.chain_kernel import BLOCK, EXPOSURE, RATE, SALES, STOCK
from pricing_gym.problems.learning import (
    DISCOUNT,
    LearningProblem,
    belief_layout,
    exposure_scale,
    read_exposure,
)

MAX_STORES, MAX_SEGMENTS = 200, 100


class Chain(LearningProblem):
    """Price in several stores whose sales all tell of the same customer segments.

    Segment j arrives at a hidden rate with a Gamma prior of its own, and visits store i with
    probability `routing[i][j]`. A sale shows its segment. Stock does not move between stores.

    ## Actions
    A price for each store, held until the next sale or tick.

    ## Observations
    Each store's `stock_share`. Then, for each segment, `sales_share`, its purchases over the
    chain's starting stock, and its belief as in `DecayBalancing-v0`.

    ## Reward
    The price of the unit sold, if any.

    ## Starting state
    Full stocks, and the priors.

    ## Episode end
    As in `DecayBalancing-v0`; selling out means every store. `arrival_rate` is per segment.

    ## Arguments
    - `inventory`: a list, the units in each store.
    - `routing`: stores × segments; each column sums to one.
    - `priors`: a list, a Gamma for each segment.
    - `demand`, `discount_rate`: as in `DecayBalancing-v0`.

    ## References
    Farias and Van Roy (2010), Dynamic pricing with a prior on market response. The paper routes
    both segments half and half; the default routing is ours.
    """

    family = "chain"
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
    reset_kernel = staticmethod(chain_kernel.reset)
    step_kernel = staticmethod(chain_kernel.step)

    def _build_market(self, arguments: dict[str, Any], clock_settings: list[float]) -> None:
        arguments["inventory"] = [
            checks.integer(f"inventory[{i}]", units, 0, MAX_INVENTORY)
            for i, units in enumerate(checks.items("inventory", arguments["inventory"], MAX_STORES))
        ]
        self.inventory = np.array(arguments["inventory"])
        self._read_segments(arguments)
        if not self.inventory @ self.routing.sum(1) > 0:
            raise checks.refusal("inventory", "positive in a visited store", arguments["inventory"])
        arguments["demand"], self.demand = read_demand(arguments["demand"])
        stores, segments = self.routing.shape
        busiest = np.max(self.routing @ [prior.busy_rate for prior in self.priors])
        self.actions = PriceActions(arguments, self.demand.top_price(busiest), stores)
        settings = np.array([*clock_settings, self.inventory.sum(), *self.inventory], dtype=float)
        rows = [[*prior.shapes, *prior.rates, *exposure_scale(prior)] for prior in self.priors]
        table = np.ascontiguousarray(np.hstack([np.array(rows), self.routing.T]))
        self.constants = settings, table
        self.state_height = STOCK + stores + BLOCK * segments
        self.layout = {f"stock_share_{i}": (0, 1) for i in range(stores)}
        for j, prior in enumerate(self.priors):
            self.layout |= {f"sales_share_{j}": (0, 1), **belief_layout(prior, f"_{j}")}
        self.fields = [
            Field("price", stores),
            Field("sales", stores, int),
            Field("arrival_rate", segments, hidden=True),
        ]

    def _read_segments(self, arguments: dict[str, Any]) -> None:
        given = checks.items("priors", arguments["priors"], MAX_SEGMENTS)
        arguments["priors"], self.priors = [], []
        for j, value in enumerate(given):
            full, prior = read_prior(f"priors[{j}]", value, self.discount_rate)
            if "weights" in full:
                raise checks.refusal(f"priors[{j}]", "a single Gamma", value)
            arguments["priors"].append(full)
            self.priors.append(prior)
        rows = checks.items("routing", arguments["routing"], MAX_STORES)
        checks.same_length({"inventory": self.inventory, "routing": rows})
        for i, row in enumerate(rows):
            rows[i] = checks.number_list(f"routing[{i}]", row, MAX_SEGMENTS, 0, 1)
            checks.same_length({f"routing[{i}]": row, "priors": given})
        arguments["routing"], self.routing = rows, np.array(rows)
        for j, column in enumerate(self.routing.T):
            checks.sum_to_one(f"column {j} of routing", column)

    def _segment_rows(self, entry: int) -> slice:
        return slice(STOCK + len(self.inventory) + entry, None, BLOCK)

    def stock(self, state: Array) -> Array:
        return state[STOCK : STOCK + len(self.inventory)].T.astype(int)

    def state_belief(self, state: Array) -> Belief:
        sales, exposure = (state[self._segment_rows(entry)].T for entry in (SALES, EXPOSURE))
        return self.belief(sales, exposure)

    def hidden_rates(self, state: Array) -> Array:
        """Each store's true rate. For scoring: no policy may see it."""
        return state[self._segment_rows(RATE)].T @ self.routing.T

    def read(self, observations: Array) -> tuple[Array, Belief]:
        stores = len(self.inventory)
        stock = np.clip(np.rint(observations[:, :stores] * self.inventory), 0, self.inventory)
        blocks = observations[:, stores : stores + 4 * len(self.priors)]
        sales = np.rint(np.maximum(blocks[:, ::4], 0) * self.inventory.sum())
        exposure = [read_exposure(p, blocks[:, 4 * j + 1]) for j, p in enumerate(self.priors)]
        return stock.astype(int), self.belief(sales, np.stack(exposure, 1))

    def observe(self, stock: Array, belief: Belief) -> Array:
        state = np.zeros((self.state_height, len(stock)))
        state[STOCK : STOCK + stock.shape[1]], state[DISCOUNT] = stock.T, 1
        state[self._segment_rows(SALES)] = belief.sales.T
        state[self._segment_rows(EXPOSURE)] = belief.exposure.T
        observations = np.empty((len(stock), len(self.layout)), dtype=np.float32)
        chain_kernel.observe(self.constants[0], self.constants[1], state, observations)
        return observations
