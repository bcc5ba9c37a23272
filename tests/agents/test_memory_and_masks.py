"""Policies that must not act without their memory, or against an environment's masks."""

import gymnasium as gym
import numpy as np
import pytest
from support import as_a_new_program, trained

import pricing_gym
from pricing_gym import agents, baselines
from pricing_gym.agents.algorithms import agent_class, recipe_for
from pricing_gym.envs.settings import Setting

HISTORY = {"observation": "history"}


def untrained(algorithm, env_id, arguments):
    setting = Setting(env_id, arguments).in_full()
    return agent_class(algorithm).build(setting, algorithm, recipe_for(algorithm, setting), 0)


@pytest.mark.parametrize(
    ("name", "env_id", "arguments"),
    [
        ("actor_critic", "DecayBalancing-v0", HISTORY),
        ("actor_critic", "DecayBalancing-v0", HISTORY | {"tasks": [{}, {"inventory": 9}]}),
        ("value", "Markdown-v0", HISTORY),
        ("recurrent_ppo", "FiniteHorizon-v0", {}),
        ("recurrent_ppo", "TwoMarkets-v0", {}),
        ("recurrent_ppo", "CartPole-v1", {}),
        ("decay_balancing", "DecayBalancing-v0", HISTORY),
        ("thompson", "UnknownDemand-v0", {}),
    ],
)
def test_a_forgotten_state_is_an_error(name, env_id, arguments):
    env = gym.make(env_id, **arguments)
    is_baseline = name in ("decay_balancing", "thompson")
    policy = baselines.make(name, env) if is_baseline else untrained(name, env_id, arguments)
    for seed in range(2):  # The right loop may start anew.
        first, _ = env.reset(seed=seed)
        action, state = policy.predict(first)
        second = env.step(action)[0]
        policy.predict(second, state)
    policy.predict(first)
    with pytest.raises(ValueError, match="without `state`"):
        policy.predict(second)
    policy.predict(second, episode_start=True)


def test_an_agent_without_memory_needs_no_state():
    agent = trained("FiniteHorizon-v0", "actor_critic", 300)
    assert [agent.predict([share, share])[1] for share in (1, 0.4, 0.2)] == [None] * 3


class Clearance(gym.Env):
    """Prices may only fall, and an action that the masks rule out is an error."""

    observation_space = gym.spaces.Box(0, 1, (1,))

    def __init__(self, kind="Discrete"):
        self.action_space, self.layout = {
            "Discrete": (gym.spaces.Discrete(4), [4]),
            "MultiDiscrete": (gym.spaces.MultiDiscrete([4, 3]), [4, 3]),
            "MultiBinary": (gym.spaces.MultiBinary(2), [2, 2]),
        }[kind]

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.week, self.rungs = 0, np.zeros(len(self.layout), int)
        return np.float32([0]), {}

    def action_masks(self):
        return np.concatenate(
            [np.arange(n) >= r for n, r in zip(self.layout, self.rungs, strict=True)]
        )

    def step(self, action):
        assert (np.ravel(action) >= self.rungs).all(), "prices may not rise"
        self.rungs, self.week = np.ravel(action), self.week + 1
        revenue = float(self.np_random.poisson(1 + self.rungs.sum()))
        return np.float32([self.week / 4]), revenue, self.week == 4, False, {}


@pytest.mark.parametrize("kind", ["Discrete", "MultiDiscrete", "MultiBinary"])
def test_an_environments_own_masks_are_kept_to_or_the_algorithm_refuses(kind, tmp_path):
    with as_a_new_program(tmp_path):
        pricing_gym.register("Clearance-v0", Clearance, {"kind": kind})
        env = gym.make("Clearance-v0")
        policy = baselines.make("random", env)
        for scored in (env, gym.make_vec("Clearance-v0", 3)):
            assert pricing_gym.evaluate(policy, scored, 100).mean > 8
        for seed in range(20):
            seen, _ = env.reset(seed=seed)
            for _ in range(4):
                seen = env.step(policy.predict(seen)[0])[0]
        agents.train(env, "actor_critic", "run", steps=2000)
        agents.train(env, "event_model", "events", steps=40)
        for algorithm in ("ppo", "recurrent_ppo", "dqn"):
            with pytest.raises(ValueError, match=f"{algorithm} cannot keep to the action_masks"):
                agents.train(env, algorithm, "other")
