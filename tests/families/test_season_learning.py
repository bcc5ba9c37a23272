"""A deadline, and a market of unknown size."""

import math

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from support import (
    DEMANDS,
    exact,
    first_action,
    gamma,
    more_values,
    points,
    score,
    simulate,
    standard_error,
)

from pricing_gym import baselines, bound

SEASON = "SeasonLearning-v0"


@pytest.mark.parametrize("row", more_values(SEASON), ids=lambda row: str(row["values"]["optimum"]))
def test_against_independent_values(row):
    env, values = gym.make(SEASON, **row["arguments"]), dict(row["values"])
    assert exact("certainty_equivalent", env) == pytest.approx(
        values.pop("certainty_equivalent"), rel=1e-4
    )
    for name, value in values.items():
        assert bound(env, name) == pytest.approx(value, rel=row["relative_error"])
    assert exact("optimal", env) == pytest.approx(bound(env), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("demand", DEMANDS, ids=str)
@pytest.mark.parametrize("units", [4, 1500])
def test_a_narrow_prior_is_a_known_rate(demand, units):
    shared = {"inventory": units, "demand": demand, "horizon": 2.0 * units, "actions": "price"}
    env, known = (
        gym.make(SEASON, prior=gamma(1e9, 5e8), **shared),
        gym.make("FiniteHorizon-v0", **shared),
    )
    assert bound(env) == pytest.approx(bound(known), rel=2e-5)
    if units < 10:
        for name in ("optimal", "greedy", "certainty_equivalent"):
            assert first_action(name, env) == pytest.approx(
                first_action("optimal", known), rel=1e-3
            )


def test_a_constant_price_sells_a_negative_binomial_count():
    env, chance = gym.make(SEASON, horizon=3), math.exp(-2)
    sold = stats.nbinom(0.25, 0.005 / (0.005 + 3 * chance)).sf(np.arange(10)).sum()
    assert exact("fixed_price", env, price=2) == pytest.approx(2 * sold, rel=1e-7)
    policy = baselines.make("fixed_price", env, price=2)
    returns, last = simulate(policy, SEASON, 30_000, horizon=3)
    assert abs(returns.mean() - 2 * sold) < 4 * standard_error(returns)
    assert last["time"].max() == pytest.approx(3)


def test_greedy_averages_the_known_rate_costs_after_a_sale():
    env = gym.make(SEASON, inventory=1, prior=gamma(0.5, 0.1), actions="price")
    cost = stats.gamma(1.5, scale=10).expect(lambda rate: math.log1p(rate / math.e))
    assert first_action("greedy", env) == pytest.approx(1 + cost, rel=1e-3)


def test_holding_prices_costs_little_and_the_score_is_tight():
    found = score("optimal", gym.make(SEASON))
    assert 0 < 1 - found.fraction < 0.0025 and found.std_error < 3e-4 * found.reference


@pytest.mark.slow
@pytest.mark.parametrize("truth", [None, {"prior": gamma(3, 1)}], ids=str)
def test_scores_match_plain_returns_and_exact_values(truth):
    arguments = {
        "inventory": 3,
        "prior": gamma(2, 0.3),
        "horizon": 2,
        "demand": DEMANDS[3],
        "truth": truth,
    }
    slow, fast = (gym.make(SEASON, clock=clock, **arguments) for clock in (1, 300))
    for name in baselines.names(slow):
        found = score(name, slow, 10_000)
        assert abs(found.mean - found.raw_mean) < 4 * math.hypot(
            found.std_error, found.raw_std_error
        ), name
        if name not in ("thompson", "random"):
            found, value = score(name, fast, 400), exact(name, fast)
            assert abs(found.mean - value) < 4 * found.std_error + value / 300, name


def test_the_belief_is_calibrated():
    env = gym.make_vec(SEASON, 20_000, prior=gamma(2, 0.2), autoreset_mode="SameStep")
    env.reset(seed=0)
    for _ in range(8):
        seen, *_ = env.step(np.full((20_000, 1), -0.7))
    _, belief = env.problem.observer.read(seen.astype(float))
    law = stats.gamma(2 + belief.sales[:, 0], scale=1 / (0.2 + belief.exposure[:, 0]))
    assert stats.kstest(law.cdf(env.lanes.rows.hidden.arrival_rate[0]), "uniform").pvalue > 1e-3


def test_refusals():
    for prior in (gamma([1, 2], [1, 1]) | {"weights": [0.5, 0.5]}, points([3], [1])):
        with pytest.raises(ValueError, match="a single Gamma"):
            gym.make(SEASON, prior=prior)
    with pytest.raises(ValueError, match="up to 300 units"):
        exact("greedy", gym.make(SEASON, inventory=301))
