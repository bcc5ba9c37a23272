"""Checks of users' arguments. Each returns a plain JSON value or raises `ValueError`."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

#: Units of money and time may lie this far from 1: float32 actions hold no more.
TINY = 1e-15
HUGE = 1e15


def refusal(name: str, allowed: str, value: object) -> ValueError:
    return ValueError(f"{name} must be {allowed}, not {reprlib.repr(value)}")


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def integer(name: str, value: Any, low: int, high: int) -> int:
    if not (is_number(value) and low <= value <= high and value == int(value)):
        raise refusal(name, f"a whole number from {low:,} to {high:,}", value)
    return int(value)


def seed(name: str, value: Any) -> int:
    return integer(name, value, 0, 2**64 - 1)


def number(name: str, value: Any, low: float = TINY, high: float = HUGE) -> float:
    if not (is_number(value) and low <= value <= high):
        positive = "positive " if low > 0 else ""
        raise refusal(name, f"a {positive}number from {low:g} to {high:g}", value)
    return float(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise refusal(name, "true or false", value)
    return bool(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        error = refusal(name, f"one of {', '.join(options)}", value)
        raise ValueError(f"{error}{suggestion(value, options)}")
    return value


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def items(name: str, value: Any, most: int) -> list[Any]:
    if not (is_list(value) and 1 <= len(value) <= most):
        raise refusal(name, f"a list of 1 to {most:,} entries", value)
    return list(value)


def number_list(
    name: str, value: Any, most: int, low: float = TINY, high: float = HUGE
) -> list[float]:
    entries = items(name, value, most)
    return [number(f"{name}[{i}]", entry, low, high) for i, entry in enumerate(entries)]


def interval(
    name: str, value: Any, low: float = 0.0, high: float = HUGE, equal_ends: bool = False
) -> list[float]:
    if not (is_list(value) and len(value) == 2):
        raise refusal(name, "a range [low, high]", value)
    ends = number_list(name, value, 2, low, high)
    if ends[0] > ends[1] or (ends[0] == ends[1] and not equal_ends):
        order = "at most" if equal_ends else "below"
        raise refusal(name, f"a range [low, high] with low {order} high", value)
    return ends


def sum_to_one(name: str, values: Iterable[float]) -> None:
    total = math.fsum(values)
    if abs(total - 1) > 1e-6:
        raise ValueError(f"{name} must sum to 1, not {total:.9g}")


def same_length(lists: Mapping[str, Any]) -> None:
    if len({len(value) for value in lists.values()}) > 1:
        lengths = " and ".join(f"{name} has {len(value)}" for name, value in lists.items())
        raise ValueError(f"{' and '.join(lists)} must have the same length, but {lengths}")


class UnknownKeyword(ValueError, TypeError):
    """Libraries that probe for a keyword, as TorchRL does, go on only after Python's own error."""


def known_keywords(owner: str, given: Iterable[str], allowed: Collection[str]) -> None:
    for key in given:
        if key not in allowed:
            raise UnknownKeyword(
                f"{owner} got an unexpected keyword argument {key!r}; it takes "
                f"{', '.join(allowed)}{suggestion(key, allowed)}"
            )


def known_keys(owner: str, given: Iterable[Any], allowed: Collection[str], noun: str) -> None:
    for key in given:
        if key not in allowed:
            raise ValueError(
                f"{owner} has no {noun} {key!r}; it takes {', '.join(allowed) or 'none'}"
                + suggestion(key, allowed)
            )


def fields(
    name: str, value: Any, required: Collection[str], optional: Collection[str] = ()
) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise refusal(name, f"a dict with the keys {', '.join(required)}", value)
    known_keys(name, value, [*required, *optional], "key")
    if missing := [key for key in required if key not in value]:
        raise ValueError(f"{name} lacks {', '.join(missing)}; it needs {', '.join(required)}")
    return dict(value)


def kind(name: str, value: Any, kinds: Collection[str]) -> str:
    if not isinstance(value, Mapping) or "kind" not in value:
        raise refusal(name, f"a dict whose 'kind' is one of {', '.join(kinds)}", value)
    return choice(f"{name}['kind']", value["kind"], kinds)


def suggestion(value: object, options: Collection[str]) -> str:
    close = difflib.get_close_matches(str(value), list(options), n=1)
    return f". Did you mean {close[0]!r}?" if close else ""
