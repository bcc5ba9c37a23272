"""Use a user's environment with its running statistics frozen, and put all back afterwards.

A copy would not do: a policy may read the very environment that it was given, for its masks.
"""

import contextlib
import copy
import random
import sys
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from pricing_gym.core.problem import Problem
from pricing_gym.envs.wrapping import layers
from pricing_gym.evaluation.stacks import Stack, library_name

_LIBRARIES = {"gymnasium", "stable_baselines3", "sb3_contrib", "pricing_gym"}
#: Larger arrays are taken to be data that nothing changes.
_LARGEST_ARRAY = 10**8


class _Snapshot:
    """The contents of every container that can be reached, to be put back in place."""

    def __init__(self, roots: list[Any], left_out: list[Any]) -> None:
        self.restorers: list[Callable[[], object]] = []
        self.objects: list[Any] = []
        self._packages = _LIBRARIES | {_package(root) for root in roots}
        seen, waiting = set(map(id, left_out)), list(roots)
        while waiting:
            if id(value := waiting.pop()) not in seen:
                seen.add(id(value))
                waiting += self._save(value)

    def _save(self, value: Any) -> list[Any]:
        """Returns what the value holds."""
        if isinstance(value, np.ndarray):
            if value.flags.writeable and value.nbytes <= _LARGEST_ARRAY:
                self.restorers.append(partial(np.copyto, value, value.copy()))
        elif isinstance(value, np.random.Generator):
            bits = value.bit_generator
            self.restorers.append(partial(setattr, bits, "state", bits.state))
        elif isinstance(value, dict | set | list | deque):
            refill = value.update if isinstance(value, dict | set) else value.extend
            self.restorers += [value.clear, partial(refill, copy.copy(value))]
            return list(value.values() if isinstance(value, dict) else value)
        elif isinstance(value, tuple):
            return list(value)
        elif _package(value) in self._packages and _is_state(value):
            self.objects.append(value)
            return [vars(value)]
        return []


def _package(value: Any) -> str:
    return type(value).__module__.partition(".")[0]


def _is_state(value: Any) -> bool:
    is_policy = callable(value) or hasattr(type(value), "predict")
    is_fixed = isinstance(value, Problem | gym.Space)
    return hasattr(value, "__dict__") and not (is_policy or is_fixed)


def _ignore(*_: Any, **__: Any) -> None:
    """Stands in for the update of a running mean."""


@contextlib.contextmanager
def borrowed(stack: Stack) -> Iterator[None]:
    parts = [*stack.vector_wrappers, *(part for env in stack.singles for part in layers(env))]
    # A recorder must keep count of its files, and someone's own environment may hold a simulator
    # that cannot be put back.
    left_out = [part for part in parts if "Video" in library_name(part)]
    if stack.problem is None:
        left_out += [layers(env)[-1] for env in stack.singles]
    is_local = stack.singles or stack.is_native
    if not is_local:
        left_out.append(stack.core)
    snapshot = _Snapshot([*parts, stack.core], left_out)
    for value in snapshot.objects:
        if hasattr(type(value), "update") and {"mean", "count"} <= vars(value).keys():
            value.update = _ignore
    try:
        yield
    finally:
        for restore in snapshot.restorers:
            restore()


@contextlib.contextmanager
def global_generators(seed: int) -> Iterator[None]:
    """Seed Python's, numpy's and torch's for a while: they belong to the caller."""
    torch: Any = sys.modules.get("torch")
    saved = random.getstate(), np.random.get_state()
    with torch.random.fork_rng(devices=[]) if torch else contextlib.nullcontext():
        random.seed(seed)
        np.random.seed(seed % 2**32)
        if torch:
            torch.default_generator.manual_seed(seed)
        try:
            yield
        finally:
            random.setstate(saved[0])
            np.random.set_state(saved[1])
