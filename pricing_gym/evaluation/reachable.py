"""Finds the objects that a wrapper or a policy holds, such as statistics and random generators."""

import contextlib
import functools
import logging
import types
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from pricing_gym.core.lanes import Lanes
from pricing_gym.core.problem import Problem

#: The search stops after this many objects, and takes a longer container for plain data.
_MOST_OBJECTS = 20_000
_LONGEST_CONTAINER = 1000
_PLAIN = (str, bytes, int, float, type(None), np.ndarray, np.generic)
_NOT_ENTERED = (type, types.ModuleType, logging.Logger, Problem, Lanes)
_LIBRARIES = ("pricing_gym", "gymnasium", "stable_baselines3", "sb3_contrib", "torch", "numpy")


def package_of(value: Any) -> str:
    return type(value).__module__.partition(".")[0]


def reachable(roots: Iterable[Any], is_skipped: Callable[[Any], bool]) -> list[Any]:
    """List the objects that the roots hold: in attributes, containers, closures and globals."""
    found: dict[int, Any] = {}
    waiting = deque(roots)
    while waiting and len(found) < _MOST_OBJECTS:
        value = waiting.popleft()
        if isinstance(value, _PLAIN + _NOT_ENTERED) or id(value) in found or is_skipped(value):
            continue
        found[id(value)] = value
        waiting.extend(_held_by(value))
    return list(found.values())


def _held_by(value: Any) -> Iterable[Any]:
    if isinstance(value, dict | list | tuple | set | deque):
        if len(value) > _LONGEST_CONTAINER:
            return ()
        return value.values() if isinstance(value, dict) else value
    if isinstance(value, types.MethodType):
        return value.__self__, value.__func__
    if isinstance(value, types.BuiltinMethodType):
        return (value.__self__,)
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if isinstance(value, types.FunctionType):
        return _used_by(value)
    held = list(getattr(value, "__dict__", {}).values())
    for kind in type(value).__mro__[:-1]:  # A user's methods may use global variables.
        if kind.__module__.partition(".")[0] not in (*_LIBRARIES, "typing", "abc"):
            held += [
                each for name, each in vars(kind).items() if name[:2] != "__" or name == "__call__"
            ]
    return held


def _used_by(function: types.FunctionType) -> list[Any]:
    used = list(function.__defaults__ or ())
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # The cell is still empty.
            used.append(cell.cell_contents)
    if (function.__module__ or "").partition(".")[0] not in _LIBRARIES:
        codes = [function.__code__]
        for code in codes:
            codes += [each for each in code.co_consts if isinstance(each, types.CodeType)]
            used += [function.__globals__.get(name) for name in code.co_names]
    return used
