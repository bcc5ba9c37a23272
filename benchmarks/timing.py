"""What the benchmarks share. Import it first: it limits OpenMP and BLAS to one thread."""

import os
import subprocess
import sys
import time

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")


def seconds(work) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def in_new_process(*arguments, **environment) -> tuple[float, float, str]:
    """The seconds, the peak megabytes and the output of a Python command."""
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
    )
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1024, output


def row(*cells) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
