"""Learns from a rollout in one pass. No step is used twice, so nothing needs clipping."""

from typing import Any

import torch

from pricing_gym.agents.actor_critic.model import Model
from pricing_gym.agents.actor_critic.rollout import Rollout
from pricing_gym.agents.actor_critic.soap import Soap

#: In units of a typical return. Errors count relative to the value plus this.
_SMALL_VALUE = 0.3


class Learner:
    """Holds an optimiser for each of the model's matrices."""

    def __init__(self, model: Model, recipe: dict[str, Any]) -> None:
        self._model = model
        self._recipe = recipe
        self._matrices = list(model.parameters())
        self._optimisers = [Soap(matrix, recipe["whitens"]) for matrix in self._matrices]
        self._rates = [
            recipe["memory_rate"] if name.startswith("memory") else recipe["learning_rate"]
            for name, _ in model.named_parameters()
        ]

    def update(self, rollout: Rollout, exploration: float, rate_share: float) -> None:
        """Take a step on each group of lanes, at this share of the learning rates."""
        lanes = rollout.is_real.shape[1]
        size = -(-lanes // self._recipe["minibatches"])
        for first in range(0, lanes, size):
            loss = self._loss(rollout, slice(first, first + size), exploration)
            gradients = torch.autograd.grad(loss, self._matrices)
            for optimiser, gradient, rate in zip(
                self._optimisers, gradients, self._rates, strict=True
            ):
                optimiser.step(gradient, rate * rate_share)

    def _loss(self, rollout: Rollout, lanes: slice, exploration: float) -> torch.Tensor:
        def rows(tensor: torch.Tensor) -> torch.Tensor:
            return tensor[:, lanes].flatten(0, 1)

        sequences = (
            rollout.observations[:, lanes],
            rollout.log_sums[lanes],
            rollout.is_first[:, lanes],
        )
        outputs, values = self._model.unroll(*sequences)
        masks = None if rollout.masks is None else rows(rollout.masks)
        actor_losses = self._model.distribution.loss(
            outputs, masks, rows(rollout.draws), rows(rollout.advantages), exploration
        )
        critic_losses = (values - rows(rollout.value_targets)).square() / 2
        weights = rows(rollout.is_real).float()
        if self._recipe["relative_errors"]:
            weights = weights / (values.detach().abs() + _SMALL_VALUE)
        return ((self._recipe["actor_weight"] * actor_losses + critic_losses) * weights).mean()
