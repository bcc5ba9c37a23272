"""A deadline, and a demand curve that must be learnt from sales."""

import math
from typing import Any

import numpy as np

from pricing_gym import checks
from pricing_gym.checks import Array
from pricing_gym.jit import inlined, kernel
from pricing_gym.market.fluid import FAMILIES, demand_rate, fluid_revenue
from pricing_gym.market.streams import KEY, MARKET, SALES, next_episode, poisson, uniform
from pricing_gym.problems.actions import (
    CHOICES,
    HIGH,
    LOW,
    PRICE_DEFAULTS,
    PriceActions,
    are_valid,
    fill_prices,
)
from pricing_gym.problems.base import (
    ENDING,
    FIELDS,
    REWARD,
    RUNNING,
    STATUS,
    TERMINATED,
    TIME,
    Field,
    Problem,
    close_step,
)

BINS = 10
# State rows. TIME counts periods. Each price bin then has its periods, prices and sales, summed.
STOCK, INTERCEPT, SENSITIVITY, BIN_TOTALS = range(2, 6)
UNITS, PERIODS, MARKET_SIZE, LINEAR, INTERCEPTS, SENSITIVITIES = 0, 1, 2, 3, 4, 6
# Observation entries.
TIME_LEFT, STOCK_SHARE, LAST_PRICE, LAST_SALES, FIRST_BIN = range(5)
MAX_PERIODS, MAX_UNITS = 100_000, 10**12


@kernel
def _reset(
    settings: Array, menu: Array, state: Array, keys: Array, lanes: Array, observations: Array
) -> None:
    for lane in lanes:
        key = next_episode(keys, lane)
        state[:, lane] = 0.0
        state[STOCK, lane] = settings[UNITS]
        for row, ends in ((INTERCEPT, INTERCEPTS), (SENSITIVITY, SENSITIVITIES)):
            width = settings[ends + 1] - settings[ends]
            state[row, lane] = settings[ends] + width * uniform(key, MARKET, row)
        observations[lane, :] = 0.0
        observations[lane, TIME_LEFT] = observations[lane, STOCK_SHARE] = 1.0


@inlined
def _observe(
    settings: Array, state: Array, lane: int, position: float, sales: float, observations: Array
) -> None:
    """Only the entries that a period changes are written."""
    periods, units = settings[PERIODS], settings[UNITS]
    observations[lane, TIME_LEFT] = (periods - state[TIME, lane]) / periods
    observations[lane, STOCK_SHARE] = state[STOCK, lane] / units
    observations[lane, LAST_PRICE] = position
    observations[lane, LAST_SALES] = math.log(1 + sales * periods / units)
    offset = 3 * min(int(position * BINS), BINS - 1)
    row, column = BIN_TOTALS + offset, FIRST_BIN + offset
    state[row, lane] += 1
    state[row + 1, lane] += position
    state[row + 2, lane] += sales
    count = state[row, lane]
    observations[lane, column] = count / periods
    observations[lane, column + 1] = state[row + 1, lane] / count
    observations[lane, column + 2] = math.log(1 + state[row + 2, lane] * periods / (count * units))


@kernel
def _step(
    settings: Array,
    menu: Array,
    state: Array,
    keys: Array,
    actions: Array,
    observations: Array,
    report: Array,
) -> bool:
    if not are_valid(actions, menu[CHOICES]):
        return False
    low, high, linear, size = menu[LOW], menu[HIGH], settings[LINEAR] != 0, settings[MARKET_SIZE]
    prices, sales = report[FIELDS], report[FIELDS + 1]
    fill_prices(menu, actions, 0, prices)
    report[FIELDS + 1 :] = 0.0
    report[:FIELDS] = 0.0
    for lane in range(len(prices)):
        if state[STATUS, lane] == RUNNING:
            intercept, sensitivity = state[INTERCEPT, lane], state[SENSITIVITY, lane]
            rate = demand_rate(linear, intercept, sensitivity, prices[lane])
            period = int(state[TIME, lane])
            demand = poisson(keys[KEY, lane], SALES, period, rate * size / settings[PERIODS])
            sales[lane] = min(demand, state[STOCK, lane])
    for lane in range(len(prices)):
        if state[STATUS, lane] != RUNNING:
            continue
        state[STOCK, lane] -= sales[lane]
        state[TIME, lane] += 1
        report[REWARD, lane] = prices[lane] * sales[lane]
        position = min(max((prices[lane] - low) / (high - low), 0.0), 1.0)
        _observe(settings, state, lane, position, sales[lane], observations)
        if state[STOCK, lane] == 0 or state[TIME, lane] == settings[PERIODS]:
            intercept, sensitivity = state[INTERCEPT, lane], state[SENSITIVITY, lane]
            bound = fluid_revenue(linear, intercept, sensitivity, settings[UNITS] / size, low, high)
            report[ENDING, lane], report[FIELDS + 4, lane] = TERMINATED, size * bound
            report[FIELDS + 2, lane], report[FIELDS + 3, lane] = intercept, sensitivity
    close_step(state, report, 1 / settings[PERIODS])
    return True


class UnknownDemand(Problem):
    """Sell a stock before a deadline without knowing the demand curve.

    Each episode draws a curve λ(p), a·e^(−bp) or max(a − bp, 0). In a market of size n, a period
    of the unit-length season sells a Poisson count with mean n·λ(p) / periods, up to the stock.

    ## Actions
    The period's price. The price range is part of the model.

    ## Observations
    `time_left`, `stock_share`, `last_price` and `last_sales`; then, for each of ten equal price
    bins, its share of the periods, its mean price and its mean sales. Prices show as their place in
    the range, and sales s as ln(1 + s · periods / stock at the start). No data shows as 0.

    ## Reward
    The price times the period's sales.

    ## Starting state
    A full stock, and no data.

    ## Episode end
    Terminated on selling out or at the deadline. The last `info` holds the curve's `intercept`
    and `sensitivity`, and its fluid `bound`: the paper's regret is 1 − revenue / bound.

    ## Arguments
    - `market_size`: n.
    - `inventory_ratio`: the stock over n.
    - `periods`: the number of equal periods.
    - `curves`: the family, and uniform ranges for a and b. Equal ends fix a parameter.

    ## References
    Besbes and Zeevi (2009), Dynamic pricing without knowing the demand function. The defaults, the
    periods and the observation are ours.
    """

    family = "unknown_demand"
    defaults = {
        "market_size": 1000,
        "inventory_ratio": 10,
        "periods": 100,
        "curves": {"kind": "exponential", "intercept": [20, 60], "sensitivity": [0.2, 1]},
        **PRICE_DEFAULTS,
    }
    reset_kernel = staticmethod(_reset)
    step_kernel = staticmethod(_step)
    state_height = BIN_TOTALS + 3 * BINS
    actions: PriceActions

    def _build(self, arguments: dict[str, Any]) -> None:
        self.market_size: float = self._take("market_size", checks.number, 1, 1e10)
        stock = self.market_size * self._take("inventory_ratio", checks.number)
        self.units = checks.integer(
            "the stock, market_size × inventory_ratio,", math.floor(stock + 0.5), 1, MAX_UNITS
        )
        #: The rounded stock over the market size.
        self.ratio = self.units / self.market_size
        self.periods: int = self._take("periods", checks.integer, 1, MAX_PERIODS)
        if arguments["price_range"] is None:
            arguments["price_range"] = [1, 9]
        self.actions = PriceActions(arguments, top_price=0)
        self._read_curves(arguments)
        settings = [self.units, self.periods, self.market_size, self.linear]
        self.constants = (
            np.array(settings + self.intercepts + self.sensitivities),
            self.actions.menu,
        )
        sales = (0, math.log1p(self.periods))
        self.layout = dict.fromkeys(["time_left", "stock_share", "last_price"], (0, 1))
        self.layout["last_sales"] = sales
        for i in range(BINS):
            self.layout |= {f"bin_{i}_periods": (0, 1), f"bin_{i}_price": (0, 1)}
            self.layout[f"bin_{i}_sales"] = sales
        hidden = [Field(name, hidden=True) for name in ("intercept", "sensitivity", "bound")]
        self.fields = [Field("price"), Field("sales", type=int), *hidden]
        self.money_unit = self.actions.high

    def _read_curves(self, arguments: dict[str, Any]) -> None:
        kind = checks.kind("curves", arguments["curves"], FAMILIES)
        curves = checks.fields("curves", arguments["curves"], ["kind", "intercept", "sensitivity"])
        for key in ("intercept", "sensitivity"):
            curves[key] = checks.interval(
                f"curves[{key!r}]", curves[key], checks.TINY, equal_ends=True
            )
        arguments["curves"], self.linear = curves, kind == "linear"
        self.intercepts, self.sensitivities = curves["intercept"], curves["sensitivity"]
        checks.number("market_size × intercept", self.market_size * self.intercepts[1], 0, 1e13)
        busiest = self.intercepts[1], self.sensitivities[0]
        if not demand_rate(self.linear, *busiest, self.actions.low) > 1e-100:
            raise ValueError("no curve in curves has any demand in price_range; lower the prices")

    def stock(self, state: Array) -> Array:
        return state[STOCK, :, None].astype(int)

    def read(self, observations: Array) -> tuple[Array, Array, Array, Array]:
        """The periods played, the stock, the last price and the last period's sales."""
        period = np.rint((1 - observations[:, TIME_LEFT]) * self.periods).astype(int)
        stock = np.rint(observations[:, STOCK_SHARE] * self.units)
        sales = np.rint(self._sales(observations[:, LAST_SALES]))
        return period, stock, self._price(observations[:, LAST_PRICE]), sales

    def _price(self, position: Array) -> Array:
        return self.actions.low + position * (self.actions.high - self.actions.low)

    def _sales(self, shown: Array) -> Array:
        return np.expm1(shown) * self.units / self.periods

    def read_bins(self, observations: Array) -> tuple[Array, Array, Array]:
        """Each bin's periods, mean price and total sales."""
        periods = np.rint(observations[:, FIRST_BIN::3] * self.periods)
        prices = self._price(observations[:, FIRST_BIN + 1 :: 3])
        return periods, prices, periods * self._sales(observations[:, FIRST_BIN + 2 :: 3])
