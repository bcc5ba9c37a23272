"""The one way in which this package compiles a function."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.extending import is_jitted, register_jitable

from pricing_gym.core.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile `function` with numba, cached on disk where a folder is writable.

    A kernel fills arrays that it is handed and allocates none, so it is compiled without
    reference counting, which otherwise costs more than a step of the market.
    """
    return _compile(function)


def inlined(function: Function) -> Function:
    """A small kernel that is copied into its callers."""
    return _compile(function, forceinline=True)


def stepping(function: Function) -> Function:
    """A kernel on a batch's named rows. It is compiled into whichever kernel calls it.

    Making it callable from Python as well would double the time that it takes to compile.
    """
    return register_jitable(**_OPTIONS, forceinline=True)(function)


def summing(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that they compile to SIMD."""
    return _compile(function, fastmath={"reassoc", "nsz", "nnan"})


def compile_for(function: Any, types: tuple[Any, ...], *callees: Any) -> Callable[..., Any]:
    """The compiled code of a closure over `callees`. Calling it checks no types."""
    return _compile(function, *callees).compile(types)


def _compile(function: Any, *callees: Any, **options: Any) -> Any:
    compiled: Any = numba.njit(**_OPTIONS, **options)(function)
    if is_jitted(compiled):
        compiled._cache = KernelCache(function, *callees)  # type: ignore[attr-defined]
    return compiled
