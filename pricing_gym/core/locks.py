"""Keeps two processes from writing the same thing at once."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

#: A writer whose command has just been stopped needs a moment to notice.
_PATIENCE_SECONDS = 3.0


@contextlib.contextmanager
def exclusive_lock(path: Path, target: str) -> Iterator[None]:
    """Hold the lock file `path`, or refuse to write `target`. The lock ends with its process."""
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path, timeout=_PATIENCE_SECONDS, is_singleton=True)
    try:
        lock.acquire()
    except Timeout:
        raise FileExistsError(f"another process is writing to {target}; stop it first") from None
    try:
        yield
    finally:
        if lock.lock_counter == 1:
            with contextlib.suppress(OSError):
                path.unlink()
        lock.release()
