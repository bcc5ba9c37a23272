"""A column as a code for each cell and its distinct values, so that each is parsed only once.

Arrow and pandas take longer to hash a file's cells than to read them. The kernel here is
several times as fast, as it takes eight bytes at once. Its indices are unsigned, which spares
numba's test for a negative one.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy import uint64

from pricing_gym.core import Array
from pricing_gym.core.jit import inlined, threaded

#: Changes a block's bytes in place, given its cells' bounds, the bytes, and its rows.
Edit = Callable[[Array, Array, slice], None]
_BLOCK_ROWS = 100_000
_ONE, _EIGHT, _GOLDEN = uint64(1), uint64(8), uint64(0x9E3779B97F4A7C15)


@inlined
def _key(words: Array, start: uint64, end: uint64) -> uint64:
    """A short cell's bytes above its length; for a longer one, a hash above an 8."""
    if end - start < _EIGHT:
        return words[start] << _EIGHT << _EIGHT * (start + uint64(7) - end) | end - start
    digest = words[end - _EIGHT]
    while start + _EIGHT < end:
        digest = (digest * _GOLDEN ^ digest >> uint64(32)) + words[start]
        start += _EIGHT
    return (digest ^ digest >> uint64(32)) << _EIGHT | _EIGHT


@inlined
def _equal(words: Array, start: uint64, end: uint64, others: Array, other: uint64) -> bool:
    """For cells of one length, eight bytes or more."""
    place = end - start
    while place > _EIGHT:
        place -= _EIGHT
        if words[start + place] != others[other + place]:
            return False
    return words[start] == others[other]


@threaded
def _encode_block(
    bounds: Array, words: Array, codes: Array, count: int, slots: Array, known: tuple[Array, ...]
) -> int:
    """`known` holds `count` distinct cells, and `slots` is a hash table of their codes plus one."""
    (keys, known_bounds, known_words), size = known, uint64(len(slots))
    last = start = end = uint64(0)
    for row in range(len(codes)):
        last, start, end = start, end, uint64(bounds[row + 1])
        # Dates and names come in runs, and comparing is quicker than hashing.
        if end - start == start - last >= _EIGHT and _equal(words, start, end, words, last):
            codes[row] = codes[row - 1]
            continue
        key = _key(words, start, end)
        slot = (key * _GOLDEN >> uint64(32)) * size >> uint64(32)
        while slots[slot]:
            code = uint64(slots[slot]) - _ONE
            if keys[code] == key:
                if end - start < _EIGHT:
                    break
                other = uint64(known_bounds[code])
                if uint64(known_bounds[code + _ONE]) - other == end - start and _equal(
                    words, start, end, known_words, other
                ):
                    break
            slot = slot + _ONE if slot + _ONE < size else uint64(0)
        if not slots[slot]:
            for offset in range(0, np.int64(end - start), 8):
                known_words[known_bounds[count] + offset] = words[start + uint64(offset)]
            keys[count], known_bounds[count + 1] = key, known_bounds[count] + np.int64(end - start)
            count += 1
            slots[slot] = count
        codes[row] = slots[slot] - 1
    return count


def _words(text: Array) -> Array:
    """The eight bytes from each place, as a number."""
    return np.ndarray(len(text) - 7, "<u8", text, strides=(1,))


def encode(cells: pd.Series, edit: Edit | None = None) -> tuple[Array, pd.Index]:
    """The codes count from 0 in order of appearance. `edit` applies only to a column of text."""
    if not pd.api.types.is_string_dtype(cells) or cells.hasnans or cells.empty:
        codes, values = cells.factorize(use_na_sentinel=False)
        return codes.astype(np.int32), values
    column, rows = pa.table([pa.array(cells).cast(pa.string())], [""]), len(cells)
    # Room for all cells to differ: memory that is never touched costs nothing.
    text, known_text = np.empty((2, column.nbytes + 8), np.uint8)
    known_bounds = np.empty(rows + 1, np.int64)
    known_bounds[0] = 0
    known = np.empty(rows, uint64), known_bounds, _words(known_text)
    codes, slots, count, first = np.empty(rows, np.int32), np.zeros(2 * rows, np.uint32), 0, 0
    for block in (batch.column(0) for batch in column.to_batches(_BLOCK_ROWS) if len(batch)):
        _, offsets, data = block.buffers()
        own = np.frombuffer(offsets, np.uint32)[block.offset :][: len(block) + 1]
        bounds, span = own - own[0], slice(first, first := first + len(block))
        # The copy may be edited, and has room to read a word from any place.
        text[: bounds[-1]] = np.frombuffer(data or b"", np.uint8)[own[0] : own[-1]]
        if edit:
            edit(bounds, text[: bounds[-1]], span)
        count = _encode_block(bounds, _words(text), codes[span], count, slots, known)
    values = pa.LargeStringArray.from_buffers(count, *map(pa.py_buffer, (known_bounds, known_text)))
    return codes, pd.Index(pd.arrays.ArrowExtensionArray(values))
