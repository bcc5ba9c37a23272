"""Many small integrals at once, by Gauss's three-point rule."""

from collections.abc import Callable

import numpy as np

from pricing_gym.core import Array

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)
#: The panels over which an integrand changes by a factor of e, and the most in one integral.
_PANELS_PER_CHANGE = 4
_MOST_PANELS = 4000
#: Rows are taken in blocks of about this many panels, which bounds the memory.
_PANELS_AT_ONCE = 100_000


def average(function: Callable[[Array, Array], Array], change: Array) -> Array:
    """For each row, the mean of `function(rows, fractions)` over fractions from 0 to 1.

    `change` is how far the row's integrand moves, on a log scale; it sets the number of panels.
    """
    panels = np.clip(np.ceil(_PANELS_PER_CHANGE * change), 1, _MOST_PANELS).astype(int)
    blocks = np.flatnonzero(np.diff(panels.cumsum() // _PANELS_AT_ONCE)) + 1
    everyone = np.arange(len(panels))
    return np.concatenate(
        [_average(function, rows, panels[rows]) for rows in np.split(everyone, blocks)]
    )


def _average(function: Callable[[Array, Array], Array], rows: Array, panels: Array) -> Array:
    owners = np.repeat(np.arange(len(panels)), panels)
    offsets = np.arange(len(owners)) - (panels.cumsum() - panels)[owners]
    fractions = (offsets + (_GAUSS_NODES[:, None] + 1) / 2) / panels[owners]
    values = function(np.tile(rows[owners], 3), fractions.ravel()).reshape(3, -1)
    return np.bincount(owners, (_GAUSS_WEIGHTS[:, None] / 2 * values).sum(0)) / panels
