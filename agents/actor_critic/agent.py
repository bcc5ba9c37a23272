"""The actor-critic as a member of `train`."""

import contextlib
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
import torch

from pricing_gym.agents.actor_critic import loop
from pricing_gym.agents.actor_critic.model import Model
from pricing_gym.agents.actor_critic.rollout import Collector
from pricing_gym.agents.actor_critic.settings import for_budget
from pricing_gym.agents.actor_critic.update import Learner
from pricing_gym.agents.adapters import OutsideAdapter
from pricing_gym.agents.agent import Agent, plain_torch
from pricing_gym.agents.runs import Normalisation
from pricing_gym.core import Array
from pricing_gym.evaluation.generators import global_generators


class ActorCriticAgent(Agent):
    """Its state holds the logs of its running sums, and then a 1 once an episode has begun."""

    network: Model

    def _build(self, normalisation: Normalisation | None) -> None:
        entries = gym.spaces.flatdim(self.adapter.inputs)
        # It measures its scales in training's own steps, and keeps them among its weights.
        self._normalise_with(Normalisation(mean=[0] * entries, spread=[1] * entries))
        with global_generators(self.first_seed):
            self.network = Model(entries, self.adapter.outputs, self.recipe)
        self.memory_size = self.network.sums + 1 if self.network.sums else 0

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Any, tuple[Array] | None]:
        """Return the action for one observation or a batch, and any state for the next call."""
        rows, is_one = self.adapter.rows(observation)
        memory = self._memory_from(state, episode_start, rows)
        actions = self.adapter.actions(self.respond(rows, memory, deterministic, action_masks))
        return (actions[0] if is_one else actions), ((memory,) if self.memory_size else None)

    def act(self, observations: Array) -> Array:
        return self.respond(observations, np.zeros((len(observations), self.memory_size)), True)

    @torch.no_grad()
    def respond(
        self, observations: Array, memory: Array, deterministic: bool, masks: Any = None
    ) -> Array:
        model = self.network
        space = self.adapter.outputs
        with plain_torch():
            if masks is not None and not isinstance(space, gym.spaces.Box):
                masks = torch.from_numpy(
                    np.asarray(masks, dtype=bool).reshape(len(observations), -1)
                )
            state = torch.from_numpy(memory).float()
            is_first = state[:, -1:].sum(1) == 0
            outputs, _, log_sums = model.step(model.scaled(observations), state[:, :-1], is_first)
            if deterministic:
                actions = model.distribution.mode(outputs, masks)
            else:
                actions, _ = model.distribution.sample(
                    outputs, masks, self.recipe["exploration"][1]
                )
        memory[:, :-1] = log_sums.numpy()
        memory[:, -1:] = 1
        return actions.numpy().reshape(len(observations), *space.shape or ()).astype(space.dtype)

    def _environments(self, lanes: int, steps: int) -> tuple[Any, Callable[[], Array] | None]:
        """Return a vector environment, and the function that reads its masks if it has any."""
        setting = self.setting
        adapter = self.adapter
        is_discrete = not isinstance(adapter.outputs, gym.spaces.Box)
        if not isinstance(adapter, OutsideAdapter):
            envs: Any = self.training_envs(lanes, steps, "NextStep")
            return envs, envs.action_masks if is_discrete else None
        envs = gym.vector.SyncVectorEnv([lambda: adapter.wrap(setting.make())] * lanes)
        if adapter.must_keep_to_masks:
            return envs, lambda: np.array(envs.call("action_masks"), dtype=bool).reshape(lanes, -1)
        return envs, None

    def _learn(self, steps: int, advance: Callable[[int], None]) -> None:
        recipe = for_budget(self.recipe, steps)
        lanes = recipe["lanes"]
        seed = self.first_seed + self.steps
        envs, read_masks = self._environments(lanes, steps)
        with contextlib.closing(envs), global_generators(seed):
            loop.train(
                Collector(envs, read_masks, self.network, self.lane_seeds(lanes)),
                Learner(self.network, recipe).update,
                recipe,
                steps // lanes,
                lambda count: advance(count * lanes),
                sets_scales=not self.steps,
            )
