"""For each kind of action space: how actions are drawn, and the policy gradient's loss.

`exploration` is the spread of a continuous action, or the entropy bonus of a discrete one. Masks
are in sb3-contrib's layout, shaped (rows, choices), or None.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from torch import Tensor, nn

from pricing_gym.agents.actor_critic.recipe import ActorCriticRecipe
from pricing_gym.agents.actor_critic.search import SearchResult
from pricing_gym.core.problem import Problem

#: The logit of a choice that a mask rules out.
_RULED_OUT = -1e4
#: How strongly a mean outside the action's bounds is pulled back. There it has no other gradient.
_PULL_INSIDE = 0.0125
#: The least share of the fine noise that a low price keeps.
_LEAST_NOISE = 0.2
#: How often the first policy leaves the best choice to hold, in an episode.
_FIRST_CHANGES = 3


class Distribution(nn.Module, ABC):
    #: How many of the network's outputs it takes.
    outputs: int

    def __init__(self, space: Any, recipe: ActorCriticRecipe) -> None:
        super().__init__()
        self.space = space
        self.recipe = recipe
        #: The actor's outputs are scaled, which sets how fast it learns beside the critic.
        self.scale = recipe.actor_scale

    def _keep(self, name: str, values: Tensor) -> None:
        """Keep values that a search sets. Only a recipe with a search saves them."""
        self.register_buffer(name, values, persistent=bool(self.recipe.search_share))

    def needs_start(self, problem: Problem) -> bool:
        """Return whether it can make use of a search for the best action to hold."""
        return False

    def start_from(self, start: SearchResult, prices: int) -> None:
        """Begin where a search has ended. The action's first `prices` entries are prices."""
        raise NotImplementedError

    @abstractmethod
    def mode(self, outputs: Tensor, masks: Tensor | None) -> Tensor:
        """Return the actions without noise, with a row for each."""

    @abstractmethod
    def sample(
        self, outputs: Tensor, masks: Tensor | None, exploration: float
    ) -> tuple[Tensor, Tensor]:
        """Return actions, and the draws that `loss` needs of them."""

    @abstractmethod
    def loss(
        self,
        outputs: Tensor,
        masks: Tensor | None,
        draws: Tensor,
        advantages: Tensor,
        exploration: float,
    ) -> Tensor:
        """Return each row's loss, whose gradient is the policy gradient with its sign turned."""


class NoisyMean(Distribution):
    """A continuous action is its mean plus noise, in units of half its range.

    Wide noise is normal, so that it also tries distant prices. Fine noise is plus or minus the
    spread, which measures the slope with less bias. Where the useful prices are a sliver of the
    range, `zoom` shrinks the noise and the network's outputs alike.
    """

    first_means: Tensor
    zoom: Tensor

    def __init__(self, space: spaces.Box, recipe: ActorCriticRecipe) -> None:
        super().__init__(space, recipe)
        self.outputs = space.shape[0]
        self._centre = torch.from_numpy((space.high + space.low) / 2)
        self._radius = torch.from_numpy((space.high - space.low) / 2)
        self._keep("first_means", torch.full(space.shape, recipe.first_action))
        self._keep("zoom", torch.ones(space.shape))

    def needs_start(self, problem: Problem) -> bool:
        return True

    def start_from(self, start: SearchResult, prices: int) -> None:
        if start.zoom < 1:
            self.first_means[:prices] = 2 * start.level - 1
            self.zoom[:prices] = start.zoom

    def _means(self, outputs: Tensor) -> Tensor:
        return torch.addcmul(self.first_means, outputs, self.zoom, value=self.scale)

    def _in_space(self, actions: Tensor) -> Tensor:
        return torch.addcmul(self._centre, actions.clamp(-1, 1), self._radius)

    def mode(self, outputs: Tensor, masks: Tensor | None) -> Tensor:
        return self._in_space(self._means(outputs))

    def sample(
        self, outputs: Tensor, masks: Tensor | None, exploration: float
    ) -> tuple[Tensor, Tensor]:
        means = self._means(outputs)
        draws = noise = torch.randn(outputs.shape)
        if exploration < self.recipe.fine_noise_below:
            draws = draws.sign()
            # The revenue's peak is narrow where the best price is low.
            noise = draws * ((means + 1) / (self.zoom * self.recipe.low_prices)).clamp(
                _LEAST_NOISE, 1
            )
        return self._in_space(means.addcmul_(noise, self.zoom, value=exploration)), draws

    def loss(
        self,
        outputs: Tensor,
        masks: Tensor | None,
        draws: Tensor,
        advantages: Tensor,
        exploration: float,
    ) -> Tensor:
        means = self._means(outputs)
        outside = (means - means.detach().clamp(-1, 1)) / self.zoom
        # The exact gradient would divide by the spread, and so grow noisier as the spread falls.
        return (
            _PULL_INSIDE * outside.square() - advantages[:, None] * draws * means / self.zoom
        ).sum(1)


class Bernoulli(Distribution):
    """Each entry of the action is 0 or 1, independently."""

    def __init__(self, space: spaces.MultiBinary, recipe: ActorCriticRecipe) -> None:
        super().__init__(space, recipe)
        self.outputs = space.shape[0]

    def _logits(self, outputs: Tensor, masks: Tensor | None) -> Tensor:
        logits = outputs * self.scale
        if masks is None:
            return logits
        may_be_zero, may_be_one = masks[:, 0::2], masks[:, 1::2]
        return torch.where(may_be_one, torch.where(may_be_zero, logits, -_RULED_OUT), _RULED_OUT)

    def mode(self, outputs: Tensor, masks: Tensor | None) -> Tensor:
        return (self._logits(outputs, masks) >= 0).float()

    def sample(
        self, outputs: Tensor, masks: Tensor | None, exploration: float
    ) -> tuple[Tensor, Tensor]:
        actions = (torch.rand(outputs.shape) < self._logits(outputs, masks).sigmoid()).float()
        return actions, actions

    def loss(
        self,
        outputs: Tensor,
        masks: Tensor | None,
        draws: Tensor,
        advantages: Tensor,
        exploration: float,
    ) -> Tensor:
        logits = self._logits(outputs, masks)
        with torch.no_grad():  # The slopes in each logit are quicker to write than to derive.
            chances = logits.sigmoid()
            log_chance_slope = draws - chances
            entropy_slope = -logits * chances * (1 - chances)
            slope = (
                advantages[:, None] * log_chance_slope + exploration / self.outputs * entropy_slope
            )
        return -(slope * logits).sum(1)


class Categorical(Distribution):
    """Each entry of the action is one of several choices, independently."""

    first_logits: Tensor

    def __init__(
        self, space: spaces.Discrete | spaces.MultiDiscrete, recipe: ActorCriticRecipe
    ) -> None:
        super().__init__(space, recipe)
        self._sizes = np.ravel(
            space.n if isinstance(space, spaces.Discrete) else space.nvec
        ).tolist()
        self.outputs = sum(self._sizes)
        self._keep("first_logits", torch.zeros(self.outputs))

    def needs_start(self, problem: Problem) -> bool:
        return problem.tasks[0].has_irreversible_choices

    def start_from(self, start: SearchResult, prices: int) -> None:
        # Even chances would soon make any change that cannot be undone, such as the last markdown,
        # and the states before it would never be seen. So an episode has only a few changes.
        steepness = math.log(max(start.steps_per_episode / _FIRST_CHANGES, 1))
        distances = (torch.arange(self.outputs) - int(start.level * self.outputs)).abs()
        self.first_logits[:] = -steepness * distances

    def _log_chances(self, outputs: Tensor, masks: Tensor | None) -> list[Tensor]:
        logits = torch.add(self.first_logits, outputs, alpha=self.scale)
        logits = logits if masks is None else torch.where(masks, logits, _RULED_OUT)
        return [part.log_softmax(1) for part in logits.split(self._sizes, 1)]

    def mode(self, outputs: Tensor, masks: Tensor | None) -> Tensor:
        return torch.stack([part.argmax(1) for part in self._log_chances(outputs, masks)], 1)

    def sample(
        self, outputs: Tensor, masks: Tensor | None, exploration: float
    ) -> tuple[Tensor, Tensor]:
        choices = []
        for part in self._log_chances(outputs, masks):
            below = part.exp().cumsum(1)
            choices.append((below < torch.rand(len(part), 1) * below[:, -1:]).sum(1))
        actions = torch.stack(choices, 1)
        return actions, actions

    def loss(
        self,
        outputs: Tensor,
        masks: Tensor | None,
        draws: Tensor,
        advantages: Tensor,
        exploration: float,
    ) -> Tensor:
        losses = torch.zeros(len(outputs))
        for entry, part in enumerate(self._log_chances(outputs, masks)):
            chosen = part.gather(1, draws[:, entry, None])[:, 0]
            entropy = -(part.exp() * part).sum(1)
            losses = losses - advantages * chosen - exploration / len(self._sizes) * entropy
        return losses


def distribution_for(space: spaces.Space[Any], recipe: ActorCriticRecipe) -> Distribution:
    kinds: dict[type, Any] = {spaces.Box: NoisyMean, spaces.MultiBinary: Bernoulli}
    return kinds.get(type(space), Categorical)(space, recipe)
