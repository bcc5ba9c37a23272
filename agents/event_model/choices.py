"""Any action space as a list of choices for each entry of the action."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from torch import Tensor
from torch.nn.functional import one_hot

from pricing_gym.agents.event_model.recipe import EventModelRecipe, choice_counts
from pricing_gym.core import Array


class Choices:
    """Converts between places on the lists, values in [−1, 1], and the space's own actions.

    A continuous entry gets a grid. All entries' choices lie side by side in a row of scores or of
    masks, as in sb3-contrib.
    """

    def __init__(self, space: spaces.Space[Any], recipe: EventModelRecipe) -> None:
        self._space = space
        self.is_continuous = isinstance(space, spaces.Box)
        self.sizes = choice_counts(space, recipe.grid)
        power = recipe.grid_power if self.is_continuous else 1
        grids = [2 * torch.linspace(0, 1, size) ** power - 1 for size in self.sizes]
        #: For each choice: its value, its place on its list, and the entry that it belongs to.
        self.all_values = torch.cat(grids)
        self.places = torch.cat([torch.arange(size) for size in self.sizes])
        self.entries = torch.arange(len(self.sizes)).repeat_interleave(torch.tensor(self.sizes))
        self.last_places = torch.tensor(self.sizes) - 1
        self._offsets = torch.tensor([0, *self.sizes[:-1]]).cumsum(0)
        self.count = len(self.all_values)

    def values(self, places: Tensor) -> Tensor:
        """Return the values of places shaped (rows, entries)."""
        return self.all_values[places + self._offsets]

    def best(self, scores: Tensor, masks: Tensor | None) -> Tensor:
        """Return each entry's allowed place of the highest score, shaped (rows, entries)."""
        scores = scores if masks is None else scores.masked_fill(~masks, -torch.inf)
        return torch.stack([part.argmax(1) for part in scores.split(self.sizes, 1)], 1)

    def alternatives(self, values: Tensor) -> Tensor:
        """Return the actions with one entry set to each choice, as (rows, choices, entries)."""
        is_changed = one_hot(self.entries).bool()
        return torch.where(is_changed, self.all_values[:, None], values[:, None, :])

    def indicators(self, values: Tensor) -> Tensor:
        """Return a 1 for each discrete choice that was made. Continuous actions have no columns."""
        if self.is_continuous:
            return values[..., :0]
        return ((values[..., self.entries] - self.all_values).abs() < 1e-4).float()

    def to_space(self, places: Tensor) -> Array:
        """Return the space's actions for places shaped (rows, entries)."""
        space = self._space
        actions = places.numpy()
        if isinstance(space, spaces.Box):
            shares = (self.values(places).numpy() + 1) / 2
            actions = np.clip(space.low + shares * (space.high - space.low), space.low, space.high)
        return actions.reshape(len(places), *space.shape or ()).astype(space.dtype)

    def from_space(self, actions: Array) -> Tensor:
        """Return the values of the space's actions, shaped (rows, entries)."""
        space = self._space
        rows = actions.reshape(len(actions), -1)
        if isinstance(space, spaces.Box):
            shares = (rows - space.low) / (space.high - space.low)
            return torch.tensor(2 * shares.clip(0, 1) - 1, dtype=torch.float32)
        return self.values(torch.tensor(rows, dtype=torch.int64))
