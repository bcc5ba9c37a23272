"""Learns from a rollout in one pass. No step is used twice, so nothing needs clipping."""

import torch

from pricing_gym.agents.actor_critic.model import Model
from pricing_gym.agents.actor_critic.recipe import ActorCriticRecipe
from pricing_gym.agents.actor_critic.rollout import Rollout
from pricing_gym.agents.soap import Soap

#: In units of a typical return. Errors count relative to the value plus this.
_SMALL_VALUE = 0.3


class Learner:
    """Holds an optimiser for each of the model's matrices."""

    def __init__(self, model: Model, recipe: ActorCriticRecipe, steps: int) -> None:
        self._model = model
        self._recipe = recipe
        self._matrices = list(model.parameters())
        self._optimisers = [Soap(matrix, recipe.whitens) for matrix in self._matrices]
        self._rates = [
            recipe.memory_rate if name.startswith("memory") else recipe.first_learning_rate(steps)
            for name, _ in model.named_parameters()
        ]

    def update(self, rollout: Rollout, exploration: float, rate_share: float) -> None:
        """Take a step on each group of lanes, at this share of the learning rates."""
        lanes = rollout.weights.shape[1]
        size = -(-lanes // self._recipe.minibatches)
        for first in range(0, lanes, size):
            loss = self._loss(rollout.of_lanes(slice(first, first + size)), exploration)
            gradients = torch.autograd.grad(loss, self._matrices)
            for optimiser, gradient, rate in zip(
                self._optimisers, gradients, self._rates, strict=True
            ):
                optimiser.step(gradient, rate * rate_share)

    def _loss(self, rollout: Rollout, exploration: float) -> torch.Tensor:
        outputs, values = self._model.unroll(
            rollout.observations, rollout.log_sums, rollout.is_first
        )
        masks = None if rollout.masks is None else rollout.masks.flatten(0, 1)
        actor_losses = self._model.distribution.loss(
            outputs, masks, rollout.draws.flatten(0, 1), rollout.advantages.flatten(), exploration
        )
        critic_losses = (values - rollout.value_targets.flatten()).square() / 2
        weights = rollout.weights.flatten()
        if self._recipe.relative_errors:
            weights = weights / (values.detach().abs() + _SMALL_VALUE)
        return ((self._recipe.actor_weight * actor_losses + critic_losses) * weights).mean()
