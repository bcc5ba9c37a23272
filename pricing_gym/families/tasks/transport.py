"""Kernels that carry lanes' data to and from the seats that they hold in their tasks' pools.

A pool is an ordinary batch of one task, so each family's kernels serve unchanged. A kernel cannot
be handed a list of batches cheaply, and so reaches their arrays by address.
"""

from typing import Any

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.jit import inlined, kernel, pointer
from pricing_gym.core.steps import RUNNING, TERMINATED, Keys
from pricing_gym.market.streams import next_episode, next_task

#: The rows of `pools`, a table with a column for each task: how many seats its pool has, how many
#: are taken, and the addresses of its list of seats, its arrays and its bound kernels.
SEATS, TAKEN, FREE, STATE, REPORT, ACTIONS, OBSERVATIONS, SEED, EPISODE, RESET, STEP = range(11)
#: The rows of `seating`, a table with a column for each lane. CHOSEN is its next task.
TASK, SEAT, STATUS, CHOSEN = range(4)
NO_TASK = -1


@inlined
def _at(pools: Array, what: int, task: int, dtype: Any) -> Array:
    """One of the arrays of a task's pool, flat."""
    return pointer(pools[what, np.uint64(task)], dtype)  # type: ignore[call-arg]


@kernel
def draw_tasks(pools: Array, seating: Array, keys: Array, lanes: Array, needed: Array) -> bool:
    """Choose a task where none is chosen. Returns whether every pool has the seats `needed`."""
    for task in range(len(needed)):
        needed[task] = pools[TAKEN, task]
    for lane in lanes:
        if seating[CHOSEN, lane] == NO_TASK:
            seating[CHOSEN, lane] = next_task(Keys(keys[0], keys[1], keys[2]), lane, len(needed))
        needed[seating[CHOSEN, lane]] += 1
        if seating[TASK, lane] != NO_TASK:
            needed[seating[TASK, lane]] -= 1
    fits = True
    for task in range(len(needed)):
        fits &= needed[task] <= pools[SEATS, task]
    return fits


@kernel
def end_episodes(pools: Array, seating: Array, lanes: Array, status: int) -> None:
    for lane in lanes:
        if seating[STATUS, lane] == RUNNING:
            seating[STATUS, lane] = status
            # A state's first row is its status.
            _at(pools, STATE, seating[TASK, lane], np.float64)[seating[SEAT, lane]] = status


@kernel
def leave(pools: Array, seating: Array, lanes: Array) -> None:
    """A pool's list of seats has the free ones from place TAKEN on."""
    end_episodes(pools, seating, lanes, TERMINATED)
    for lane in lanes:
        task = seating[TASK, lane]
        if task != NO_TASK:
            pools[TAKEN, task] -= 1
            _at(pools, FREE, task, np.int64)[pools[TAKEN, task]] = seating[SEAT, lane]
            seating[TASK, lane] = NO_TASK


@kernel
def sit_down(
    pools: Array, seating: Array, keys: Array, lanes: Array, seats: Array, ends: Array
) -> None:
    """Move the lanes to their chosen tasks. List their new `seats` by task, each up to its end."""
    leave(pools, seating, lanes)
    ends[:] = 0
    for lane in lanes:
        ends[seating[CHOSEN, lane]] += 1
    start, named = 0, Keys(keys[0], keys[1], keys[2])
    for task in range(len(ends)):
        start, ends[task] = start + ends[task], start
    for lane in lanes:
        task = seating[CHOSEN, lane]
        seat = seats[ends[task]] = _at(pools, FREE, task, np.int64)[pools[TAKEN, task]]
        ends[task] += 1
        pools[TAKEN, task] += 1
        _at(pools, SEED, task, np.uint64)[seat] = named.seed[lane]
        _at(pools, EPISODE, task, np.uint64)[seat] = named.episode[lane]
        next_episode(named, lane)
        seating[TASK, lane], seating[SEAT, lane] = task, seat
        seating[STATUS, lane], seating[CHOSEN, lane] = RUNNING, NO_TASK


@inlined
def _copy(source: Array, first: int, target: Array, place: int, count: int) -> None:
    """By fours: for so few entries, a plain loop spends its time on preparing for SIMD."""
    while count >= 4:
        a, b, c, d = source[first], source[first + 1], source[first + 2], source[first + 3]
        target[place], target[place + 1], target[place + 2], target[place + 3] = a, b, c, d
        first, place, count = first + 4, place + 4, count - 4
    for i in range(3):
        if i < count:
            target[place + i] = source[first + i]


@inlined
def _flat(array: Array, dtype: Any) -> Array:
    return pointer(array.ctypes.data, dtype)  # type: ignore[call-arg]


@kernel
def fetch_starts(
    pools: Array, seating: Array, lanes: Array, numbers: Array, observations: Array
) -> None:
    whole, shown = observations.shape[1], _flat(observations, np.float32)
    count, described = numbers.shape[1], _flat(numbers, np.float32)
    width = whole - count
    for lane in lanes:
        task, seat = seating[TASK, lane], seating[SEAT, lane]
        _copy(_at(pools, OBSERVATIONS, task, np.float32), seat * width, shown, lane * whole, width)
        _copy(described, task * count, shown, lane * whole + width, count)


@kernel
def send_actions(pools: Array, seating: Array, actions: Array) -> None:
    tasks, seats, width, given = (
        seating[TASK],
        seating[SEAT],
        actions.shape[1],
        _flat(actions, np.float64),
    )
    for lane in range(len(actions)):
        own = _at(pools, ACTIONS, tasks[lane], np.float64)
        _copy(given, lane * width, own, seats[lane] * width, width)


@kernel
def fetch_rows(pools: Array, seating: Array, what: int, rows: Array) -> None:
    """All of a state's or a report's rows but the last, which is the task's."""
    tasks, seats, lengths = seating[TASK], seating[SEAT], pools[SEATS]
    for row in range(len(rows) - 1):  # A row at a time: a column's entries share a cache set.
        target = rows[row]
        for lane in range(len(tasks)):
            task = tasks[lane]
            target[lane] = _at(pools, what, task, np.float64)[
                row * lengths[np.uint64(task)] + seats[lane]
            ]


@kernel
def fetch_steps(
    pools: Array, seating: Array, endings: Array, width: int, report: Array, observations: Array
) -> None:
    fetch_rows(pools, seating, REPORT, report)
    tasks, seats, status, revealed = seating[TASK], seating[SEAT], seating[STATUS], report[-1]
    whole, shown = observations.shape[1], _flat(observations, np.float32)
    for lane in range(len(tasks)):
        own = _at(pools, OBSERVATIONS, tasks[lane], np.float32)
        _copy(own, seats[lane] * width, shown, lane * whole, width)
    for lane in range(len(tasks)):
        status[lane] = max(status[lane], int(endings[lane]))
    for lane in range(len(tasks)):
        revealed[lane] = tasks[lane] * (endings[lane] != RUNNING)
