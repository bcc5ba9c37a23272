"""Run a list of jobs, and store each result as it comes."""

import time
from asyncio import CancelledError
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from pricing_gym.core import checks, progress
from pricing_gym.jobs.definitions import Job, Made
from pricing_gym.jobs.executors import Pending, check_address, executor
from pricing_gym.jobs.worker import JobOutcome

MAX_WORKERS = 1024


class Failure(NamedTuple):
    job: str
    error: str


def check_options(workers: int, scheduler: str | None, patience: float) -> None:
    checks.integer("--workers", workers, 1, MAX_WORKERS)
    checks.number("--timeout", patience, 1, 1e6)
    if scheduler:
        check_address(scheduler)


def sweep(
    jobs: Sequence[Job[Made]],
    workers: int = 1,
    scheduler: str | None = None,
    patience: float = progress.PATIENCE,
) -> tuple[list[Made], list[Failure]]:
    """Run the jobs that have no stored result, and store each as it ends."""
    check_options(workers, scheduler, patience)
    results = [job.stored() for job in jobs]
    failures: dict[int, Failure] = {}
    todo = [index for index, result in enumerate(results) if result is None]
    if len(todo) < len(jobs):
        progress.say(f"{len(jobs) - len(todo)} of {len(jobs)} results are stored already")
    if workers > 1:
        # Neighbouring jobs need the same kernels, and one worker would wait while another compiles
        # them. So while one compiles for the first job, the others start from the far end.
        todo[1:] = todo[:0:-1]
    with executor(workers, scheduler, patience) as pool, progress.Progress("", len(todo)) as meter:
        doing: dict[int, str] = {}
        pending = {i: pool.submit(jobs[i], partial(doing.__setitem__, i)) for i in todo}

        def collect() -> list[int]:
            """Store what has ended, and return the jobs that failed."""
            ended = [index for index, future in pending.items() if future.done()]
            for index in ended:
                doing.pop(index, None)
                outcome = _finish(jobs[index], pending[index])
                del pending[index]
                results[index] = outcome.result
                if outcome.error:
                    failures[index] = Failure(jobs[index].label, outcome.error)
            return [index for index in ended if index in failures]

        try:
            while pending:
                time.sleep(0.02)
                if collect() or pending:  # If the cluster has gone, no job is to blame.
                    pool.check()
                done = len(todo) - len(pending)
                running = [f"{jobs[i].label} {text}".strip() for i, text in list(doing.items())[:1]]
                count = f"{progress.bar(done, len(todo))} {done} of {len(todo)} jobs done"
                meter.report(" | ".join([count, *running]))
        except KeyboardInterrupt:
            collect()  # What ended since the last look is not lost.
            raise
    return [result for result in results if result], [failures[i] for i in sorted(failures)]


def _finish(job: Job, future: Pending) -> JobOutcome:
    try:
        outcome = future.result()
    except (Exception, CancelledError) as error:  # The cluster lost the job for good.
        outcome = JobOutcome(error=f"{type(error).__name__}: {error}")
    for warning in outcome.warnings:
        progress.say(f"warning: {job.label}: {warning}")
    if outcome.result:
        job.store(outcome.result)
    return outcome
