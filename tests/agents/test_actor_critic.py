"""The actor-critic: it learns, with every kind of action, and is a full member of `train`."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import spaces

import pricing_gym
from pricing_gym import agents, baselines, evaluate
from pricing_gym.agents.actor_critic.memory import RunningSums
from pricing_gym.agents.actor_critic.rollout import Collector, lambda_advantages
from pricing_gym.agents.actor_critic.search import find_start
from pricing_gym.agents.algorithms import agent_class, recipe_for
from pricing_gym.agents.soap import Soap
from pricing_gym.envs.settings import Setting


def untrained(env_id, seed=0, **arguments):
    setting = Setting(env_id, arguments).in_full()
    return agent_class("actor_critic").build(
        setting, "actor_critic", recipe_for("actor_critic", setting), seed
    )


def test_it_learns_to_beat_the_best_fixed_price():
    env = gym.make("DecayBalancing-v0")
    agent = untrained(env.spec.id)
    assert evaluate(agent, env).fraction < 0.9 < 0.95 < evaluate(agent.learn(400_000), env).fraction


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        ("FiniteHorizon-v0", {"price_range": [0, 100]}),
        (
            "FiniteHorizon-v0",
            {"demand": {"kind": "isoelastic", "scale": 1000, "elasticity": 1.5}, "inventory": 20},
        ),
        ("Markdown-v0", {"inventory": 40, "periods": 40, "unit_cost": 30, "salvage": -5}),
    ],
)
def test_it_keeps_up_with_a_fixed_price_where_few_actions_are_of_use(env_id, arguments):
    env = gym.make(env_id, **arguments)
    fixed = evaluate(baselines.make("fixed_price", env), env, 300).fraction
    assert evaluate(untrained(env_id, **arguments).learn(600_000), env, 300).fraction > fixed - 0.01


def test_the_search_zooms_in_only_on_a_narrow_peak():
    usual, wide = (
        find_start(Setting("FiniteHorizon-v0", arguments).problem(), 0, 100_000)
        for arguments in ({}, {"price_range": [0, 1000]})
    )
    assert usual.zoom == 1
    # The best fixed price is about 1.45. Half its revenue is earned at about 0.65 and at 1.8.
    assert 1000 * wide.level == pytest.approx(1.45, abs=0.2)
    assert 1000 * 0.35 * wide.zoom == pytest.approx(1.45 - 0.65, abs=0.2)
    assert wide.steps <= 100_000


def test_soap_moves_along_a_narrow_valley_where_adam_creeps():
    def progress(whitens):
        """The gradient swings across the valley, and has a slight steady slope along it."""
        across, along = torch.tensor([[1.0, 1.0]]), torch.tensor([[1.0, -1.0]])
        optimiser = Soap(matrix := torch.zeros(1, 2), whitens)
        for step in range(1000):  # Long enough to forget the steps before the first eigenbasis.
            optimiser.step((-1) ** step * across - 0.01 * along, 1.0)
        return float(matrix @ along.T)

    assert progress(whitens=True) > 10 * progress(whitens=False) > 0


def test_fine_noise_has_two_values_and_shrinks_at_low_prices():
    distribution = untrained("DecayBalancing-v0").network.distribution
    means = torch.tensor([0.0, -0.75]).repeat(500)[:, None]
    outputs = (means - distribution.recipe.first_action) / distribution.scale
    actions, draws = distribution.sample(outputs, None, 0.2)
    assert set(draws.flatten().tolist()) == {-1, 1}
    spreads = ((actions - means) * draws).flatten()
    assert spreads.tolist() == pytest.approx([0.2, 0.1] * 500, abs=1e-5)
    assert distribution.sample(outputs, None, 0.6)[1].abs().max() > 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        ("Markdown-v0", {}),
        ("NonperishableStopping-v0", {}),
        ("AirlineNetwork-v0", {}),
        ("AirlineNetwork-v0", {"actions": "accept"}),
        ("MultiStore-v0", {"actions": "discrete"}),
        ("DecayBalancing-v0", {"observation": "history"}),
        ("DecayBalancing-v0", {"discounting": "reward"}),
        ("FiniteHorizon-v0", {"tasks": [{"inventory": 3}, {"inventory": 9}]}),
    ],
)
def test_it_halves_its_gap_with_each_kind_of_action_and_observation(env_id, arguments):
    env = gym.make(env_id, **arguments)
    agent = untrained(env_id, **arguments)
    before = evaluate(agent, env, 1000).fraction
    assert evaluate(agent.learn(1_000_000), env, 1000).fraction > (1 + before) / 2


@pytest.mark.parametrize("steps", [1, 7, 999, 20_001])
def test_it_keeps_to_its_budget(steps):
    assert 0.99 * steps - 4 <= untrained("FiniteHorizon-v0").learn(steps).steps <= steps


@pytest.mark.slow
def test_a_run_is_saved_whole_and_its_seed_repeats_it(tmp_path):
    env = gym.make("DecayBalancing-v0", observation="history")
    first, again, other = (
        agents.train(env, "actor_critic", tmp_path / name, steps=20_000, seed=seed)
        for name, seed in (("a", 1), ("b", 1), ("c", 2))
    )
    means = [
        evaluate(each, env, 200).mean for each in (first, again, agents.load(tmp_path / "a"), other)
    ]
    assert means[0] == means[1] == means[2] != means[3]
    assert evaluate(first, env, 200, deterministic=False).mean != means[0]
    assert first.curve


@pytest.mark.parametrize("deterministic", [True, False])
def test_it_keeps_to_the_masks(deterministic):
    observations = np.tile(gym.make("Markdown-v0").reset(seed=0)[0], (600, 1))
    masks = np.arange(6) >= np.arange(600)[:, None] % 6
    actions, _ = untrained("Markdown-v0").predict(observations, None, None, deterministic, masks)
    assert masks[np.arange(600), actions].all()


def test_a_truncation_bootstraps_and_a_termination_does_not():
    # In both lanes step 0 ends an episode, step 1 only resets, and step 2 begins the next.
    rewards = np.array([[1, 1], [0, 0], [2, 2]], dtype=np.float32)
    values = np.array([[3, 3], [10, 10], [4, 4], [5, 5]], dtype=np.float32)
    ended = np.array([[0, 0], [1, 1], [0, 0], [0, 0]], dtype=bool)
    terminated = np.array([[1, 0], [0, 0], [0, 0]], dtype=bool)
    found = lambda_advantages(rewards, values, ended, terminated, 1.0, 0.9)
    assert found.tolist() == [[1 - 3, 1 + 10 - 3], [0, 0], [3, 3]]


class RecordSteps(gym.vector.VectorWrapper):
    """Keeps each step's discount factor and reward, and whether it ended an episode."""

    def reset(self, **arguments):
        self.steps = []
        self.observations, info = self.env.reset(**arguments)
        return self.observations, info

    def step(self, actions):
        factors = self.observations[:, -1]
        self.observations, rewards, terminated, truncated, info = self.env.step(actions)
        self.steps.append((factors, rewards, terminated | truncated))
        return self.observations, rewards, terminated, truncated, info


@pytest.mark.parametrize("env_id", ["DecayBalancing-v0", "NonperishableStopping-v0"])
def test_discounted_rewards_give_targets_as_of_each_step_and_weigh_it(env_id):
    # An untrained critic says zero, so with λ = 1 a target is the episode's remaining return.
    agent = untrained(env_id, discounting="reward")
    envs = RecordSteps(gym.make_vec(env_id, 16, discounting="reward"))
    recipe = dataclasses.replace(agent.recipe, critic_lambda=1.0)
    with torch.random.fork_rng():
        torch.manual_seed(0)
        rollout = Collector(envs, None, agent.network, 0).collect(600, 0.3, recipe)
    remaining = np.zeros(16)
    expected = []
    for factors, rewards, ended in reversed(envs.steps):
        remaining = rewards + remaining * ~ended
        expected.insert(0, remaining / factors)
    factors, _, ended = map(np.array, zip(*envs.steps, strict=True))
    is_real = np.insert(~ended[:-1], 0, True, axis=0)
    assert not is_real.all()
    assert rollout.weights.numpy() == pytest.approx(factors * is_real)
    targets = rollout.value_targets.numpy()
    assert targets[is_real] == pytest.approx(np.array(expected)[is_real], rel=1e-4)


@pytest.mark.parametrize("arguments", [{}, {"tasks": [{"inventory": 3}, {"inventory": 9}]}])
def test_its_action_does_not_depend_on_the_discount_factor(arguments, tmp_path):
    env = gym.make("DecayBalancing-v0", discounting="reward", **arguments)
    untrained(env.spec.id, discounting="reward", **arguments).learn(5_000).save(tmp_path / "run")
    observations = np.tile(env.reset(seed=0)[0], (3, 1))
    stock_share, discount_factor = 0, 4
    observations[1, discount_factor] = 0.01
    observations[2, stock_share] = 1 / 3
    first, later, with_less_stock = agents.load(tmp_path / "run").predict(observations)[0][:, 0]
    assert later == pytest.approx(first, abs=1e-6)
    assert with_less_stock != pytest.approx(first, abs=1e-4)


def test_the_memory_forgets_at_an_episodes_start():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        memory = RunningSums(3, 4, 2)
        observations = torch.randn(6, 1, 3)
    starts = torch.tensor([[True], [False], [False], [True], [False], [False]])
    whole = memory.unroll(torch.zeros(1, 4), observations, starts)
    alone = memory.unroll(torch.ones(1, 4), observations[3:], starts[3:])
    torch.testing.assert_close(whole[3:], alone)


class Thermostat(gym.Env):
    """Never terminates, and has observations and actions in units of its own."""

    observation_space = spaces.Dict({"wanted": spaces.Box(100, 300, (1,))})
    action_space = spaces.Box(0, 400, (1,))

    def _observe(self):
        self.wanted = self.np_random.uniform(100, 300, 1).astype(np.float32)
        return {"wanted": self.wanted}

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self._observe(), {}

    def step(self, action):
        reward = -float(abs(action - self.wanted)[0])
        return self._observe(), reward, False, False, {}


@pytest.mark.slow
def test_it_learns_someones_own_environment():
    pricing_gym.register("Thermostat-v0", Thermostat, {"max_episode_steps": 10})
    env = gym.make("Thermostat-v0")
    agent = untrained("Thermostat-v0")
    assert evaluate(agent, env, 200).mean < -450
    assert evaluate(agent.learn(60_000), env, 200).mean > -225
