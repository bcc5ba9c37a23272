"""Storage for episodes of different tasks: one pool of slots for each task.

A pool is an ordinary batch of its task, so each family's kernels step it unchanged. The pools'
arrays are views of shared buffers, which lets one indexing operation reach the slots of all pools.
Slots are numbered through all pools in turn.
"""

from functools import cached_property
from typing import Any

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.binding import Binder
from pricing_gym.core.lanes import LaneArrays, Lanes
from pricing_gym.core.problem import Problem
from pricing_gym.core.steps import TERMINATED, Keys

#: A pool's size is a multiple of this, which suits SIMD.
_SLOT_MULTIPLE = 8


def pool_sizes(counts: Array) -> Array:
    """Return sizes for pools that hold these counts of episodes, with room for random swings."""
    wanted = np.maximum(counts + 3 * np.sqrt(counts), 1)
    return np.ceil(wanted / _SLOT_MULTIPLE).astype(int) * _SLOT_MULTIPLE


class RowBuffer:
    """A contiguous block of shape (rows, pool size) for each pool, in one flat array."""

    def __init__(self, height: int, sizes: Array) -> None:
        self._height = height
        self._sizes = sizes
        self._values = np.zeros(height * sizes.sum())
        first_slots = sizes.cumsum() - sizes
        self._block_starts = height * first_slots
        # For each slot: where its first row lies, and the distance from one row to the next.
        self._origins = np.repeat(self._block_starts - first_slots, sizes) + np.arange(sizes.sum())
        self._strides = np.repeat(sizes, sizes)

    def block(self, task: int) -> Array:
        """Return a view of one pool's rows."""
        start = self._block_starts[task]
        shape = self._height, self._sizes[task]
        return self._values[start : start + shape[0] * shape[1]].reshape(shape)

    def _positions(self, slots: Array) -> Array:
        return self._origins[slots] + np.arange(self._height)[:, None] * self._strides[slots]

    def read(self, slots: Array) -> Array:
        """Return a copy of the slots' rows, shaped (rows, slots)."""
        return self._values.take(self._positions(slots))

    def write(self, slots: Array, rows: Array) -> None:
        self._values[self._positions(slots)] = rows

    def read_row(self, row: int, slots: Array) -> Array:
        return self._values.take(self._origins[slots] + row * self._strides[slots])

    def write_row(self, row: int, slots: Array, value: float) -> None:
        self._values[self._origins[slots] + row * self._strides[slots]] = value


class Pools:
    """A pool of slots for each task. A slot that holds no running episode is idle in a step."""

    def __init__(self, tasks: list[Problem], sizes: Array) -> None:
        example = tasks[0]
        total = int(sizes.sum())
        self.tasks = tasks
        self.sizes = sizes
        self.first_slots = sizes.cumsum() - sizes
        self.state = RowBuffer(example.state_layout.height, sizes)
        self.report = RowBuffer(example.report_layout.height, sizes)
        self.memory = RowBuffer(example.observer.memory_layout.height, sizes)
        self.keys = Keys(*np.zeros((len(Keys._fields), total), dtype=np.uint64))
        self.actions = np.zeros((total, example.actions.width))
        self.observations = example.observer.blank(total)
        self.is_taken = np.zeros(total, dtype=bool)
        self._status_row = example.state_layout.row_of("status")
        self.set_status(np.arange(total), TERMINATED)
        self._batches: dict[int, Lanes] = {}

    def __getstate__(self) -> dict[str, Any]:
        # A copy of a view would no longer share its buffer, so the batches are made again.
        kept = {name: value for name, value in vars(self).items() if name != "_binders"}
        return kept | {"_batches": {}}

    @cached_property
    def _binders(self) -> tuple[Binder, Binder]:
        """One pair serves all pools, since their kernels' arguments have the same types."""
        return Lanes(self.tasks[0], 1).binders

    def batch(self, task: int) -> Lanes:
        """Return a task's pool as a batch, whose arrays are views of the shared buffers."""
        if task not in self._batches:
            slots = slice(self.first_slots[task], self.first_slots[task] + self.sizes[task])
            batch = Lanes(self.tasks[task], 0)
            batch.binders = self._binders
            batch.use_arrays(
                LaneArrays(
                    state=self.state.block(task),
                    report=self.report.block(task),
                    memory=self.memory.block(task),
                    keys=Keys(*(row[slots] for row in self.keys)),
                    actions=self.actions[slots],
                    observations=self.observations[slots],
                )
            )
            self._batches[task] = batch
        return self._batches[task]

    def status(self, slots: Array) -> Array:
        return self.state.read_row(self._status_row, slots)

    def set_status(self, slots: Array, status: int) -> None:
        self.state.write_row(self._status_row, slots, status)

    def assign_slots(self, tasks: Array) -> Array:
        """Take a free slot in the pool of each of these tasks, and return the slots."""
        order = np.argsort(tasks, kind="stable")
        ordered = tasks[order]
        rank_in_task = np.arange(len(tasks)) - np.searchsorted(ordered, ordered)
        free = np.flatnonzero(~self.is_taken)
        slots = np.empty(len(tasks), dtype=np.int64)
        slots[order] = free[np.searchsorted(free, self.first_slots[ordered]) + rank_in_task]
        if (slots >= (self.first_slots[tasks] + self.sizes[tasks])).any():
            raise IndexError("a task's pool has too few free slots")
        self.is_taken[slots] = True
        return slots

    def release(self, slots: Array) -> None:
        """End the episodes in these slots, and make the slots free."""
        self.set_status(slots, TERMINATED)
        self.is_taken[slots] = False

    def copy_episodes(self, slots: Array, source: "Pools", source_slots: Array) -> None:
        """Continue the episodes of another set of pools in these slots."""
        self.state.write(slots, source.state.read(source_slots))
        self.memory.write(slots, source.memory.read(source_slots))
        self.observations[slots] = source.observations[source_slots]
        for row, source_row in zip(self.keys, source.keys, strict=True):
            row[slots] = source_row[source_slots]
