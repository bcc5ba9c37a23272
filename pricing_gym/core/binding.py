"""Binds a pair of kernels to their arguments, so that a call need not convert them.

numba converts each array at each call, in about 20 ns. A step is handed some fifty named rows, and
that would halve a single environment's speed. So the arguments, which are only pointers, sizes and
numbers, are written once into a buffer, and a call passes just its address.
"""

import functools
from collections.abc import Callable
from typing import Any

import numba
from numba.extending import intrinsic

from pricing_gym.core.files import digest
from pricing_gym.core.jit import IS_COMPILED, compile_for
from pricing_gym.core.packing import pack, unpack

Kernel = Callable[..., Any]
#: Given the tuple of their last arguments, runs both and returns the first one's result.
Bound = Callable[[tuple[Any, ...]], Any]


@functools.cache
def _compile(first: Kernel, second: Kernel, given_type: Any, later_type: Any) -> Kernel:
    @intrinsic
    def read(typing: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return unpack(context, builder, given_type, values[0])

        return given_type(address), emit

    def call(address: int, later: tuple[Any, ...]) -> Any:
        given: Any = read(address)  # type: ignore[call-arg]
        result = first(*(given[0] + later))
        second(*(given[1] + later))
        return result

    # Compiled code is found by name, in the cache and in memory.
    tag = digest(second.__module__, second.__qualname__, repr(given_type))
    call.__module__ = first.__module__
    call.__qualname__ = f"{first.__name__}_{tag}"
    return compile_for(call, (numba.intp, later_type), first, second)


class Binder:
    """Makes partial applications of two kernels. The arguments' types must never change."""

    def __init__(self, first: Kernel, second: Kernel, *later: Any) -> None:
        """`later` are examples of any last arguments, which change from call to call."""
        self._kernels = (first, second)
        self._later = later
        self._compiled: Kernel | None = None

    def __call__(self, *given: tuple[Any, ...]) -> Bound:
        if not IS_COMPILED:
            pairs = list(zip(self._kernels, given, strict=True))
            return lambda later: [kernel(*fixed, *later) for kernel, fixed in pairs][0]  # noqa: RUF015
        if self._compiled is None:  # Finding the types takes a millisecond.
            types = numba.typeof(given), numba.typeof(self._later)
            self._compiled = _compile(*self._kernels, *types)
        buffer = pack(given)
        bound = functools.partial(self._compiled, buffer.ctypes.data)
        vars(bound).update(buffer=buffer, given=given)  # They must live as long as the pointers.
        return bound
