"""Checked columns of a table that a user passes: a dict of arrays, or a DataFrame."""

from typing import Any

import numpy as np

from pricing_gym.core import Array, checks


def numeric_column(log: Any, name: str, axes: int = 1, allows_infinity: bool = False) -> Array:
    """Return a log's column as floats. With `axes=2`, each of its rows may be an array."""
    names = [str(each) for each in log]
    if name not in names:
        raise ValueError(
            f"the log has no column {name}; it has {', '.join(names)}"
            + checks.suggestion(name, names)
        )
    given = np.asarray(log[name])
    try:
        if given.dtype.kind not in "biufO" or any(isinstance(each, str) for each in given[:1]):
            raise TypeError(given.dtype)
        column = np.array(given.tolist() if given.dtype == object else given, dtype=float)
    except (TypeError, ValueError, IndexError):
        raise ValueError(f"the log's column {name} must hold a number in every row") from None
    if not 1 <= column.ndim <= axes:
        raise ValueError(f"the log's column {name} has the shape {column.shape}")
    if not len(column):
        raise ValueError("the log has no rows")
    is_wrong = np.isnan(column) if allows_infinity else ~np.isfinite(column)
    if is_wrong.any():
        row = np.nonzero(is_wrong)[0][0]
        raise ValueError(f"row {row} of the log, from 0, has no finite number in the column {name}")
    return column
