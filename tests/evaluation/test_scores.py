import math
import tracemalloc
from dataclasses import astuple
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from cases import CASES
from gymnasium import wrappers
from numpy.polynomial import chebyshev
from scipy import special
from support import (
    IDS,
    THREE_SEGMENTS,
    exact,
    first_action,
    gamma,
    score,
    simulate,
    standard_error,
)

from pricing_gym import baselines, batched, compare, evaluate, expected_value
from pricing_gym.evaluation.estimates import cross_fitted_control_variate
from pricing_gym.leaderboard.ranking import NAIVE_POLICIES

STORE = "DecayBalancing-v0"


def coverage(policy, env, truth, runs, episodes):
    scores = [evaluate(policy, env, episodes, seed) for seed in range(1, runs + 1)]
    return np.mean([abs(each.mean - truth) < 1.96 * each.std_error for each in scores])


def held_value(policy, shape=0.04, rate=0.001, units=5, alpha=1 / math.e, clock=4, degree=80):
    """A policy's value in the default store, from the manual's rules and none of the package's.

    A price is held until a sale, a tick or the end. Each stock level is a linear equation in a
    polynomial of log(rate + exposure), with Laguerre's rule for the time of the next event.
    """
    span, nodes = math.log(1e5), chebyshev.chebpts1(degree + 1)
    totals = rate * np.exp((nodes[:, None] + 1) / 2 * span)
    waits, weights = special.roots_laguerre(60)
    fewer = np.zeros(degree + 1)
    for stock in range(1, units + 1):
        seen, count = np.zeros((degree + 1, 4)), shape + units - stock
        seen[:, 0] = stock / units
        seen[:, 1] = np.log(totals[:, 0] / rate) / math.log1p(1 / (alpha * rate))
        prices = policy.predict(seen)[0].astype(float)
        chances = np.exp(-prices)
        ticks = clock * (alpha + chances / totals)
        later = totals + chances * waits / (alpha + ticks)
        no_sale = weights * (totals / later) ** count / (alpha + ticks)
        basis = chebyshev.chebvander(np.minimum(2 * np.log(later / rate) / span - 1, 1), degree)
        from_sales = (no_sale * chances * count / later * (prices + basis @ fewer)).sum(1)
        from_ticks = ((no_sale * ticks)[..., None] * basis).sum(1)
        fewer = np.linalg.solve(chebyshev.chebvander(nodes, degree) - from_ticks, from_sales)
    return chebyshev.chebval(-1, fewer)


def test_the_held_value_of_a_fixed_price_is_its_closed_form():
    env = gym.make(STORE, actions="price")
    assert held_value(baselines.make("fixed_price", env)) == pytest.approx(
        exact("fixed_price", env), rel=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["decay_balancing", "fixed_price"])
def test_intervals_cover_the_truth(name):
    policy = baselines.make(name, env := gym.make(STORE, actions="price"))
    assert 0.905 <= coverage(policy, env, held_value(policy), 200, 600) <= 0.99


@pytest.mark.slow
@pytest.mark.parametrize("name", ["optimal", "decay_balancing"])
def test_intervals_cover_without_more_episodes_where_losses_are_tiny_and_skewed(name):
    policy = baselines.make(name, env := gym.make("Nonperishable-v0"))
    scores = [evaluate(policy, env, 2000, seed) for seed in range(50)]
    truth = np.mean([each.mean for each in scores])
    assert np.mean([abs(each.mean - truth) < 1.96 * each.std_error for each in scores]) >= 0.9
    assert sum(each.episodes > 2000 for each in scores) <= 2


class Constant:
    def __init__(self, action):
        self.action = np.array([action], dtype=np.float32)

    def __call__(self, observation):
        return self.action


@pytest.mark.slow
@pytest.mark.parametrize("action", [-0.6, 0.0])
def test_intervals_cover_the_truth_under_a_time_limit(action):
    arguments = {"prior": {"kind": "gamma", "shape": 2, "rate": 0.2}}
    vector = gym.make_vec(STORE, 1_000_000, **arguments)
    vector.reset(seed=0)
    returns, running = 0, True
    for _ in range(4):
        _, rewards, terminated, _, _ = vector.step(np.full(vector.num_envs, action))
        returns, running = returns + rewards * running, running & ~terminated
    env = wrappers.TimeLimit(gym.make(STORE, **arguments), 4)
    assert 0.905 <= coverage(Constant(action), env, returns.mean(), 200, 200) <= 0.99


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        ("FiniteHorizon-v0", {"inventory": 24, "ticks": 5}),
        (STORE, {"inventory": 30, "prior": gamma(2, 1)}),
        (STORE, {"prior": gamma(0.002, 5e-5)}),
    ],
)
def test_intervals_cover_where_rare_episodes_matter(env_id, arguments):
    policy = baselines.make("fixed_price", env := gym.make(env_id, **arguments))
    scores = [evaluate(policy, env, 2000, seed) for seed in range(40)]
    truth = expected_value(policy, env)
    # Of honest 95% intervals, fewer than 34 of 40 cover once in 300 tries.
    assert sum(abs(each.mean - truth) <= 1.96 * each.std_error for each in scores) >= 34
    assert 2000 < max(each.episodes for each in scores) <= 32_000


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "limit", "name"),
    [
        ("UnknownDemand-v0", 5, "fixed_price"),
        ("MultiStore-v0", 5, "decay_balancing"),
        ("MultiStore-v0", None, "random"),
        ("AirlineNetwork-v0", 5, "accept_all"),
    ],
)
def test_a_score_is_never_much_noisier_than_the_plain_average(env_id, limit, name):
    policy = baselines.make(name, env := gym.make(env_id, limit))
    results = [evaluate(policy, env, 1000, seed) for seed in range(25)]
    assert max(each.std_error / each.raw_std_error for each in results) < 1.25
    gaps = [each.mean - each.raw_mean for each in results]
    assert abs(np.mean(gaps)) <= 4 * standard_error(gaps)


@pytest.mark.slow
def test_an_episode_takes_the_memory_that_the_manual_says():
    env = gym.make("FiniteHorizon-v0", periods=1)
    policies = [baselines.make(name, env) for name in ("random", "optimal")]
    for work, limit in ((partial(evaluate, policies[0]), 32), (partial(compare, *policies), 56)):
        work(env, 100)
        tracemalloc.start()
        work(env, 300_000)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < limit * 300_000 + 2e6


def test_a_policy_that_sells_nothing_scores_nothing():
    env = gym.make("MultiStore-v0", actions="price", price_range=[0, 99], **THREE_SEGMENTS)
    found = evaluate(batched(lambda seen: np.full((len(seen), 2), 99)), env, 900)
    assert found.mean == 0 < found.std_error < 1e-2 and "a few episodes" in str(found)


def test_blending_is_unbiased_however_few_and_skewed_the_episodes():
    generator = np.random.default_rng(0)
    returns, noise = generator.gamma(0.3, 1, (2, 4000, 20))
    means = [
        cross_fitted_control_variate(r, 0.3 + 3 * (r - 0.3) + n - 0.3).mean()
        for r, n in zip(returns, noise, strict=True)
    ]
    assert abs(np.mean(means) - 0.3) < 4 * standard_error(means) < 0.02


@pytest.mark.filterwarnings("error")
def test_decay_balancing_is_scored_tightly():
    result = score("decay_balancing", gym.make(STORE))
    assert (
        result.std_error / result.reference < 2e-4 < 0.03 < result.raw_std_error / result.reference
    )
    assert result.fraction == result.mean / result.reference


@pytest.mark.parametrize("env_id", IDS)
def test_a_policy_scores_the_same_alone_and_in_a_batch(env_id):
    env = gym.make(env_id)
    for name in {
        "random",
        "thompson",
        "two_price",
        "nonparametric",
        "parametric",
        "multistage",
        "dlp",
    } & set(baselines.names(env)):
        keywords = {"resolves": 4} if name == "dlp" else {}
        together, alone = (
            score(name, each, 12, seed=4, **keywords) for each in (env, gym.Wrapper(env))
        )
        assert astuple(alone)[:4] == pytest.approx(astuple(together)[:4], rel=1e-9), name


@pytest.mark.slow
@pytest.mark.parametrize("env_id", IDS)
def test_an_episode_cut_short_is_scored_without_bias(env_id):
    arguments, steps = CASES[env_id].small, CASES[env_id].cut
    env, vector = gym.make(env_id, steps, **arguments), gym.make_vec(env_id, 100_000, **arguments)
    bare = env.unwrapped
    naive = set(NAIVE_POLICIES) & set(baselines.names(bare))
    action = first_action(*naive, bare) if naive else np.zeros(bare.action_space.shape)
    action = np.ones_like(action) if arguments.get("actions") == "accept" else action
    vector.reset(seed=0)
    actions, returns, running = np.repeat([action], vector.num_envs, axis=0), 0, True
    for _ in range(steps):
        _, rewards, terminated, _, _ = vector.step(actions)
        returns, running = returns + rewards * running, running & ~terminated
    result, truth = evaluate(lambda _: action, env, 3000), returns.mean()
    allowed = 4 * math.hypot(result.std_error, standard_error(returns))
    assert abs(result.mean - truth) < allowed < 0.06 * truth
    assert truth < 0.8 * evaluate(lambda _: action, bare, 200).mean


def test_wrappers_are_honoured_and_money_stays_the_environments():
    env = gym.make(STORE, actions="price")
    wrapped = wrappers.TransformReward(
        wrappers.TransformAction(env, lambda action: 2 * action, None), lambda reward: -reward
    )
    assert evaluate(Constant(1), wrapped, 500) == evaluate(Constant(2), env, 500)
    with pytest.raises(ValueError, match="wrappers"):
        expected_value(Constant(1), wrapped)


def test_a_policy_that_peeks_is_refused():
    env = gym.make("Nonperishable-v0", actions="price")

    def cheat(_):
        return [2.5 if 80 in env.unwrapped.lanes.rows.hidden.arrival_rate else 7.0]

    with pytest.raises(ValueError, match="hidden state"):
        evaluate(cheat, env, 500)


def test_compare_is_paired():
    env = gym.make("MultiStore-v0", **THREE_SEGMENTS)
    first, second = (baselines.make(name, env) for name in ("decay_balancing", "greedy"))
    difference, scores = (
        compare(first, second, env),
        [evaluate(each, env) for each in (first, second)],
    )
    assert difference.mean == pytest.approx(scores[0].mean - scores[1].mean)
    assert difference.std_error < 0.6 * math.hypot(scores[0].std_error, scores[1].std_error)
    assert vars(compare(first, first, env, 10)) == {"mean": 0, "std_error": 0, "episodes": 10}


def test_random_draws_depend_on_the_evaluation_seed_alone():
    env = gym.make(STORE)
    assert evaluate(baselines.make("thompson", env, seed=1), env) == evaluate(
        baselines.make("thompson", env, seed=2), env
    )
    assert score("thompson", env, seed=1).raw_mean != score("thompson", env, seed=2).raw_mean


def test_a_users_batch_policy_keeps_its_lanes():
    class Counting:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            state = np.where(episode_start, 0, 1 if state is None else state + 1)
            return np.minimum(state / 50 - 0.5, 1).reshape(*np.shape(observation)[:-1], 1), state

    env = gym.make("FiniteHorizon-v0")
    wide, literal = (evaluate(policy, env, 50) for policy in (batched(Counting()), Counting()))
    assert astuple(wide)[:4] == pytest.approx(astuple(literal)[:4])


def test_expected_value_of_a_plain_function_and_its_refusals():
    env = gym.make("FiniteHorizon-v0", periods=5)
    returns, _ = simulate(
        baselines.make("fixed_price", env, price=1.5), "FiniteHorizon-v0", 50_000, periods=5
    )
    assert abs(expected_value(Constant(0.5), env) - returns.mean()) < 4 * standard_error(returns)
    for policy in (baselines.make("random", env), lambda _: env.action_space.sample()):
        with pytest.raises(ValueError, match="random"):
            expected_value(policy, env)
    with pytest.raises(ValueError, match="discount factor"):
        expected_value(lambda seen: seen[-1:], gym.make(STORE, discounting="reward"))
