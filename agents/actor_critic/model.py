"""The actor-critic's learnt parts, and the scales of what it sees."""

from typing import Any

import torch
from gymnasium import spaces
from torch import Tensor, nn

from pricing_gym.agents.actor_critic.distributions import distribution_for
from pricing_gym.agents.actor_critic.memory import RunningSums, features
from pricing_gym.agents.actor_critic.network import Network
from pricing_gym.agents.actor_critic.recipe import ActorCriticRecipe


class Model(nn.Module):
    #: Observations are centred and scaled, and values are in units of a typical return.
    centre: Tensor
    spread: Tensor
    reward_unit: Tensor
    #: The index of the discount factor in an observation, if rewards come discounted. The default
    #: serves subclasses that have no recipe of their own.
    discount_entry: int | None = None

    def __init__(
        self, entries: int, action_space: spaces.Space[Any], recipe: ActorCriticRecipe
    ) -> None:
        super().__init__()
        self.sums = recipe.running_sums
        self.discount_entry = recipe.discount_entry
        self.distribution = distribution_for(action_space, recipe)
        self.network = Network(entries + self.sums, recipe.layers, self.distribution.outputs)
        self.memory = RunningSums(entries, self.sums, recipe.memory_layer) if self.sums else None
        self.register_buffer("centre", torch.zeros(entries))
        self.register_buffer("spread", torch.ones(entries))
        self.register_buffer("reward_unit", torch.ones(()))

    def scaled(self, observations: Any) -> Tensor:
        scaled = (torch.as_tensor(observations, dtype=torch.float32) - self.centre) / self.spread
        if self.discount_entry is not None:
            # The factor scales all later rewards alike, so the best action does not depend on it.
            scaled[:, self.discount_entry] = 0
        return scaled

    def step(
        self, scaled: Tensor, log_sums: Tensor, is_first: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Return the policy's parameters, the values and the new memory, in each lane."""
        if self.memory:
            log_sums = self.memory.step(log_sums, scaled, is_first)
        outputs, values = self.network(features(scaled, log_sums))
        return outputs, values, log_sums

    def unroll(self, scaled: Tensor, log_sums: Tensor, is_first: Tensor) -> tuple[Tensor, Tensor]:
        """Return parameters and values along sequences, with a row for each step of each lane."""
        if self.memory:
            scaled = features(scaled, self.memory.unroll(log_sums, scaled, is_first))
        return self.network(scaled.flatten(0, 1))
