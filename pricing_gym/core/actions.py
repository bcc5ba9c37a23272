"""Action modes: from what an agent returns to prices, and back."""

import copy
import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from pricing_gym.core import Array, checks
from pricing_gym.core.descriptions import log_scaled
from pricing_gym.core.jit import inlined, kernel
from pricing_gym.core.per_lane import Shared, at

PRICE_MODES = ("scaled", "price", "discrete")
SCALED, MONEY, DISCRETE = range(3)
MAX_GRID = 100_000
PRICE_DEFAULTS = {"actions": "scaled", "price_range": None, "price_grid": 21}


class PriceMenu(NamedTuple):
    """How kernels read an action as a price."""

    #: SCALED, MONEY or DISCRETE.
    mode: Shared[int]
    low: float
    high: float
    #: The number of discrete actions, or 0 for continuous ones.
    choices: Shared[int]
    grid: Array


@kernel
def are_valid(actions: Array, choices: int) -> bool:
    """Whether all actions are finite or, given a number of choices, one of them."""
    faults = 0
    entries = actions.flat
    if choices == 2:  # Networks have an entry for each product, and this test is the quickest.
        for i in range(actions.size):
            faults += (entries[i] != 0) & (entries[i] != 1)
    elif choices:
        for i in range(actions.size):
            action = entries[i]
            faults += (action != np.floor(action)) | (action < 0) | (action >= choices)
    else:
        for i in range(actions.size):
            faults += not abs(entries[i]) < math.inf
    return faults == 0


@kernel
def fill_prices(menu: PriceMenu, actions: Array, slot: int, prices: Array) -> None:
    """Fill in the price that entry `slot` of each lane's action posts."""
    if menu.mode == DISCRETE:
        for lane in range(len(prices)):
            grid = at(menu.grid, lane)
            prices[lane] = grid[min(int(actions[lane, slot]), len(grid) - 1)]
        return
    for lane in range(len(prices)):
        prices[lane] = actions[lane, slot]
    if menu.mode == SCALED:
        for lane in range(len(prices)):
            share = (min(max(prices[lane], -1.0), 1.0) + 1) / 2
            prices[lane] = at(menu.low, lane) * (1 - share) + at(menu.high, lane) * share
    else:
        for lane in range(len(prices)):
            prices[lane] = min(max(prices[lane], at(menu.low, lane)), at(menu.high, lane))


@inlined
def stop_threshold(menu: PriceMenu) -> float:
    """Return the value above which an action's last entry means to stop selling."""
    return menu.choices - 2.0 if menu.mode == DISCRETE else 0.0


class Actions(ABC):
    """An action space. Kernels take its actions as float64 rows, one per lane."""

    modes: tuple[str, ...]
    mode: str
    space: spaces.Space[Any]
    #: How many values each entry may take, or 0 for any finite number.
    choices: int

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return self.space.shape or ()

    @cached_property
    def width(self) -> int:
        return math.prod(self.shape)

    def fresh_space(self) -> spaces.Space[Any]:
        """Return a copy of the action space, with a random generator of its own."""
        return copy.deepcopy(self.space)

    def shaped(self, actions: Any, lanes: int | None) -> Array:
        """Check the shape of one action (`lanes` is None) or of a batch, and view it as rows."""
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
        return array.reshape(-1, self.width)

    def rows(self, actions: Any, lanes: int | None) -> Array:
        """Check the actions' shape, and return a float64 copy shaped (lanes, width)."""
        return np.array(self.shaped(actions, lanes), dtype=float, order="C")

    def are_valid(self, rows: Array) -> bool:
        return are_valid(rows, self.choices)

    def allowed(self) -> str:
        """Return what a valid action's entries are, in words."""
        return f"whole numbers from 0 to {self.choices - 1}" if self.choices else "finite"

    def checked_rows(self, actions: Any, lanes: int) -> Array:
        rows = self.rows(actions, lanes)
        if not self.are_valid(rows):
            raise self.invalid(rows)
        return rows

    def invalid(self, rows: Array) -> ValueError:
        """Return the error to raise for action rows that a kernel refused."""
        bad = next(row for row in rows if not self.are_valid(row[None].copy()))
        return checks.refusal("an action's entries", self.allowed(), bad.tolist())

    @cached_property
    def slots(self) -> int:
        """How many of an action's first entries are prices, or choices."""
        return self.width

    def check_not_all_outside(self, lowest: float, highest: float, advice: str = "") -> None:
        """Refuse a policy whose prices, from the lowest to the highest, were all clipped alike."""
        if not isinstance(self.space, spaces.Box):
            return
        low, high = float(self.space.low[0]), float(self.space.high[0])
        rounding = 1e-5 * (high - low)
        if lowest > high + rounding or highest < low - rounding:
            if self.mode == "scaled" and lowest > high:
                advice = advice or "for prices in money, pass actions='price'"
            raise ValueError(
                f"the policy's actions, from {lowest:.4g} to {highest:.4g}, all lie outside "
                f"[{low:.4g}, {high:.4g}], and so all post one price; "
                + (advice or "clip them yourself if you mean that")
            )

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
    """An action that posts `slots` prices and, with `stopping`, may also stop selling."""

    modes: tuple[str, ...] = PRICE_MODES

    def __init__(
        self, arguments: dict[str, Any], top_price: float, slots: int = 1, stopping: bool = False
    ) -> None:
        """Reads `actions`, `price_range` and `price_grid`, and writes back their checked forms."""
        self.mode = checks.choice("actions", arguments["actions"], PRICE_MODES)
        self.slots = slots
        self.stopping = stopping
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
        mode = PRICE_MODES.index(self.mode)
        ends = (float(self.low), float(self.high))
        self.menu = PriceMenu(mode, *ends, self.choices, self.grid)
        self.space = self._space()

    def _space(self) -> spaces.Space[Any]:
        if self.mode == "discrete":
            if self.slots == 1:
                return spaces.Discrete(self.choices)
            return spaces.MultiDiscrete([self.choices] * self.slots)
        price = (-1, 1) if self.mode == "scaled" else (self.low, self.high)
        low, high = np.array([price] * self.slots + [(-1, 1)] * self.stopping, dtype=np.float32).T
        return spaces.Box(low, high)

    def with_slots(self, slots: int) -> "PriceActions":
        """Return the same evenly spaced or continuous prices, for this many at once."""
        ends = [self.low, self.high]
        menu = {"actions": self.mode, "price_range": ends, "price_grid": len(self.grid)}
        return PriceActions(menu, self.high, slots)

    @cached_property
    def _sorted_grid(self) -> tuple[Array, Array]:
        """The indices that sort the price grid, and the midpoints between neighbouring prices."""
        order = np.argsort(self.grid)
        return order, (self.grid[order][1:] + self.grid[order][:-1]) / 2

    def describe(self, scale: float) -> dict[str, float]:
        """Return the price range as task features. `scale` is the demand curve's price scale."""
        return {"low_price": self.low / self.high, "log_top_price": log_scaled(self.high / scale)}

    def unobserved_parameters(self) -> list[Array]:
        return [self.grid / self.high] if self.mode == "discrete" else []

    def encode(self, prices: Array, stops: Array | None = None) -> Array:
        """The actions nearest to prices shaped (lanes, slots)."""
        prices = np.clip(prices.reshape(-1, self.slots), self.low, self.high)
        stops = np.zeros(len(prices), dtype=bool) if stops is None else stops
        if self.mode == "discrete":
            order, midpoints = self._sorted_grid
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
