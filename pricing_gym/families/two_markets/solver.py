"""A market that is one of two: the optimum, the clairvoyant bound, and policies' values."""

from collections.abc import Callable

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.rows import Layout
from pricing_gym.core.solver import Rule, shared
from pricing_gym.families.learning.solver import time_blind
from pricing_gym.families.price_search import PriceSolver, best_price
from pricing_gym.families.two_markets.kernel import State
from pricing_gym.families.two_markets.observers import ChanceObserver
from pricing_gym.families.two_markets.parameters import TwoMarketsParameters
from pricing_gym.families.two_markets.tables import INTERVALS, BeliefTable, extrapolated
from pricing_gym.market.switching import beliefs_later
from pricing_gym.numerics.quadrature import average

#: Policy iteration on two numbers may at first only add the price's scale to it in each round.
_MOST_ROUNDS = 1000


def _known_values(market: TwoMarketsParameters, rates: Array, incomes: Array) -> Array:
    """Return the value J in each market, by solving J = income − rate · J + switching · (the
    other's J − J).
    """
    leaving = market.switching.reshape(2, *[1] * (rates.ndim - 1))
    decay = 1 + rates
    determinant = decay.prod(0) + (decay * leaving[::-1]).sum(0)
    return ((decay + leaving)[::-1] * incomes + leaving * incomes[::-1]) / determinant


class TwoMarketsSolver(PriceSolver):
    market: TwoMarketsParameters
    observer: ChanceObserver
    state_layout: Layout[State]

    def bounds(self) -> dict[str, Callable[[], float]]:
        return {"optimum": lambda: self._optimum[0], "clairvoyant": self._clairvoyant}

    @shared
    def _optimum(self) -> tuple[float, BeliefTable]:
        table = BeliefTable(self.market)
        return min(extrapolated(table, BeliefTable.optimise), self._clairvoyant()), table

    @property
    def table(self) -> BeliefTable:
        return self._optimum[1]

    def start_value(self) -> float:
        return self.table.start

    @shared
    def known(self) -> Array:
        """The clairvoyant's values, with a row for each stock and a column for each market."""
        market = self.market
        values = np.zeros((market.units + 1, 2))
        costs = np.zeros(2)
        for stock in range(1, market.units + 1):
            for _ in range(_MOST_ROUNDS):
                prices = np.array(
                    [d.best(cost) for d, cost in zip(market.demands, costs, strict=True)]
                )
                rates = market.sale_rates(prices).diagonal()
                values[stock] = _known_values(market, rates, rates * (prices + values[stock - 1]))
                before = costs
                costs = values[stock] - values[stock - 1]
                if abs(costs - before).max() <= 1e-10 * values[stock].max():
                    break
        return values

    def _clairvoyant(self) -> float:
        return float(self.known[-1] @ [1 - self.market.prior, self.market.prior])

    @shared
    def greedy(self) -> BeliefTable:
        table = BeliefTable(self.market)
        table.be_greedy(self.known)
        return table

    def _read(self, state: Array) -> tuple[Array, Array, Array, Array]:
        """Return the stock, the belief of a seller who knows the truth, the time and
        the discount.
        """
        _, public, hidden, _ = self.state_layout.view(state)
        belief = public.belief if self.market is self.problem.model else hidden.true_belief
        return public.stock[0].astype(int), belief, public.time, public.discount

    def value(self, state: Array) -> Array:
        stock, belief, _, discount = self._read(state)
        return self.table.value(stock, belief) * discount

    def advantage(self, before: Array, actions: Array, after: Array) -> Array:
        market = self.market
        table = self.table
        (stock, belief, start, discount), (*_, end, last_discount) = map(
            self._read, (before, after)
        )
        prices = self.actions.decode(actions)[0][:, 0]
        duration = end - start
        rates = market.sale_rates(prices)

        def integrand(rows: Array, fractions: Array) -> Array:
            row_rates = rates[:, rows]
            time = fractions * duration[rows]
            waited, sold = beliefs_later(market.markets, belief[rows], row_rates, time)
            here = table.value(stock[rows], waited)
            gain = prices[rows] + table.value(stock[rows] - 1, sold) - here
            earning = (row_rates[0] + waited * (row_rates[1] - row_rates[0])) * gain
            return (
                earning * discount[rows] * np.exp(-time)
                if market.discounts_reward
                else earning - here
            )

        waited, _ = beliefs_later(market.markets, belief, rates, duration)
        drift = table.value(stock, waited) * last_discount - table.value(stock, belief) * discount
        change = duration * (abs(rates[1] - rates[0]) + market.switching.sum() + 1) / 2
        return duration * average(integrand, change) + drift

    def optimal_values(self, observations: Array) -> Array:
        if self.market is not self.problem.model:
            raise ValueError(
                "under a truth, the seller's belief does not determine the optimum; the `value` in "
                "pricing_gym.trace gives it along episodes"
            )
        discount = observations[:, -1] if self.market.discounts_reward else 1.0
        stock, belief = self.observer.read(observations)
        fine, coarse = (table.value(stock, belief) for table in (self.table, self._coarse_table))
        return (2 * fine - coarse) * discount

    @shared
    def _coarse_table(self) -> BeliefTable:
        table = BeliefTable(self.market, INTERVALS // 2)
        table.optimise()
        return table

    def policy_value(self, rule: Rule) -> float:
        if self.market is not self.problem.model:
            raise ValueError(
                "under a truth, the seller's belief is not the market's, and a policy's exact "
                "value is not computed here; use evaluate"
            )
        checked = time_blind(rule) if self.market.discounts_reward else rule

        def prices(stock: int, beliefs: Array) -> Array:
            return self.actions.decode(checked(self.observer.observe(stock, beliefs)))[0][:, 0]

        return extrapolated(BeliefTable(self.market), lambda table: table.follow(prices))

    def _constant_values(self, prices: Array) -> Array:
        market = self.market
        rates = self.market.sale_rates(prices)
        values = np.zeros(rates.shape)
        for _ in range(market.units):
            values = _known_values(market, rates, rates * (prices + values))
        return values[0] + market.prior * (values[1] - values[0])

    def constant_value(self, prices: Array) -> float:
        return float(self._constant_values(prices)[0])

    def best_constant_prices(self) -> Array:
        return np.array([best_price(self._constant_values, self.actions)])
