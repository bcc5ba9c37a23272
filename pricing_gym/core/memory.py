"""Keeps the C library from returning every large temporary array to the system."""

import functools

import numpy as np

#: Just under the most that glibc adapts to.
_BLOCK_BYTES = 30_000_000


@functools.cache
def reuse_freed_arrays() -> None:
    """glibc keeps freed blocks for reuse only up to the largest size that it has seen freed.

    So free one large block, which is never touched. Otherwise each step fetches fresh pages from
    the system, and on a virtual machine that can take longer than the work.
    """
    np.empty(_BLOCK_BYTES, np.uint8)
