"""Named rows, and the cache of compiled kernels."""

import itertools
import math
import os
import subprocess
import sys
import threading
import time
from typing import NamedTuple

import numpy as np
import pytest

from pricing_gym.core import Array, compile_notice, jit, kernel_cache
from pricing_gym.core.rows import Count, Layout


class Inner(NamedTuple):
    time: Array
    stock: Count


class Outer(NamedTuple):
    status: Array
    public: Inner


def test_named_rows_are_views_of_one_batch():
    layout = Layout(Outer, stock=2)
    rows = layout.view(batch := layout.zeros(1))
    rows.status[:], rows.public.time[:], rows.public.stock[:] = 1, 2, [[3], [4]]
    assert batch.ravel().tolist() == [1, 2, 3, 4]
    assert layout.groups["public"] == [("time", 1, float), ("stock", slice(2, 4), int)]
    with pytest.raises(TypeError, match="stocks"):
        Layout(Outer, stocks=2)


def test_the_compile_cache_notices_an_edit_in_an_imported_file(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "_PACKAGE", tmp_path)
    (tmp_path / "kernel.py").write_text("from pricing_gym.steps import (\n    State,\n)\n")
    (tmp_path / "steps.py").write_text("from pricing_gym.rows import Public\n")
    digests = []
    for fields in ("time stock", "stock time"):
        (tmp_path / "rows.py").write_text(f"Public = namedtuple('Public', '{fields}')")
        kernel_cache._source_digest.cache_clear()
        digests.append(kernel_cache._source_digest(tmp_path / "kernel.py"))
    assert digests[0] != digests[1]


def test_the_compile_cache_is_used_and_a_damaged_file_is_replaced(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache.numba.config, "CACHE_DIR", str(tmp_path))

    def hits():
        compiled = jit.kernel(lambda number: number + 1)
        assert compiled(1) == 2
        return sum(compiled.stats.cache_hits.values())

    assert [hits(), hits()] == [0, 1]
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-50] + bytes(50))
    assert [hits(), hits()] == [0, 1]
    path.write_bytes(b"")
    assert [hits(), hits()] == [0, 1]


def test_min_and_max_in_a_kernel_are_pythons():
    def extremes(first, second, third):
        return min(first, second, third), max(first, second, third)

    compiled = jit.kernel(extremes)
    for numbers in itertools.permutations([1.5, math.nan, -2.0]):
        np.testing.assert_equal(compiled(*numbers), extremes(*numbers))
    assert compiled(3, 0.5, True) == (0.5, 3)


def test_a_long_wait_for_the_compiler_is_announced_once(monkeypatch, capsys):
    monkeypatch.setattr(compile_notice, "forward", None)
    monkeypatch.setattr(compile_notice, "_not_yet_said", threading.Lock())
    monkeypatch.setattr(compile_notice, "_seconds_left", 60.0)
    with compile_notice.waiting():
        pass
    assert not capsys.readouterr().err
    monkeypatch.setattr(compile_notice, "_seconds_left", 0.0)
    for _ in range(2):
        with compile_notice.waiting():
            time.sleep(0.2)
    assert capsys.readouterr() == ("", compile_notice.NOTICE + "\n")


FIRST_STEP = """
import gymnasium as gym, pricing_gym
from numba.core import event

with event.install_recorder("numba:compile") as compiled:
    env = gym.make("DecayBalancing-v0")
    env.reset(seed=0)
    env.step([0.0])
started = [each.data["dispatcher"] for _, each in compiled.buffer if each.is_start]
print(*(each.py_func.__qualname__ for each in started if "pricing_gym" in each.py_func.__module__))
"""


@pytest.mark.slow
def test_processes_that_start_together_compile_the_reset_and_the_step_once(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", FIRST_STEP]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    processes = [subprocess.Popen(command, env=environment, **pipes) for _ in range(3)]
    names = " ".join(process.communicate(timeout=300)[0] for process in processes).split()
    assert [process.returncode for process in processes] == [0, 0, 0]
    assert sorted(name.partition("_")[0] for name in names) == ["reset", "step"]
