"""Where jobs run: in local processes, or on a Dask cluster."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

from pricing_gym.core.extras import require_extra
from pricing_gym.jobs.definitions import Job
from pricing_gym.jobs.worker import JobOutcome, run_isolated, stop_children

_CONNECT_SECONDS = 10
_ANSWER_SECONDS = 30


class Pending(Protocol):
    def done(self) -> bool: ...

    def result(self) -> JobOutcome: ...


class Executor(Protocol):
    def submit(self, job: Job, show: Callable[[str], None]) -> Pending: ...

    def check(self) -> None:
        """Raises `OSError` if the jobs can no longer end."""


class _Local:
    def __init__(self, workers: int, patience: float) -> None:
        self.threads = ThreadPoolExecutor(workers)
        self.patience = patience
        self.is_open = True

    def submit(self, job: Job, show: Callable[[str], None]) -> Pending:
        return self.threads.submit(run_isolated, job, self.patience, show, lambda: self.is_open)

    def check(self) -> None:
        """Each job watches its own process."""


def _run_while_wanted(job: Job, patience: float) -> JobOutcome:
    """Dask cannot stop a running task. It only marks it, once no client is left that wants it."""
    from distributed import get_worker

    worker = get_worker()
    key = worker.get_current_task()

    def is_wanted() -> bool:
        task = worker.state.tasks.get(key)
        is_open = worker.status.name not in ("closing", "closed", "failed")
        return is_open and task is not None and task.state != "cancelled"

    return run_isolated(job, patience, is_wanted=is_wanted)


class _Cluster:
    def __init__(self, client: Any, address: str, patience: float) -> None:
        self.client = client
        self.address = address
        self.patience = patience
        self._asked = self._staffed = time.monotonic()

    def submit(self, job: Job, show: Callable[[str], None]) -> Pending:
        return self.client.submit(_run_while_wanted, job, self.patience, pure=False)

    def check(self) -> None:
        from distributed.utils import sync

        lost = OSError(f"lost the Dask scheduler at {self.address}; finished results are kept")
        if self.client.status != "running":
            raise lost
        if (now := time.monotonic()) - self._asked < 1:
            return
        self._asked = now
        # A scheduler is silent while it loads the first jobs, which can outlast a short --timeout.
        wait = max(self.patience, _ANSWER_SECONDS)
        try:
            threads = sync(self.client.loop, self.client.scheduler.ncores, callback_timeout=wait)
        except Exception:  # Dask has many ways of saying so.
            raise lost from None
        if threads:
            self._staffed = now
        elif now - self._staffed > self.patience:
            raise OSError(
                f"the cluster at {self.address} had no workers for {self.patience:g} s "
                "(see --timeout)"
            )


def check_address(scheduler: str) -> None:
    require_extra("cluster", "--scheduler")
    from distributed.comm import get_address_host_port

    try:
        get_address_host_port(scheduler)
    except ValueError as error:
        raise ValueError(f"--scheduler must be like tcp://127.0.0.1:8786: {error}") from None


@contextlib.contextmanager
def executor(workers: int, scheduler: str | None, patience: float) -> Iterator[Executor]:
    if not scheduler:
        local = _Local(workers, patience)
        try:
            yield local
        finally:
            local.is_open = False
            local.threads.shutdown(wait=False, cancel_futures=True)
            stop_children()
        return
    from distributed import Client

    for name in list(logging.root.manager.loggerDict):  # They would log tracebacks.
        if name.startswith(("distributed", "tornado", "asyncio")):
            logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception:
        raise OSError(f"no Dask scheduler answered at {scheduler}") from None
    try:
        yield _Cluster(client, scheduler, patience)
    finally:
        with contextlib.suppress(Exception):
            client.close(timeout=2)
