"""The one way in which this package compiles a function."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.extending import is_jitted

from pricing_gym.core.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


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


def entry_point(function: Any, *examples: Any) -> Callable[..., Any]:
    """A kernel's compiled code for arguments like these. Calling it checks no types."""
    if not is_jitted(function):  # NUMBA_DISABLE_JIT is set.
        return function
    return function.compile(tuple(map(numba.typeof, examples)))


def _compile(function: Any, **options: Any) -> Any:
    options |= {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(**options)(function)
    if is_jitted(compiled):
        compiled._cache = KernelCache(function)  # type: ignore[attr-defined]
    return compiled
