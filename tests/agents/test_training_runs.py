"""What `train` does around any algorithm: its recipe, its checkpoints and its report."""

import dataclasses
import json

import gymnasium as gym
import numpy as np
import pytest
import torch
from support import cli_json

from pricing_gym import agents
from pricing_gym.agents import algorithms
from pricing_gym.agents.agent import Agent, normalisation_of
from pricing_gym.agents.recipe import Recipe
from pricing_gym.core.lanes import Lanes
from pricing_gym.envs.settings import Setting


class Wanderer(Agent):
    """Its one action follows a script, whatever it earns."""

    script = ()

    def _build(self, normalisation):
        self._normalise_with(normalisation or normalisation_of(np.zeros((1, 2))))
        self.network = torch.nn.Linear(1, 1).requires_grad_(False)

    def act(self, observations):
        return np.full((len(observations), 1), self.network.bias.item(), np.float32)

    def _learn(self, steps, advance):
        for action in self.script:
            self.network.bias[:] = action
            advance(steps // len(self.script))


@pytest.mark.parametrize(
    ("script", "kept"),
    [
        ([-1, 0.4, 0.9, 0.9], 0.4),  # It collapses, and an earlier checkpoint is far better.
        ([0.9, 0.9, 0.9, 0.4], 0.4),
    ],
)
def test_the_best_checkpoint_is_kept_within_the_budget(script, kept, tmp_path, monkeypatch, capsys):
    line = algorithms.Algorithm(f"{__name__}:Wanderer", Recipe, lambda *_: Recipe(steps=1))
    monkeypatch.setitem(algorithms.ALGORITHMS, "wanderer", line)
    monkeypatch.setattr(Wanderer, "script", script)
    agent = agents.train("FiniteHorizon-v0", "wanderer", tmp_path, steps=200_000)
    assert agents.load(tmp_path).predict([1, 1])[0] == pytest.approx([kept])
    assert 192_000 < agent.steps <= 200_000
    printed = capsys.readouterr().err
    assert "wanderer: " in printed and "fixed_price: 9" in printed


def test_trials_count_exactly_the_steps_that_they_take(monkeypatch):
    from pricing_gym.agents.trials import play

    taken = []
    step = Lanes.step
    monkeypatch.setattr(Lanes, "step", lambda self, a: taken.append(len(a)) or step(self, a))
    problem = Setting("DecayBalancing-v0").problem()

    def choose(lanes, episodes):
        return np.full(len(episodes), -0.5)

    whole = play(problem, choose, [3, 4, 3, 5], 10**6)
    assert whole.steps == sum(taken) and whole.have_ended.all()
    assert whole.returns[0] == whole.returns[2]
    cut = play(problem, choose, [3, 4, 3, 5], whole.steps - 1)
    assert cut.steps < whole.steps and not cut.have_ended.all()


@pytest.mark.parametrize("algorithm", list(algorithms.ALGORITHMS))
def test_a_recipe_is_frozen_and_survives_json(algorithm):
    recipe = agents.recipe_of("FiniteHorizon-v0", algorithm, steps=5000)
    assert (recipe.steps, recipe.keeps_budget) == (5000, True)
    assert type(recipe).from_json(json.loads(json.dumps(recipe.as_json()))) == recipe
    with pytest.raises(dataclasses.FrozenInstanceError):
        recipe.steps = 1
    with pytest.raises(ValueError, match="the recipe's steps"):
        type(recipe).from_json(recipe.as_json() | {"steps": "many"})


def test_a_recipe_can_be_seen_without_training(tmp_path):
    command = ["train", "TwoMarkets-v0", "--algo", "ppo", "--out", tmp_path / "run"]
    shown = cli_json(*command, "--show-recipe")["recipes"]["TwoMarkets-v0"]
    assert shown == agents.recipe_of(gym.make("TwoMarkets-v0"), "ppo").as_json()
    assert shown["critic_lambda"] == 0.9
    assert not list(tmp_path.iterdir())
