"""Named rows: the layout of a batch's state, and of what its steps report.

A batch is one array with a row for each quantity and a column for each lane, so that loops over
lanes compile to SIMD. A `NamedTuple` of arrays names the rows, once, for kernels and Python alike.
"""

import copy
import functools
from typing import Annotated, Any, Generic, NamedTuple, Self, TypeVar, get_type_hints

import numpy as np

from pricing_gym.core import Array

Rows_co = TypeVar("Rows_co", covariant=True)
#: A row that `info` shows as whole numbers.
Count = Annotated[Array, int]


class Field(NamedTuple):
    """Where a name stands: in a single row, or in a slice of rows."""

    name: str
    rows: int | slice
    type: type


@functools.cache
def annotations(kind: type) -> dict[str, Any]:
    return get_type_hints(kind, include_extras=True)


class Layout(Generic[Rows_co]):
    """The places of the fields of `kind`, a `NamedTuple` of arrays and of other such tuples.

    A field is one row, shaped (lanes,). One that is named in `heights` is a block, shaped (height,
    lanes). A height of None is a block of one row, which `info` shows as a number, not an array.
    """

    def __init__(self, kind: type[Rows_co], **heights: int | None) -> None:
        self.height = 0
        #: The fields of each nested tuple, by that tuple's name. The outermost has the name "".
        self.groups: dict[str, list[Field]] = {}
        self._places = self._place("", kind, heights)
        named = {field.name for fields in self.groups.values() for field in fields}
        if unknown := heights.keys() - named:
            raise TypeError(f"{kind.__name__} has no rows named {sorted(unknown)}")

    def _place(self, group: str, kind: type, heights: dict[str, int | None]) -> Any:
        """A `kind` that holds each field's index in place of its array."""
        places = []
        self.groups[group] = []
        for name, annotation in annotations(kind).items():
            if hasattr(annotation, "_fields"):
                places.append(self._place(name, annotation, heights))
                continue
            first = self.height
            height = heights.get(name)
            self.height += 1 if height is None else height
            block = slice(first, self.height)
            places.append(block if name in heights else first)
            shown = first if height is None else block
            self.groups[group].append(Field(name, shown, int if annotation == Count else float))
        return kind(*places)

    def with_row(self, group: str, name: str, kind: type) -> Self:
        """Return this layout with one more row at the end, listed in `groups` but not in `view`."""
        wider = copy.copy(self)
        fields = self.groups.get(group, [])
        wider.groups = self.groups | {group: [*fields, Field(name, self.height, kind)]}
        wider.height += 1
        return wider

    def row_of(self, name: str) -> int:
        """Return the index of a single row of the outermost tuple."""
        return getattr(self._places, name)

    def zeros(self, lanes: int) -> Array:
        return np.zeros((self.height, lanes))

    def view(self, batch: Array) -> Rows_co:
        """The named rows of a batch. They are views: writing to one changes the batch."""
        return _views(self._places, batch)


def _views(places: Any, batch: Array) -> Any:
    return places._make([_views(p, batch) if isinstance(p, tuple) else batch[p] for p in places])
