"""The Bayesian optimum for stores that share one hidden rate. One store is the usual case.

The number of sales follows from the stock, which leaves one equation in the exposure for each
stock vector. They are solved from the empty shelf up, each backwards from the largest exposure.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from pricing_gym.checks import Array
from pricing_gym.market.priors import MAX_EXPOSURE, Prior
from pricing_gym.problems.base import TIME
from pricing_gym.problems.learning import DISCOUNT
from pricing_gym.progress import track
from pricing_gym.solvers.base import Rule
from pricing_gym.solvers.sweep import Grid, average, equation, optimal_level, policy_level


class Pooled:
    """Store i gets `shares[i]` of one stream of customers, whose rate has this prior."""

    def __init__(self, problem: Any, prior: Prior, shares: Array, keeps_costs: bool) -> None:
        # A lone store needs no table of costs: its price follows from its value.
        self._keeps_costs = keeps_costs
        self.problem, self.prior, self.shares = problem, prior, shares
        self.sizes = problem.inventory + 1
        self.count = math.prod(self.sizes.tolist())
        self.strides = np.append(np.cumprod(self.sizes[:0:-1])[::-1], 1)
        self.units = int(problem.inventory.sum())
        self.grid = Grid(prior.exposure_unit, MAX_EXPOSURE, self.count, backwards=True)

    def _solve(
        self, label: str, level: Callable[[int, Array, Array, Array, Array], Array]
    ) -> Array:
        """Fill a table by `level(index, stock, means, equation, values after a sale)`."""
        table = np.empty((self.count, self.grid.size))
        for index in track(range(self.count), label):
            stock = index // self.strides % self.sizes
            means, _ = self.prior.moments(self.units - stock.sum(), self.grid.points)
            if index == 0:
                table[0] = self.problem.payment(0, means)
            else:
                terms = equation(1 / means, learning=self.grid.density / means)
                after = table[index - self.strides[stock > 0]]
                table[index] = level(index, stock, means, terms, after)
        return table

    @cached_property
    def _optimum(self) -> tuple[Array, Array]:
        margins = np.zeros((self.count if self._keeps_costs else 1, self.grid.size))
        problem = self.problem

        def level(index: int, stock: Array, means: Array, terms: Array, after: Array) -> Array:
            floor = problem.payment(stock.sum(), means) if problem.stopping else None
            values, margins[index % len(margins)] = optimal_level(
                problem.demand.curve, terms, after, self.grid.bend, self.shares[stock > 0], floor
            )
            return values

        return self._solve("solving for the optimum", level), margins

    def optimum(self) -> float:
        return float(self._optimum[0][-1, -1])

    def value(self, stock: Array, exposure: Array) -> Array:
        return self.grid.interpolate(self._optimum[0], stock @ self.strides, exposure)

    def costs(self, stock: Array, exposure: Array) -> Array:
        """Each store's cost of giving up a unit."""
        (values, margins), index = self._optimum, (stock @ self.strides)[:, None]
        after = self.grid.interpolate(values, index - self.strides * (stock > 0), exposure[:, None])
        return self.grid.interpolate(margins, index, exposure[:, None]) - after

    def policy_value(self, problem: Any, rule: Rule) -> float:
        """`problem` is this model, in the action mode that `rule` uses."""
        segments = len(problem.priors)
        exposure = np.repeat(self.grid.points[:, None], segments, 1)

        def level(index: int, stock: Array, means: Array, terms: Array, after: Array) -> Array:
            sales = np.zeros_like(exposure)
            sales[:, 0] = self.units - stock.sum()
            stocks = np.tile(stock, (self.grid.size, 1))
            observations = problem.observe(stocks, problem.belief(sales, exposure))
            prices, stops = problem.actions.decode(rule(observations))
            chances, revenues = (part[:, stock > 0] for part in problem.outcome(prices))
            shares = self.shares[stock > 0]
            income = (revenues + chances * after.T) @ shares
            stop_values = np.where(stops, problem.payment(stock.sum(), means), -1.0)
            return policy_level(terms, self.grid.bend, chances @ shares, income, stop_values)

        return float(self._solve("solving for the policy's value", level)[-1, -1])

    def state_value(self, state: Array) -> Array:
        exposure = self.problem.state_belief(state).exposure[:, 0]
        return self.value(self.problem.stock(state), exposure) * state[DISCOUNT]

    def advantage(self, before: Array, prices: Array, stops: Array, after: Array) -> Array:
        """The integral over each step of sales rate · (price + V after − V) + drift − αV."""
        problem, values = self.problem, self._optimum[0]
        stock = problem.stock(before)
        index, sales = stock @ self.strides, self.units - stock.sum(1)
        neighbours = index[:, None] - self.strides * (stock > 0)
        flows, revenues = (part * self.shares * (stock > 0) for part in problem.outcome(prices))
        revenue = revenues.sum(1)
        start, end = (problem.state_belief(state).exposure[:, 0] for state in (before, after))
        duration = after[TIME] - before[TIME]

        def integrand(rows: Array, fractions: Array) -> Array:
            exposure = start[rows] + fractions * (end - start)[rows]
            here = self.grid.interpolate(values, index[rows], exposure)
            there = self.grid.interpolate(values, neighbours[rows], exposure[:, None])
            gain = revenue[rows] + (flows[rows] * (there - here[:, None])).sum(1)
            rate = self.prior.moments(sales[rows], exposure)[0] * gain
            if problem.discounts_reward:
                return rate * before[DISCOUNT, rows] * np.exp(-fractions * duration[rows])
            return rate - here

        mean = self.prior.moments(sales, start)[0]
        change = (end - start) * np.maximum(1 / (self.grid.unit + start), mean / 4)
        change = np.maximum(change, np.log(mean / self.prior.moments(sales, end)[0]))
        # The drift, and with discounted rewards −αV too, integrates exactly to V's change.
        drift = (
            self.value(stock, end) * after[DISCOUNT] - self.value(stock, start) * before[DISCOUNT]
        )
        stop_gain = (problem.payment(stock.sum(1), mean) - self.value(stock, start)) * before[
            DISCOUNT
        ]
        held = duration * average(integrand, np.maximum(change, duration / 2)) + drift
        return np.where(stops, stop_gain, held)
