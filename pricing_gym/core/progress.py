"""Progress of long work, on standard error. Quick work prints nothing."""

import shutil
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

Item = TypeVar("Item")

_LOG_SECONDS = 10.0
_LONG_SECONDS = 10.0
_BAR_WIDTH = 20
#: The seconds without progress after which a job is given up, by default.
PATIENCE = 600.0


class Display:
    """One line that rewrites itself on a terminal, and an occasional line in a log."""

    def __init__(self) -> None:
        self._last_logged = -_LOG_SECONDS
        self._dirty = False

    def __call__(self, text: str) -> None:
        """Show `text`; an empty one clears the line."""
        if sys.stderr.isatty():
            if text or self._dirty:
                width = shutil.get_terminal_size().columns - 1
                print(f"\r\x1b[K{text[:width]}", end="", file=sys.stderr, flush=True)
            self._dirty = bool(text)
        elif text and time.monotonic() - self._last_logged >= _LOG_SECONDS:
            self._last_logged = time.monotonic()
            print(text, file=sys.stderr, flush=True)


#: Where progress goes. A worker process sends it to its parent instead.
show: Callable[[str], None] = Display()
quiet_seconds = 2.0


def say(text: str) -> None:
    """Print a line that stays."""
    show("")
    print(text, file=sys.stderr, flush=True)


class Progress:
    """A context in which `update` reports how much of `total` is done."""

    def __init__(self, label: str, total: float, advice: str = "") -> None:
        """`advice` on how to be faster is shown if the work will take long."""
        self._advice = advice
        self.label = label
        self.total = total
        self._start = time.monotonic()
        self._next = self._start + quiet_seconds
        self._shown = False

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._shown:
            show("")

    def is_due(self) -> bool:
        return time.monotonic() >= self._next

    def update(self, done: float, detail: str = "") -> None:
        if self.is_due():
            seconds = time.monotonic() - self._start
            share = f"{min(done / self.total, 1):.0%}, " if self.total else ""
            is_long = self._advice and seconds * self.total > _LONG_SECONDS * done
            ending = f" ({self._advice})" if is_long else ""
            self.report(f"{self.label}: {share}{detail}{seconds:.0f} s{ending}")

    def report(self, text: str) -> None:
        if self.is_due():
            self._next = time.monotonic() + 0.25
            self._shown = True
            show(text)


def track(items: Sequence[Item], label: str) -> Iterator[Item]:
    with Progress(label, len(items)) as progress:
        for done, item in enumerate(items):
            progress.update(done)
            yield item


def bar(done: int, total: int) -> str:
    return f"[{'#' * (_BAR_WIDTH * done // total):-<{_BAR_WIDTH}}]"
