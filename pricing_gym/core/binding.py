"""Binds a pair of kernels to their arguments, so that numba converts the arguments only once.

numba converts each array at each call, in about 20 ns. A step is handed some fifty named rows, and
that would halve a single environment's speed. So the converted arguments, which are only pointers
and sizes, are kept in a buffer, and a call passes just its address.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from pricing_gym.core.files import digest
from pricing_gym.core.jit import compile_for

Kernel = Callable[..., Any]
#: Given the tuple of their last arguments, runs both and returns the first one's result.
Bound = Callable[[tuple[Any, ...]], Any]


class _Compiled(NamedTuple):
    buffer_bytes: int
    store: Callable[..., None]
    call: Callable[..., Any]


@functools.cache
def _compile(first: Kernel, second: Kernel, given_type: Any, later_type: Any) -> _Compiled:
    target = cpu_target.target_context
    in_memory = target.get_value_type(given_type)

    @intrinsic
    def write(typing: Any, address: Any, given: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            builder.store(values[1], builder.inttoptr(values[0], in_memory.as_pointer()))
            return context.get_dummy_value()

        return numba.none(address, given), generate

    @intrinsic
    def read(typing: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(builder.inttoptr(values[0], in_memory.as_pointer()))

        return given_type(address), generate

    def store(address: int, given: tuple[Any, ...]) -> None:
        write(address, given)  # type: ignore[call-arg]

    def call(address: int, later: tuple[Any, ...]) -> Any:
        given: Any = read(address)  # type: ignore[call-arg]
        result = first(*(given[0] + later))
        second(*(given[1] + later))
        return result

    tag = digest(second.__module__, second.__qualname__, repr(given_type))
    for function in (store, call):  # Compiled code is found by name, in the cache and in memory.
        function.__module__ = first.__module__
        function.__qualname__ = f"{first.__name__}_{function.__name__}_{tag}"
    return _Compiled(
        target.get_abi_sizeof(in_memory),
        compile_for(store, (numba.intp, given_type), first, second),
        compile_for(call, (numba.intp, later_type), first, second),
    )


class Binder:
    """Makes partial applications of two kernels. The arguments' types must never change."""

    def __init__(self, first: Kernel, second: Kernel, *later: Any) -> None:
        """`later` are examples of any last arguments, which change from call to call."""
        self._kernels = (first, second)
        self._later = later
        self._compiled: _Compiled | None = None

    def __call__(self, *given: tuple[Any, ...]) -> Bound:
        if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            pairs = list(zip(self._kernels, given, strict=True))
            return lambda later: [kernel(*fixed, *later) for kernel, fixed in pairs][0]  # noqa: RUF015
        if self._compiled is None:  # Finding the types takes a millisecond.
            types = numba.typeof(given), numba.typeof(self._later)
            self._compiled = _compile(*self._kernels, *types)
        buffer = np.empty(self._compiled.buffer_bytes // 8 + 1, dtype=np.int64)
        address = buffer.ctypes.data
        self._compiled.store(address, given)
        bound = functools.partial(self._compiled.call, address)
        vars(bound).update(buffer=buffer, given=given)  # They must live as long as the pointers.
        return bound
