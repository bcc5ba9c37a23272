"""Settings of the memory allocator and of the garbage collector that save time."""

import functools
import gc

import numpy as np

#: Just under the most that glibc adapts to.
_BLOCK_BYTES = 30_000_000


@functools.cache
def reuse_freed_arrays() -> None:
    """Make glibc reuse large temporary arrays, which speeds up scoring and training.

    It keeps freed blocks only up to the largest size that it has seen freed, so this frees one
    large block. Otherwise each step fetches fresh pages, which can take longer than the work.
    """
    np.empty(_BLOCK_BYTES, np.uint8)


def collect_garbage_less_often() -> None:
    """For our own processes. By default, collections take a fifth of the libraries' import time."""
    gc.set_threshold(20_000)
