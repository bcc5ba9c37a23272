"""Compiled kernels on disk, in the user's cache folder or under NUMBA_CACHE_DIR.

numba's own cache misses an edit to a callee or a layout in another file, raises on a damaged file
or a full disk, and leaves files in the package that outlive `pip uninstall`. Here a file is named
after all that its code depends on, and a bad one costs only a compilation. The files are pickles,
so they are read only where nobody else could have written them.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.serialize import dumps
from numba.misc.appdirs import user_cache_dir

from pricing_gym.core.files import write_atomically
from pricing_gym.core.progress import say

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from pricing_gym\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_LONGEST_COMPILATION_SECONDS = 60
#: What a cache that cannot be used raises. The second is for a user who has no home.
_NO_CACHE = OSError, RuntimeError


@functools.cache
def _source_digest(path: Path) -> bytes:
    """A fingerprint of a module, and of all that it imports from this package."""
    source = path.read_bytes()
    digest = hashlib.sha256(source)
    for module, names in _IMPORT.findall(source):
        place = _PACKAGE.joinpath(*module.decode().split("."))
        inside = [place / name for name in re.findall(r"\w+", names.decode())]
        for imported in (each.with_suffix(".py") for each in [place, *inside]):
            if imported.is_file():
                digest.update(_source_digest(imported))
    return digest.digest()


def cache_folder() -> Path:
    config: Any = numba.config
    if config.CACHE_DIR:
        return Path(config.CACHE_DIR)
    folder = Path(user_cache_dir("pricing-gym", appauthor=False))
    # An empty or a relative XDG_CACHE_HOME is to be ignored, by its specification.
    return folder if folder.is_absolute() else Path("~/.cache/pricing-gym").expanduser()


def _is_private(status: os.stat_result) -> bool:
    """Return whether only this user and root can write a file or a folder."""
    if sys.platform == "win32":  # Its modes say nothing, and its cache is in the user's profile.
        return True
    return status.st_uid in (os.geteuid(), 0) and not status.st_mode & 0o022


@functools.cache
def _say_not_cached(folder: Path) -> None:
    say(
        f"note: other users can write to {folder}, so compiled code is not kept there; run "
        "chmod go-w on it, or set NUMBA_CACHE_DIR to a folder of your own"
    )


def _require_private(folder: Path) -> None:
    """Make the cache's folder if need be, and raise `OSError` if it is not safe to use."""
    folder.mkdir(0o700, parents=True, exist_ok=True)
    if not _is_private(folder.stat()):
        _say_not_cached(folder)
        raise PermissionError(folder)


def _remove_if_possible(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


class KernelCache(NullCache):
    """A file for each signature of one function, with a checksum at its head."""

    def __init__(self, function: Any, *callees: Any) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        # Read now: a file that is edited later no longer describes the code in memory.
        sources = [Path(each.__code__.co_filename) for each in (function, *callees)]
        on_disk = all(source.is_file() for source in sources)
        self._digest = b"".join(map(_source_digest, sources)) if on_disk else None

    def _path(self, signature: Any) -> Path:
        config: Any = numba.config
        codegen = cpu_target.target_context.codegen()
        folder = cache_folder()
        _require_private(folder)
        tools = sys.version, numba.__version__, codegen.magic_tuple(), config.BOUNDSCHECK
        key = hashlib.sha256(repr((self._digest, signature, tools)).encode()).hexdigest()
        return folder / f"{self._name}.{key[:24]}"

    def holds(self, signature: Any) -> bool:
        try:
            return self._path(signature).exists()
        except _NO_CACHE:
            return False

    @contextlib.contextmanager
    def one_writer(self, signature: Any) -> Iterator[None]:
        """Wait for any other process that is compiling this signature, and keep others waiting.

        Where the lock cannot be had, the cost is only that both compile.
        """
        from filelock import FileLock  # Slow to import, and not needed with a full cache.

        with contextlib.ExitStack() as held:
            with contextlib.suppress(*_NO_CACHE):
                path = Path(f"{self._path(signature)}.lock")
                held.enter_context(FileLock(path, timeout=_LONGEST_COMPILATION_SECONDS, mode=0o600))
                held.callback(_remove_if_possible, path)
            yield

    def load_overload(self, sig: Any, target_context: Any) -> CompileResult | None:
        target_context.refresh()
        try:
            with self._path(sig).open("rb") as file:
                content = file.read() if _is_private(os.fstat(file.fileno())) else b""
        except _NO_CACHE:
            return None
        checksum = content[:_CHECKSUM_BYTES]
        payload = content[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != checksum:
            return None
        return CompileResult._rebuild(target_context, *pickle.loads(payload))

    def save_overload(self, sig: Any, cres: Any) -> None:
        if self._digest and not cres.library.has_dynamic_globals:
            payload = dumps(cres._reduce())
            with contextlib.suppress(*_NO_CACHE):
                checksum = hashlib.sha256(payload).digest()
                write_atomically(self._path(sig), checksum + payload, 0o600)
