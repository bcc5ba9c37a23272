"""The value approximator: fitted policy iteration on the public model, with a small network."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch.nn.functional import huber_loss

from pricing_gym.agents.agent import ROLLOUT_STEPS, Agent, normalisation_of
from pricing_gym.agents.algorithms import recipe_for
from pricing_gym.agents.runs import Normalisation
from pricing_gym.agents.value_models import value_model
from pricing_gym.agents.value_recipe import ValueRecipe
from pricing_gym.core import Array
from pricing_gym.core.lanes import Lanes
from pricing_gym.core.problem import HistoryObserver, Problem
from pricing_gym.envs.settings import Setting
from pricing_gym.envs.wrapping import is_bare
from pricing_gym.evaluation.generators import global_generators

#: The most observations kept to learn from, of the first episodes and of recent steps each.
_REPLAY = 100_000
#: Rows that go through the network at once, so that its layers stay in the cache.
_CHUNK = 4096
#: The share of lanes that finish an episode before learning starts.
_FIRST_EPISODES = 0.9
#: A small budget has fewer lanes, so that it lasts for this many rounds.
_LEAST_ROUNDS = 400
#: Rounds over which the learning rate rises, before it falls along a cosine.
_WARM_UP = 50
#: The error beyond which the loss grows linearly, so that no rare state dominates a batch.
_HUBER = 0.2
#: The network's output is clipped to this, so that its exponential stays finite.
_LARGEST_OUTPUT = 20


class ValueAgent(Agent):
    """An agent that learns the value of the observed state, and prices by the problem's structure.

    It uses the problem's public parameters and its own rollouts, and never a solver or an LP.

    Args:
        env: One of our environments whose demand model is known, unwrapped.
        seed: The same one trains the same agent.

    Examples:
        >>> env = gym.make("FiniteHorizon-v0")
        >>> agent = agents.ValueAgent(env).learn(5000)
        >>> pricing_gym.evaluate(agent, env).fraction > 0.99
        True
    """

    network: torch.nn.Sequential
    problem: Problem
    recipe: ValueRecipe

    def __init__(self, env: Any, seed: int = 0) -> None:
        if not is_bare(env):
            raise ValueError("ValueAgent learns from the problem's own model: pass env.unwrapped")
        setting = Setting.of(env, "ValueAgent")
        super().__init__(setting, "value", recipe_for("value", setting), seed)

    def _build(self, normalisation: Normalisation | None) -> None:
        self.model = value_model(self.problem)
        shown = self.problem.observer
        # It has the model, so it can rebuild the belief from a history, and learns on beliefs.
        self._history = shown if isinstance(shown, HistoryObserver) else None
        self.memory_size = self._history.recall_size if self._history else 0
        self._belief_problem = type(self.problem)(
            self.problem.id, self.problem.arguments | {"observation": "belief"}
        )
        steps = 1 if normalisation else ROLLOUT_STEPS
        observations, _ = self._warm_up(self._belief_problem, steps)
        features, guesses = self.model.describe(observations.astype(float))
        self._normalise_with(normalisation or normalisation_of(features))
        self._start_value = guesses[0].sum() or self.problem.model.money_unit
        with global_generators(self.first_seed):
            sizes = [features.shape[1], *self.recipe.layers]
            layers = []
            for before, after in itertools.pairwise(sizes):
                layers += [torch.nn.Linear(before, after), torch.nn.SiLU()]
            last = torch.nn.Linear(sizes[-1], guesses.shape[1])
            self.network = torch.nn.Sequential(*layers, last)
        for parameter in last.parameters():  # Start from the guesses.
            torch.nn.init.zeros_(parameter)

    def _factors(self, features: Array) -> torch.Tensor:
        """What the network multiplies each guess by."""
        outputs = self.network(torch.from_numpy(self.normalised(features)))
        return outputs.clamp(-_LARGEST_OUTPUT, _LARGEST_OUTPUT).exp()

    def _values(self, features: Array, guesses: Array) -> Array:
        with torch.no_grad():
            starts = range(0, max(len(features), 1), _CHUNK)
            factors = [self._factors(features[first : first + _CHUNK]).numpy() for first in starts]
        return guesses * np.concatenate(factors)

    def act(self, observations: Array) -> Array:
        if self.recipe.acts_carefully:
            return self.model.act_with_lookahead(observations, self._values)
        return self.model.act(observations, self._values, None)

    def respond(
        self, observations: Array, memory: Array, deterministic: bool, masks: Any = None
    ) -> Array:
        if self._history:
            memory[self._history.is_first(observations)] = 0
            observations = self._history.recall(observations, memory).astype(float)
        return self.act(observations)

    def _learn(self, steps: int, advance: Callable[[int], None]) -> None:
        problem = self._belief_problem
        recipe = self.recipe
        width = recipe.n_envs
        if self.recipe.keeps_budget:
            width = min(width, max(steps // _LEAST_ROUNDS, 1))
        generator = np.random.default_rng([self.first_seed, self.steps])
        lanes = Lanes.started(problem, self.first_seed + self.steps, width)

        def play() -> tuple[Array, Array]:
            """One step in each lane: the observations acted on, and which lanes then ended."""
            observations = lanes.observations.copy()
            actions = self.model.act(observations.astype(float), self._values, generator)
            lanes.step(problem.actions.rows(actions, width))
            ended = ~lanes.running
            lanes.reset(np.flatnonzero(ended))
            advance(width)
            return observations, ended

        # Whole episodes come first, and stay: without their ends, nothing anchors the values.
        episodes: list[Array] = []
        finished = np.zeros(width, dtype=bool)
        most_rounds = steps // width if self.recipe.keeps_budget else math.inf
        while finished.mean() < _FIRST_EPISODES and len(episodes) < 0.75 * most_rounds:
            observations, ended = play()
            episodes.append(observations)
            finished |= ended
        anchors = generator.permutation(np.concatenate(episodes))[:_REPLAY]
        recent = np.empty((_REPLAY // width * width, anchors.shape[1]), dtype=np.float32)
        optimiser = torch.optim.Adam(self.network.parameters(), betas=(0.9, 0.99), fused=True)
        rounds = max(math.ceil(steps / width) - len(episodes), steps // (2 * width), 1)
        rounds = int(min(rounds, most_rounds - len(episodes)))
        size = recipe.batch_size
        for done in range(rounds):
            recent[done * width % len(recent) :][:width] = play()[0]
            stored = min((done + 1) * width, len(recent))
            # The first episodes fill the batch at first, and always a quarter of it.
            old = max(size // 4, size - size * done // len(episodes))
            batch = np.concatenate(
                [generator.choice(anchors, old), generator.choice(recent[:stored], size - old)]
            )
            schedule = min((done + 1) / _WARM_UP, 1) * (1 + math.cos(math.pi * done / rounds)) / 2
            optimiser.param_groups[0]["lr"] = recipe.learning_rate * schedule
            optimiser.zero_grad()
            batch = self.model.training_states(batch.astype(float), generator)
            self._loss(batch, generator).backward()
            optimiser.step()

    def _loss(self, batch: Array, generator: np.random.Generator) -> torch.Tensor:
        """Relative errors, weighted down where little money is at stake."""
        if (fewer := self.model.one_unit_less(batch, generator)) is not None:
            batch = np.concatenate([batch, fewer])
        features, guesses = self.model.describe(batch)
        targets = self.model.targets(batch, self._values, generator) / np.maximum(guesses, 1e-100)
        weights = guesses / (guesses + self._start_value)
        wanted = torch.from_numpy(np.where(guesses > 0, targets, 1).astype(np.float32))
        # Relative to the current value, so that one far too low still has a gradient.
        factors = self._factors(features)
        now = factors.detach()
        errors = huber_loss(factors / now, wanted / now, "none", _HUBER)
        loss = (torch.from_numpy(weights.astype(np.float32)) * errors).mean()
        if fewer is None:
            return loss
        # Prices rest on the worth of one unit, which errors in a large stock's value would swamp.
        sizes = torch.from_numpy((guesses / self.problem.model.money_unit).astype(np.float32))
        more, less = ((factors - wanted) * sizes).chunk(2)
        return loss + huber_loss(more, less, delta=_HUBER)
