"""Action modes: from what an agent returns to prices, and back."""

import copy
import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium import spaces

from pricing_gym import checks
from pricing_gym.checks import Array
from pricing_gym.jit import inlined

PRICE_MODES = ("scaled", "price", "discrete")
SCALED, MONEY, DISCRETE = range(3)
# Entries of a price menu. The grid's prices follow. CHOICES is 0 for continuous actions.
MODE, LOW, HIGH, CHOICES, GRID = range(5)
MAX_GRID = 100_000
PRICE_DEFAULTS = {"actions": "scaled", "price_range": None, "price_grid": 21}


@inlined
def are_valid(actions: Array, choices: float) -> bool:
    """Whether all actions are finite or, given a number of choices, one of them."""
    faults = 0
    entries = actions.flat
    if choices:
        for i in range(actions.size):
            action = entries[i]
            faults += (action != np.floor(action)) | (action < 0) | (action >= choices)
    else:
        for i in range(actions.size):
            faults += not abs(entries[i]) < math.inf
    return faults == 0


@inlined
def fill_prices(menu: Array, actions: Array, slot: int, prices: Array) -> None:
    low, high = menu[LOW], menu[HIGH]
    if menu[MODE] == DISCRETE:
        for lane in range(len(prices)):
            prices[lane] = menu[min(GRID + int(actions[lane, slot]), len(menu) - 1)]
        return
    for lane in range(len(prices)):
        prices[lane] = actions[lane, slot]
    if menu[MODE] == SCALED:
        for lane in range(len(prices)):
            share = (min(max(prices[lane], -1.0), 1.0) + 1) / 2
            prices[lane] = low * (1 - share) + high * share
    else:
        for lane in range(len(prices)):
            prices[lane] = min(max(prices[lane], low), high)


@inlined
def stop_threshold(menu: Array) -> float:
    """With stopping, a last entry above this stops: a positive one, or the last choice."""
    return menu[CHOICES] - 2 if menu[MODE] == DISCRETE else 0.0


class Actions(ABC):
    """An action space. Kernels take its actions as float64 rows, one per lane."""

    modes: tuple[str, ...]
    mode: str
    space: spaces.Space[Any]
    #: How many values each entry may take, or 0 for any finite number.
    choices: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.space.shape or ()

    @property
    def width(self) -> int:
        return math.prod(self.shape)

    def fresh_space(self) -> spaces.Space[Any]:
        """A copy with a random generator of its own."""
        return copy.deepcopy(self.space)

    def rows(self, actions: Any, lanes: int | None) -> Array:
        """Check the shape of one action (`lanes` is None) or of a batch, and make rows of it."""
        batch = () if lanes is None else (lanes,)
        try:
            array = np.asarray(actions)
        except (ValueError, TypeError) as error:
            raise checks.refusal("an action", f"an array in {self.space}", actions) from error
        if array.dtype.kind not in "fiub":
            raise checks.refusal("an action", f"numbers in {self.space}", actions)
        lone_price = self.shape == (1,) and array.shape == batch
        if array.shape != batch + self.shape and not lone_price:
            raise ValueError(
                f"an action must have shape {batch + self.shape} for {self.space}, "
                f"not {array.shape}"
            )
        return np.array(array, dtype=float, order="C").reshape(-1, self.width)

    def checked_rows(self, actions: Any, lanes: int) -> Array:
        rows = self.rows(actions, lanes)
        if not are_valid(rows, float(self.choices)):
            raise self.invalid(rows)
        return rows

    def invalid(self, rows: Array) -> ValueError:
        """The error for rows that a kernel refused."""
        bad = next(row for row in rows if not are_valid(row[None].copy(), float(self.choices)))
        allowed = f"whole numbers from 0 to {self.choices - 1}" if self.choices else "finite"
        return checks.refusal("an action's entries", allowed, bad.tolist())

    def from_uniform(self, draws: Array) -> Array:
        """Uniformly random actions, from uniform draws shaped (lanes, width)."""
        if isinstance(self.space, spaces.Box):
            low, high = self.space.low, self.space.high
            return self._typed(np.clip(low + draws * (high - low), low, high))
        return self._typed(np.floor(draws * self.choices))

    def _typed(self, rows: Array) -> Array:
        return rows.astype(self.space.dtype).reshape(len(rows), *self.shape)

    @abstractmethod
    def posted(self, rows: Array) -> Array | None:
        """The prices or bid prices that these actions post, for pictures."""


class PriceActions(Actions):
    """`slots` prices and, with `stopping`, the choice to stop."""

    modes = PRICE_MODES

    def __init__(
        self, arguments: dict[str, Any], top_price: float, slots: int = 1, stopping: bool = False
    ) -> None:
        """Reads `actions`, `price_range` and `price_grid`, and writes back their checked forms."""
        self.mode = checks.choice("actions", arguments["actions"], PRICE_MODES)
        self.slots, self.stopping = slots, stopping
        self.low, self.high = 0.0, top_price
        limits = [0.0, checks.HUGE]
        if arguments["price_range"] is not None:
            limits = checks.interval("price_range", arguments["price_range"])
            self.low, self.high = arguments["price_range"] = limits
        grid = arguments["price_grid"]
        if checks.is_list(grid):
            arguments["price_grid"] = checks.number_list("price_grid", grid, MAX_GRID, *limits)
            self.grid = np.array(arguments["price_grid"])
            if self.mode == "discrete":
                self.high = max(self.high, self.grid.max())
        else:
            arguments["price_grid"] = checks.integer("price_grid", grid, 2, MAX_GRID)
            self.grid = np.linspace(self.low, self.high, arguments["price_grid"])
        self.choices = len(self.grid) + stopping if self.mode == "discrete" else 0
        head = [PRICE_MODES.index(self.mode), self.low, self.high, self.choices]
        self.menu = np.concatenate([head, self.grid])
        self.space = self._space()

    def _space(self) -> spaces.Space[Any]:
        if self.mode == "discrete":
            if self.slots == 1:
                return spaces.Discrete(self.choices)
            return spaces.MultiDiscrete([self.choices] * self.slots)
        price = (-1, 1) if self.mode == "scaled" else (self.low, self.high)
        low, high = np.array([price] * self.slots + [(-1, 1)] * self.stopping, dtype=np.float32).T
        return spaces.Box(low, high)

    def encode(self, prices: Array, stops: Array | None = None) -> Array:
        """The actions nearest to prices shaped (lanes, slots)."""
        prices = np.clip(prices.reshape(-1, self.slots), self.low, self.high)
        stops = np.zeros(len(prices), dtype=bool) if stops is None else stops
        if self.mode == "discrete":
            order = np.argsort(self.grid)
            midpoints = (self.grid[order][1:] + self.grid[order][:-1]) / 2
            nearest = order[np.searchsorted(midpoints, prices)]
            return self._typed(np.where(stops[:, None], len(self.grid), nearest))
        if self.mode == "scaled":
            prices = 2 * (prices - self.low) / (self.high - self.low) - 1
        if self.stopping:
            prices = np.column_stack([prices, np.where(stops, 1.0, -1.0)])
        return self._typed(prices)

    def nearest(self, prices: Array) -> Array:
        """The nearest prices that can be posted, as (lanes, slots)."""
        if self.mode == "discrete":
            return self.grid[self.encode(prices)].reshape(-1, self.slots)
        return np.clip(prices.reshape(-1, self.slots), self.low, self.high)

    def decode(self, rows: Array) -> tuple[Array, Array]:
        """The prices, shaped (lanes, slots), and the stops that valid rows stand for."""
        prices = np.empty((self.slots, len(rows)))
        for slot in range(self.slots):
            fill_prices(self.menu, rows, slot, prices[slot])
        return prices.T, (rows[:, -1] > stop_threshold(self.menu)) & self.stopping

    def posted(self, rows: Array) -> Array:
        return self.decode(rows)[0]
