"""A batch of episodes whose tasks differ. Each lane holds a seat in a pool of its task."""

import copy
import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pricing_gym.core import Array, checks
from pricing_gym.core.actions import are_valid
from pricing_gym.core.binding import Binder, Bound
from pricing_gym.core.lanes import Lanes
from pricing_gym.core.steps import RUNNING, TERMINATED, TRUNCATED, AnyState, Keys
from pricing_gym.families.tasks import transport
from pricing_gym.families.tasks.transport import (
    CHOSEN,
    FREE,
    NO_TASK,
    RESET,
    SEAT,
    SEATS,
    STATE,
    STATUS,
    STEP,
    TAKEN,
    TASK,
)

if TYPE_CHECKING:
    from pricing_gym.families.tasks.problem import TaskList

#: Pools have a multiple of these many seats, which suits SIMD. Empty seats cost time too.
_SHORT_ROW, _LONG_ROW = 8, 32


class TaskLanes(Lanes):
    problem: "TaskList"

    def __init__(self, problem: "TaskList", count: int) -> None:
        self.problem, tasks = problem, len(problem.tasks)
        self.report = problem.report_layout.zeros(count)
        self._keys = np.zeros((len(Keys._fields), count), dtype=np.uint64)
        self.actions = np.zeros((count, problem.actions.width))
        self.observations = problem.observer.blank(count)
        self._table = np.zeros((STEP + 1, tasks), dtype=np.int64)
        self._seating = np.full((CHOSEN + 1, count), NO_TASK, dtype=np.int64)
        self._seating[STATUS], self._new_seats = TERMINATED, np.zeros(count, dtype=np.int64)
        #: By task: its pool, and that pool's list of seats.
        self._pools: dict[int, tuple[Lanes, Array]] = {}
        self._needed, self._ends = np.zeros((2, tasks), dtype=np.int64)

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in super().__getstate__().items() if k != "_runners"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for task, (pool, free) in self._pools.items():
            self._enter(task, pool, free)

    @cached_property
    def binders(self) -> tuple[Binder, Binder]:
        """All pools share these: their arguments have the same types."""
        return Lanes(self.problem.tasks[0], 1).binders

    @cached_property
    def _runners(self) -> list[Any]:
        return [binder.for_each() for binder in self.binders]

    def _enter(self, task: int, pool: Lanes, free: Array) -> None:
        """Make this the task's pool, and note where its arrays are."""
        pool.binders = self.binders
        arrays = free, pool.state, pool.report, pool.actions, pool.observations, *pool.keys[:2]
        bound: list[Any] = [pool.resetting, pool.stepping]
        addresses = [array.ctypes.data for array in arrays] + [each.args[0] for each in bound]
        self._table[SEATS, task], self._table[FREE:, task] = len(free), addresses
        self._pools[task] = pool, free

    def _make_room(self, task: int, needed: int) -> None:
        row = _LONG_ROW if needed > _LONG_ROW else _SHORT_ROW
        seats, had = math.ceil(needed / row) * row, self._table[SEATS, task]
        if had:
            # A copy, so that the table's addresses stay good until they are replaced.
            pool, free = copy.copy(self._pools[task][0]), self._pools[task][1]
            pool.keep(np.minimum(np.arange(seats), had - 1))
            pool.rows.status[had:] = TERMINATED
            self._enter(task, pool, np.append(free, np.arange(had, seats)))
        else:
            self._enter(task, Lanes(self.problem.tasks[task], seats), np.arange(seats))

    def _drop_large_pools(self, lanes: Array) -> None:
        """When all lanes start anew. Else, giving them all one task would cost time for good."""
        transport.leave(self._table, self._seating, lanes)
        seats = self._table[SEATS]
        for task in np.flatnonzero(seats > 2 * self._needed + _LONG_ROW).tolist():
            seats[task] = 0
            del self._pools[task]

    def choose_tasks(self, lanes: Array, tasks: Any) -> None:
        """For their next episodes: one task for all lanes, or a list with a task or None each."""
        count, last = len(self.actions), len(self.problem.tasks) - 1
        listed = tasks if checks.is_list(tasks) else [tasks] * count
        if len(listed) != count:
            raise checks.refusal("the option task", f"a number or a list of {count}", tasks)
        self._seating[CHOSEN, lanes] = [
            NO_TASK
            if listed[lane] is None
            else checks.integer("the option task", listed[lane], 0, last)
            for lane in lanes
        ]

    def _reset(self, later: tuple[Array]) -> None:
        (lanes,), table, seating, needed = later, self._table, self._seating, self._needed
        fits = transport.draw_tasks(table, seating, self._keys, lanes, needed)
        if len(lanes) == len(self.actions) > 1:
            self._drop_large_pools(lanes)
            fits = False
        if not fits:
            for task in np.flatnonzero(needed > table[SEATS]).tolist():
                self._make_room(task, needed[task])
        transport.sit_down(table, seating, self._keys, lanes, self._new_seats, self._ends)
        self._runners[0](table[RESET], self._new_seats, self._ends)
        numbers = self.problem.observer.numbers
        transport.fetch_starts(table, seating, lanes, numbers, self.observations)

    def _step(self, later: tuple[()]) -> bool:
        if not are_valid(self.actions, self.problem.actions.choices):
            return False
        table, seating, endings = self._table, self._seating, self.reported.ending
        if seating[TASK, 0] == NO_TASK:
            raise RuntimeError("the last reset was interrupted: call reset() before step()")
        transport.send_actions(table, seating, self.actions)
        # A pool's share of the lanes is empty, and it is skipped, if no seat of it is taken.
        self._runners[1](table[STEP], seating[SEAT], table[TAKEN].cumsum())
        width = self.problem.observer.width
        transport.fetch_steps(table, seating, endings, width, self.report, self.observations)
        return True

    @cached_property
    def resetting(self) -> Bound:
        return self._reset

    @cached_property
    def stepping(self) -> Bound:
        return self._step

    @property
    def state(self) -> Array:  # type: ignore[override]
        """A copy, gathered from the pools."""
        state, seating = self.problem.state_layout.zeros(len(self.actions)), self._seating
        if seating[TASK, 0] != NO_TASK:  # All lanes get their first seats together.
            transport.fetch_rows(self._table, seating, STATE, state)
        state[0], state[-1] = seating[STATUS], seating[TASK]
        return state

    @property
    def keys(self) -> Keys:  # type: ignore[override]
        return Keys(*self._keys)

    @property
    def rows(self) -> AnyState:
        return self.problem.state_layout.view(self.state)

    @property
    def running(self) -> Array:
        return self._seating[STATUS] == RUNNING

    def truncate(self, lanes: Array) -> None:
        transport.end_episodes(self._table, self._seating, lanes, TRUNCATED)

    def keep(self, lanes: Array) -> None:
        dropped = np.setdiff1d(np.arange(len(self.actions)), lanes)
        transport.leave(self._table, self._seating, dropped)
        self._seating, self._keys = self._seating.take(lanes, 1), self._keys.take(lanes, 1)
        self.report = self.report.take(lanes, 1)
        self.actions, self.observations = self.actions[lanes], self.observations[lanes]
        vars(self).pop("reported", None)
