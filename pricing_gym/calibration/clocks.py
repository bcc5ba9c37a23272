"""Taking the times of day out of a column of dates, so that few distinct texts are left to parse.

"3/1/24 1:45:10 PM" becomes "3/1/24 0:00:00 PM" and 1:45:10 to add. The half of the day stays in
the text, so whatever surrounds the digits keeps its meaning, and is left to the parser of dates.
"""

import numpy as np
import pandas as pd

from pricing_gym.calibration.coding import encode
from pricing_gym.core import Array
from pricing_gym.core.jit import inlined, threaded

_ZERO, _COLON, _POINT = b"0:."
_BEFORE_CLOCK = np.isin(np.arange(256), list(b" T,_"))
_NO_DIGIT = 100
#: Each cell's code, the distinct values that are left, and each cell's time to add, in days.
Dates = tuple[Array, pd.Index, Array]


@inlined
def _byte(text: Array, place: int) -> int:
    """An unsigned index spares numba's test for a negative one."""
    return text[np.uint64(place)]


@inlined
def _digit(text: Array, place: int, end: int) -> int:
    digit = _byte(text, place) - _ZERO if place < end else -1
    return digit if 0 <= digit <= 9 else _NO_DIGIT


@inlined
def _sixtieths(text: Array, colon: int, end: int) -> int:
    """The two digits after a colon; 60 or more if there are no such."""
    if colon >= end or _byte(text, colon) != _COLON or _digit(text, colon + 3, end) != _NO_DIGIT:
        return 60
    return 10 * _digit(text, colon + 1, end) + _digit(text, colon + 2, end)


@inlined
def _write(text: Array, place: int, digit: int) -> None:
    text[np.uint64(place)] = _ZERO + digit


@inlined
def _take_clock(text: Array, colon: int, end: int) -> float:
    """Zero the clock around this colon, if there is one, and return its seconds."""
    first, hour, minute = colon - 1, _digit(text, colon - 1, end), _sixtieths(text, colon, end)
    if _digit(text, colon - 2, end) != _NO_DIGIT:
        first, hour = colon - 2, hour + 10 * _digit(text, colon - 2, end)
    if hour >= 24 or minute >= 60 or not _BEFORE_CLOCK[_byte(text, first - 1)]:
        return 0.0
    afternoon = hour >= 12
    _write(text, first, afternoon)
    _write(text, colon - 1, 2 * afternoon)
    _write(text, colon + 1, 0)
    _write(text, colon + 2, 0)
    seconds = 3600.0 * (hour - 12 * afternoon) + 60 * minute
    second = _sixtieths(text, colon + 3, end)
    if second >= 60:
        return seconds
    _write(text, colon + 4, 0)
    _write(text, colon + 5, 0)
    place, fraction, unit = colon + 7, 0.0, 0.1
    if place < end and _byte(text, place - 1) == _POINT:
        while _digit(text, place, end) != _NO_DIGIT:
            fraction += unit * _digit(text, place, end)
            _write(text, place, 0)
            place, unit = place + 1, unit / 10
    return seconds + second + fraction


@threaded
def _take_clocks(bounds: Array, text: Array, days: Array) -> None:
    for row in range(len(days)):
        # No date and hour take fewer bytes than this, as in 1/1/24 1.
        colon, end = bounds[row] + 8, bounds[row + 1]
        while colon < end and _byte(text, colon) != _COLON:
            colon += 1
        if colon < end:
            days[row] = _take_clock(text, colon, end) * (1 / 86_400)


def encode_dates(cells: pd.Series) -> Dates:
    days = np.zeros(len(cells))

    def edit(bounds: Array, text: Array, rows: slice) -> None:
        if text.max(initial=0) >= _COLON:  # Digits, dashes, points and slashes are all below.
            _take_clocks(bounds, text, days[rows])

    return *encode(cells, edit), days
