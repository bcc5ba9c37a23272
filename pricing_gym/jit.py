"""The one way in which this package compiles a function."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numba
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])

_digests: dict[str, str] = {}


def kernel(function: Function) -> Function:
    """Compile `function` with numba, cached on disk where a folder is writable.

    A kernel fills arrays that it is handed and allocates none, so it is compiled without
    reference counting, which otherwise costs more than a step of the market.
    """
    return _compile(function)


def inlined(function: Function) -> Function:
    """A small kernel that is copied into its callers."""
    return _compile(function, forceinline=True)


def summing(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that they compile to SIMD."""
    return _compile(function, fastmath={"reassoc", "nsz", "nnan"})


def threaded(function: Function) -> Function:
    """A kernel that several of Python's threads can run at once."""
    return _compile(function, nogil=True)


def bind(function: Any, *arguments: Any) -> Callable[[], Any]:
    """A call of a kernel on these very arrays, which skips numba's check of their types."""
    if is_jitted(function):
        function = function.compile(tuple(map(numba.typeof, arguments)))
    return functools.partial(function, *arguments)


def _compile(function: Any, **options: Any) -> Any:
    # numba names cache files after the function, and sees no edit to a callee in another file.
    function.__qualname__ += "_" + _digest(function)
    options |= {"error_model": "numpy", "_nrt": False}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def _digest(function: Any) -> str:
    """A fingerprint of the function's module, and of the code and constants that it imports."""
    module = function.__module__
    if module not in _digests:
        digest = hashlib.sha256(Path(function.__code__.co_filename).read_bytes())
        for name, value in sorted(function.__globals__.items()):
            if is_jitted(value):
                digest.update(_digests.get(value.__module__, "").encode())
            elif isinstance(value, FunctionType):
                digest.update(value.__code__.co_code)
            elif isinstance(value, int | float):
                digest.update(f"{name}={value}".encode())
        _digests[module] = digest.hexdigest()[:8]
    return _digests[module]
