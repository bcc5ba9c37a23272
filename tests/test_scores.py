import math
from dataclasses import astuple

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from support import IDS, exact, score, simulate, standard_error

from pricing_gym import baselines, compare, evaluate, expected_value

STORE = "DecayBalancing-v0"
few_episodes = pytest.mark.filterwarnings("ignore:the plain average differs")


def coverage(policy, env, truth, runs, episodes):
    scores = [evaluate(policy, env, episodes, seed) for seed in range(1, runs + 1)]
    return np.mean([abs(each.mean - truth) < 1.96 * each.std_error for each in scores])


@few_episodes
@pytest.mark.parametrize("name", ["decay_balancing", "fixed_price"])
def test_intervals_cover_the_truth(name):
    env = gym.make(STORE)
    truth = exact(name, env) if name == "fixed_price" else score(name, env, 300_000).mean
    assert 0.905 <= coverage(baselines.make(name, env), env, truth, 200, 600) <= 0.99


class Constant:
    def __init__(self, action):
        self.action = np.array([action], dtype=np.float32)

    def __call__(self, observation):
        return self.action


@few_episodes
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


def test_decay_balancing_is_scored_tightly():
    result = score("decay_balancing", gym.make(STORE))
    assert (
        result.std_error / result.reference < 2e-4 < 0.03 < result.raw_std_error / result.reference
    )
    assert result.fraction == result.mean / result.reference


@few_episodes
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


@pytest.mark.parametrize("env_id", IDS)
def test_an_episode_cut_short_is_scored_without_bias(env_id):
    env = gym.make(
        env_id, max_episode_steps=3, **({"actions": "accept"} if "Network" in env_id else {})
    )
    env.action_space.seed(0)
    result = evaluate(lambda _: env.action_space.sample(), env, 3000)
    assert abs(result.mean - result.raw_mean) < 4 * math.hypot(
        result.std_error, result.raw_std_error
    )
    assert result.fraction < 0.8


def test_wrappers_are_honoured_and_money_stays_the_environments():
    env = gym.make(STORE, actions="price")
    wrapped = wrappers.TransformReward(
        wrappers.TransformAction(env, lambda action: 2 * action, None), lambda reward: -reward
    )
    assert evaluate(Constant(1), wrapped, 500) == evaluate(Constant(2), env, 500)
    with pytest.raises(ValueError, match="wrappers"):
        expected_value(Constant(1), wrapped)


def test_a_policy_that_peeks_draws_a_warning():
    env = gym.make("Nonperishable-v0", actions="price")

    def cheat(_):
        return [2.5 if 80 in env.unwrapped.lanes.state else 7.0]

    with pytest.warns(UserWarning, match="hidden state"):
        evaluate(cheat, env, 2000)


def test_compare_is_paired():
    env = gym.make("MultiStore-v0")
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
    assert vars(evaluate(Counting(), env, 50)) == pytest.approx(
        vars(evaluate(Counting(), gym.Wrapper(env), 50))
    )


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
