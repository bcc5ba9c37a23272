"""A problem's lists of values, and the numbers of its states, contexts and actions."""

import keyword
import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from pricing_gym.core import Array, checks

#: A float32 observation tells this many places on a list apart.
MAX_LIST = 1_000_000
#: A value is on a list if it is within this share of the list's largest entry of one of them.
_ROUNDING = 1e-9


def _numbers(label: str, values: Any) -> Array:
    """Check a list of numbers, and return it as whole numbers if it holds nothing else."""
    if isinstance(values, str | Mapping | set) or not hasattr(values, "__len__"):
        raise checks.refusal(label, "a list of numbers", values)
    if not 1 <= len(values) <= MAX_LIST:
        raise ValueError(f"{label} must have 1 to {MAX_LIST:,} entries, not {len(values):,}")
    try:
        array = np.array(values)
    except ValueError:
        raise checks.refusal(label, "a list of numbers", values) from None
    if array.ndim != 1 or array.dtype.kind not in "biuf":
        raise checks.refusal(label, "a list of numbers, with a number for any category", values)
    if np.isnan(array).any():
        raise ValueError(f"entry {np.isnan(array).argmax()} of {label} is NaN")
    return array.astype(float if array.dtype.kind == "f" else np.int64)


def _named_lists(label: str, given: Any, reserved: Collection[str]) -> dict[str, Array]:
    if not hasattr(given, "items"):
        raise checks.refusal(f"what {label} returns", "a dict with a list for each name", given)
    lists = {}
    for name, values in given.items():
        if not (isinstance(name, str) and name.isidentifier()) or keyword.iskeyword(name):
            raise checks.refusal(f"a name in {label}", "a Python name, such as stock_left", name)
        if name in reserved or name.startswith("_"):
            raise ValueError(f"the name {name} in {label} is taken; choose another")
        lists[name] = _numbers(f"{label}[{name!r}]", values)
    return lists


def in_words(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={float(value):.10g}" for name, value in values.items())


class Variables:
    """A list of values for each name. Combinations are numbered with the last name fastest."""

    def __init__(self, label: str, given: Any, reserved: Collection[str]) -> None:
        self.lists = _named_lists(label, given, reserved)
        if not self.lists:
            raise ValueError(f"{label} must name at least one variable")
        self.sizes = [len(values) for values in self.lists.values()]
        self.count = math.prod(self.sizes)
        self._strides = {name: math.prod(self.sizes[i + 1 :]) for i, name in enumerate(self.lists)}
        self._searches = {}
        for name, values in self.lists.items():
            order = np.argsort(values)
            ordered = values[order]
            tolerance = _ROUNDING * np.abs(values[np.isfinite(values)]).max(initial=0)
            if (ordered[1:] <= ordered[:-1] + 2 * tolerance).any():
                raise ValueError(f"{label}[{name!r}] has the same value twice")
            self._searches[name] = order, ordered, tolerance

    def places(self, numbers: Array) -> list[Array]:
        """Return each variable's place on its list, in the combinations with these numbers."""
        pairs = zip(self._strides.values(), self.sizes, strict=True)
        return [numbers // stride % size for stride, size in pairs]

    def values(self, numbers: Any) -> dict[str, Array]:
        """Return each variable's value, in the combinations with these numbers."""
        pairs = zip(self.lists.items(), self.places(numbers), strict=True)
        return {name: values[places] for (name, values), places in pairs}

    def from_places(self, places: Array) -> Array:
        """Return the numbers of combinations, from places shaped (rows, variables)."""
        return places.astype(np.int64) @ np.array(list(self._strides.values()))

    def find(self, name: str, values: Any) -> tuple[Array, Array]:
        """Return what these values add to a combination's number, and which are on the list."""
        order, ordered, tolerance = self._searches[name]
        ranks = np.minimum(np.searchsorted(ordered, values - tolerance), len(order) - 1)
        found = ordered[ranks]
        is_listed = (values - tolerance <= found) & (found <= values + tolerance)
        return order[ranks] * self._strides[name], is_listed

    def numbers_of(self, label: str, given: Any) -> Array:
        """Return the numbers of the combinations in a dict of arrays, which must be listed."""
        if not isinstance(given, Mapping):
            raise checks.refusal(label, f"a dict with {', '.join(self.lists)}", given)
        numbers: Any = 0
        for name, value in checks.fields(label, given, self.lists).items():
            values = np.asarray(value)
            if values.dtype.kind not in "biuf":
                raise checks.refusal(f"{name} in {label}", "a number", value)
            part, is_listed = self.find(name, values)
            if not is_listed.all():
                wrong = np.broadcast_to(values, is_listed.shape)[~is_listed][0]
                raise ValueError(f"{label} has {name}={wrong:.10g}, which is {self.off_list(name)}")
            numbers = numbers + part
        return np.asarray(numbers)

    def off_list(self, name: str) -> str:
        shown = [f"{value:.10g}" for value in self.lists[name][:13]]
        if len(shown) > 12:
            shown[3:] = "…", f"{self.lists[name][-1]:.10g}"
        return f"not on its list ({', '.join(shown)})"


class Contexts:
    """A table of which one row is drawn before each decision. Without columns, it has one row."""

    def __init__(self, label: str, given: Any, reserved: Collection[str]) -> None:
        self.lists = _named_lists(label, {} if given is None else given, reserved)
        checks.same_length({f"{label}[{name!r}]": column for name, column in self.lists.items()})
        self.count = max(map(len, self.lists.values()), default=1)
        for name, column in self.lists.items():
            if not np.isfinite(column).all():
                raise ValueError(
                    f"entry {np.isfinite(column).argmin()} of {label}[{name!r}] is infinite"
                )
        #: Each column scaled by its range, as observations show it. Shaped (rows, columns).
        self.scaled = self.scale(self.lists, self.count)
        self._weights = np.random.default_rng(0).integers(
            2**64, size=len(self.lists), dtype=np.uint64
        )
        self._hashes, self._rows = np.unique(self._hash(self.scaled), return_index=True)

    def scale(self, columns: Mapping[str, Any], count: int) -> Array:
        scaled = np.zeros((count, len(self.lists)), dtype=np.float32)
        for place, (name, column) in enumerate(self.lists.items()):
            scaled[:, place] = (columns[name] - column.min()) / (np.ptp(column) or 1)
        return scaled

    def _hash(self, scaled: Array) -> Array:
        return (scaled.astype(np.float32) + 0).view(np.uint32) @ self._weights  # + 0 turns −0 to 0.

    def find(self, scaled: Array) -> tuple[Array, Array]:
        """Return the number of the row that shows as each of these, and which there is one for."""
        if not self.lists:
            return np.zeros(len(scaled), dtype=np.int64), np.ones(len(scaled), dtype=bool)
        hashes = self._hash(np.ascontiguousarray(scaled))
        ranks = np.minimum(np.searchsorted(self._hashes, hashes), len(self._hashes) - 1)
        return self._rows[ranks], self._hashes[ranks] == hashes

    def values(self, rows: Any) -> dict[str, Array]:
        return {name: column[rows] for name, column in self.lists.items()}
