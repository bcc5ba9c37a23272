"""The one way in which this package compiles a function."""

import contextlib
import gc
import multiprocessing
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher, cpu_target

from pricing_gym.core import compile_notice
from pricing_gym.core.compiler import Pipeline, callee_type
from pricing_gym.core.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nopython": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "fastmath": False,
}
IS_COMPILED = not numba.config.DISABLE_JIT  # type: ignore[attr-defined]


def kernel(function: Function) -> Function:
    """Compile `function` with numba, cached on disk where a folder is writable.

    A kernel fills arrays that it is handed and allocates none, so it is compiled without
    reference counting, which otherwise costs more than a step of the market.
    """
    return _compiled(function)


def summing(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that they compile to SIMD."""
    return _compiled(function, fastmath={"reassoc", "nsz", "nnan"})


def inlined(function: Function) -> Function:
    """A function that is copied into each kernel that calls it. Python runs it uncompiled."""
    cpu_target.typing_context.insert_global(function, callee_type(function, _OPTIONS, True))
    return function


def uncompiled(function: Callable[..., Any], *arguments: Any) -> Any:
    """Run a kernel in Python. For the few numbers of a new problem, that beats compiling it."""
    with np.errstate(all="ignore"):
        return getattr(function, "py_func", function)(*arguments)


def compile_for(function: Any, types: tuple[Any, ...], *callees: Any) -> Callable[..., Any]:
    """The compiled code of a closure over `callees`. Calling it checks no types."""
    return _Kernel(function, *callees).compile(types)


def _compiled(function: Any, **options: Any) -> Any:
    return _Kernel(function, **options) if IS_COMPILED else function


class _Kernel(CPUDispatcher):
    """Compiles a function when Python first calls it with arguments of some types."""

    def __init__(self, function: Any, *callees: Any, **options: Any) -> None:
        super().__init__(function, {}, _OPTIONS | options, Pipeline)
        self._cache = KernelCache(function, *callees)
        self._as_callee = callee_type(function, _OPTIONS | options, False)

    @property
    def _numba_type_(self) -> Any:
        return self._as_callee

    def __reduce__(self) -> Any:
        return self.py_func.__qualname__

    def compile(self, sig: Any) -> Any:
        with global_compiler_lock, _no_garbage_collection():
            if self._cache.holds(sig):
                return super().compile(sig)
            with self._compiling(sig):
                return super().compile(sig)

    @contextlib.contextmanager
    def _compiling(self, signature: Any) -> Iterator[None]:
        notice = compile_notice.waiting()
        lock = self._cache.one_writer(signature)
        # Of a vector environment's many children, only one that compiles is to say so.
        outer, inner = (lock, notice) if multiprocessing.parent_process() else (notice, lock)
        with outer, inner:
            yield


@contextlib.contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """The compiler makes so many objects that collecting them meanwhile slows it down."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
