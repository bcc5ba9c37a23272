"""The event model as a member of `train`."""

import contextlib
import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import torch

from pricing_gym.agents.agent import MaskedAgent, plain_torch
from pricing_gym.agents.event_model.choices import Choices
from pricing_gym.agents.event_model.collecting import StepCollector
from pricing_gym.agents.event_model.experience import logged_experience
from pricing_gym.agents.event_model.learning import RoundLearner
from pricing_gym.agents.event_model.policy import ChoicePolicy
from pricing_gym.agents.event_model.recipe import MAX_STEPS, EventModelRecipe
from pricing_gym.agents.logs import Log
from pricing_gym.agents.runs import Normalisation
from pricing_gym.core import Array, checks
from pricing_gym.evaluation.generators import global_generators


class EventModelAgent(MaskedAgent):
    """Its state holds its running sums, if it reads a history."""

    network: ChoicePolicy
    recipe: EventModelRecipe
    # Each round's policy rests on all the steps so far, and steps are too few to spare.
    selects_checkpoints = False

    def _build(self, normalisation: Normalisation | None) -> None:
        columns = gym.spaces.flatdim(self.adapter.inputs)
        # It measures its scales in training's own steps, and keeps them among its weights.
        self._normalise_with(Normalisation(mean=[0] * columns, spread=[1] * columns))
        with global_generators(self.first_seed):
            self.network = ChoicePolicy(
                columns, Choices(self.adapter.outputs, self.recipe), self.recipe
            )
        self.memory_size = self.network.memory.size

    @property
    def claim(self) -> float | None:
        """The return that its own model expects of an episode, or None until training ends."""
        return float(self.network.claim) if self.network.has_claim else None

    @torch.no_grad()
    def respond(
        self, observations: Array, memory: Array, deterministic: bool, masks: Any = None
    ) -> Array:
        policy = self.network
        with plain_torch():
            seen = torch.tensor(observations, dtype=torch.float32)
            sums = policy.memory.step(torch.tensor(memory, dtype=torch.float32), seen)
            choose = policy.best if deterministic else policy.explore
            places = choose(policy.memory.state(seen, sums), self._mask_rows(masks, len(seen)))
            memory[:] = sums.numpy()
            return policy.choices.to_space(places)

    def _learner(self) -> RoundLearner:
        assert isinstance(self.adapter.inputs, gym.spaces.Box)
        return RoundLearner(self.network, self.adapter.inputs, self.recipe)

    def _learn(self, steps: int, advance: Callable[[int], None]) -> None:
        recipe = self.recipe
        lanes = recipe.lanes(checks.integer("steps", steps, 1, MAX_STEPS))
        envs, read_masks = self._environments(lanes, steps, "SameStep")
        with contextlib.closing(envs), global_generators(self.first_seed + self.steps):
            collector = StepCollector(envs, read_masks, self.lane_seeds(lanes))
            learner = self._learner()
            taken = 0
            for share, effort in zip(recipe.round_ends, recipe.round_efforts(steps), strict=True):
                if count := int(share * (steps // lanes)) - taken:
                    learner.learn(collector.collect(self.network, count), effort, share == 1)
                    taken += count
                    advance(count * lanes)

    def learn_from_log(self, log: Log) -> None:
        started = time.perf_counter()
        with plain_torch(), global_generators(self.first_seed):
            self._learner().learn(
                logged_experience(log, self.network.choices), self.recipe.log_effort, is_last=True
            )
        self.seconds += time.perf_counter() - started
