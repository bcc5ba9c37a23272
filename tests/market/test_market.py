import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pricing_gym.core.jit import kernel
from pricing_gym.market import elementary, poisson, streams
from pricing_gym.market.counts import expected_sales
from pricing_gym.market.demand import KINDS, Versions, read_demand
from pricing_gym.market.priors import Prior

fill_poisson = kernel(poisson.fill_poisson)


@given(st.floats(-700, 700))
def test_exp_and_log_match_the_c_library(power):
    assert elementary.exp(power) == pytest.approx(np.exp(power), rel=1e-15, abs=0)
    assert elementary.log(np.exp(power)) == pytest.approx(np.log(np.exp(power)), rel=1e-15, abs=0)


@given(st.floats(-300, 2.8), st.sampled_from([1, -1]))
def test_expm1_and_log1p_keep_their_digits_near_zero(exponent, sign):
    size = 10**exponent
    assert elementary.expm1(sign * size) == pytest.approx(np.expm1(sign * size), rel=2e-15, abs=0)
    assert elementary.log1p(size) == pytest.approx(np.log1p(size), rel=2e-15, abs=0)


@pytest.mark.parametrize("shape", [0.04, 1, 3.5, 1e4])
def test_gamma_draws(shape):
    draws = [streams.gamma(np.uint64(7), streams.MARKET, i, float(shape)) for i in range(30_000)]
    assert stats.kstest(draws, stats.gamma(shape).cdf).pvalue > 1e-3


def poisson_draws(means):
    keys, periods = np.full(len(means), 7, np.uint64), np.arange(len(means), dtype=float)
    counts, scratch = np.empty(len(means)), np.empty((poisson.POISSON_ROWS, len(means)))
    fill_poisson(keys, periods, means, counts, scratch)
    return counts


def test_a_poisson_draw_does_not_depend_on_the_other_lanes():
    means = np.random.default_rng(0).lognormal(2.3, 2, 300)
    among_equals = [poisson_draws(np.full(300, mean))[lane] for lane, mean in enumerate(means)]
    assert poisson_draws(means).tolist() == among_equals


def test_the_log_factorial_matches_the_c_library():
    for count in (0, 1, 2, 5, 30, 1000):
        assert poisson._log_factorial(count) == pytest.approx(math.lgamma(count + 1), abs=5e-11)


@pytest.mark.parametrize("mean", [0.2, 9.9, 10, 80, 1e7])
def test_poisson_draws(mean):
    draws = poisson_draws(np.full(60_000, float(mean)))
    law = stats.poisson(mean)
    spread = law.cdf(draws - 1) + np.random.default_rng(0).random(len(draws)) * law.pmf(draws)
    assert stats.kstest(spread, "uniform").pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    "curve",
    [{"kind": kind} for kind in KINDS[:4]]
    + [{"kind": "isoelastic", "elasticity": 3}]
    + [{"kind": "weibull", "shape": shape} for shape in (1, 1.001, 2, 20)],
    ids=str,
)
@given(cost=st.floats(-8, 1.9))
def test_best_price_beats_a_grid_and_balances(curve, cost):
    _, demand = read_demand(curve | {"scale": 2})
    prices = np.linspace(0, 20, 200_001)
    assert demand.profit(cost) == pytest.approx(
        max(demand.chance(prices) * (prices - cost)), abs=1e-5
    )
    assert demand.balanced(demand.profit(cost)) == pytest.approx(demand.best(cost), abs=1e-7)


def test_weibull_demand_is_that_distribution():
    _, demand = read_demand({"kind": "weibull", "scale": 3, "shape": 2.5})
    prices, law = np.linspace(0, 9, 10), stats.weibull_min(2.5, scale=3)
    assert demand.chance(prices) == pytest.approx(law.sf(prices), rel=1e-12)
    assert demand.inverse(law.sf(prices)) == pytest.approx(prices, rel=1e-12)
    with pytest.raises(ValueError, match="shape"):  # Its hazard would fall.
        read_demand({"kind": "weibull", "shape": 0.5})


@given(cost=st.floats(0, 20))
def test_one_markup_beats_other_prices(cost):
    demand = Versions([2, 1, 0.5], [3, 1, -1])
    best = demand.prices(demand.best(cost))
    chance, revenue = demand.outcome(
        best + np.vstack([np.zeros(3), np.random.default_rng(0).normal(0, 0.1, (50, 3))])
    )
    assert np.argmax(revenue - cost * chance) == 0


@pytest.mark.parametrize(
    "prior",
    [Prior(1, 0.04, 0.01), Prior([0.3, 0.7], [2, 50], [1, 2]), Prior([0.6, 0.4], 0, [3, 30])],
)
def test_posterior_moments_follow_from_bayes_rule(prior):
    rates, weights = prior.nodes()
    weights = weights * rates**3 * np.exp(-0.4 * rates)
    mean = np.average(rates, weights=weights)
    expected = mean, np.average((rates - mean) ** 2, weights=weights) / mean
    assert np.array(prior.moments(3, 0.4)) == pytest.approx(expected, rel=1e-8)


@given(st.integers(0, 300), st.floats(1e-6, 400))
def test_expected_sales(stock, demand):
    assert expected_sales(stock, demand) == pytest.approx(
        stats.poisson.sf(np.arange(stock), demand).sum(), rel=1e-9
    )
