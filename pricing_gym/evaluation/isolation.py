"""Holds the libraries' statistics still in a user's environment and policy, and puts all back.

A copy would not do: a policy may read the very environment that it was given.
"""

import contextlib
import copy
import sys
import sysconfig
import threading
from collections import deque
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import gymnasium as gym
import numpy as np

from pricing_gym.core.problem import Problem
from pricing_gym.evaluation import sb3
from pricing_gym.evaluation.generators import global_generators
from pricing_gym.evaluation.policies import Actor, direct_parts, is_tensor, is_torch_module
from pricing_gym.evaluation.stacks import LIBRARIES, Stack, library_name

#: Larger arrays are taken to be data that nothing changes.
_LARGEST_ARRAY = 10**8
#: What a local copy answers for environments that run in other processes.
_CORE_METHODS = (
    *("reset", "step", "step_async", "step_wait", "seed"),
    *("call", "env_method", "get_attr", "has_attr"),
)
#: Threads take turns: the global generators are shared, and an environment may be.
_TURN = threading.RLock()


@cache
def _is_third_party(module: str) -> bool:
    """Return whether a module is neither the user's own nor one of the libraries that we know."""
    package = module.partition(".")[0]
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    is_installed = file.startswith(sysconfig.get_path("purelib"))
    return package not in LIBRARIES and (is_installed or package in sys.stdlib_module_names)


def _restorers(roots: list[Any], left_out: list[Any]) -> list[Callable[[], object]]:
    """Return the calls that put these objects' attributes back, in place, as they now are."""
    restorers: list[Callable[[], object]] = []
    seen = set(map(id, [*roots, *left_out]))
    waiting: list[Any] = [vars(root) for root in roots if all(root is not x for x in left_out)]
    while waiting:
        if id(value := waiting.pop()) in seen:
            continue
        seen.add(id(value))
        if isinstance(value, np.ndarray):
            if value.flags.writeable and value.nbytes <= _LARGEST_ARRAY:
                restorers.append(partial(np.copyto, value, value.copy()))
        elif is_tensor(value):
            if not value.requires_grad:
                restorers.append(partial(value.copy_, value.clone()))
        elif isinstance(value, np.random.Generator):
            bits = value.bit_generator
            restorers.append(partial(setattr, bits, "state", bits.state))
        elif isinstance(value, dict | set | list | deque):
            refill = value.update if isinstance(value, dict | set) else value.extend
            restorers += [value.clear, partial(refill, copy.copy(value))]
            waiting += value.values() if isinstance(value, dict) else value
        elif isinstance(value, tuple):
            waiting += value
        elif _is_plain_state(value):
            waiting.append(vars(value))
    return restorers


def _is_plain_state(value: Any) -> bool:
    if hasattr(type(value), "predict") or isinstance(value, Problem | gym.Space):
        return False
    if is_torch_module(value):
        return True
    is_data = hasattr(value, "__dict__") and not callable(value)
    return is_data and not _is_third_party(type(value).__module__)


def running_statistics(values: list[Any]) -> list[Any]:
    """List Gymnasium's and Stable-Baselines3's `RunningMeanStd` among values, or dicts of them."""
    flat = [each for v in values for each in (v.values() if isinstance(v, dict) else [v])]
    return [each for each in flat if library_name(each) == "RunningMeanStd"]


def _ignore(*_: Any, **__: Any) -> None:
    """Stands in for the update of a running mean."""


def _freeze(values: list[Any], restoring: contextlib.ExitStack) -> None:
    for statistics in running_statistics(values):
        if "update" not in vars(statistics):
            statistics.update = _ignore
            restoring.callback(delattr, statistics, "update")


@contextlib.contextmanager
def borrowed(stack: Stack) -> Iterator[None]:
    """Freeze the wrappers' running statistics and logs, and restore every layer afterwards."""
    # A video recorder must keep count of its files, and someone's own environment may hold a
    # simulator that cannot be put back.
    left_out = [part for part in stack.parts if "Video" in library_name(part)]
    left_out += [] if stack.problem else stack.innermost
    with contextlib.ExitStack() as restoring:
        for wrapper in stack.wrappers:
            _freeze(direct_parts(wrapper), restoring)
        for restore in reversed(_restorers(stack.parts, left_out)):
            restoring.callback(restore)
        for name in _CORE_METHODS if stack.remote_core else ():
            if hasattr(stack.core, name):
                setattr(stack.remote_core, name, getattr(stack.core, name))
                restoring.callback(delattr, stack.remote_core, name)
        for part in stack.parts:
            sb3.stop_logging(part)
        yield


@contextlib.contextmanager
def held_still(actors: list[Actor], seed: int) -> Iterator[None]:
    """Seed the global generators, and keep playing from changing the policies' own networks."""
    with _TURN, global_generators(seed), contextlib.ExitStack() as restoring:
        for actor in [each for each in actors if not each.native]:
            parts = direct_parts(actor.policy)
            _freeze(parts, restoring)
            restoring.enter_context(sb3.noise_restored(actor.policy))
            for network in filter(is_torch_module, parts):
                for module in network.modules():
                    restoring.callback(setattr, module, "training", module.training)
                network.eval()
        yield
