"""The numerical methods, against closed forms."""

import numpy as np
import pytest

from pricing_gym.numerics.grid import Grid
from pricing_gym.numerics.quadrature import average
from pricing_gym.numerics.search import best_of
from pricing_gym.numerics.sweep import equation, solve_linear


@pytest.mark.parametrize("backwards", [False, True])
def test_a_grid_interpolates_exactly_in_its_own_coordinate(backwards):
    grid = Grid(0.5, 1e6, 50, backwards)
    table = np.array([[1], [3]]) * np.log1p(grid.points / 0.5)
    points = np.array([0, 0.01, 7, 1e6])
    assert grid.interpolate(table, 1, points) == pytest.approx(3 * np.log1p(points / 0.5), abs=1e-9)


def test_quadrature_keeps_its_accuracy_however_steep_the_integrand():
    rates = np.array([0.01, 1, 30, 500])
    found = average(lambda rows, fractions: np.exp(-rates[rows] * fractions), rates)
    assert found == pytest.approx(-np.expm1(-rates) / rates, rel=1e-8)


def test_the_search_finds_the_higher_peak_between_its_points():
    def revenue(prices):
        return np.exp(-((prices - 1) ** 2) * 9) + 2 * np.exp(-((prices - 5.3) ** 2))

    assert best_of(revenue, np.arange(10.0), refine=False) == 5
    assert best_of(revenue, np.arange(10.0), refine=True) == pytest.approx(5.3, abs=1e-5)


def test_the_sweep_converges_at_second_order():
    def error(size):
        """J + J′ = 1 from J(0) = 0 has the solution 1 − exp(−z)."""
        step = 2 / size
        fixed = np.append(0, np.full(size, -1.0))
        terms = equation(np.ones(size + 1), drift=1 / step, step=step)
        return abs(
            solve_linear(terms, np.zeros(size + 1), np.ones(size + 1), fixed)[-1] + np.expm1(-2)
        )

    assert error(400) < error(200) / 3.5 < 1e-4
