"""A child process that runs jobs, so that one which crashes or hangs can be given up alone.

`concurrent.futures` cannot stop a running call, and Dask's workers may not start
`multiprocessing` children. So an executor's threads each drive one of these over pipes.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import IO, Any

from pricing_gym.core import compile_notice, progress
from pricing_gym.jobs.definitions import Job

#: One thread each: results then do not depend on the machine's cores, and workers do not compete.
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
_CHILDS_PROGRAM = f"""
from pricing_gym.core.memory import collect_garbage_less_often
collect_garbage_less_often()
from {__name__} import serve
serve()
"""
_START_SECONDS = 300
#: How often a job asks whether anyone still wants it.
_POLL_SECONDS = 0.25
#: Ctrl-C is for the parent to handle.
_NEW_PROCESS_GROUP: dict[str, Any] = {"start_new_session": True}
if sys.platform == "win32":
    _NEW_PROCESS_GROUP = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}


@dataclass
class JobOutcome:
    result: Any = None
    error: str = ""
    warnings: list[str] = field(default_factory=list)


def _forward(stream: IO[bytes], messages: "queue.SimpleQueue[Any]") -> None:
    """Pass on what arrives, and None at the end."""
    with stream, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            messages.put(pickle.load(stream))
    messages.put(None)


def _send(stream: Any, message: object) -> None:
    stream.write(pickle.dumps(message))
    stream.flush()


class _Child:
    def __init__(self) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _CHILDS_PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
            **_NEW_PROCESS_GROUP,
        )
        self._messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        arguments = self.process.stdout, self._messages
        threading.Thread(target=_forward, args=arguments, daemon=True).start()

    def run(
        self, job: Job, patience: float, show: Callable[[str], None], is_wanted: Callable[[], bool]
    ) -> JobOutcome:
        #: Whether the job has begun, and so may be to blame if the process dies.
        self.has_begun = False
        wait = max(patience, _START_SECONDS)
        heard = time.monotonic()
        with contextlib.suppress(OSError):
            _send(self.process.stdin, job)
        while is_wanted():
            try:
                message = self._messages.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                if time.monotonic() - heard > wait:
                    error = f"timed out: it made no progress for {wait:g} s (see --timeout)"
                    return JobOutcome(error=error)
                continue
            if message is None:
                return JobOutcome(error=f"its process died, with exit code {self.process.wait()}")
            if isinstance(message, JobOutcome):
                return message
            wait = patience
            heard = time.monotonic()
            self.has_begun = True
            if message == compile_notice.NOTICE:
                compile_notice.announce()
            else:
                show(message)
        self.has_begun = True  # It is not to be tried again.
        return JobOutcome(error="it was stopped")

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
        with contextlib.suppress(OSError):
            self.process.stdin.close()  # type: ignore[union-attr]


# Children outlive their jobs, and so keep compiled kernels and solved tables for the next.
_idle: list[_Child] = []
_alive: set[_Child] = set()


def run_isolated(
    job: Job,
    patience: float,
    show: Callable[[str], None] = lambda _: None,
    is_wanted: Callable[[], bool] = lambda: True,
) -> JobOutcome:
    """Run a job in a child, which is killed after `patience` seconds without progress."""
    while True:
        try:
            child = _idle.pop()
            is_new = False
        except IndexError:
            child = _Child()
            is_new = True
            _alive.add(child)
        outcome = child.run(job, patience, show, is_wanted)
        died_idle = not (is_new or child.has_begun) and child in _alive
        if outcome.error or job.runs_foreign_code:
            _alive.discard(child)
            child.kill()
        else:
            _idle.append(child)
        if not died_idle:
            return outcome


def stop_children() -> None:
    _idle.clear()
    for child in list(_alive):
        _alive.discard(child)
        child.kill()


def serve() -> None:
    """The child's side."""
    jobs: queue.SimpleQueue[Any] = queue.SimpleQueue()
    incoming = os.fdopen(os.dup(0), "rb")
    outgoing = os.fdopen(os.dup(1), "wb")
    # What a policy prints or reads must not reach the pipes.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def follow_parent() -> None:
        _forward(incoming, jobs)
        os._exit(0)

    def tell(message: object) -> None:
        try:
            _send(outgoing, message)
        except BrokenPipeError:
            os._exit(0)

    threading.Thread(target=follow_parent, daemon=True).start()
    progress.show = compile_notice.forward = tell
    progress.quiet_seconds = 0.25
    while job := jobs.get():
        tell("")
        with warnings.catch_warnings(record=True) as caught:
            try:
                outcome = JobOutcome(job.run())
            except (Exception, SystemExit) as error:
                outcome = JobOutcome(error=f"{type(error).__name__}: {error}")
        outcome.warnings = list(dict.fromkeys(str(warning.message) for warning in caught))
        sys.stdout.flush()
        tell(outcome)
