"""Known demand and a deadline."""

from typing import Any

import numpy as np

from pricing_gym import checks
from pricing_gym.checks import Array
from pricing_gym.jit import inlined, kernel
from pricing_gym.market.demand import fill_chances, read_demand
from pricing_gym.market.priors import CUSTOMERS
from pricing_gym.market.streams import KEY, SALES, exponential, next_episode, poisson
from pricing_gym.problems.actions import (
    CHOICES,
    PRICE_DEFAULTS,
    PriceActions,
    are_valid,
    fill_prices,
)
from pricing_gym.problems.base import (
    ENDING,
    FIELDS,
    MAX_INVENTORY,
    REWARD,
    RUNNING,
    STATUS,
    TERMINATED,
    TIME,
    Field,
    Problem,
    close_step,
)

# State rows. TIME counts ticks or periods, so that the deadline is met exactly.
STOCK, SALE_BUDGET, CHANCE, STATE_HEIGHT = range(2, 6)
INVENTORY, STEPS, STEP_CUSTOMERS, STEP_LENGTH, PERIODIC = range(5)
MAX_STEPS = 100_000
#: The most units times periods: the periodic optimum searches for a price at each.
MAX_PERIODIC_STATES = 5_000_000


@kernel
def _reset(
    settings: Array,
    curve: Array,
    menu: Array,
    state: Array,
    keys: Array,
    lanes: Array,
    observations: Array,
) -> None:
    for lane in lanes:
        key = next_episode(keys, lane)
        state[STATUS, lane], state[TIME, lane] = RUNNING, 0.0
        state[STOCK, lane] = settings[INVENTORY]
        state[SALE_BUDGET, lane] = exponential(key, SALES, 0)
        observations[lane, 0] = observations[lane, 1] = 1.0


@inlined
def _until_sale_or_tick(
    state: Array, lane: int, key: np.uint64, rate: float, sold_so_far: float
) -> float:
    time = state[TIME, lane]
    tick = np.floor(time) + 1
    hazard = rate * (tick - time)
    if hazard <= state[SALE_BUDGET, lane]:
        state[TIME, lane] = tick
        state[SALE_BUDGET, lane] -= hazard
        return 0.0
    state[TIME, lane] = min(time + state[SALE_BUDGET, lane] / rate, tick)
    state[SALE_BUDGET, lane] = exponential(key, SALES, int(sold_so_far) + 1)
    return 1.0


@kernel
def _step(
    settings: Array,
    curve: Array,
    menu: Array,
    state: Array,
    keys: Array,
    actions: Array,
    observations: Array,
    report: Array,
) -> bool:
    if not are_valid(actions, menu[CHOICES]):
        return False
    units, steps, customers = settings[INVENTORY], settings[STEPS], settings[STEP_CUSTOMERS]
    prices, sales, stock, times = report[FIELDS], report[FIELDS + 1], state[STOCK], state[TIME]
    fill_prices(menu, actions, 0, prices)
    fill_chances(curve, prices, state[CHANCE])
    for lane in range(len(prices)):
        key, rate = keys[KEY, lane], customers * state[CHANCE, lane]
        if state[STATUS, lane] != RUNNING:
            sales[lane] = 0.0
        elif settings[PERIODIC]:
            sales[lane] = min(poisson(key, SALES, int(times[lane]), rate), stock[lane])
            times[lane] += 1
        else:
            sales[lane] = _until_sale_or_tick(state, lane, key, rate, units - stock[lane])
    for lane in range(len(prices)):
        stock[lane] -= sales[lane]
        ends = ((stock[lane] == 0) | (times[lane] == steps)) & (state[STATUS, lane] == RUNNING)
        report[ENDING, lane] = TERMINATED if ends else RUNNING
        report[REWARD, lane] = prices[lane] * sales[lane]
    for lane in range(len(prices)):
        observations[lane, 0] = stock[lane] / units
        observations[lane, 1] = (steps - times[lane]) / steps
    close_step(state, report, settings[STEP_LENGTH])
    return True


class Season(Problem):
    """Sell a stock before a deadline, to a market that is known.

    Customers arrive at a known Poisson rate and buy with the chance that `demand` gives the
    price. Nothing is discounted, and what is left at the deadline is worthless.

    ## Actions
    The price to hold until the next sale or tick or, with `periods`, for a whole period.

    ## Observations
    `stock_share` and `time_left`, both as shares of their starting values.

    ## Reward
    The price times the units sold in the step.

    ## Starting state
    A full stock and a whole season.

    ## Episode end
    Terminated on selling out or at the deadline.

    ## Arguments
    - `inventory`: units to sell.
    - `arrival_rate`, `demand`: customers per unit of time, and the chance that one buys.
    - `horizon`: the season's length.
    - `periods`: None to reprice at every sale and tick, or the number of equal periods with one
      price each. The reference is then the optimum of that periodic problem.
    - `ticks`: the number of evenly spaced chances to reprice, without `periods`.

    ## References
    Gallego and van Ryzin's model, as studied by Abazari and Zakeri, A comparison of fixed and
    dynamic pricing policies in revenue management. The default is their linear example.
    """

    family = "season"
    defaults = {
        "inventory": 5,
        "arrival_rate": 2,
        "demand": {"kind": "linear", "scale": 2},
        "horizon": 10,
        "periods": None,
        "ticks": 50,
        **PRICE_DEFAULTS,
    }
    reset_kernel = staticmethod(_reset)
    step_kernel = staticmethod(_step)
    state_height = STATE_HEIGHT
    actions: PriceActions

    def _build(self, arguments: dict[str, Any]) -> None:
        self.units: int = self._take("inventory", checks.integer, 1, MAX_INVENTORY)
        arrival_rate = self._take("arrival_rate", checks.number)
        horizon = self._take("horizon", checks.number)
        #: Expected arrivals in a whole season.
        self.customers = checks.number("arrival_rate × horizon", arrival_rate * horizon, *CUSTOMERS)
        arguments["demand"], self.demand = read_demand(arguments["demand"])
        self.steps: int = self._take("ticks", checks.integer, 1, MAX_STEPS)
        self.periodic = arguments["periods"] is not None
        if self.periodic:
            self.steps = self._take("periods", checks.integer, 1, MAX_STEPS)
            checks.integer("inventory × periods", self.units * self.steps, 1, MAX_PERIODIC_STATES)
        self.actions = PriceActions(arguments, self.demand.top_price(self.customers))
        step = [self.customers / self.steps, horizon / self.steps]
        settings = np.array([self.units, self.steps, *step, self.periodic])
        self.constants = settings, self.demand.curve, self.actions.menu
        self.layout = {"stock_share": (0, 1), "time_left": (0, 1)}
        self.fields = [Field("price"), Field("sales", type=int)]
        self.money_unit = self.demand.scale

    def stock(self, state: Array) -> Array:
        return state[STOCK, :, None].astype(int)

    def time_left(self, state: Array) -> Array:
        return (self.steps - state[TIME]) / self.steps

    def read(self, observations: Array) -> tuple[Array, Array]:
        """The stock, and the share of the season left."""
        shares = np.clip(observations, 0, 1)
        return np.rint(shares[:, 0] * self.units).astype(int), shares[:, 1]

    def observe(self, stock: Array | int, time_left: Array | float) -> Array:
        entries = np.broadcast_arrays(stock / self.units, time_left)
        return np.stack(entries, -1).astype(np.float32)
