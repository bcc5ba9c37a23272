"""A hidden market that is one of two, and may switch."""

import math

import gymnasium as gym
import numpy as np
import pytest
from scipy import linalg, stats
from support import DEMANDS, exact, more_values, points, score, simulate, standard_error

from pricing_gym import baselines, batched, bound, evaluate
from pricing_gym.market.switching import beliefs_later
from pricing_gym.numerics.quadrature import average

STILL, DRIFTING = "TwoMarkets-v0", "DriftingMarket-v0"


def markets(*pairs):
    return [{"arrival_rate": rate, "demand": demand} for rate, demand in pairs]


@pytest.mark.slow
@pytest.mark.parametrize("row", more_values(STILL), ids=lambda row: str(row["values"]["optimum"]))
def test_against_independent_values(row):
    env = gym.make(STILL, **row["arguments"])
    for name, value in row["values"].items():
        if name in ("optimum", "clairvoyant"):
            assert bound(env, name) == pytest.approx(value, rel=row["relative_error"]), name
        else:
            assert exact(name, env) == pytest.approx(value, rel=1e-3), name
    assert exact("optimal", env) == pytest.approx(bound(env), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("demand", DEMANDS, ids=str)
@pytest.mark.parametrize(("rates", "chance"), [((5, 80), 0.3), ((0, 1e4), 0.001), ((2, 1), 0.9)])
def test_equal_curves_are_a_store_with_two_points(demand, rates, chance):
    shared, weights = {"inventory": 3, "discount_rate": 0.7}, [1 - chance, chance]
    env = gym.make(STILL, markets=markets(*((r, demand) for r in rates)), weights=weights, **shared)
    store = gym.make(
        "Nonperishable-v0", prior=points(rates, weights), demand=demand, terminal_reward=0, **shared
    )
    assert bound(env) == pytest.approx(bound(store), rel=2e-4)
    assert bound(env, "clairvoyant") == pytest.approx(bound(store, "clairvoyant"), rel=1e-7)


@pytest.mark.parametrize("switching", [(0, 0), (0, 3), (2, 0), (0.1, 40)])
@pytest.mark.parametrize("rates", [(1, 30), (7, 2), (0, 0), (5, 2)])
def test_the_belief_follows_the_matrix_exponential(switching, rates):
    model = gym.make(STILL, switching=switching).unwrapped.problem.model
    flows = np.array([[-1, 1], [1, -1]]) * np.array(switching)[:, None] - np.diag(rates)
    weights = np.array([0.6, 0.4]) @ linalg.expm(0.3 * flows)
    sold = weights * (rates if any(rates) else 1)
    found = beliefs_later(model.markets, np.array([0.4]), np.array(rates)[:, None], 0.3)
    assert found[:, 0] == pytest.approx(
        [weights[1] / weights.sum(), sold[1] / sold.sum()], rel=1e-9
    )


@pytest.mark.slow
@pytest.mark.parametrize("env_id", [STILL, DRIFTING])
def test_holding_prices_costs_little_and_the_score_is_tight(env_id):
    env = gym.make(env_id)
    found = score("optimal", env)
    assert 0 < 1 - found.fraction < 0.0025 and found.std_error < 3e-4 * found.reference
    returns, _ = simulate(baselines.make("optimal", env), env_id, 20_000)
    assert abs(returns.mean() - found.mean) < 4 * standard_error(returns)


@pytest.mark.slow
@pytest.mark.parametrize("discounting", ["termination", "reward"])
def test_scores_match_plain_returns_under_fast_switching(discounting):
    pair = markets((30, DEMANDS[3]), (4, DEMANDS[4] | {"scale": 3}))
    env = gym.make(
        STILL,
        markets=pair,
        switching=[3, 9],
        inventory=3,
        clock=0.5,
        discount_rate=2,
        discounting=discounting,
    )
    for name in baselines.names(env):
        found = score(name, env, 10_000)
        assert abs(found.mean - found.raw_mean) < 4 * math.hypot(
            found.std_error, found.raw_std_error
        ), name
        if name == "fixed_price":
            assert abs(found.mean - exact(name, env)) < 4 * found.std_error


def test_the_belief_is_calibrated_and_a_steps_length_adds_nothing():
    env = gym.make_vec(DRIFTING, 40_000, switching=[1, 2], clock=1, autoreset_mode="SameStep")
    env.reset(seed=0)
    generator = np.random.default_rng(0)
    for _ in range(4):
        before = env.lanes.rows.public.time.copy()
        seen, _, ended, _, info = env.step(generator.uniform(-0.9, 0, (40_000, 1)))
    belief, length = seen[~ended, 1].astype(float), (info["time"] - before)[~ended]
    errors, variances = env.lanes.rows.hidden.market[~ended] - belief, belief * (1 - belief)
    assert np.std(belief) > 0.2
    for feature in (belief, length):
        groups = np.searchsorted(
            np.quantile(feature[variances > 1e-3], [0.2, 0.4, 0.6, 0.8]), feature
        )
        surprise = np.bincount(groups, errors) ** 2 / np.bincount(groups, variances)
        assert stats.chi2(5).sf(surprise.sum()) > 1e-3


def test_the_search_settles_on_very_unlike_markets():
    steep = {"kind": "weibull", "scale": 0.22, "shape": 5}
    env = gym.make(
        STILL,
        inventory=2,
        markets=markets((1, {"kind": "exponential", "scale": 38}), (954, steep)),
        weights=[0.19, 0.81],
    )
    assert exact("greedy", env) < exact("optimal", env) == pytest.approx(bound(env), rel=2e-4)


def test_a_price_at_which_nobody_buys_earns_nothing():
    env = gym.make(DRIFTING, actions="price", price_range=[0, 9], inventory=2)
    found = evaluate(batched(lambda seen: np.full(len(seen), 8.0)), env, 100)
    assert found.mean == found.raw_mean == 0
    # A sale that the model rules out leaves the belief a number.
    truth = {"markets": markets(*[(50, {"kind": "linear", "scale": 20})] * 2)}
    misled = gym.make(STILL, actions="price", price_range=[0, 9], inventory=2, truth=truth)
    misled.reset(seed=0)
    while not (outcome := misled.step([8.0]))[1]:
        pass
    assert outcome[0] == pytest.approx([0.5, 0.2])
    with pytest.raises(ValueError, match="under a truth"):
        exact("greedy", misled)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"markets": markets(*[(1, DEMANDS[0])] * 3)}, "two entries"),
        ({"markets": markets((1, DEMANDS[0]), (1, {"kind": "cubic"}))}, r"markets\[1\]"),
        (
            {"markets": markets((0, DEMANDS[0]), (9, DEMANDS[0])), "weights": [1, 0]},
            "any customers",
        ),
        ({"markets": markets((1e9, DEMANDS[0]), (9, DEMANDS[0]))}, "arrival_rate over"),
        ({"weights": [0.5, 0.6]}, "sum to 1"),
        ({"switching": [-1, 0]}, r"switching\[0\]"),
        ({"switching": 1}, "two entries"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make(STILL, **arguments)


def test_the_price_does_not_stick_at_the_end_of_a_quadratic_curve():
    markets = [
        {"arrival_rate": 5.006, "demand": {"kind": "quadratic", "scale": 3.0812}},
        {"arrival_rate": 41.166, "demand": {"kind": "logit", "scale": 1.4462}},
    ]
    env = gym.make(
        "DriftingMarket-v0",
        inventory=6,
        discount_rate=0.8927,
        weights=[0.0069, 0.9931],
        switching=[5.916, 0],
        markets=markets,
    )
    score = evaluate(baselines.make("thompson", env), env)
    assert score.mean < score.reference + 2 * score.std_error


def test_long_integrals_are_taken_in_blocks():
    sizes = []

    def integrand(rows, fractions):
        sizes.append(len(rows))
        return rows * fractions

    assert average(integrand, np.full(300, 1e6)) == pytest.approx(np.arange(300) / 2)
    assert max(sizes) < 400_000 < sum(sizes)
