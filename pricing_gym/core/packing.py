"""Writes nested tuples of arrays and numbers as 64-bit words, and reads them back in a kernel.

An array is written as numba holds it: its address and sizes, and not its entries.
"""

import itertools
import struct
from typing import Any

import numpy as np
from numba.core import types
from numba.mviewbuf import memoryview_get_buffer

from pricing_gym.core import Array

#: An array's words before its shape and strides: two owners, its size, its item size, its address.
_ARRAY_HEAD = 5


def pack(value: Any) -> Array:
    """Return the words of `value`. They are valid for as long as its arrays live."""
    words: list[int] = []
    _append(value, words)
    return np.array(words, dtype=np.int64)


def _address_of(array: Array) -> int:
    """Return `array.ctypes.data` in a tenth of the time. A shrinking batch is packed often."""
    return memoryview_get_buffer(array, False, True)  # The last argument allows a read-only array.


def _append(value: Any, words: list[int]) -> None:
    if isinstance(value, np.ndarray):
        address = _address_of(value)
        words += 0, 0, value.size, value.itemsize, address, *value.shape, *value.strides
    elif isinstance(value, tuple):
        for part in value:
            _append(part, words)
    elif isinstance(value, float | np.floating):
        words += struct.unpack("q", struct.pack("d", value))
    else:
        words.append(int(value))


def unpack(context: Any, builder: Any, kind: Any, address: Any) -> Any:
    """Emit the code that reads a value of the numba type `kind` from the words at `address`."""
    word = context.get_value_type(types.int64)
    first = builder.inttoptr(address, word.as_pointer())
    offsets = itertools.count()

    def load(stored: Any, words: int) -> Any:
        offset, *_ = itertools.islice(offsets, words)
        pointer = builder.gep(first, [word(offset)])
        return builder.load(builder.bitcast(pointer, context.get_value_type(stored).as_pointer()))

    def read(kind: Any) -> Any:
        if isinstance(kind, types.Array):
            return load(kind, _ARRAY_HEAD + 2 * kind.ndim)
        if isinstance(kind, types.BaseTuple):
            parts: Any = kind
            return context.make_tuple(builder, kind, [read(part) for part in parts])
        stored = types.float64 if isinstance(kind, types.Float) else types.int64
        return context.cast(builder, load(stored, 1), stored, kind)

    return read(kind)
