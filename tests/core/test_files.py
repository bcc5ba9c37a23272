import hashlib
import os
import pickle
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from pricing_gym.core import jit, kernel_cache
from pricing_gym.core.files import write_atomically

KILLED_WHILE_WRITING = """
import os, pathlib, signal
from pricing_gym.core import files
os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)
files.write_atomically(pathlib.Path("old"), "new")
"""


def test_the_next_writer_removes_what_a_killed_one_left(tmp_path):
    for name in ("old", ".mine.partial"):
        (tmp_path / name).write_text("kept")
    killed = subprocess.run([sys.executable, "-c", KILLED_WHILE_WRITING], cwd=tmp_path)
    assert killed.returncode == -signal.SIGKILL and len(list(tmp_path.iterdir())) == 3
    write_atomically(tmp_path / "other", "kept")
    contents = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert contents == dict.fromkeys(["old", ".mine.partial", "other"], "kept")


def test_writers_in_one_folder_lose_nothing_to_each_other(tmp_path):
    names = [str(number) for number in range(200)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda name: write_atomically(tmp_path / name, name), names))
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {n: n for n in names}


class Harmless:
    def __init__(self, marker):
        self.marker = str(marker)

    def __reduce__(self):
        return os.makedirs, (self.marker, 0o755, True)


@pytest.mark.parametrize(("folder_mode", "file_mode"), [(0o777, 0o600), (0o700, 0o666)])
def test_a_cached_kernel_that_others_could_have_written_is_not_read(
    folder_mode, file_mode, tmp_path, monkeypatch
):
    monkeypatch.setattr(kernel_cache.numba.config, "CACHE_DIR", str(cache := tmp_path / "cache"))

    def call():
        return jit.kernel(lambda number: number + 1)(1)

    call()
    (path,) = cache.iterdir()
    assert (cache.stat().st_mode & 0o777, path.stat().st_mode & 0o777) == (0o700, 0o600)
    payload = pickle.dumps(Harmless(tmp_path / "ran"))
    path.write_bytes(hashlib.sha256(payload).digest() + payload)
    cache.chmod(folder_mode)
    path.chmod(file_mode)
    assert call() == 2 and not (tmp_path / "ran").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="the variable is Linux's")
@pytest.mark.parametrize("value", ["", "relative"])
def test_the_cache_never_lands_in_the_current_folder(value, monkeypatch):
    monkeypatch.setattr(kernel_cache.numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", value)
    assert kernel_cache.cache_folder() == Path.home() / ".cache/pricing-gym"
