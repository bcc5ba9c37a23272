"""Steps a Gymnasium vector environment, which resets a lane in the step after its ending."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium.vector import SyncVectorEnv
from torch import Tensor

from pricing_gym.agents.actor_critic.model import Model
from pricing_gym.agents.actor_critic.recipe import ActorCriticRecipe
from pricing_gym.core import Array

#: The warm-up ends once this share of the lanes has finished an episode.
_FINISHED_SHARE = 0.8
#: The least spread of an entry of size 1: one that the first policy hardly moves, later ones may.
_LEAST_SPREAD = 0.3
#: The lanes restart in this many groups, at even steps through an episode.
_PHASES = 16


class Rollout(NamedTuple):
    """Tensors shaped (steps, lanes, ...), but for `log_sums`, which is the memory before them."""

    observations: Tensor
    log_sums: Tensor
    is_first: Tensor
    masks: Tensor | None
    draws: Tensor
    #: How much a step counts: 0 if it only resets its lane, and else its discount factor, or 1.
    weights: Tensor
    advantages: Tensor
    value_targets: Tensor

    def of_lanes(self, lanes: slice) -> "Rollout":
        parts = Rollout._make(None if each is None else each[:, lanes] for each in self)
        return parts._replace(log_sums=self.log_sums[lanes])


def lambda_advantages(
    rewards: Array,
    values: Array,
    ended: Array,
    terminated: Array,
    discount: float | Array,
    decay: float,
) -> Array:
    """Return generalised advantage estimates, shaped (steps, lanes).

    `values` and `ended` have a row more than the others: row t + 1 follows step t. After a
    truncation that row holds the last observation's value, from which the estimate bootstraps.
    `discount` is one number, or one for each reward.
    """
    is_real = ~ended[:-1]
    errors = (rewards + discount * values[1:] * ~terminated - values[:-1]) * is_real
    carried = (is_real & ~ended[1:]) * np.asarray(discount * decay, dtype=np.float32)
    for step in reversed(range(len(errors) - 1)):
        errors[step] += carried[step] * errors[step + 1]
    return errors


def undiscounted(rewards: Array, factors: Array) -> tuple[Array, Array]:
    """Return each discounted reward as of its own step's start, and the discount over that step.

    `factors` has a row more than `rewards`: the discount factor before each step, and at the end.
    Values then keep one scale through an episode, while the factor falls a millionfold.
    """
    return rewards / factors[:-1], factors[1:] / factors[:-1]


class Collector:
    """Plays the model's policy in every lane, and keeps each lane's place between rollouts."""

    def __init__(
        self,
        envs: Any,
        read_masks: Callable[[], Array] | None,
        model: Model,
        seeds: list[int],
        group: int = 1,
    ) -> None:
        """Each `group` of successive lanes plays one game, and so restarts together."""
        self._group = group
        self._envs = envs
        self._read_masks = read_masks
        self._model = model
        # Our observations are free of units, and other people's may be of any size.
        self._has_own_units = isinstance(envs, SyncVectorEnv)
        self.lanes = envs.num_envs
        self._observations = envs.reset(seed=seeds)[0]
        self._log_sums = torch.zeros(self.lanes, model.sums)
        self._is_first = np.ones(self.lanes, dtype=bool)
        self._ended = np.zeros(self.lanes, dtype=bool)

    @torch.inference_mode()
    def _step(self, exploration: float) -> tuple[Any, ...]:
        """Take a step. Returns the inputs, masks, draws, values, rewards and terminations."""
        scaled = self._model.scaled(self._observations)
        is_first = torch.from_numpy(self._is_first)
        masks = torch.from_numpy(self._read_masks()) if self._read_masks else None
        outputs, values, self._log_sums = self._model.step(scaled, self._log_sums, is_first)
        actions, draws = self._model.distribution.sample(outputs, masks, exploration)
        shaped = actions.numpy().reshape(self._envs.action_space.shape)
        self._observations, rewards, terminated, truncated, _ = self._envs.step(shaped)
        self._is_first = self._ended
        self._ended = terminated | truncated
        return scaled, is_first, masks, draws, values.numpy(), rewards, terminated

    @torch.no_grad()
    def warm_up(
        self, most_steps: int, exploration: float, discount: float, sets_scales: bool
    ) -> int:
        """Play about an episode, and spread the lanes over it. Returns the steps in each lane.

        Seasons of one length would otherwise run in step, and a rollout would see only part of one.
        """
        seen: list[Array] = []
        returns = np.zeros(self.lanes)
        is_running = np.ones(self.lanes, dtype=bool)
        while len(seen) < most_steps // 2 and is_running.mean() > 1 - _FINISHED_SHARE:
            seen.append(self._observations[:256])
            returns += self._step(exploration)[-2] * is_running * discount ** len(seen)
            is_running &= ~self._ended
        for step in range(len(seen)):
            restarts = np.arange(self.lanes) // self._group % _PHASES * len(seen) // _PHASES == step
            if restarts.any():
                self._observations = self._envs.reset(options={"reset_mask": restarts.copy()})[0]
                self._is_first = self._is_first | restarts
                self._ended = self._ended & ~restarts
            self._step(exploration)
        if sets_scales and seen:
            self._set_scales(np.concatenate(seen), returns)
        return 2 * len(seen)

    def _set_scales(self, observations: Array, returns: Array) -> None:
        if not np.isfinite(returns).all():
            raise ValueError("the environment gave a reward that is not finite")
        sizes = np.maximum(abs(observations).max(0), 1) if self._has_own_units else 1
        spread = np.maximum(observations.std(0, dtype=float), _LEAST_SPREAD * sizes)
        self._model.centre[:] = torch.from_numpy(observations.mean(0, dtype=float))
        self._model.spread[:] = torch.from_numpy(spread)
        self._model.reward_unit.fill_(np.sqrt(np.mean(returns**2)) or 1.0)

    @torch.no_grad()
    def collect(self, steps: int, exploration: float, recipe: ActorCriticRecipe) -> Rollout:
        model = self._model
        first_sums = self._log_sums
        ended = [self._ended]
        observations = [self._observations]
        records = []
        for _ in range(steps):
            records.append(self._step(exploration))
            ended.append(self._ended)
            observations.append(self._observations)
        scaled, is_first, masks, draws, values, rewards, terminated = zip(*records, strict=True)
        last = model.scaled(self._observations), self._log_sums, torch.from_numpy(self._is_first)
        all_values = np.stack([*values, model.step(*last)[1].numpy()])
        all_ended = np.stack(ended)
        scaled_rewards = np.array(rewards, dtype=np.float32) / float(model.reward_unit)
        discount: float | Array = recipe.gamma
        weights = (~all_ended[:-1]).astype(np.float32)
        if model.discount_entry is not None:
            factors = np.stack(observations)[:, :, model.discount_entry]
            scaled_rewards, discount = undiscounted(scaled_rewards, factors)
            # Late steps are many, but matter only as much as their rewards do.
            weights *= factors[:-1]
        history = scaled_rewards, all_values, all_ended, np.stack(terminated), discount
        advantages = errors = lambda_advantages(*history, recipe.actor_lambda)
        if recipe.critic_lambda != recipe.actor_lambda:
            errors = lambda_advantages(*history, recipe.critic_lambda)
        return Rollout(
            observations=torch.stack(scaled),
            log_sums=first_sums.clone(),
            is_first=torch.stack(is_first),
            masks=torch.stack(masks) if self._read_masks else None,
            draws=torch.stack(draws),
            weights=torch.from_numpy(weights),
            advantages=torch.from_numpy(advantages),
            value_targets=torch.from_numpy(errors + all_values[:-1]),
        )
