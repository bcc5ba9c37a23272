"""For random stacks of wrappers and policies, `evaluate` earns what a hand-written loop earns."""

import warnings
from collections import Counter

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.wrappers import vector
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from stable_baselines3.common import vec_env as sb3
from stable_baselines3.common.monitor import Monitor

from pricing_gym import agents, batched, evaluate
from pricing_gym.market.streams import EVALUATION, derive_seed

WIDTH, EPISODES = 2, 20
PROBLEMS = {"FiniteHorizon-v0": {"ticks": 30}, "SeasonLearning-v0": {"inventory": 4}}


class Repeat(gym.Wrapper):
    def step(self, action):
        seen, first, terminated, truncated, info = self.env.step(action)
        if terminated or truncated:
            return seen, first, terminated, truncated, info
        seen, second, *rest = self.env.step(action)
        return seen, first + second, *rest


class Delay(gym.ActionWrapper):
    def reset(self, **keywords):
        self.waiting = np.zeros(1, np.float32)
        return self.env.reset(**keywords)

    def action(self, action):
        taken, self.waiting = self.waiting, np.array(action)
        return taken


class GivesUp(gym.Wrapper):
    def step(self, action):
        seen, reward, terminated, truncated, info = self.env.step(action)
        return seen, reward, terminated, truncated or info["time"] > 0.8, info


class Forgetful(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset()


class LateShift(gym.vector.VectorObservationWrapper):
    """It does nothing until the time has almost run out."""

    def observations(self, seen):
        return seen + (seen[:, -1:] < 0.1).astype(seen.dtype)


class Centred(gym.vector.VectorObservationWrapper):
    def observations(self, seen):
        return seen - seen.mean(0) / 2


class Smoothed(gym.vector.VectorActionWrapper):
    def reset(self, **keywords):
        self.last = 0
        return self.env.reset(**keywords)

    def actions(self, actions):
        self.last = (self.last + actions) / 2
        return self.last


class Halved(sb3.VecMonitor):
    def step_async(self, actions):
        super().step_async(actions / 2)


class Doubling(sb3.DummyVecEnv):
    def step_wait(self):
        seen, *rest = super().step_wait()
        return 2 * seen, *rest


SINGLE = {
    "limit": lambda env: wrappers.TimeLimit(env, 27),
    "clip": wrappers.ClipAction,
    "statistics": lambda env: wrappers.RecordEpisodeStatistics(env, stats_key="single"),
    "monitor": Monitor,
    "normalise": wrappers.NormalizeObservation,
    "frames": lambda env: wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 2)),
    "reward": lambda env: wrappers.TransformReward(env, lambda reward: -reward),
    "repeat": Repeat,
    "delay": Delay,
    "gives up": GivesUp,
    "forgetful": Forgetful,
}
VECTOR = {
    "clip": vector.ClipAction,
    "normalise": vector.NormalizeObservation,
    "square": lambda env: vector.TransformObservation(env, np.square),
    "statistics": lambda env: vector.RecordEpisodeStatistics(env, stats_key="vector"),
    "reward": vector.NormalizeReward,
    "late": LateShift,
    "centred": Centred,
    "smoothed": Smoothed,
}
VEC_ENV = {
    "normalise": lambda env: sb3.VecNormalize(env, norm_reward=False),
    "frames": lambda env: sb3.VecFrameStack(env, 2),
    "nan": sb3.VecCheckNan,
    "halved": Halved,
}
FORMS = {
    "single": ({}, lambda make, env_id: make()),
    "sync": (VECTOR, lambda make, env_id: gym.vector.SyncVectorEnv([make] * WIDTH)),
    "native": (VECTOR, lambda make, env_id: gym.make_vec(env_id, WIDTH, **PROBLEMS[env_id])),
    "dummy": (VEC_ENV, lambda make, env_id: sb3.DummyVecEnv([make] * WIDTH)),
    "subclass": (VEC_ENV, lambda make, env_id: Doubling([make] * WIDTH)),
    "adapter": (
        VEC_ENV,
        lambda make, env_id: agents.make_vec_env(env_id, WIDTH, **PROBLEMS[env_id]),
    ),
}


def rule(seen):
    weights = np.linspace(-0.2, 0.3, seen.shape[-1])
    return (0.3 * np.tanh(seen @ weights) - 0.2)[..., None].astype(np.float32)


class PassesState:
    def predict(self, seen, state=None):
        state = rule(seen) if state is None else (state + rule(seen)) / 2
        return state, state


class KeepsState:
    def predict(self, seen, episode_start=None):
        self.total = rule(seen) + (0 if episode_start.all() else self.total / 2)
        return self.total / 2, None


class HasReset:
    """Counts its steps, and is told of a new episode only by `reset`."""

    def reset(self):
        self.steps = 0

    def predict(self, seen):
        self.steps += 1
        return rule(seen) + 0.02 * self.steps, None


class NeverForgets:
    """Counts its calls over all episodes, so that one call too many would show."""

    calls = 0

    def predict(self, seen):
        self.calls += 1
        return rule(seen) + 0.3 * (self.calls % 3), None


def inside(env):
    """Every layer, with the single environments' own."""
    below = [vars(env).get("venv"), vars(env).get("env"), *vars(env).get("envs", [])]
    return [env, *(layer for each in below if each is not None for layer in inside(each))]


class ReadsItsEnvironment:
    """Reads the stock, and the steps or the returns that any of its wrappers has counted."""

    def __init__(self, env):
        self.layers = inside(env)

    def predict(self, seen):
        stock = [
            np.ravel(each.lanes.rows.public.stock)
            for each in self.layers
            if hasattr(type(each), "lanes")
        ]
        counts = [
            vars(each).get(name)
            for each in self.layers
            for name in ("_elapsed_steps", "episode_lengths")
        ]
        counted = sum(np.max(count) for count in counts if count is not None)
        shift = 0.3 * (np.concatenate(stock) < 2) + 0.01 * counted
        return rule(seen) + shift.reshape(*seen.shape[:-1], 1), None


POLICIES = {
    "function": lambda env: rule,
    "batched": lambda env: batched(rule),
    "passes state": lambda env: PassesState(),
    "batched, passes state": lambda env: batched(PassesState()),
    "keeps state": lambda env: KeepsState(),
    "has reset": lambda env: HasReset(),
    "never forgets": lambda env: NeverForgets(),
    "reads": ReadsItsEnvironment,
}


@st.composite
def programs(draw):
    form = draw(st.sampled_from(list(FORMS)))
    singles = [] if form in ("native", "adapter") else list(SINGLE)
    inner, outer = (
        draw(st.lists(st.sampled_from(names), max_size=most, unique=True)) if names else []
        for names, most in ((singles, 2), (list(FORMS[form][0]), 3))
    )
    env_id, policy = (draw(st.sampled_from(list(each))) for each in (PROBLEMS, POLICIES))
    return env_id, form, inner, outer, policy


def build(env_id, form, inner, outer):
    def make():
        env = gym.make(env_id, **PROBLEMS[env_id])
        for name in inner:
            env = SINGLE[name](env)
        return env

    table, make_core = FORMS[form]
    env = make_core(make, env_id)
    for name in outer:
        env = table[name](env)
    for seed in range(3):  # So that the statistics have seen data.
        earnings(env, batched(rule), seed)
    return env


def earnings(env, policy, seed):
    """The first episode of each lane, by the libraries' plain interfaces."""
    is_single, is_sb3 = isinstance(env, gym.Env), isinstance(env, sb3.VecEnv)
    seeds = list(range(seed, seed + WIDTH))
    if is_sb3:
        env.seed(seed if isinstance(env.unwrapped, sb3.DummyVecEnv) else seeds)
    seen = env.reset() if is_sb3 else env.reset(seed=seed if is_single else seeds)[0]
    total, running, state, start = 0.0, np.array(True), None, np.array([True])
    policy = getattr(policy, "function", policy)
    getattr(policy, "reset", lambda: None)()
    while running.any():
        if isinstance(policy, PassesState):
            actions, state = policy.predict(seen, state)
        elif isinstance(policy, KeepsState):
            actions, _ = policy.predict(seen, start)
        else:
            actions = policy.predict(seen)[0] if hasattr(policy, "predict") else policy(seen)
        seen, rewards, *ends, _ = env.step(actions)
        total = total + rewards * running
        running, start = running & ~np.any(ends, 0), np.array([False])
    return np.ravel(total)


@pytest.mark.slow
def test_a_score_is_the_hand_written_loops_or_is_refused():
    outcomes = Counter()

    @settings(max_examples=200)
    @given(programs())
    def check(program):
        env_id, form, inner, outer, policy = program
        # A function gets one lane, which the others copy, so a mean over lanes has no plain loop.
        assume(not (policy == "function" and "centred" in outer))
        with warnings.catch_warnings(action="ignore"):  # The libraries', about the stack itself.
            env = build(env_id, form, inner, outer)
            # Rewards do not steer the episodes, so the twin leaves them in the problem's money.
            plain = ([name for name in names if name != "reward"] for names in (inner, outer))
            twin = build(env_id, form, *plain)
        for layer in inside(twin):
            vars(layer).update(training=False, _update_running_mean=False)
        if "forgetful" in inner:
            with pytest.raises(ValueError, match="drops the seed"):
                evaluate(POLICIES[policy](env), env, EPISODES)
            outcomes["refused"] += 1
            return
        found = evaluate(POLICIES[policy](env), env, EPISODES)
        width = 1 if form == "single" else WIDTH
        first, by_hand = derive_seed(0, EVALUATION), POLICIES[policy](twin)
        returns = [earnings(twin, by_hand, first + k) for k in range(0, found.episodes, width)]
        assert found.raw_mean == pytest.approx(np.mean(returns), rel=1e-5)
        outcomes[policy] += 1

    check()
    assert outcomes.keys() == {"refused", *POLICIES}, outcomes
