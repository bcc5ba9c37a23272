"""The forms that a policy may take, and what each is given."""

import contextlib
from dataclasses import astuple

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common import running_mean_std
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)
from support import RunningMeanStd, cli, score

from pricing_gym import agents, batched, evaluate, expected_value
from pricing_gym.core import progress

SEASON, NETWORK = "FiniteHorizon-v0", "AirlineNetwork-v0"


def season(**arguments):
    return gym.make(SEASON, **{"ticks": 6} | arguments)


def seasons(count=4):
    return gym.make_vec(SEASON, count, ticks=6)


def pace(seen):
    return 0.45 + 0.6 * (seen[..., 1:] - seen[..., :1])


def same(first, second):
    return astuple(first)[:4] == pytest.approx(astuple(second)[:4], rel=1e-5)


class Shop(gym.Env):
    """Four customers with uniform values. A price of 0.5 earns 1."""

    observation_space = action_space = gym.spaces.Box(0, 1, (1,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.customers = 0
        return np.zeros(1, np.float32), {}

    def step(self, action):
        self.customers += 1
        revenue = float(action[0]) * (self.np_random.random() > action[0])
        return np.zeros(1, np.float32), revenue, self.customers == 4, False, {}


half = batched(lambda seen: np.full((len(seen), 1), 0.5))


def masked_model(env):
    model = MaskablePPO("MlpPolicy", env, seed=0)
    model.policy.action_net.bias.data[[0, 7]] = torch.tensor([5.0, 3.0])
    return model


def test_masks_come_from_the_outermost_vec_env():
    class OnePrice(VecMonitor):
        def has_attr(self, name):
            return name == "action_masks" or self.venv.has_attr(name)

        def env_method(self, name, *arguments, **keywords):
            return [np.arange(21) == 14] * self.num_envs

    envs = OnePrice(DummyVecEnv([lambda: season(actions="discrete")] * 5))
    right = evaluate(lambda _: 14, season(actions="discrete"), 20)
    assert same(evaluate(masked_model(envs), envs, 20), right)


def test_masks_come_from_a_wrapper_that_makes_the_actions_discrete():
    discrete = wrappers.DiscretizeAction(season(), 10)
    env = Monitor(ActionMasker(discrete, lambda _: np.arange(10) >= 5))
    assert same(evaluate(masked_model(env), env, 20), evaluate(lambda _: 7, discrete, 20))
    assert same(evaluate(masked_model(discrete), discrete, 20), evaluate(lambda _: 0, discrete, 20))


def test_a_subclass_is_not_taken_for_its_base():
    class Centred(DummyVecEnv):
        def reset(self):
            return 2 * super().reset() - 1

        def step_wait(self):
            seen, *rest = super().step_wait()
            return 2 * seen - 1, *rest

    found = evaluate(batched(pace), Centred([season] * 4), 20)
    assert same(found, evaluate(lambda seen: pace(2 * seen - 1), season(), 20))


def test_a_patched_environment_is_played_itself():
    """Nothing in its classes shows that it doubles its observations."""
    envs = gym.vector.SyncVectorEnv([season] * 4)
    step = envs.step
    envs.step = lambda actions: (lambda seen, *rest: (2 * seen, *rest))(*step(actions))
    wrapped = gym.vector.VectorWrapper(envs)
    model = PPO("MlpPolicy", season(), seed=0)
    model.policy.action_net.weight.data *= 30
    assert same(evaluate(model, envs, 20), evaluate(model, wrapped, 20))
    assert not same(evaluate(model, envs, 20), evaluate(model, season(), 20))


class ClosesWhenFull:
    def __init__(self, env):
        self.env = env

    def predict(self, observation, state=None):
        is_open = self.env.unwrapped.action_masks().all()
        return np.full((*np.shape(observation)[:-1], 6), int(is_open)), state


def test_a_policy_may_read_its_environment():
    env = gym.make(NETWORK)
    policy = ClosesWhenFull(env)
    right = evaluate(lambda seen: policy.predict(seen)[0], env, 20)
    assert right.fraction < 0.52
    assert same(evaluate(policy, env, 20), right)
    with pytest.raises(ValueError, match="may read only its arguments"):
        evaluate(batched(policy), env, 20)
    assert same(evaluate(batched(policy), gym.Wrapper(env), 20), right)

    class Masked(gym.vector.VectorActionWrapper):
        def actions(self, actions):
            return actions * self.env.unwrapped.action_masks().all(1, keepdims=True)

    open_all = batched(lambda seen: np.ones((len(seen), 6), int))
    assert same(evaluate(open_all, Masked(gym.make_vec(NETWORK, 4)), 20), right)
    with pytest.raises(ValueError, match="reads its environment"):
        expected_value(policy, env)


def test_a_policy_may_read_a_wrapper_late_in_its_episode():
    env = wrappers.RecordEpisodeStatistics(season(ticks=60))

    def late(seen):
        return [0.0 if seen[1] < 0.2 and env.episode_lengths > 50 else 0.7]

    found = evaluate(batched(lambda batch: [late(seen) for seen in batch]), env, 10)
    assert same(found, evaluate(late, env, 10))


class Normalise(gym.ObservationWrapper):
    def __init__(self, statistics):
        super().__init__(season())
        self.statistics = statistics

    def observation(self, seen):
        self.statistics.update(seen[None] if isinstance(self.statistics, LIBRARIES) else seen)
        return ((seen - self.statistics.mean) / np.sqrt(self.statistics.var)).astype(np.float32)


LIBRARIES = (gym.wrappers.utils.RunningMeanStd, running_mean_std.RunningMeanStd)


@pytest.mark.parametrize("kind", LIBRARIES)
def test_the_libraries_statistics_are_frozen_in_any_wrapper(kind):
    env = Normalise(kind(epsilon=5.0, shape=(2,)))
    assert same(evaluate(pace, env, 20), evaluate(pace, season(), 20))
    assert env.statistics.count == 5


def test_other_statistics_run_as_in_a_loop_and_are_put_back():
    env = Normalise(RunningMeanStd(count=5.0))
    assert not same(evaluate(pace, env, 20), evaluate(pace, season(), 20))
    assert env.statistics.count == 5 and not env.statistics.mean.any()


@pytest.mark.parametrize("make", [season, lambda: gym.vector.VectorWrapper(seasons())])
def test_batch_normalisation_is_held_still(make):
    norm = torch.nn.BatchNorm1d(2)
    norm.running_mean[:], norm.running_var[:] = 0.5, 0.08

    class Agent:
        def __init__(self):
            self.network = torch.nn.Sequential(norm)

        def predict(self, seen):
            return pace(self.network(torch.as_tensor(seen)) / 4), None

    policy = batched(Agent())
    norm.eval()
    right = evaluate(policy, make(), 20)
    norm.train()
    assert evaluate(policy, make(), 20) == right
    assert norm.training and (norm.running_mean == 0.5).all()


def test_dqn_explores_in_each_episode_apart():
    model = DQN("MlpPolicy", env := season(actions="discrete"), buffer_size=9, seed=0)
    model.exploration_rate = 0.2
    model.q_net.q_net[-1].bias.data[14] = 9
    scores = [evaluate(model, env, 500, seed, deterministic=False) for seed in range(12)]
    spread = np.std([each.mean for each in scores], ddof=1)
    assert spread < 1.7 * np.mean([each.std_error for each in scores])
    by_hand = evaluate(lambda _: np.random.randint(21) if np.random.rand() < 0.2 else 14, env, 1000)
    assert abs(np.mean([each.mean for each in scores]) - by_hand.mean) < 4 * by_hand.std_error


@pytest.mark.parametrize("kind", [PPO, SAC])
def test_state_dependent_noise_is_drawn_for_each_episode(kind):
    small = {"buffer_size": 9} if kind is SAC else {}
    model = kind("MlpPolicy", season(), use_sde=True, seed=0, **small)
    distribution = getattr(model.policy, "actor", model.policy).action_dist
    first = evaluate(model, season(), 200, deterministic=False)
    model.policy.reset_noise()
    noise = distribution.exploration_mat
    assert evaluate(model, season(), 200, deterministic=False) == first
    assert distribution.exploration_mat is noise


class Reseeding(gym.Wrapper):
    def __init__(self, env, seed):
        super().__init__(env)
        self.replacement = seed

    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=self.replacement)


def test_a_dropped_seed_is_refused():
    for make in (season, Shop):
        with pytest.raises(ValueError, match="drops the seed"):
            evaluate(half, Reseeding(make(), None), 20)


def test_someones_own_environment_is_protected_too():
    class Repeat(gym.vector.VectorWrapper):
        def step(self, actions):
            total, done = 0, np.zeros(self.num_envs, bool)
            for _ in range(3):
                seen, rewards, terminated, truncated, info = self.env.step(actions)
                total, done = total + rewards * ~done, done | terminated
            return seen, total, done, truncated, info

    class Fixed(Shop):
        def reset(self, *, seed=None, options=None):
            return super().reset(seed=7)

    class Unseeded(Shop):
        def reset(self, *, seed=None, options=None):
            self.np_random.random()
            return super().reset()

    found = evaluate(half, Shop(), 400)
    assert abs(found.mean - 1) < 4 * found.std_error
    for mode in ("NextStep", "SameStep"):
        assert (
            evaluate(half, Repeat(gym.vector.SyncVectorEnv([Shop] * 4, autoreset_mode=mode)), 400)
            == found
        )
    for env in (Reseeding(Shop(), 7), Fixed()):
        with pytest.raises(ValueError, match="same markets recur"):
            evaluate(half, env, 20)
    with pytest.raises(ValueError, match="ignores the seed"):
        evaluate(half, Unseeded(), 20)


def test_dict_observations_pass_through_a_models_normaliser():
    def make():
        space = gym.spaces.Dict(stock=Shop.observation_space)
        return wrappers.TransformObservation(Shop(), lambda seen: {"stock": seen + 0.5}, space)

    inner = make()

    class Plain(gym.Env):
        observation_space, action_space = inner.observation_space, inner.action_space
        reset, step = staticmethod(inner.reset), staticmethod(inner.step)

    model = PPO("MultiInputPolicy", VecNormalize(DummyVecEnv([Plain])), seed=0)
    model.policy.action_net.bias.data[:] = 0.5
    model.env.obs_rms["stock"].update(np.float32([[0], [1], [2], [3]]))
    assert evaluate(model, Plain(), 20) == evaluate(model, model.get_env(), 20)


def test_scoring_adds_nothing_to_a_training_log(tmp_path):
    single = Monitor(season(), str(tmp_path / "single"))
    several = VecMonitor(
        DummyVecEnv([lambda: wrappers.ClipAction(season())] * 2), str(tmp_path / "vec")
    )
    for env in (single, several):
        evaluate(pace, env, 10)
        evaluate(batched(pace), env, 10)
    assert [len(path.read_text().splitlines()) for path in tmp_path.iterdir()] == [2, 2]
    single.reset()
    while not single.step([0])[2]:
        pass
    single.close()
    several.close()
    assert len((tmp_path / "single.monitor.csv").read_text().splitlines()) == 3


@pytest.mark.slow
@pytest.mark.parametrize("env_id", [SEASON, "DecayBalancing-v0", "UnknownDemand-v0"])
def test_stacked_frames_are_no_sign_of_lost_statistics(env_id, tmp_path):
    env = VecFrameStack(agents.make_vec_env(env_id, 2, seed=0), 4)
    model = SAC("MlpPolicy", env, buffer_size=99, seed=0, policy_kwargs={"net_arch": [4]})
    model.learn(20).save(tmp_path / "sac.zip")
    assert evaluate(agents.load(tmp_path / "sac.zip"), env, 20) == evaluate(model, env, 20)


class OnlyBatches:
    def predict(self, observation, state=None):
        return 0.45 + 0.6 * (observation[:, 1] - observation[:, 0]), state


class OnlyOne:
    def predict(self, observation):
        stock, time_left = observation
        return [0.45 + 0.6 * float(time_left - stock)], None


@pytest.mark.parametrize("policy", [OnlyBatches(), OnlyOne()])
def test_either_form_of_predict_works_everywhere(policy):
    right = evaluate(pace, season(), 10)
    for env in (season(), wrappers.ClipAction(season()), seasons(3), DummyVecEnv([season] * 3)):
        assert same(evaluate(policy, env, 10), right)
    periodic = season(periods=3)
    assert expected_value(policy, periodic) == pytest.approx(expected_value(pace, periodic))


MODULE = """
class Batches:
    def __init__(self, env):
        self.env = env

    def predict(self, seen):
        return 0.45 + 0.6 * (seen[:, 1] - seen[:, 0]), None

class Reading(Batches):
    def predict(self, seen):
        return super().predict(seen)[0] * self.env.unwrapped.action_masks().all() > 0.4, None
"""


@pytest.mark.slow
@pytest.mark.parametrize("policy", [("Batches",), ("Reading", "--set", "actions=discrete")])
def test_show_takes_such_policies(policy, tmp_path):
    (tmp_path / "mine.py").write_text(MODULE)
    cli(
        "show", SEASON, "--out", "a.png", "--policy", f"mine:{policy[0]}", *policy[1:], cwd=tmp_path
    )
    assert (tmp_path / "a.png").exists()


def test_a_batched_function_gets_a_tenth_of_the_episodes_at_a_time():
    widths = set()

    def noisy(seen):
        widths.add(len(seen))
        return pace(seen) + 0.2 * np.random.normal(size=(len(seen), 1))

    wide = evaluate(batched(noisy), season(), 1000)
    assert max(widths) == 100
    narrow = evaluate(batched(noisy), gym.vector.VectorWrapper(seasons(50)), 1000)
    assert abs(wide.mean - narrow.mean) < 4 * np.hypot(wide.std_error, narrow.std_error)


def test_a_policy_that_reads_an_environment_in_another_process_reads_its_local_copy():
    def reading(envs):
        return batched(
            lambda seen: [[0.5 * lanes.running.all()] for lanes in envs.get_attr("lanes")]
        )

    local = DummyVecEnv([season] * 2)
    with contextlib.closing(SubprocVecEnv([season] * 2, "fork")) as envs:
        assert evaluate(reading(envs), envs, 20) == evaluate(reading(local), local, 20)
        assert not any(lanes.running.any() for lanes in envs.get_attr("lanes"))


def test_what_cannot_be_scored_as_it_is_gets_a_message_that_says_what_to_pass():
    with pytest.raises(ValueError, match=r"batched\(lambda seen: module\(torch.as_tensor"):
        evaluate(torch.nn.Linear(2, 1), season())

    class TransformedEnv:
        pass

    with pytest.raises(ValueError, match="TorchRL or Tianshou, pass the one from"):
        evaluate(pace, TransformedEnv())


def test_a_slow_loop_says_how_to_be_fast(monkeypatch):
    shown = []
    monkeypatch.setattr(progress, "show", shown.append)
    monkeypatch.setattr(progress, "quiet_seconds", 0)
    for policy in (pace, batched(pace)):
        evaluate(policy, season(), 20)
    slow, fast = (line for line in shown if line.startswith("playing episodes: 0%, step 0"))
    assert "batched, or a wider stack" in slow and "batched" not in fast


def test_a_score_on_a_price_grid_says_what_its_reference_is():
    assert "of the optimum over all prices" in str(
        score("optimal", season(actions="discrete", price_grid=3), 20)
    )
    assert "all prices" not in str(score("optimal", season(), 20))
    table = cli("leaderboard", SEASON, "--set", "actions=discrete", "--episodes", 20).stdout
    assert "the exact optimum over all prices" in table
