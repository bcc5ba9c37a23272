"""The dynamics of any finite problem: a step draws one outcome from its row of the table.

Each stage is a pass of its own over the lanes. A large table does not fit the processor's cache,
and short passes let it fetch for many lanes at once.
"""

import math
from typing import NamedTuple

from pricing_gym.core import Array
from pricing_gym.core.jit import inlined
from pricing_gym.core.per_lane import Shared, at, largest
from pricing_gym.core.rows import Count
from pricing_gym.core.steps import RUNNING, TERMINATED, Keys, close_step
from pricing_gym.families.finite.table import OutcomeTable
from pricing_gym.market.streams import CHOICE, LIFETIME, SALES, next_episode, uniform


class Market(NamedTuple):
    table: OutcomeTable
    start: int
    ends_at_random: bool


class Model(NamedTuple):
    #: The length of each action variable's list, and the lists, shaped (variables, longest).
    sizes: Array
    lists: Array
    is_scaled: Shared[bool]


class Public(NamedTuple):
    #: The steps that have passed.
    time: Array
    #: The numbers of the state and of the context's row.
    state: Array
    context: Array


class Scratch(NamedTuple):
    action: Array
    #: The first of the row's outcomes, and then the one that was drawn.
    outcome: Array
    row_end: Array
    draw: Array


class State(NamedTuple):
    status: Array
    public: Public
    scratch: Scratch


class Events(NamedTuple):
    time: Count
    #: A row for each action variable, with its value.
    chosen: Array


class Report(NamedTuple):
    reward: Array
    ending: Array
    events: Events


@inlined
def reset(market: Market, model: Model, state: State, keys: Keys, lanes: Array) -> None:
    for lane in lanes:
        key = next_episode(keys, lane)
        state.status[lane] = RUNNING
        state.public.time[lane] = 0.0
        state.public.state[lane] = at(market.start, lane)
        contexts = at(market.table.contexts, lane)
        state.public.context[lane] = int(uniform(key, CHOICE, 0) * contexts)


@inlined
def _are_valid(model: Model, actions: Array) -> bool:
    faults = 0
    for variable in range(actions.shape[1]):
        for lane in range(len(actions)):
            size = at(model.sizes, lane)[variable]
            action = actions[lane, variable]
            is_place = (action == math.floor(action)) & (action >= 0) & (action < size)
            faults += not (abs(action) < math.inf if model.is_scaled else is_place)
    return faults == 0


@inlined
def _read_actions(model: Model, actions: Array, numbers: Array, chosen: Array) -> None:
    """Fill in each lane's action, as a number and as its variables' values."""
    for lane in range(len(numbers)):
        numbers[lane] = 0.0
    for variable in range(actions.shape[1]):
        for lane in range(len(numbers)):
            size = at(model.sizes, lane)[variable]
            place = actions[lane, variable]
            if model.is_scaled:
                place = math.floor((min(max(place, -1.0), 1.0) + 1) / 2 * (size - 1) + 0.5)
            numbers[lane] = numbers[lane] * size + place
            chosen[variable, lane] = at(model.lists, lane)[variable, int(place)]


@inlined
def _draw_outcomes(tables: OutcomeTable, public: Public, scratch: Scratch, keys: Array) -> None:
    for lane in range(len(keys)):
        scratch.draw[lane] = uniform(keys[lane], SALES, int(public.time[lane]))
    for lane in range(len(keys)):
        table = at(tables, lane)
        last_period = max(table.periods - 1, 0)  # A lane that has ended may be past it.
        situation = public.state[lane] * table.contexts + public.context[lane]
        first_row = min(public.time[lane], last_period) * table.period_rows
        row = int(first_row + situation * table.actions + scratch.action[lane])
        scratch.outcome[lane] = table.starts[row]
        scratch.row_end[lane] = table.starts[row + 1]
    for lane in range(len(keys)):
        scratch.draw[lane] -= at(tables.chances, lane)[int(scratch.outcome[lane])]
    for lane in range(len(keys)):
        first = drawn = int(scratch.outcome[lane])
        left = scratch.draw[lane]
        chances = at(tables.chances, lane)
        for outcome in range(first + 1, int(scratch.row_end[lane])):
            drawn += left > 0
            left -= chances[outcome]
        scratch.outcome[lane] = drawn


@inlined
def step(
    market: Market, model: Model, state: State, keys: Array, actions: Array, report: Report
) -> bool:
    if not _are_valid(model, actions):
        return False
    tables = market.table
    public = state.public
    scratch = state.scratch
    lanes = range(len(keys))
    _read_actions(model, actions, scratch.action, report.events.chosen)
    _draw_outcomes(tables, public, scratch, keys)
    for lane in lanes:
        table = at(tables, lane)
        is_running = state.status[lane] == RUNNING
        outcome = int(scratch.outcome[lane])
        following = table.following[outcome]
        report.reward[lane] = table.rewards[outcome] if is_running else 0.0
        report.ending[lane] = TERMINATED * (is_running & (following < 0))
        public.state[lane] = max(following, -1 - following) if is_running else public.state[lane]
        public.time[lane] += is_running
    for lane in range(len(keys) if largest(market.ends_at_random) else 0):
        draw = uniform(keys[lane], LIFETIME, int(public.time[lane]))
        if draw >= at(tables.discount, lane) and state.status[lane] == RUNNING:
            report.ending[lane] = TERMINATED
    for lane in range(len(keys) if largest(tables.periods) else 0):
        table = at(tables, lane)
        goes_on = state.status[lane] == RUNNING and report.ending[lane] == RUNNING
        if public.time[lane] == table.periods and goes_on:
            report.reward[lane] += table.final_rewards[int(public.state[lane])]
            report.ending[lane] = TERMINATED
    for lane in range(len(keys) if largest(tables.contexts) > 1 else 0):
        draw = uniform(keys[lane], CHOICE, int(public.time[lane]))
        public.context[lane] = int(draw * at(tables.contexts, lane))
    close_step(state.status, report.ending, public.time, report.events.time, 1.0)
    return True
