"""`truth`: the market differs from what the seller is told."""

import math

import gymnasium as gym
import numpy as np
import pytest
from support import (
    THREE_SEGMENTS,
    cli,
    exact,
    gamma,
    more_values,
    points,
    random_steps,
    score,
    simulate,
    standard_error,
)

from pricing_gym import baselines, bound, evaluate

STORE, CHAIN, M2 = "DecayBalancing-v0", "MultiStore-v0", "AirlineNetworkM2-v0"
BUSY, LOGIT = gamma(4, 0.1), {"kind": "logit", "scale": 2}
SMALL = {"spokes": 2, "capacity": 2, "periods": 12}
LINE = {"kind": "linear", "intercept": [20, 30], "sensitivity": [2, 3]}
OTHER_MARKETS = [{"arrival_rate": rate, "demand": LOGIT} for rate in (1, 6)]
#: An id, its arguments, a truth, and a baseline.
CASES = [
    (STORE, {"prior": BUSY}, {"prior": gamma(4, 1)}, "decay_balancing"),
    (STORE, {"prior": BUSY}, {"demand": LOGIT}, "optimal"),
    (
        STORE,
        {"prior": BUSY, "discounting": "reward"},
        {"demand": {"kind": "linear", "scale": 5}},
        "greedy",
    ),
    (
        "NonperishableStopping-v0",
        {"terminal_slope": 0.05},
        {"prior": gamma(2, 0.1), "demand": LOGIT},
        "optimal",
    ),
    ("ProductVersioning-v0", {"inventory": 3}, {"qualities": [0, 2, 1]}, "decay_balancing"),
    (
        CHAIN,
        {"inventory": [1, 2], "priors": [BUSY] * 2},
        {"routing": [[0.02, 0.02], [0.98, 0.98]]},
        "optimal",
    ),
    (
        CHAIN,
        {"inventory": [1, 2], "priors": [BUSY] * 2, "routing": [[0.5, 0.5]] * 2},
        {"routing": [[1, 0], [0, 1]], "demand": LOGIT},
        "greedy",
    ),
    (CHAIN, THREE_SEGMENTS | {"priors": [BUSY] * 3}, {"demand": LOGIT}, "certainty_equivalent"),
    ("FiniteHorizon-v0", {}, {"arrival_rate": 0.5}, "optimal"),
    ("FiniteHorizon-v0", {"periods": 4}, {"demand": LOGIT}, "optimal"),
    ("UnknownDemand-v0", {"periods": 20}, {"curves": LINE}, "refit"),
    (
        "DriftingMarket-v0",
        {"inventory": 3, "clock": 2},
        {"markets": OTHER_MARKETS, "switching": [2, 1]},
        "optimal",
    ),
    (
        "SeasonLearning-v0",
        {"inventory": 3, "clock": 4},
        {"prior": BUSY, "demand": LOGIT},
        "optimal",
    ),
    (M2, SMALL, {"instance_seed": 3}, "optimal"),
    (
        "AirlineNetwork-v0",
        {"actions": "accept"},
        {"instance": {"arrival_probabilities": [[[0.05] * 6]] * 60}},
        "dlp",
    ),
]
each_case = pytest.mark.parametrize(
    ("env_id", "arguments", "truth", "name"), CASES, ids=lambda v: str(v)[:24]
)


@pytest.mark.parametrize("row", more_values(STORE), ids=lambda row: str(row["values"]))
def test_a_wrong_prior_against_independent_values(row):
    env, values = gym.make(STORE, **row["arguments"] | {"clock": 100}), dict(row["values"])
    assert bound(env) == pytest.approx(values.pop("optimum"), rel=row["relative_error"])
    for name, value in values.items():
        assert exact(name, env) == pytest.approx(value, rel=row["relative_error"])
        played = score(name, env, 1000)
        # Far from the optimum, holding a price costs in proportion to the step.
        assert abs(played.mean - value) < 4 * played.std_error + value / 300


@pytest.mark.slow
@each_case
def test_the_score_is_the_true_markets(env_id, arguments, truth, name):
    env = gym.make(env_id, truth=truth, **arguments)
    policy = baselines.make(name, gym.make(env_id, **arguments))
    found, own = evaluate(policy, env, 4000), score(name, env, 4000)
    assert own == found  # A baseline that is made here is told no more.
    returns, _ = simulate(policy, env_id, 20_000, truth=truth, **arguments)
    error = math.hypot(found.std_error, standard_error(returns))
    assert abs(found.mean - returns.mean()) < 4 * error
    assert abs(score(name, gym.make(env_id, **arguments), 4000).mean - returns.mean()) > 4 * error
    if not env_id.startswith("Airline"):
        assert found.reference == bound(gym.make(env_id, **arguments | truth))


def test_under_wrong_demand_intervals_cover_and_stay_tight():
    env = gym.make(STORE, prior=BUSY, truth={"demand": {"kind": "exponential", "scale": 1.25}})
    truth = score("decay_balancing", env, 100_000, seed=999)
    assert abs(truth.mean - truth.raw_mean) < 4 * truth.raw_std_error
    assert truth.raw_std_error > 5 * truth.std_error and truth.fraction < 0.99
    trials = [score("decay_balancing", env, 200, seed) for seed in range(100)]
    assert 88 <= sum(abs(each.mean - truth.mean) < 1.96 * each.std_error for each in trials) <= 99


@each_case
def test_nothing_leaks_before_a_sale_differs(env_id, arguments, truth, name):
    if arguments.get("actions") == "accept":  # There the requests themselves are seen.
        arguments = {}
    if env_id == "UnknownDemand-v0":  # Its usual market buys in every period.
        arguments = arguments | {"market_size": 1}
    told, misled = (gym.make_vec(env_id, 8000, truth=each, **arguments) for each in (None, truth))
    assert told.observation_space == misled.observation_space
    assert told.action_space == misled.action_space
    policy, state = baselines.make(name, told), None
    seen, other = told.reset(seed=0)[0], misled.reset(seed=0)[0]
    alike, compared = np.ones(8000, bool), 0
    for _ in range(8):
        assert np.array_equal(seen[alike], other[alike])
        actions, state = policy.predict(seen, state)
        (seen, reward, *ends, _), (other, paid, *_) = told.step(actions), misled.step(actions)
        alike &= (reward == 0) & (paid == 0) & ~np.any(ends, axis=0)
        compared += alike.sum()
    assert compared > 100


@each_case
def test_a_truth_that_is_the_model_changes_nothing(env_id, arguments, truth, name):
    plain = gym.make(env_id, **arguments)
    same = {key: plain.unwrapped.problem.arguments[key] or {} for key in truth}
    env = gym.make(env_id, truth=same, **arguments)
    assert np.array_equal(env.reset(seed=5)[0], plain.reset(seed=5)[0])
    np.testing.assert_equal(random_steps(env, 200), random_steps(plain, 200))
    assert score(name, env, 50) == score(name, plain, 50)


@pytest.mark.slow
def test_exact_values_under_other_truths():
    season = gym.make("FiniteHorizon-v0", ticks=500, truth={"arrival_rate": 0.5})
    told = {"inventory": [1, 1], "priors": [gamma(1, 1e-4), BUSY], "clock": 100}
    chain = gym.make(CHAIN, truth={"priors": [gamma(2, 1), gamma(1, 1)]}, **told)
    store = gym.make(
        STORE, prior=gamma(1, 1e-7), clock=100, truth={"prior": points([1, 3], [0.5, 0.5])}
    )
    network = gym.make(M2, truth={"instance_seed": 3}, **SMALL)
    for env, name in (
        (season, "optimal"),
        (chain, "certainty_equivalent"),
        (store, "greedy"),
        (network, "dlp"),
    ):
        played, value = score(name, env, 1000), exact(name, env)
        assert abs(played.mean - value) < 4 * played.std_error + value / 300 and value < bound(env)
    wrong = gym.make(STORE, truth={"demand": LOGIT})
    with pytest.raises(ValueError, match="wrong demand"):
        exact("greedy", wrong)
    knowing = exact("fixed_price", gym.make(STORE, demand=LOGIT), price=2)
    assert exact("fixed_price", wrong, price=2) == pytest.approx(knowing)


@pytest.mark.parametrize(
    ("env_id", "truth", "cause"),
    [
        (STORE, {"inventory": 3}, "truth: it has no argument about customers 'inventory'"),
        (STORE, {"prior": gamma(-1, 1)}, r"truth: prior\['shape'\]"),
        (STORE, [1], "truth must be a dict"),
        (CHAIN, THREE_SEGMENTS, "2 segments"),
        ("ProductVersioning-v0", {"qualities": [1], "sensitivities": [1]}, "3 versions"),
        ("AirlineNetwork-v0", {"instance": {"fares": [1] * 6}}, "not fares"),
        (M2, {"capacity": 3}, "'capacity'"),
    ],
)
def test_bad_truths_are_refused(env_id, truth, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make(env_id, truth=truth)


def test_tables_say_that_the_reference_knows_the_truth():
    command = "leaderboard", "FiniteHorizon-v0", "--episodes", 20
    assert "knows the truth" in cli(*command, "--set", 'truth={"arrival_rate": 1}').stdout
    assert "knows the truth" not in cli(*command, "--set", "truth=null").stdout
