"""Known demand and a deadline. Time to go is counted in expected customers."""

from collections.abc import Callable

import numpy as np

from pricing_gym.checks import Array
from pricing_gym.market.counts import expected_sales
from pricing_gym.market.demand import Demand
from pricing_gym.problems.base import TIME
from pricing_gym.problems.season import Season
from pricing_gym.progress import track
from pricing_gym.solvers.base import BaseSolver, Rule, shared
from pricing_gym.solvers.constant_price import best_price
from pricing_gym.solvers.periodic import fill_period_values, optimise_period
from pricing_gym.solvers.sweep import Grid, average, equation, optimal_level, policy_level


def run_out_chance(demand: Demand, stock: Array | int, customers: Array | float) -> Array:
    """The fluid solution: sell at the best rate, or slower so that the stock just lasts."""
    return np.minimum(demand.chance(demand.best(0.0)), stock / np.maximum(customers, 1e-100))


def fluid_value(demand: Demand, stock: Array | int, customers: Array | float) -> Array:
    chance = np.maximum(run_out_chance(demand, stock, customers), 1e-300)
    return customers * chance * demand.inverse(chance)


class Continuous:
    """The optimum J*(stock, customers to go) when prices may move at any time."""

    def __init__(self, demand: Demand, units: int, customers: float) -> None:
        self.grid = Grid(1.0, customers, units)
        at_deadline = np.zeros(self.grid.size)
        at_deadline[0] = 1e100  # An endless decay there pins J to zero.
        self.terms = equation(at_deadline, clock=self.grid.density)
        self.table = np.zeros((units + 1, self.grid.size))
        for stock in track(range(1, units + 1), "solving for the optimum"):
            after = self.table[stock - 1]
            self.table[stock], _ = optimal_level(demand.curve, self.terms, after, self.grid.bend)

    def value(self, stock: Array | int, customers: Array) -> Array:
        return self.grid.interpolate(self.table, stock, customers)

    def cost(self, stock: Array, customers: Array) -> Array:
        return self.value(stock, customers) - self.value(stock - 1, customers)


class Solver(BaseSolver):
    problem: Season

    def bounds(self) -> dict[str, Callable[[], float]]:
        problem = self.problem
        return {
            "optimum": lambda: float(self._value(np.array([problem.units]), np.ones(1))[0]),
            "fluid": lambda: float(fluid_value(problem.demand, problem.units, problem.customers)),
        }

    @shared
    def continuous(self) -> Continuous:
        return Continuous(self.problem.demand, self.problem.units, self.problem.customers)

    @shared
    def periodic(self) -> tuple[Array, Array]:
        """The periodic optimum and its prices, by periods left and stock."""
        problem = self.problem
        values, prices = np.zeros((2, problem.steps + 1, problem.units + 1))
        customers = problem.customers / problem.steps
        for left in track(range(1, problem.steps + 1), "solving for the optimum"):
            later = values[left - 1]
            optimise_period(problem.demand.curve, customers, later, values[left], prices[left])
        return values, prices

    def _periods_left(self, time_left: Array) -> Array:
        return np.rint(time_left * self.problem.steps).astype(int)

    def _value(self, stock: Array, time_left: Array) -> Array:
        if self.problem.periodic:
            return self.periodic[0][self._periods_left(time_left), stock]
        return self.continuous.value(stock, time_left * self.problem.customers)

    def optimal_prices(self, stock: Array, time_left: Array) -> Array:
        if self.problem.periodic:
            return self.periodic[1][np.maximum(self._periods_left(time_left), 1), stock]
        return self.problem.demand.best(
            self.continuous.cost(stock, time_left * self.problem.customers)
        )

    def value(self, state: Array) -> Array:
        return self._value(self.problem.stock(state)[:, 0], self.problem.time_left(state))

    def _hold(self, table: Array, periods_left: Array, stock: Array, prices: Array) -> Array:
        """The value of a period at these prices, with `table[periods_left]` to follow."""
        problem, result = self.problem, np.empty(len(stock))
        demands = problem.demand.chance(prices) * problem.customers / problem.steps
        fill_period_values(table, periods_left, stock.copy(), prices.copy(), demands, result)
        return result

    def advantage(self, before: Array, actions: Array, after: Array) -> Array:
        problem = self.problem
        stock, prices = problem.stock(before)[:, 0], problem.actions.decode(actions)[0][:, 0]
        if problem.periodic:
            left = self._periods_left(problem.time_left(after))
            return self._hold(self.periodic[0], left, stock, prices) - self.value(before)
        start, end = (problem.time_left(state) * problem.customers for state in (before, after))
        customers = (after[TIME] - before[TIME]) * problem.customers / problem.steps
        optimum = self.continuous

        def cost(rows: Array, fractions: Array) -> Array:
            return optimum.cost(stock[rows], end[rows] + fractions * customers[rows])

        # The cost of a unit moves over a span of customers that grows with those still to come.
        change = customers / (1 + end / np.sqrt(stock))
        sold = problem.demand.chance(prices) * customers
        drift = optimum.value(stock, end) - optimum.value(stock, start)
        return sold * (prices - average(cost, change)) + drift

    def policy_value(self, rule: Rule) -> float:
        problem, label = self.problem, "solving for the policy's value"

        def prices_at(stock: Array | int, time_left: Array | float) -> Array:
            return problem.actions.decode(rule(problem.observe(stock, time_left)))[0][:, 0]

        if problem.periodic:
            stock, later = np.arange(1, problem.units + 1), np.zeros((1, problem.units + 1))
            for left in track(range(1, problem.steps + 1), label):
                prices = prices_at(stock, left / problem.steps)
                later[0, 1:] = self._hold(later, np.zeros_like(stock), stock, prices)
            return float(later[0, -1])
        grid, terms = self.continuous.grid, self.continuous.terms
        values = np.zeros(grid.size)
        for units in track(range(1, problem.units + 1), label):
            prices = prices_at(units, np.minimum(grid.points / problem.customers, 1))
            chances = problem.demand.chance(prices)
            values = policy_level(terms, grid.bend, chances, chances * (prices + values))
        return float(values[-1])

    def _constant_values(self, prices: Array) -> Array:
        problem = self.problem
        return prices * expected_sales(
            problem.units, problem.customers * problem.demand.chance(prices)
        )

    def constant_value(self, prices: Array) -> float:
        return float(self._constant_values(prices)[0])

    def best_constant_prices(self) -> Array:
        return np.array([best_price(self._constant_values, self.problem.actions)])
