"""Work that releases the interpreter's lock, side by side."""

import os
from concurrent.futures import ThreadPoolExecutor

_MOST_THREADS = 8


def pool() -> ThreadPoolExecutor:
    """A thread for each core that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return ThreadPoolExecutor(min(cores or 1, _MOST_THREADS))
