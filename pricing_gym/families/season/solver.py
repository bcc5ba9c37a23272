"""Known demand and a deadline. Time to go is counted in expected customers."""

from collections.abc import Callable

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.progress import track
from pricing_gym.core.rows import Layout
from pricing_gym.core.solver import Rule, shared
from pricing_gym.families.bellman import optimal_level
from pricing_gym.families.price_search import PriceSolver, best_price
from pricing_gym.families.season.kernel import State
from pricing_gym.families.season.observers import SeasonObserver
from pricing_gym.families.season.parameters import SeasonParameters
from pricing_gym.families.season.periodic import fill_period_values, optimise_period
from pricing_gym.market.counts import expected_sales
from pricing_gym.market.demand import Demand
from pricing_gym.numerics.grid import Grid, points_for
from pricing_gym.numerics.quadrature import average
from pricing_gym.numerics.sweep import Equation, equation, solve_linear


def run_out_chance(demand: Demand, stock: Array | int, customers: Array | float) -> Array:
    """Return the fluid solution's chance of a sale: that of the best price, or less so that the
    stock just lasts.
    """
    return np.minimum(demand.chance(demand.best(0.0)), stock / np.maximum(customers, 1e-100))


def fluid_value(demand: Demand, stock: Array | int, customers: Array | float) -> Array:
    chance = np.maximum(run_out_chance(demand, stock, customers), 1e-300)
    return customers * chance * demand.inverse(chance)


class Continuous:
    """The optimum J*(stock, customers to go) when prices may move at any time."""

    def __init__(self, demand: Demand, units: int, customers: float) -> None:
        self._size = units, customers
        grid, terms = self.fine_grid()
        self.grid, stored = grid.thinned()
        self.table = np.zeros((units + 1, self.grid.size))
        values = np.zeros(grid.size)
        for stock in track(range(1, units + 1), "solving for the optimum"):
            values, _ = optimal_level(demand.curve, terms, values)
            self.table[stock] = values[stored]

    def fine_grid(self) -> tuple[Grid, Equation]:
        units, customers = self._size
        grid = Grid(1.0, customers, points_for(units))
        at_deadline = np.zeros(grid.size)
        at_deadline[0] = 1e100  # An endless decay there pins J to zero.
        return grid, equation(at_deadline, drift=grid.density, step=grid.step)

    def value(self, stock: Array | int, customers: Array) -> Array:
        return self.grid.interpolate(self.table, stock, customers)

    def cost(self, stock: Array, customers: Array) -> Array:
        return self.value(stock, customers) - self.value(stock - 1, customers)


class SeasonSolver(PriceSolver):
    market: SeasonParameters
    observer: SeasonObserver
    state_layout: Layout[State]
    accuracy = 1e-5

    def bounds(self) -> dict[str, Callable[[], float]]:
        market = self.market
        return {
            "optimum": lambda: float(self._value(np.array([market.units]), np.ones(1))[0]),
            "fluid": lambda: float(fluid_value(market.demand, market.units, market.customers)),
        }

    @shared
    def continuous(self) -> Continuous:
        return Continuous(self.market.demand, self.market.units, self.market.customers)

    @shared
    def periodic(self) -> tuple[Array, Array]:
        """The periodic optimum and its prices, by periods left and stock."""
        market = self.market
        values, prices = np.zeros((2, market.steps + 1, market.units + 1))
        customers = market.customers / market.steps
        for left in track(range(1, market.steps + 1), "solving for the optimum"):
            later = values[left - 1]
            optimise_period(market.demand.curve, customers, later, values[left], prices[left])
        return values, prices

    def _read(self, state: Array) -> tuple[Array, Array]:
        """Return the stock, and the share of the season left."""
        public = self.state_layout.view(state).public
        steps = self.market.steps
        return public.stock.astype(int), (steps - public.time) / steps

    def _periods_left(self, time_left: Array) -> Array:
        return np.rint(time_left * self.market.steps).astype(int)

    def _value(self, stock: Array, time_left: Array) -> Array:
        if self.market.periodic:
            return self.periodic[0][self._periods_left(time_left), stock]
        return self.continuous.value(stock, time_left * self.market.customers)

    def optimal_prices(self, stock: Array, time_left: Array) -> Array:
        if self.market.periodic:
            return self.periodic[1][np.maximum(self._periods_left(time_left), 1), stock]
        return self.market.demand.best(
            self.continuous.cost(stock, time_left * self.market.customers)
        )

    def value(self, state: Array) -> Array:
        return self._value(*self._read(state))

    def optimal_values(self, observations: Array) -> Array:
        return self._value(*self.observer.read(observations))

    def _hold(self, table: Array, periods_left: Array, stock: Array, prices: Array) -> Array:
        """Return the value of a period at these prices, with `table[periods_left]` to follow."""
        market = self.market
        result = np.empty(len(stock))
        demands = market.demand.chance(prices) * market.customers / market.steps
        fill_period_values(table, periods_left, stock.copy(), prices.copy(), demands, result)
        return result

    def advantage(self, before: Array, actions: Array, after: Array) -> Array:
        market = self.market
        (stock, left_before) = self._read(before)
        (_, left_after) = self._read(after)
        prices = self.actions.decode(actions)[0][:, 0]
        if market.periodic:
            left = self._periods_left(left_after)
            return self._hold(self.periodic[0], left, stock, prices) - self.value(before)
        start = left_before * market.customers
        end = left_after * market.customers
        ticks = (
            self.state_layout.view(after).public.time - self.state_layout.view(before).public.time
        )
        customers = ticks * market.customers / market.steps
        optimum = self.continuous

        def cost(rows: Array, fractions: Array) -> Array:
            return optimum.cost(stock[rows], end[rows] + fractions * customers[rows])

        # The cost of a unit moves over a span of customers that grows with those still to come.
        change = customers / (1 + end / np.sqrt(stock))
        sold = market.demand.chance(prices) * customers
        drift = optimum.value(stock, end) - optimum.value(stock, start)
        return sold * (prices - average(cost, change)) + drift

    def policy_value(self, rule: Rule) -> float:
        market = self.market
        label = "solving for the policy's value"

        def prices_at(stock: Array | int, time_left: Array | float) -> Array:
            return self.actions.decode(rule(self.observer.observe(stock, time_left)))[0][:, 0]

        if market.periodic:
            stock = np.arange(1, market.units + 1)
            later = np.zeros((1, market.units + 1))
            for left in track(range(1, market.steps + 1), label):
                prices = prices_at(stock, left / market.steps)
                later[0, 1:] = self._hold(later, np.zeros_like(stock), stock, prices)
            return float(later[0, -1])
        grid, terms = self.continuous.fine_grid()
        values = np.zeros(grid.size)
        for units in track(range(1, market.units + 1), label):
            prices = prices_at(units, np.minimum(grid.points / market.customers, 1))
            chances = market.demand.chance(prices)
            values = solve_linear(terms, chances, chances * (prices + values))
        return float(values[-1])

    def _constant_values(self, prices: Array) -> Array:
        market = self.market
        return prices * expected_sales(
            market.units, market.customers * market.demand.chance(prices)
        )

    def constant_value(self, prices: Array) -> float:
        return float(self._constant_values(prices)[0])

    def best_constant_prices(self) -> Array:
        return np.array([best_price(self._constant_values, self.actions)])
