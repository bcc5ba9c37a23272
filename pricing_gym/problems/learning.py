"""What the discounted problems share: their clocks, and how they show a belief.

Kernels count time in mean lifetimes 1/α. A step holds its prices until a sale, a public tick or
the end of the episode. Sales and ticks each have a budget, a unit exponential that their rate
wears down, and the lifetime is drawn at reset. So two policies meet the same three clocks.
"""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from pricing_gym import checks
from pricing_gym.checks import Array
from pricing_gym.jit import inlined, kernel
from pricing_gym.market.beliefs import Belief
from pricing_gym.market.demand import Demand
from pricing_gym.market.elementary import exp, log
from pricing_gym.market.priors import MAX_EXPOSURE, Prior
from pricing_gym.market.streams import KEY, LIFETIME, SALES, TICKS, exponential, next_episode
from pricing_gym.problems.actions import PriceActions
from pricing_gym.problems.base import RUNNING, STATUS, TERMINATED, TIME, TRUNCATED, Problem

# State rows after the common ones. The last four hold the current step's workings.
END_TIME, SALE_BUDGET, TICK_BUDGET, SALE_COUNT, TICK_COUNT, DISCOUNT = range(2, 8)
SALE_RATE, LEARNING_RATE, DURATION, EVENT, OWN_STATE = range(8, 13)
# Settings that every discounted kernel starts with.
CLOCK, DISCOUNTS_REWARD, LIFETIME_LENGTH, OWN_SETTINGS = range(4)
# What ends a step. A stop takes no time, and a lane that is not running stays idle.
SALE, TICK, END, STOP, IDLE = range(5)

#: With discounted rewards, the time at which the discount factor has fallen just below 1e-6.
CUT_OFF = math.log(1e6) + 1e-6
#: Observations show ln(rate / α) over this.
LOG_RATE_UNIT = 5.0
_LOG_RATE_BOUND = 12.0


@kernel
def start_clocks(settings: Array, state: Array, keys: Array, lanes: Array) -> None:
    """Move the listed lanes on to their next episodes, and wind their clocks."""
    # Drawing into spare rows, and scattering afterwards, lets the draws compile to SIMD.
    draws, key_bits = state[DURATION], state[EVENT].view(np.uint64)
    for i in range(len(lanes)):
        key_bits[i] = next_episode(keys, lanes[i])
    for row, value in (
        (STATUS, RUNNING),
        (TIME, 0),
        (SALE_COUNT, 0),
        (TICK_COUNT, 0),
        (DISCOUNT, 1),
    ):
        for lane in lanes:
            state[row, lane] = value
    for row, purpose in ((END_TIME, LIFETIME), (SALE_BUDGET, SALES), (TICK_BUDGET, TICKS)):
        for i in range(len(lanes)):
            draws[i] = exponential(key_bits[i], purpose, 0)
        fixed = row == END_TIME and settings[DISCOUNTS_REWARD] != 0
        for i in range(len(lanes)):
            state[row, lanes[i]] = CUT_OFF if fixed else draws[i]
    for i in range(len(lanes)):
        key_bits[i] = 0


@inlined
def open_step(state: Array) -> None:
    status, events = state[STATUS], state[EVENT]
    for lane in range(len(events)):
        events[lane] = TICK if status[lane] == RUNNING else IDLE


@kernel
def run_clocks(settings: Array, state: Array, keys: Array) -> None:
    """Advance the lanes that `open_step` left at TICK to their next event.

    Reads SALE_RATE and LEARNING_RATE, and writes DURATION and EVENT. The learning rate must be
    public: were it not, a step's length would leak the hidden rate.
    """
    clock, times, end_times = settings[CLOCK], state[TIME], state[END_TIME]
    sale_rates, learning_rates = state[SALE_RATE], state[LEARNING_RATE]
    sale_budgets, tick_budgets = state[SALE_BUDGET], state[TICK_BUDGET]
    durations, events, key_row = state[DURATION], state[EVENT], keys[KEY]
    for lane in range(len(times)):
        sale_rate, tick_rate = sale_rates[lane], clock * (1 + learning_rates[lane])
        to_sale, to_tick = sale_budgets[lane] / sale_rate, tick_budgets[lane] / tick_rate
        to_end = end_times[lane] - times[lane]
        duration = min(to_sale, to_tick, to_end)
        event = END if duration == to_end else SALE if to_sale < to_tick else TICK
        given = events[lane]
        duration = duration if given == TICK else 0.0
        durations[lane], events[lane] = duration, float(event) if given == TICK else given
        times[lane] += duration
        sale_budgets[lane] = max(sale_budgets[lane] - sale_rate * duration, 1e-100)
        tick_budgets[lane] = max(tick_budgets[lane] - tick_rate * duration, 1e-100)
    sale_counts, tick_counts = state[SALE_COUNT], state[TICK_COUNT]
    for lane in range(len(times)):
        sold, ticked = events[lane] == SALE, events[lane] == TICK
        sales, ticks = sale_counts[lane] + sold, tick_counts[lane] + ticked
        sale_budget, tick_budget = sale_budgets[lane], tick_budgets[lane]
        budget = exponential(key_row[lane], SALES if sold else TICKS, int(sales if sold else ticks))
        sale_counts[lane], tick_counts[lane] = sales, ticks
        sale_budgets[lane] = budget if sold else sale_budget
        tick_budgets[lane] = budget if ticked else tick_budget
    if settings[DISCOUNTS_REWARD]:
        for lane in range(len(times)):
            state[DISCOUNT, lane] = exp(-times[lane])


@inlined
def fill_endings(settings: Array, state: Array, units: float, endings: Array) -> None:
    events, sale_counts = state[EVENT], state[SALE_COUNT]
    at_end = TRUNCATED if settings[DISCOUNTS_REWARD] else TERMINATED
    for lane in range(len(events)):
        done = (events[lane] == STOP) | ((events[lane] == SALE) & (sale_counts[lane] == units))
        endings[lane] = TERMINATED if done else at_end if events[lane] == END else RUNNING


@kernel
def show_belief(
    exposure: Array, inner: float, outer: float, work: Array, observations: Array, column: int
) -> None:
    """Write the entries of `belief_layout`, from the means and dispersions that start `work`."""
    means, dispersions = work[0], work[1]
    log_exposure, log_mean, uncertainty = work[2], work[3], work[4]
    for lane in range(len(exposure)):
        log_exposure[lane] = log(1 + exposure[lane] * inner) * outer
    for lane in range(len(exposure)):
        shown = log(means[lane]) * (1 / LOG_RATE_UNIT)
        log_mean[lane] = min(max(shown, -_LOG_RATE_BOUND), _LOG_RATE_BOUND)
        uncertainty[lane] = dispersions[lane] / (dispersions[lane] + means[lane])
    for lane in range(len(exposure)):
        observations[lane, column] = log_exposure[lane]
        observations[lane, column + 1] = log_mean[lane]
        observations[lane, column + 2] = uncertainty[lane]


def exposure_scale(prior: Prior) -> tuple[float, float]:
    """Observations show log(1 + exposure · first) · second, which is 1 after one lifetime."""
    return 1 / prior.exposure_unit, 1 / math.log1p(1 / prior.exposure_unit)


def read_exposure(prior: Prior, shown: Array) -> Array:
    inner, outer = exposure_scale(prior)
    return np.expm1(np.maximum(shown, 0) / outer) / inner


def belief_layout(prior: Prior, suffix: str = "") -> dict[str, tuple[float, float]]:
    inner, outer = exposure_scale(prior)
    return {
        f"log_exposure{suffix}": (0, math.log1p(MAX_EXPOSURE * inner) * outer),
        f"log_mean_rate{suffix}": (-_LOG_RATE_BOUND, _LOG_RATE_BOUND),
        f"rate_uncertainty{suffix}": (0, 1),
    }


class LearningProblem(Problem):
    """Stores that sell to segments of unknown size, with discounting and no deadline."""

    actions: PriceActions
    demand: Demand
    priors: list[Prior]
    #: Stores × segments.
    routing: Array
    #: Each store's starting units.
    inventory: Array
    stopping = False
    #: Paid on selling out or stopping: a constant, per unit of λ/α, and per unit left.
    terminal_reward = terminal_slope = salvage = 0.0

    def _build(self, arguments: dict[str, Any]) -> None:
        self.discount_rate: float = self._take("discount_rate", checks.number)
        self.clock: float = self._take("clock", checks.number, 0.01, 10_000)
        discounting = self._take("discounting", checks.choice, ("termination", "reward"))
        self.discounts_reward = discounting == "reward"
        self._build_market(arguments, [self.clock, self.discounts_reward, 1 / self.discount_rate])
        self.money_unit = self.demand.scale
        if self.discounts_reward:
            self.layout["discount_factor"] = (0, 1)
        first_observation = self.observe(self.inventory[None], self.first_belief())[0]
        self.constants = *self.constants, self.demand.curve, self.actions.menu, first_observation

    @abstractmethod
    def _build_market(self, arguments: dict[str, Any], clock_settings: list[float]) -> None: ...

    @abstractmethod
    def read(self, observations: Array) -> tuple[Array, Belief]:
        """The stock, as integers shaped (lanes, stores), and the belief that observations show."""

    @abstractmethod
    def observe(self, stock: Array, belief: Belief) -> Array:
        """The inverse of `read`, at a discount factor of 1."""

    def belief(self, sales: Array, exposure: Array) -> Belief:
        return Belief(self.priors, self.routing, sales, exposure)

    def first_belief(self) -> Belief:
        nothing = np.zeros((1, len(self.priors)))
        return self.belief(nothing, nothing)

    def payment(self, stock: Array | int, rate: Array) -> Array:
        """What stopping, or selling out, pays at this rate or mean rate."""
        return self.terminal_reward + self.terminal_slope * rate + self.salvage * stock

    def outcome(self, prices: Array) -> tuple[Array, Array]:
        """Each store's chance of a sale and revenue per customer, from (lanes, slots) prices."""
        return self.demand.outcome(prices.reshape(len(prices), len(self.inventory), -1))

    def encode(self, offers: Array, stops: Array | None = None) -> Array:
        """The actions for an offer per store."""
        return self.actions.encode(self.demand.prices(offers), stops)
