"""Jobs on an executor: local processes, or a Dask cluster."""

import contextlib
import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from typing import NamedTuple

from pricing_gym.core import checks, progress
from pricing_gym.core.extras import require_extra
from pricing_gym.evaluation.results import Result
from pricing_gym.leaderboard.jobs import Job
from pricing_gym.leaderboard.worker import Outcome, run_isolated, stop_children

MAX_WORKERS = 1024


class Failure(NamedTuple):
    job: str
    error: str


@contextlib.contextmanager
def _executor(workers: int, scheduler: str | None) -> Iterator[Executor]:
    if scheduler:
        require_extra("cluster", "--scheduler")
        from distributed import Client

        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        try:
            client = Client(scheduler, timeout=10, set_as_default=False)
        except OSError:
            raise OSError(f"no Dask scheduler answered at {scheduler}") from None
        with client:
            yield client.get_executor(pure=False)
        return
    threads = ThreadPoolExecutor(workers)
    try:
        yield threads
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        stop_children()


def check_options(workers: int, patience: float) -> None:
    checks.integer("--workers", workers, 1, MAX_WORKERS)
    checks.number("--timeout", patience, 1, 1e6)


def sweep(
    jobs: Sequence[Job],
    workers: int = 1,
    scheduler: str | None = None,
    patience: float = progress.PATIENCE,
) -> tuple[list[Result], list[Failure]]:
    """Run the jobs that have no stored result, and store each as it ends."""
    check_options(workers, patience)
    results, failures = [job.stored() for job in jobs], {}
    todo = [index for index, result in enumerate(results) if result is None]
    if len(todo) < len(jobs):
        progress.say(f"{len(jobs) - len(todo)} of {len(jobs)} results are stored already")
    with _executor(workers, scheduler) as executor, progress.Progress("", len(todo)) as meter:
        doing: dict[int, str] = {}
        pending: dict[Future[Outcome], int] = {}
        for index in todo:
            listener = () if scheduler else (lambda text, i=index: doing.update({i: text}),)
            pending[executor.submit(run_isolated, jobs[index], patience, *listener)] = index
        while pending:
            for future in wait(pending, 0.25, FIRST_COMPLETED).done:
                index = pending.pop(future)
                doing.pop(index, None)
                outcome = _finish(jobs[index], future)
                results[index] = outcome.result
                if outcome.error:
                    failures[index] = Failure(jobs[index].label, outcome.error)
            done = len(todo) - len(pending)
            running = [f"{jobs[i].label} {text}".strip() for i, text in list(doing.items())[:1]]
            meter.report(" | ".join([f"{done} of {len(todo)} jobs done", *running]))
    return [result for result in results if result], [failures[i] for i in sorted(failures)]


def _finish(job: Job, future: Future[Outcome]) -> Outcome:
    try:
        outcome = future.result()
    except Exception as error:  # The cluster lost the job for good.
        outcome = Outcome(error=f"{type(error).__name__}: {error}")
    for warning in outcome.warnings:
        progress.say(f"warning: {job.label}: {warning}")
    if outcome.result:
        job.store(outcome.result)
    return outcome
