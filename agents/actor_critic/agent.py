"""The actor-critic as a member of `train`."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import torch

from pricing_gym.agents.actor_critic import loop
from pricing_gym.agents.actor_critic.model import Model
from pricing_gym.agents.actor_critic.recipe import ActorCriticRecipe
from pricing_gym.agents.actor_critic.rollout import Collector
from pricing_gym.agents.actor_critic.search import find_start
from pricing_gym.agents.actor_critic.update import Learner
from pricing_gym.agents.agent import MaskedAgent, plain_torch
from pricing_gym.agents.runs import Normalisation
from pricing_gym.core import Array
from pricing_gym.core.problem import Problem
from pricing_gym.evaluation.generators import global_generators


class ActorCriticAgent(MaskedAgent):
    """Its state holds the logs of its running sums, and then a 1 once an episode has begun."""

    network: Model
    recipe: ActorCriticRecipe

    def _build(self, normalisation: Normalisation | None) -> None:
        entries = gym.spaces.flatdim(self.adapter.inputs)
        # It measures its scales in training's own steps, and keeps them among its weights.
        self._normalise_with(Normalisation(mean=[0] * entries, spread=[1] * entries))
        with global_generators(self.first_seed):
            self.network = Model(entries, self.adapter.outputs, self.recipe)
        self.memory_size = self.network.sums + 1 if self.network.sums else 0

    @torch.no_grad()
    def respond(
        self, observations: Array, memory: Array, deterministic: bool, masks: Any = None
    ) -> Array:
        model = self.network
        space = self.adapter.outputs
        with plain_torch():
            masks = self._mask_rows(masks, len(observations))
            state = torch.from_numpy(memory).float()
            is_first = state[:, -1:].sum(1) == 0
            outputs, _, log_sums = model.step(model.scaled(observations), state[:, :-1], is_first)
            if deterministic:
                actions = model.distribution.mode(outputs, masks)
            else:
                actions, _ = model.distribution.sample(outputs, masks, self.recipe.exploration[1])
        memory[:, :-1] = log_sums.numpy()
        memory[:, -1:] = 1
        return actions.numpy().reshape(len(observations), *space.shape or ()).astype(space.dtype)

    def _search(self, problem: Problem, steps: int) -> int:
        """Start the policy where the useful prices lie. Returns the steps that this took."""
        distribution = self.network.distribution
        if not distribution.needs_start(problem):
            return 0
        start = find_start(problem, self.first_seed, int(self.recipe.search_share * steps))
        if not math.isnan(start.level):
            distribution.start_from(start, problem.actions.slots)
        return start.steps

    def _learn(self, steps: int, advance: Callable[[int], None]) -> None:
        recipe = self.recipe
        is_new = not self.steps
        if is_new and self.problem and recipe.search_share:
            searched = self._search(self.problem, steps)
            advance(searched)
            steps -= searched
        lanes = recipe.lanes(steps)
        seed = self.first_seed + self.steps
        envs, read_masks = self._environments(lanes, steps, "NextStep")
        with contextlib.closing(envs), global_generators(seed):
            loop.train(
                Collector(envs, read_masks, self.network, self.lane_seeds(lanes)),
                Learner(self.network, recipe, steps).update,
                recipe,
                steps // lanes,
                lambda count: advance(count * lanes),
                sets_scales=is_new,
            )
