"""A grid that is dense near zero and spans many decades."""

import math

import numpy as np

from pricing_gym.core import Array

#: A table has about this many entries, so many levels get fewer points each.
_TABLE_ENTRIES = 400_000
#: With the fewest points, a sweep's relative error is about 2e-5.
_FEWEST_STEPS = 2048
_MOST_STEPS = 32768


def points_for(levels: int) -> int:
    """A grid's size, for a table with this many rows."""
    multiple = math.ceil(_TABLE_ENTRIES / levels / _FEWEST_STEPS) * _FEWEST_STEPS
    return min(max(multiple, _FEWEST_STEPS), _MOST_STEPS) + 1


class Grid:
    """Points from 0 to `end`, evenly spaced in z = log(1 + point / unit), in sweep order.

    It serves a table with a row for each stock level, which is a function on these points.
    """

    def __init__(self, unit: float, end: float, size: int, backwards: bool = False) -> None:
        self.size = size
        self.unit = unit
        self.end = end
        self.backwards = backwards
        #: The distance in z between neighbours.
        self.step = math.log1p(end / unit) / (self.size - 1)
        self.points = unit * np.expm1(self.step * np.arange(self.size))[:: -1 if backwards else 1]
        #: Grid steps per unit of the variable, at each point.
        self.density = 1 / (self.step * (unit + self.points))

    def thinned(self) -> tuple["Grid", slice]:
        """Return a coarser grid to store a solution on, and the indices of its points in this."""
        every = (self.size - 1) // _FEWEST_STEPS
        return Grid(self.unit, self.end, _FEWEST_STEPS + 1, self.backwards), slice(
            None, None, every
        )

    def locate(self, points: Array) -> tuple[Array, Array]:
        """The index that starts each point's interval, and how far along it the point is, in z."""
        position = np.clip(np.log1p(points / self.unit) / self.step, 0, self.size - 1)
        if self.backwards:
            position = self.size - 1 - position
        left = np.minimum(position.astype(int), self.size - 2)
        return left, position - left

    def interpolate(self, table: Array, levels: Array | int, points: Array) -> Array:
        """The table's rows `levels` at these points, linearly in z."""
        left, share = self.locate(points)
        places = levels * self.size + left
        return table.take(places) * (1 - share) + table.take(places + 1) * share
