"""Tells the user, once, that a wait is for the compiler."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator

from pricing_gym.core.progress import say

NOTICE = "pricing-gym is compiling its simulator for this machine; later runs reuse the result"
#: Set where another process speaks for this one.
forward: Callable[[str], None] | None = None
#: How much longer this process may wait for the compiler before it says so.
_seconds_left = 1.0
_not_yet_said = threading.Lock()


def announce() -> None:
    """Print the notice on standard error, unless that has been done."""
    if _not_yet_said.acquire(blocking=False):
        (forward or say)(NOTICE)


@contextlib.contextmanager
def waiting() -> Iterator[None]:
    """Count the time inside as a wait for the compiler."""
    global _seconds_left
    start = time.monotonic()
    timer = threading.Timer(_seconds_left, announce)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
        _seconds_left -= time.monotonic() - start
