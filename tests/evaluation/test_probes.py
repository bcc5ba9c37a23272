"""Ordinary programs that a wide batch would score wrongly, and the probes that protect them."""

import contextlib
from dataclasses import astuple

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from gymnasium.wrappers import vector
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)
from support import RunningMeanStd, cli, few_episodes, score

from pricing_gym import agents, batched, compare, evaluate, expected_value
from pricing_gym.evaluation.probes import equivalence, independence, seeds

SEASON, NETWORK = "FiniteHorizon-v0", "AirlineNetwork-v0"
pytestmark = few_episodes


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


def check_a_patched_environment():
    """Nothing in its classes shows that it doubles its observations."""
    envs = gym.vector.SyncVectorEnv([season] * 4)
    step = envs.step
    envs.step = lambda actions: (lambda seen, *rest: (2 * seen, *rest))(*step(actions))
    wrapped = gym.vector.VectorWrapper(envs)
    assert same(evaluate(batched(pace), envs, 20), evaluate(batched(pace), wrapped, 20))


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
    assert same(evaluate(batched(lambda seen: policy.predict(seen)[0]), env, 20), right)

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
    def __init__(self, env, clears=False):
        super().__init__(env)
        self.statistics, self.clears = RunningMeanStd(count=5.0), clears

    def reset(self, **keywords):
        if self.clears:
            self.statistics.__init__(count=5.0)
        return super().reset(**keywords)

    def observation(self, seen):
        self.statistics.update(seen)
        return self.statistics.normalised(seen)


def test_statistics_from_another_module_are_frozen():
    env = Normalise(season())
    assert same(evaluate(pace, env, 20), evaluate(pace, season(), 20))
    assert env.statistics.count == 5


def test_statistics_in_a_closure_are_frozen():
    statistics = RunningMeanStd(count=5.0)
    env = wrappers.TransformObservation(
        season(), lambda seen: statistics.update(seen) or statistics.normalised(seen), None
    )
    assert same(evaluate(pace, env, 20), evaluate(pace, season(), 20)) and statistics.count == 5


def test_statistics_that_each_reset_clears_are_an_episodes_memory():
    assert not same(evaluate(pace, Normalise(season(), True), 20), evaluate(pace, season(), 20))


def check_statistics_that_move_in_the_policy():
    statistics = RunningMeanStd(count=5.0)

    def policy(seen):
        statistics.update(seen)
        return pace(statistics.normalised(seen))

    with pytest.warns(UserWarning, match="statistics that still move"):
        evaluate(policy, season(), 100)


def test_statistics_that_have_seen_no_data_draw_a_warning():
    used, new = (vector.NormalizeObservation(seasons(64)) for _ in range(2))
    used.reset(seed=0)
    for _ in range(20):
        used.step(np.full((64, 1), 0.4))
    evaluate(batched(pace), used, 20)
    for _ in range(4):
        with pytest.warns(UserWarning, match="next to no data"):
            evaluate(batched(pace), new, 20)
        new.reset(seed=0)


@pytest.mark.parametrize("make", [season, lambda: gym.vector.VectorWrapper(seasons())])
def test_batch_normalisation_is_held_still(make):
    norm = torch.nn.BatchNorm1d(2)
    norm.running_mean[:], norm.running_var[:] = 0.5, 0.08
    policy = batched(lambda seen: pace(norm(torch.as_tensor(seen)) / 4))
    norm.eval()
    right = evaluate(policy, make(), 20)
    norm.train()
    assert evaluate(policy, make(), 20) == right
    assert norm.training and (norm.running_mean == 0.5).all()


def check_rows_that_mix():
    centred = batched(lambda seen: pace(seen - seen.mean(0)))
    with pytest.warns(UserWarning, match="other rows"):
        evaluate(centred, gym.vector.VectorWrapper(seasons()), 20)


def check_noise_that_a_batch_shares():
    generator = np.random.default_rng(0)
    shared = batched(lambda seen: pace(seen) + generator.normal(0, 0.3))
    scores = [evaluate(shared, season(ticks=2), 100, seed) for seed in range(12)]
    spread = np.std([each.mean for each in scores], ddof=1)
    assert spread < 1.7 * np.mean([each.std_error for each in scores])


def test_noise_that_a_wrapper_shares_draws_a_warning():
    class Shifted(gym.vector.VectorWrapper):
        def reset(self, **keywords):
            self.shift = np.random.normal(0, 0.3)
            return self.env.reset(**keywords)

        def step(self, actions):
            return self.env.step(actions + self.shift)

    with pytest.warns(UserWarning, match="not independent"):
        evaluate(batched(pace), Shifted(seasons(20)), 200)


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


def check_a_dropped_seed():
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
        with pytest.raises(ValueError, match="within an episode"):
            evaluate(half, Repeat(gym.vector.SyncVectorEnv([Shop] * 4, autoreset_mode=mode)), 20)
    for env in (Reseeding(Shop(), 7), Fixed()):
        with pytest.raises(ValueError, match="same markets recur"):
            evaluate(half, env, 20)
    with pytest.raises(ValueError, match="ignores the seed"):
        evaluate(half, Unseeded(), 20)


def test_dict_observations_pass_through_a_models_normaliser():
    def make():
        space = gym.spaces.Dict(stock=Shop.observation_space)
        return wrappers.TransformObservation(Shop(), lambda seen: {"stock": seen + 0.5}, space)

    model = PPO("MultiInputPolicy", VecNormalize(DummyVecEnv([make])), seed=0)
    model.policy.action_net.bias.data[:] = 0.5
    inner = make()

    class Plain(gym.Env):
        observation_space, action_space = inner.observation_space, inner.action_space
        reset, step = staticmethod(inner.reset), staticmethod(inner.step)

    with pytest.warns(UserWarning, match="next to no data"):
        right = evaluate(model, model.get_env(), 20)
    with pytest.warns(UserWarning, match="trained through TransformObservation"):
        assert evaluate(model, Plain(), 20) == right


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


def no_batch_check(reference, play, is_random):
    yield from play(None)


def no_row_check(*_):
    return independence.RowBehaviour(True, True, False, False)


#: What each check relies on, and a stand-in that disables it.
CHECKS = {
    check_a_patched_environment: (equivalence, "checked_against", no_batch_check),
    check_a_dropped_seed: (seeds, "check_seeding", lambda *_: None),
    check_rows_that_mix: (independence, "row_behaviour", no_row_check),
    check_noise_that_a_batch_shares: (independence, "row_behaviour", no_row_check),
    check_statistics_that_move_in_the_policy: (
        independence.DriftCheck,
        "warn_if_changed",
        lambda *_: None,
    ),
}


@pytest.mark.parametrize("check", CHECKS)
def test_each_probe_is_needed(check, monkeypatch):
    check()
    monkeypatch.setattr(*CHECKS[check])
    with pytest.raises((AssertionError, pytest.fail.Exception)):
        check()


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


def test_stochastic_policies_keep_the_wide_batch_and_draw_no_warning():
    generator, widths = np.random.default_rng(0), set()
    for draw in (generator.normal, np.random.normal, lambda size: torch.randn(size).numpy()):

        def noisy(seen, draw=draw):
            widths.add(len(seen))
            return pace(seen) + 0.2 * draw(size=(len(seen), 1))

        widths.clear()
        wide = evaluate(batched(noisy), season(), 1000)
        assert 1000 in widths
        narrow = evaluate(batched(noisy), gym.vector.VectorWrapper(seasons(50)), 1000)
        assert abs(wide.mean - narrow.mean) < 4 * np.hypot(wide.std_error, narrow.std_error)
    evaluate(lambda seen: pace(seen) + np.random.default_rng().normal(0, 0.2), season(), 50)


def test_a_memory_that_fades_draws_no_warning():
    memory = [0.0]

    def smoothed(seen):
        memory[0] = 0.7 * memory[0] + 0.3 * pace(seen)
        return memory[0]

    assert compare(smoothed, pace, season(), 50).mean != 0


def test_a_policy_cannot_read_an_environment_in_another_process():
    with contextlib.closing(SubprocVecEnv([season] * 2, "fork")) as envs:
        reading = batched(lambda seen: pace(seen) + 0 * len(envs.get_attr("render_mode")))
        with pytest.raises(ValueError, match="other processes"):
            evaluate(reading, envs, 10)
        assert envs.get_attr("render_mode") == [None] * 2


def test_a_score_on_a_price_grid_says_what_its_reference_is():
    assert "of the optimum over all prices" in str(
        score("optimal", season(actions="discrete", price_grid=3), 20)
    )
    assert "all prices" not in str(score("optimal", season(), 20))
    table = cli("leaderboard", SEASON, "--set", "actions=discrete", "--episodes", 20).stdout
    assert "the exact optimum over all prices" in table
