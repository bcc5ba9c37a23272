"""The event model: it finds the events, learns their chances, and is a full member of `train`."""

import dataclasses
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from support import IDS, trained

import pricing_gym
from pricing_gym import agents, baselines, evaluate
from pricing_gym.agents.agent import plain_torch
from pricing_gym.agents.algorithms import agent_class, recipe_for
from pricing_gym.agents.event_model.collecting import StepCollector
from pricing_gym.agents.event_model.events import Events
from pricing_gym.agents.event_model.memory import Memory
from pricing_gym.agents.event_model.model import EventModel
from pricing_gym.envs.settings import Setting
from pricing_gym.evaluation.generators import global_generators
from pricing_gym.leaderboard.reading import read_results


def untrained(env_id, **arguments):
    setting = Setting(env_id, arguments).in_full()
    recipe = recipe_for("event_model", setting)
    return agent_class("event_model").build(setting, "event_model", recipe, 0)


def random_steps(agent, count):
    """Return steps at random actions, and their events."""
    envs, read_masks = agent._environments(32, 32 * count, "SameStep")
    steps = StepCollector(envs, read_masks, agent.lane_seeds(32)).collect(agent.network, count)
    space = agent.observation_space
    return steps, Events(steps, torch.tensor(space.low), torch.tensor(space.high))


@pytest.fixture(autouse=True)
def seeded():
    with plain_torch(), global_generators(0):
        yield


@pytest.mark.parametrize(
    ("env_id", "arguments", "counters", "contexts", "events"),
    [
        # Nothing, a sale, and the end by discounting.
        ("DecayBalancing-v0", {}, [0], [], 3),
        ("ContextualPricing-v0", {}, [0, 5], [1, 2, 3, 4], 2),
        # Nothing, or a sale of one of three products. Selling the last unit is no other event.
        ("Substitutes-v0", {}, [0, 1, 2, 3], [], 4),
        # The final cost of overbooking is no event either.
        ("Overbooking-v0", {"periods": 20, "seats": 2}, [0, 1], [], 3),
        ("FreshGoods-v0", {}, [3], [], 1),
        ("DecayBalancing-v0", {"tasks": [{"inventory": 30}, {"inventory": 70}]}, [0], [], 3),
    ],
)
def test_it_finds_the_columns_kinds_and_the_events(env_id, arguments, counters, contexts, events):
    _, found = random_steps(untrained(env_id, **arguments), 200)
    assert torch.where(found.is_counter)[0].tolist() == counters
    assert torch.where(found.is_context)[0].tolist() == contexts
    assert found.count == events


def test_its_model_has_the_true_expected_reward():
    agent = untrained("ContextualPricing-v0")
    steps, events = random_steps(agent, 600)
    model = EventModel(steps, events, agent.network.choices, agent.recipe, effort=0.3)
    with torch.no_grad():
        outcomes = model.outcomes(steps.states, events.counter_steps, steps.actions[:, None])
    problem = agent.problem
    customers = problem.observer.decode(steps.states.numpy())
    prices = 40 + 105 * (steps.actions[:, 0].numpy() + 1)
    chances = problem.model.finite.definition.buying_chance(type("Row", (), customers), prices)
    errors = outcomes.reward[:, 0].numpy() - prices * chances
    assert abs(errors).mean() < 0.15 * (prices * chances).mean()


def test_a_steps_two_sides_keep_its_mean_even_at_an_empty_shelf():
    agent = untrained("FreshGoods-v0")
    steps, events = random_steps(agent, 100)
    model = EventModel(steps, events, agent.network.choices, agent.recipe, effort=0.05)
    arguments = steps.states, events.counter_steps, steps.actions[:, None]
    with torch.no_grad():
        sides = model.outcomes(*arguments).next_states
        model._deviations.zero_()
        means = model.outcomes(*arguments).next_states
    assert (sides - means).abs().max() > 0.05
    torch.testing.assert_close(sides.mean(2), means.mean(2))


def test_the_memory_unrolls_as_it_steps_and_forgets_at_an_episodes_start():
    memory = Memory(3, (1, 2), 2)
    observations = torch.rand(8, 3)
    memory.features.fit(observations[:, 1:])
    memory.gates.last.matrix.data.normal_(std=0.3)
    is_first = torch.arange(8) % 5 == 0
    sums = torch.zeros(1, 2)
    for seen, starts, unrolled in zip(
        observations, is_first, memory.unroll(observations, is_first), strict=True
    ):
        sums = memory.step(sums * ~starts, seen[None])
        torch.testing.assert_close(sums[0], unrolled)


@pytest.mark.slow
@pytest.mark.parametrize("env_id", ["Markdown-v0", "Substitutes-v0", "TwoMarkets-v0"])
def test_it_beats_a_fixed_price_from_few_steps(env_id):
    agent = trained(env_id, "event_model", 100_000)
    env = gym.make(env_id)
    score = evaluate(agent, env, 300)
    assert score.mean > evaluate(baselines.make("fixed_price", env), env, 300).mean
    assert agent.claim == pytest.approx(score.mean, rel=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        *((env_id, {}) for env_id in IDS),
        ("DecayBalancing-v0", {"discounting": "reward", "actions": "price"}),
        ("Markdown-v0", {"observation": "history"}),
        ("UnknownDemand-v0", {"observation": "history"}),
        ("AirlineNetwork-v0", {"actions": "accept"}),
        ("Pendulum-v1", {}),
        ("CartPole-v1", {}),
        ("FrozenLake-v1", {}),
    ],
)
def test_it_runs_everywhere(env_id, arguments):
    agent = untrained(env_id, **arguments)
    agent.recipe = dataclasses.replace(agent.recipe, round_ends=(0.5, 1), efforts=(0.04, 0.04))
    env = gym.make(env_id, **arguments)
    assert np.isfinite(agent.learn(900).claim)
    assert agent.predict(env.reset(seed=0)[0])[0] in env.action_space


@pytest.mark.slow
def test_a_run_is_saved_whole_and_its_seed_repeats_it(tmp_path):
    env = gym.make("DecayBalancing-v0", observation="history")
    first = agents.train(env, "event_model", tmp_path, steps=200)
    again = type(first).build(first.setting, "event_model", first.recipe, 0).learn()
    loaded = agents.load(tmp_path)
    assert first.claim == again.claim == loaded.claim
    assert len({evaluate(each, env, 100).mean for each in (first, again, loaded)}) == 1
    assert (first.steps, first.memory_size) == (200, 1)
    for inventory, claim in ((5, first.claim), (6, None)):  # It says nothing of other problems.
        test = gym.make("DecayBalancing-v0", observation="history", inventory=inventory)
        with warnings.catch_warnings(action="ignore"):
            pricing_gym.record(first, test, name="e", out=tmp_path / str(inventory), episodes=100)
        assert read_results([tmp_path / str(inventory)])[0].training.claim == claim


@pytest.mark.parametrize("deterministic", [True, False])
def test_it_keeps_to_the_masks(deterministic):
    observations = np.tile(gym.make("Markdown-v0").reset(seed=0)[0], (600, 1))
    masks = np.arange(6) >= np.arange(600)[:, None] % 6
    actions, _ = untrained("Markdown-v0").predict(observations, None, None, deterministic, masks)
    assert masks[np.arange(600), actions].all()


def test_what_it_cannot_take_is_refused_by_name(tmp_path):
    hub = pricing_gym.suite("challenge")[-1]
    with pytest.raises(ValueError, match=r"event_model takes up to 128 choices.*not 160"):
        agents.train(gym.make(hub.train), "event_model", tmp_path)
    with pytest.raises(ValueError, match="event_model takes up to 2,000,000 steps"):
        agents.train("FiniteHorizon-v0", "event_model", tmp_path, steps=10**7)
    assert not list(tmp_path.iterdir())


def test_too_many_events_are_refused():
    steps, _ = random_steps(untrained("FiniteHorizon-v0"), 100)
    states = torch.rand(len(steps.rewards), 8).mul(10).round() / 10
    moved = states + torch.randint(2, states.shape) / 10
    with pytest.raises(ValueError, match="event_model learns up to 48 kinds of step"):
        Events(steps._replace(states=states, next_states=moved), torch.zeros(8), 2 * torch.ones(8))


def test_its_recipe_follows_the_spaces_and_the_budget_alone():
    recipes = [
        agents.recipe_of(gym.make(task.train), "event_model")
        for task in pricing_gym.suite("challenge")[:-1]
    ]
    assert len({dataclasses.replace(each, history_columns=()) for each in recipes}) == 1
