"""Values and prices by stock and belief, for a market that is one of two."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.progress import track
from pricing_gym.families.two_markets import upwind
from pricing_gym.families.two_markets.parameters import TwoMarketsParameters
from pricing_gym.market.demand import QUADRATIC

#: Of the finer grid of beliefs, and the prices that are tried for each demand curve.
INTERVALS = 2048
_PRICES = 48
#: A quadratic curve ends with an infinite slope, so a peak always lies just before its end. These
#: prices, as shares beyond the end, keep that peak from hiding a better one just after it.
_PAST_THE_END = np.geomspace(1e-3, 0.3, 12)
#: Policy iteration ends when no value moves by more than this share of the highest.
_TOLERANCE = 1e-7
_MOST_ROUNDS = 200
#: Neighbouring prices that differ by more than this share lie on different peaks.
_JUMP = 0.02


class BeliefTable:
    """A policy's `values` and `prices` on a grid of beliefs, with a row for each stock."""

    def __init__(self, market: TwoMarketsParameters, intervals: int = INTERVALS) -> None:
        self.market = market
        self.beliefs = upwind.belief_grid(intervals)
        self.values = np.zeros((market.units + 1, intervals + 1))
        self.prices = np.zeros(self.values.shape, dtype=np.float32)

    def _trials(self) -> upwind.Trials:
        prices = self.market.candidate_prices(_PRICES)
        for demand in self.market.demands:
            if demand.curve.kind == QUADRATIC:
                prices = np.union1d(prices, demand.scale * (1 + _PAST_THE_END))
        beliefs = self.beliefs[:, None]
        rates = self.market.sale_rates(prices)
        places = upwind.locate(self.beliefs, (1 - beliefs) * rates[0], beliefs * rates[1])
        return upwind.Trials(prices, rates, *places)

    def _evaluate(self, stock: int, prices: Array) -> None:
        after = self.values[stock - 1]
        scratch = np.empty(len(prices))
        upwind.fill_values(
            self.market.markets, self.beliefs, after, prices, scratch, self.values[stock]
        )
        self.prices[stock] = prices

    def follow(self, rule: Callable[[int, Array], Array]) -> None:
        for stock in track(range(1, len(self.values)), "solving for the policy's value"):
            self._evaluate(stock, np.ascontiguousarray(rule(stock, self.beliefs)))

    def optimise(self) -> None:
        trials = self._trials()
        values = self.values
        markets = self.market.markets
        prices = np.full(len(self.beliefs), self.market.money_unit / 2)
        for stock in track(range(1, len(values)), "solving for the optimum"):
            self._evaluate(stock, prices)  # The last level's prices are a good start.
            for _ in range(_MOST_ROUNDS):
                before = values[stock].copy()
                upwind.improve(markets, trials, self.beliefs, values[stock - 1], before, prices)
                self._evaluate(stock, prices)
                if (values[stock] - before).max() <= _TOLERANCE * before.max():
                    break
            else:
                raise ValueError(
                    "the optimum did not settle: these arguments are beyond the solver"
                )

    def be_greedy(self, ends: Array) -> None:
        """Set the values to be linear in the belief, between `ends` shaped (stocks, 2), and the
        prices to be greedy for them.
        """
        self.values[:] = ends @ [1 - self.beliefs, self.beliefs]
        trials = self._trials()
        prices = np.zeros(len(self.beliefs))
        for stock in track(range(1, len(ends)), "searching for the greedy prices"):
            after, values = self.values[stock - 1 : stock + 1]
            upwind.improve(self.market.markets, trials, self.beliefs, after, values, prices)
            self.prices[stock] = prices

    def _neighbours(self, table: Array, stock: Array, belief: Array) -> tuple[Array, Array, Array]:
        left, share = upwind.locate(self.beliefs, 1 - belief, belief)
        return table[stock, left], table[stock, left + 1], share

    def value(self, stock: Array, belief: Array) -> Array:
        low, high, share = self._neighbours(self.values, stock, belief)
        return low + share * (high - low)

    def price(self, stock: Array, belief: Array) -> Array:
        low, high, share = self._neighbours(self.prices, stock, belief)
        return low + np.where(abs(high - low) > _JUMP * high, share > 0.5, share) * (high - low)

    @cached_property
    def start(self) -> float:
        return float(self.value(np.array([-1]), np.array([self.market.prior]))[0])


def extrapolated(fine: BeliefTable, fill: Callable[[BeliefTable], None]) -> float:
    """Fill this table, and one on half its beliefs, and return the start's value by Richardson."""
    coarse = BeliefTable(fine.market, INTERVALS // 2)
    fill(fine)
    fill(coarse)
    return 2 * fine.start - coarse.start
