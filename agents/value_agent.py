"""The value approximator: fitted policy iteration on the public model, with a small network."""

import itertools
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import torch

from pricing_gym.agents.agent import Agent, normalisation_of, random_rollouts
from pricing_gym.agents.value_models import MODELS
from pricing_gym.checks import Array
from pricing_gym.envs.lanes import Lanes
from pricing_gym.envs.registry import problem_of
from pricing_gym.evaluation.episodes import is_bare
from pricing_gym.evaluation.recipes import recipe_for
from pricing_gym.evaluation.runs import Normalisation
from pricing_gym.market.streams import Draws
from pricing_gym.problems.base import Problem

_REPLAY = 100_000
#: Rows that go through the network at once, so that its layers stay in the cache.
_CHUNK = 4096


class ValueAgent(Agent):
    """Learns the value of the observed state, and acts through the problem's own structure.

    It uses the problem's public parameters and its own rollouts, and never a solver or an LP.
    """

    network: torch.nn.Sequential

    def __init__(self, env: Any, seed: int = 0) -> None:
        problem = problem_of(env)
        if not is_bare(env):
            raise ValueError("ValueAgent learns from the problem's own model: pass env.unwrapped")
        self._setup(problem, recipe_for("value", problem), seed, None)

    @classmethod
    def build(
        cls,
        problem: Problem,
        algorithm: str,
        recipe: dict[str, Any],
        seed: int,
        normalisation: Normalisation | None,
    ) -> Self:
        agent = cls.__new__(cls)
        agent._setup(problem, recipe, seed, normalisation)
        return agent

    def _setup(
        self,
        problem: Problem,
        recipe: dict[str, Any],
        seed: int,
        normalisation: Normalisation | None,
    ) -> None:
        super().__init__(problem, "value", recipe, seed)
        self.model = MODELS[problem.family](problem)
        observations, _ = random_rollouts(problem, self.first_seed, 1 if normalisation else 200)
        features, rough = self.model.describe(observations.astype(float))
        self._normalise_with(normalisation or normalisation_of(features))
        self._start_size = rough[0].sum() or problem.money_unit
        with torch.random.fork_rng():
            torch.manual_seed(self.first_seed)
            sizes, layers = [features.shape[1], *recipe["layers"]], []
            for before, after in itertools.pairwise(sizes):
                layers += [torch.nn.Linear(before, after), torch.nn.SiLU()]
            self.network = torch.nn.Sequential(*layers, torch.nn.Linear(sizes[-1], rough.shape[1]))
        for parameter in self.network[-1].parameters():  # Start from the rough values.
            torch.nn.init.zeros_(parameter)

    def _factors(self, features: Array) -> torch.Tensor:
        return self.network(torch.from_numpy(self.normalised(features))).clamp(-20, 20).exp()

    def _values(self, features: Array, rough: Array) -> Array:
        with torch.no_grad():
            starts = range(0, max(len(features), 1), _CHUNK)
            factors = [self._factors(features[first : first + _CHUNK]).numpy() for first in starts]
        return rough * np.concatenate(factors)

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        return self.model.act(observations, self._values, None)

    def _learn(self, steps: int, advance: Callable[[int], None]) -> None:
        problem, recipe, width = self.problem, self.recipe, self.recipe["n_envs"]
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
        episodes, finished = [], np.zeros(width, dtype=bool)
        while finished.mean() < 0.9:
            observations, ended = play()
            episodes.append(observations)
            finished |= ended
        anchors = generator.permutation(np.concatenate(episodes))[:_REPLAY]
        recent = np.empty((_REPLAY // width * width, anchors.shape[1]), dtype=np.float32)
        optimiser = torch.optim.Adam(self.network.parameters(), betas=(0.9, 0.99), fused=True)
        rounds = max(math.ceil(steps / width) - len(episodes), steps // (2 * width), 1)
        size = recipe["batch_size"]
        for done in range(rounds):
            recent[done * width % len(recent) :][:width] = play()[0]
            stored = min((done + 1) * width, len(recent))
            old = max(size // 4, size - size * done // len(episodes))
            batch = np.concatenate(
                [generator.choice(anchors, old), generator.choice(recent[:stored], size - old)]
            )
            schedule = min((done + 1) / 50, 1) * (1 + math.cos(math.pi * done / rounds)) / 2
            optimiser.param_groups[0]["lr"] = recipe["learning_rate"] * schedule
            optimiser.zero_grad()
            self._loss(batch.astype(float), generator).backward()
            optimiser.step()

    def _loss(self, batch: Array, generator: np.random.Generator) -> torch.Tensor:
        """Relative errors, weighted down where little money is at stake."""
        if (fewer := self.model.one_unit_less(batch, generator)) is not None:
            batch = np.concatenate([batch, fewer])
        features, rough = self.model.describe(batch)
        targets = self.model.targets(batch, self._values, generator) / np.maximum(rough, 1e-100)
        weights = rough / (rough + self._start_size)
        wanted = torch.from_numpy(np.where(rough > 0, targets, 1).astype(np.float32))
        # Relative to the current value, so that one far too low still has a gradient.
        factors = self._factors(features)
        now = factors.detach()
        errors = torch.nn.functional.huber_loss(factors / now, wanted / now, "none", 0.2)
        loss = (torch.from_numpy(weights.astype(np.float32)) * errors).mean()
        if fewer is None:
            return loss
        # Prices rest on the worth of one unit, which errors in a large stock's value would swamp.
        sizes = torch.from_numpy((rough / self.problem.money_unit).astype(np.float32))
        more, less = ((factors - wanted) * sizes).chunk(2)
        return loss + torch.nn.functional.huber_loss(more, less, delta=0.2)
