"""For each kind of action space: how actions are drawn, and the policy gradient's loss.

`exploration` is the spread of a continuous action, or the entropy bonus of a discrete one. Masks
are in sb3-contrib's layout, shaped (rows, choices), or None.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from torch import Tensor

#: The logit of a choice that a mask rules out.
_RULED_OUT = -1e4
#: How strongly a mean outside the action's bounds is pulled back. There it has no other gradient.
_PULL_INSIDE = 0.0125
#: The least share of the fine noise that a low price keeps.
_LEAST_NOISE = 0.2


class Distribution(ABC):
    #: How many of the network's outputs it takes.
    parameters: int

    def __init__(self, space: Any, recipe: dict[str, Any]) -> None:
        self.space = space
        self.recipe = recipe
        #: The actor's outputs are scaled, which sets how fast it learns beside the critic.
        self.scale = recipe["actor_scale"]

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
    spread, which measures the slope with less bias.
    """

    def __init__(self, space: spaces.Box, recipe: dict[str, Any]) -> None:
        super().__init__(space, recipe)
        self.parameters = space.shape[0]
        self._centre = torch.from_numpy((space.high + space.low) / 2)
        self._radius = torch.from_numpy((space.high - space.low) / 2)

    def _means(self, outputs: Tensor) -> Tensor:
        return outputs * self.scale + self.recipe["first_action"]

    def _in_space(self, actions: Tensor) -> Tensor:
        return torch.addcmul(self._centre, actions.clamp(-1, 1), self._radius)

    def mode(self, outputs: Tensor, masks: Tensor | None) -> Tensor:
        return self._in_space(self._means(outputs))

    def sample(
        self, outputs: Tensor, masks: Tensor | None, exploration: float
    ) -> tuple[Tensor, Tensor]:
        means = self._means(outputs)
        draws = noise = torch.randn(outputs.shape)
        if exploration < self.recipe.get("fine_noise_below", 0):
            draws = draws.sign()
            # The revenue's peak is narrow where the best price is low.
            noise = draws * ((means + 1) / self.recipe["low_prices"]).clamp(_LEAST_NOISE, 1)
        return self._in_space(means.add_(noise, alpha=exploration)), draws

    def loss(
        self,
        outputs: Tensor,
        masks: Tensor | None,
        draws: Tensor,
        advantages: Tensor,
        exploration: float,
    ) -> Tensor:
        means = self._means(outputs)
        outside = means - means.detach().clamp(-1, 1)
        # The exact gradient would divide by the spread, and so grow noisier as the spread falls.
        return (_PULL_INSIDE * outside.square() - advantages[:, None] * draws * means).sum(1)


class Bernoulli(Distribution):
    """Each entry of the action is 0 or 1, independently."""

    def __init__(self, space: spaces.MultiBinary, recipe: dict[str, Any]) -> None:
        super().__init__(space, recipe)
        self.parameters = space.shape[0]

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
                advantages[:, None] * log_chance_slope
                + exploration / self.parameters * entropy_slope
            )
        return -(slope * logits).sum(1)


class Categorical(Distribution):
    """Each entry of the action is one of several choices, independently."""

    def __init__(
        self, space: spaces.Discrete | spaces.MultiDiscrete, recipe: dict[str, Any]
    ) -> None:
        super().__init__(space, recipe)
        self._sizes = np.ravel(
            space.n if isinstance(space, spaces.Discrete) else space.nvec
        ).tolist()
        self.parameters = sum(self._sizes)

    def _log_chances(self, outputs: Tensor, masks: Tensor | None) -> list[Tensor]:
        logits = outputs * self.scale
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


def distribution_for(space: spaces.Space[Any], recipe: dict[str, Any]) -> Distribution:
    kinds: dict[type, Any] = {spaces.Box: NoisyMean, spaces.MultiBinary: Bernoulli}
    return kinds.get(type(space), Categorical)(space, recipe)
