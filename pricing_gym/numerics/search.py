"""The maximum of a function of one number."""

from collections.abc import Callable

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.progress import track

#: Points that are tried in one call, which bounds the function's memory.
_CHUNK = 64


def best_of(function: Callable[[Array], Array], points: Array, refine: bool) -> float:
    """The best of these rising points or, with `refine`, of anything between them."""
    from scipy.optimize import minimize_scalar  # Slow to import, and stepping does not need it.

    chunks = np.array_split(points, 1 + len(points) // _CHUNK)
    values = np.concatenate([function(chunk) for chunk in track(chunks, "searching for a price")])
    best = int(values.argmax())
    if refine:
        ends = points[max(best - 1, 0)], points[min(best + 1, len(points) - 1)]
        found = minimize_scalar(
            lambda point: -function(np.array([point]))[0],
            bounds=ends,
            options={"xatol": 1e-7 * (ends[1] - ends[0])},
        )
        if -found.fun > values[best]:
            return float(found.x)
    return float(points[best])
