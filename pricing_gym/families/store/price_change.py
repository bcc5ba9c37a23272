"""Two prices in all: the best first one, and the best second, for two rules of when to change."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import special

from pricing_gym.core import Array
from pricing_gym.core.jit import kernel
from pricing_gym.core.progress import track
from pricing_gym.families.learning.constant_price import held_values
from pricing_gym.families.price_search import best_price, candidates
from pricing_gym.families.store.solver import StoreSolver
from pricing_gym.market.priors import MAX_EXPOSURE
from pricing_gym.numerics.grid import Grid
from pricing_gym.numerics.search import best_of
from pricing_gym.numerics.sweep import Equation, equation, linear_terms

#: With these points, values are within 5e-5 up to 100 units. Larger stocks get twice as many.
_POINTS = 1024
_FEW_UNITS = 100
_SECOND_PRICES = 80
_FIRST_PRICES = 24


class PriceChange(ABC):
    def __init__(self, solver: StoreSolver) -> None:
        self.solver = solver
        self.market = solver.market
        self.actions = solver.actions

    @cached_property
    def first_price(self) -> float:
        return best_price(self.values, self.actions)

    @abstractmethod
    def values(self, first_prices: Array) -> Array: ...

    @abstractmethod
    def is_due(self, stock: Array, exposure: Array) -> Array: ...

    @abstractmethod
    def second_prices(self, stock: Array, exposure: Array) -> Array: ...


class AtFirstSale(PriceChange):
    @cached_property
    def _logs(self) -> Array:
        """Exposures at the first sale, spread by ratio: a high first price makes them tiny."""
        least = 1e-9 * self.market.prior.exposure_unit
        return np.linspace(np.log(least), np.log(MAX_EXPOSURE), 1201)

    @cached_property
    def _second_stage(self) -> tuple[Array, Array, Array]:
        """By exposure: the first sale's density, the second price, and density × its value."""
        market = self.market
        (rates, weights) = self.solver.nodes
        densities = weights * rates * np.exp(-np.exp(self._logs)[:, None] * rates)
        prices = candidates(self.actions, 1500)
        worth = np.full(len(densities), -np.inf)
        best = np.zeros(len(densities))
        for chunk in track(np.array_split(prices, 1 + len(prices) // 256), "trying second prices"):
            values = densities @ held_values(market, market.units - 1, chunk, rates).T
            places = values.argmax(1)
            highest = values[np.arange(len(values)), places]
            best = np.where(highest > worth, chunk[places], best)
            worth = np.maximum(worth, highest)
        # Where the density underflows, the price at the last exposure that can occur stands.
        possible = np.minimum(np.arange(len(worth)), np.count_nonzero(worth > 1e-250) - 1)
        return densities.sum(1), best[possible], worth

    def values(self, first_prices: Array) -> Array:
        from scipy.integrate import simpson  # Slow to import, and needed nowhere else.

        density, _, worth = self._second_stage
        exposure = np.exp(self._logs)
        chances = np.maximum(self.market.demand.chance(first_prices), 1e-100)
        discount = np.exp(-exposure / chances[:, None])
        return simpson(
            discount * exposure * (first_prices[:, None] * density + worth), x=self._logs
        )

    def is_due(self, stock: Array, exposure: Array) -> Array:
        return stock < self.market.units

    def second_prices(self, stock: Array, exposure: Array) -> Array:
        return np.interp(np.log(np.maximum(exposure, 1e-300)), self._logs, self._second_stage[1])


@kernel
def _sweep_waiting(
    terms: Equation, price: float, chance: float, floors: Array, values: Array, gains: Array
) -> None:
    """Hold a price, with the right to take `floors` instead. `gains` is what waiting adds."""
    for stock in range(1, len(values)):
        level = Equation(terms.decay[stock], terms.drift[stock], terms.jump[stock], terms.weight)
        for i in range(values.shape[1]):
            a, b, c, d = linear_terms(level, values[stock], i)
            inverse = 1 / (a + c * chance)  # This need not wait for the last point's value.
            waiting = (b + chance * (price + values[stock - 1, i] + d)) * inverse
            gains[stock, i] = waiting - floors[stock, i]
            values[stock, i] = max(waiting, floors[stock, i])


class AtBestTime(PriceChange):
    """The best two prices, with the change at the best time, which is found by optimal stopping."""

    @cached_property
    def _grid(self) -> Grid:
        size = _POINTS if self.market.units <= _FEW_UNITS else 2 * _POINTS
        return Grid(self.market.prior.exposure_unit, MAX_EXPOSURE, size, backwards=True)

    @cached_property
    def _terms(self) -> Equation:
        grid = self._grid
        sales = np.arange(self.market.units, -1, -1)
        means, _ = self.market.prior.moments(sales[:, None], grid.points)
        return equation(1 / means, jump=grid.density / means, step=grid.step)

    @cached_property
    def _second_stage(self) -> tuple[Array, Array]:
        """By stock and exposure: the value of the best price to hold for ever, and that price."""
        market = self.market
        grid = self._grid
        (rates, weights) = self.solver.nodes
        values, best = np.zeros((2, market.units + 1, grid.size))
        values[0] = market.payment(0, 1 / self._terms.decay[0])
        unsold = np.log(np.maximum(weights, 1e-300)) - grid.points[:, None] * rates
        for stock in track(range(1, market.units + 1), "trying second prices"):
            posterior = special.softmax(unsold + (market.units - stock) * np.log(rates), axis=1)
            best[stock] = self._best_prices(stock, posterior)
            values[stock] = np.vecdot(posterior, held_values(market, stock, best[stock], rates))
        return values, best

    def _best_prices(self, stock: int, posterior: Array) -> Array:
        """Return the best price to hold under each posterior: the best candidate, moved to the top
        of a parabola through its neighbours.
        """
        prices = candidates(self.actions, _SECOND_PRICES)
        worth = posterior @ held_values(self.market, stock, prices, self.solver.nodes[0]).T
        places = worth.argmax(1)
        rows = np.arange(len(worth))
        if self.actions.mode == "discrete":
            return prices[places]
        sides = np.clip(places + np.array([[-1], [1]]), 0, len(prices) - 1)
        (left, right) = prices[sides] - prices[places]
        falls = worth[rows, places] - worth[rows, sides]
        pull = falls[0] * right**2 - falls[1] * left**2
        return prices[places] + pull / (2 * (falls[0] * right - falls[1] * left) + 1e-300)

    def _solve(self, first_price: float) -> tuple[Array, Array]:
        floors = self._second_stage[0]
        values = floors.copy()
        gains = np.zeros_like(floors)
        chance = float(self.market.demand.chance(first_price))
        _sweep_waiting(self._terms, first_price, chance, floors, values, gains)
        return values, gains

    def values(self, first_prices: Array) -> Array:
        return np.array([self._solve(float(price))[0][-1, -1] for price in first_prices])

    @cached_property
    def first_price(self) -> float:
        # A poor price is changed at once, so values are flat but for a hill by the best fixed one.
        prices = np.union1d(candidates(self.actions, _FIRST_PRICES), self._second_stage[1][-1, -1])
        return best_of(self.values, prices, refine=self.actions.mode != "discrete")

    @cached_property
    def _gains(self) -> Array:
        return self._solve(self.first_price)[1]

    def is_due(self, stock: Array, exposure: Array) -> Array:
        return self._grid.interpolate(self._gains, stock, exposure) < 0

    def second_prices(self, stock: Array, exposure: Array) -> Array:
        # The best price can jump, and one between the two would suit neither side.
        left, share = self._grid.locate(exposure)
        return self._second_stage[1][stock, left + (share > 0.5)]
