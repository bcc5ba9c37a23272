"""Compiled kernels on disk, in the user's cache folder or under NUMBA_CACHE_DIR.

numba's own cache misses an edit to a callee or a layout in another file, raises on a damaged file
or a full disk, and leaves files in the package that outlive `pip uninstall`. Here a file is named
after all that its code depends on, and a bad one costs only a compilation.
"""

import contextlib
import functools
import hashlib
import pickle
import re
import sys
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.misc.appdirs import user_cache_dir

from pricing_gym.core.files import write_atomically

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from pricing_gym\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_CHECKSUM_BYTES = hashlib.sha256().digest_size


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


class KernelCache(NullCache):
    """A file for each signature of one function, with a checksum at its head."""

    def __init__(self, function: Any, *callees: Any) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        # Read now: a file that is edited later no longer describes the code in memory.
        sources = [Path(each.__code__.co_filename) for each in (function, *callees)]
        on_disk = all(source.is_file() for source in sources)
        self._digest = b"".join(map(_source_digest, sources)) if on_disk else None

    def _path(self, signature: Any, codegen: Any) -> Path:
        config: Any = numba.config
        folder = Path(config.CACHE_DIR or user_cache_dir("pricing-gym", appauthor=False))
        tools = sys.version, numba.__version__, codegen.magic_tuple(), config.BOUNDSCHECK
        key = hashlib.sha256(repr((self._digest, signature, tools)).encode()).hexdigest()
        return folder / f"{self._name}.{key[:24]}"

    def load_overload(self, sig: Any, target_context: Any) -> CompileResult | None:
        target_context.refresh()
        try:
            content = self._path(sig, target_context.codegen()).read_bytes()
        except OSError:
            return None
        checksum = content[:_CHECKSUM_BYTES]
        payload = content[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != checksum:
            return None
        return CompileResult._rebuild(target_context, *pickle.loads(payload))

    def save_overload(self, sig: Any, cres: Any) -> None:
        if self._digest and not cres.library.has_dynamic_globals:
            payload = dumps(cres._reduce())
            with contextlib.suppress(OSError):
                checksum = hashlib.sha256(payload).digest()
                write_atomically(self._path(sig, cres.codegen), checksum + payload)
