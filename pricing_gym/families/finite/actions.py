"""A finite problem's actions: a place on each action variable's list."""

from typing import Any

import numpy as np
from gymnasium import spaces

from pricing_gym.core import Array, checks
from pricing_gym.core.actions import Actions
from pricing_gym.families.finite.lists import Variables


class ListActions(Actions):
    """An action has an entry for each variable: its place, or that place scaled to [−1, 1]."""

    modes = ("discrete", "scaled")

    def __init__(self, mode: Any, variables: Variables) -> None:
        self.mode = checks.choice("actions", mode, self.modes)
        self.variables = variables
        self.sizes = np.array(variables.sizes, dtype=np.int64)
        self.choices = int(self.sizes.max()) if self.mode == "discrete" else 0
        if self.mode == "scaled":
            self.space = spaces.Box(-1, 1, self.sizes.shape, np.float32)
        elif len(self.sizes) == 1:
            self.space = spaces.Discrete(self.choices)
        else:
            self.space = spaces.MultiDiscrete(self.sizes)

    def are_valid(self, rows: Array) -> bool:
        return super().are_valid(rows) and not (self.choices and (rows >= self.sizes).any())

    def allowed(self) -> str:
        if not self.choices:
            return super().allowed()
        lists = zip(self.variables.lists, self.sizes, strict=True)
        return "places on the lists: " + ", ".join(
            f"0 to {size - 1} for {name}" for name, size in lists
        )

    def check_not_all_outside(self, lowest: float, highest: float, advice: str = "") -> None:
        advice = "an action is a place on a list, and mdp.rule takes values in real units"
        super().check_not_all_outside(lowest, highest, advice)

    def from_uniform(self, draws: Array) -> Array:
        return self._from_places(np.floor(draws * self.sizes))

    def _from_places(self, places: Array) -> Array:
        if not self.choices:
            places = 2 * places / np.maximum(self.sizes - 1, 1) - 1
        return self._typed(places)

    def encode(self, numbers: Array) -> Array:
        """Return the actions, in the action space, that have these numbers."""
        return self._from_places(np.column_stack(self.variables.places(numbers)))

    def numbers(self, rows: Array) -> Array:
        """Return the numbers of valid action rows."""
        if not self.choices:
            rows = np.floor((rows.clip(-1, 1) + 1) / 2 * (self.sizes - 1) + 0.5)
        return self.variables.from_places(rows)

    def posted(self, rows: Array) -> Array:
        return np.column_stack(list(self.variables.values(self.numbers(rows)).values()))
