"""The arguments of a season of markdowns."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from pricing_gym.core import Array, checks
from pricing_gym.core.actions import Actions
from pricing_gym.core.descriptions import log_scaled
from pricing_gym.core.problem import MAX_INVENTORY, Parameters
from pricing_gym.market.demand import read_demand
from pricing_gym.market.priors import read_prior

MAX_PERIODS = 1000
MAX_RUNGS = 100
#: Task features show each profile at this many evenly spaced times.
_PROFILE_FEATURES = 4


class Terms(NamedTuple):
    """All that fixes a season's profit, but for the size of its market."""

    units: int
    #: Shaped (periods, rungs): the share of the season's customers who come then, and would buy.
    exposures: Array
    #: Each rung's price less the unit cost.
    margins: Array
    salvage: float
    markdown_only: bool


class LadderActions(Actions):
    """An action is a rung of the ladder, with 0 the highest price."""

    mode = "discrete"
    modes = (mode,)

    def __init__(self, ladder: Array) -> None:
        self.ladder = ladder
        self.choices = len(ladder)
        self.space = spaces.Discrete(self.choices)

    def posted(self, rows: Array) -> Array:
        return self.ladder[rows.astype(int)]


def _read_profile(name: str, value: Any, periods: int, lowest: float) -> tuple[Any, Array]:
    """Check a profile over the season. Returns it in full, and its value in each period."""
    if value is None:
        return None, np.ones(periods)
    if isinstance(value, Mapping):
        given = checks.fields(name, value, ["start", "end"])
        ends = {
            key: checks.number(f"{name}[{key!r}]", given[key], lowest) for key in ("start", "end")
        }
        return ends, np.linspace(ends["start"], ends["end"], periods)
    if not (checks.is_list(value) and len(value) == periods):
        allowed = (
            f"a list of {periods} numbers, one for each period, a dict of start and end, or None"
        )
        raise checks.refusal(name, allowed, value)
    listed = checks.number_list(name, value, periods, lowest)
    return listed, np.array(listed)


class MarkdownParameters(Parameters):
    actions: LadderActions
    customer_arguments = ("prior", "demand", "traffic", "willingness")

    def __init__(self, arguments: dict[str, Any]) -> None:
        super().__init__(arguments)
        self.units = self._take("inventory", checks.integer, 1, MAX_INVENTORY)
        self.periods = self._take("periods", checks.integer, 1, MAX_PERIODS)
        self._read_ladder()
        self._read_customers()
        self.markdown_only = self._take("markdown_only", checks.flag)
        salvage = self._take("salvage", checks.number, -checks.HUGE)
        self.unit_cost = self._take("unit_cost", checks.number, 0.0)
        self.money_unit = float(self.ladder[0])
        exposures = self.exposures_at(self.ladder)
        margins = self.ladder - self.unit_cost
        self.terms = Terms(self.units, exposures, margins, salvage, self.markdown_only)

    def _read_ladder(self) -> None:
        prices = self._take("ladder", checks.number_list, MAX_RUNGS)
        if len(set(prices)) < len(prices):
            raise checks.refusal("ladder", "a list of different prices", prices)
        prices.sort(reverse=True)
        self.ladder = np.array(prices)
        self._take("actions", checks.choice, LadderActions.modes)
        self.actions = LadderActions(self.ladder)

    def _read_customers(self) -> None:
        arguments = self.arguments
        arguments["prior"], self.prior = read_prior("prior", arguments["prior"], 1.0)
        arguments["demand"], self.demand = read_demand(arguments["demand"])
        arguments["traffic"], traffic = _read_profile(
            "traffic", arguments["traffic"], self.periods, 0.0
        )
        if not traffic.any():
            raise ValueError("traffic must be above zero in at least one period")
        self.traffic = traffic / traffic.sum()
        arguments["willingness"], self.willingness = _read_profile(
            "willingness", arguments["willingness"], self.periods, checks.TINY
        )

    def exposures_at(self, prices: Array) -> Array:
        """Return the exposure of a whole period at each price, shaped (periods, prices)."""
        return self.traffic[:, None] * self.demand.chance(prices / self.willingness[:, None])

    def describe(self) -> dict[str, float]:
        top = self.ladder[0]
        numbers = {
            "log_stock": log_scaled(1 + self.units),
            "log_periods": log_scaled(self.periods),
            "markdown_only": float(self.markdown_only),
            "salvage": float(np.arcsinh(self.terms.salvage / top).clip(-10, 10)),
            "unit_cost": float(np.arcsinh(self.unit_cost / top).clip(0, 10)),
        }
        for rung, price in enumerate(self.ladder):
            numbers[f"log_rung_{rung}"] = log_scaled(price / self.demand.scale)
        periods = np.linspace(0, self.periods - 1, _PROFILE_FEATURES).round().astype(int)
        for place, period in enumerate(periods):
            numbers[f"traffic_so_far_{place}"] = self.traffic[: period + 1].sum()
            numbers[f"log_willingness_{place}"] = log_scaled(self.willingness[period])
        del numbers[f"traffic_so_far_{_PROFILE_FEATURES - 1}"]  # It is always 1.
        return numbers | self.prior.describe() | self.demand.describe()

    def unobserved_parameters(self) -> list[Array]:
        prior = self.prior
        return [self.terms.exposures, np.array([prior.weights, prior.shapes, prior.rates])]
