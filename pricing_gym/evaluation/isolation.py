"""Uses a user's environment and policy with running statistics held still, and puts all back.

A copy would not do: a policy may read the very environment that it was given.
"""

import contextlib
import copy
import sys
import sysconfig
from collections import deque
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NoReturn

import gymnasium as gym
import numpy as np

from pricing_gym.core.problem import Problem
from pricing_gym.envs.wrapping import layers
from pricing_gym.evaluation import sb3
from pricing_gym.evaluation.reachable import package_of, reachable
from pricing_gym.evaluation.stacks import Stack, inner_attribute, library_name

_LIBRARIES = {"gymnasium", "stable_baselines3", "sb3_contrib", "pricing_gym"}
#: Larger arrays are taken to be data that nothing changes.
_LARGEST_ARRAY = 10**8


@cache
def _is_installed(module: str) -> bool:
    """Return whether a module is Python's own or a third party's, and so not the user's."""
    file = getattr(sys.modules.get(module), "__file__", None)
    if file is None:
        return module.partition(".")[0] in sys.stdlib_module_names
    return file.startswith(tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib")))


class _Snapshot:
    """The contents of every container that the roots hold, to be put back in place."""

    def __init__(self, roots: list[Any], left_out: list[Any]) -> None:
        self._restorers: list[Callable[[], object]] = []
        self._packages = _LIBRARIES | {package_of(root) for root in roots}
        self._roots = set(map(id, roots))
        seen = set(map(id, left_out))
        waiting = list(roots)
        while waiting:
            if id(value := waiting.pop()) not in seen:
                seen.add(id(value))
                waiting += self._save(value)

    def _save(self, value: Any) -> list[Any]:
        """Save one object's contents, and return the objects that it holds."""
        if isinstance(value, np.ndarray):
            if value.flags.writeable and value.nbytes <= _LARGEST_ARRAY:
                self._restorers.append(partial(np.copyto, value, value.copy()))
        elif isinstance(value, np.random.Generator):
            bits = value.bit_generator
            self._restorers.append(partial(setattr, bits, "state", bits.state))
        elif isinstance(value, dict | set | list | deque):
            refill = value.update if isinstance(value, dict | set) else value.extend
            self._restorers += [value.clear, partial(refill, copy.copy(value))]
            return list(value.values() if isinstance(value, dict) else value)
        elif isinstance(value, tuple):
            return list(value)
        elif id(value) in self._roots or self._is_state(value):
            return [vars(value)]
        return []

    def _is_state(self, value: Any) -> bool:
        is_policy = callable(value) or hasattr(type(value), "predict")
        if not hasattr(value, "__dict__") or is_policy or isinstance(value, Problem | gym.Space):
            return False
        return package_of(value) in self._packages or not _is_installed(type(value).__module__)

    def restore(self) -> None:
        for restore in self._restorers:
            restore()


def _ignore(*_: Any, **__: Any) -> None:
    """Stands in for the update of a running mean."""


def running_statistics(stack: Stack, wrappers: list[Any]) -> list[Any]:
    """List the objects in these wrappers that have a `mean`, a `count` and an `update`."""
    other_parts = set(map(id, [*stack.parts, stack.remote_core])) - set(map(id, wrappers))

    def is_skipped(value: Any) -> bool:
        is_policy = hasattr(type(value), "predict") or package_of(value) == "torch"
        return is_policy or id(value) in other_parts or isinstance(value, gym.Space)

    return [
        value
        for value in reachable(wrappers, is_skipped)
        if hasattr(type(value), "update")
        and {"mean", "count"} <= getattr(value, "__dict__", {}).keys()
    ]


def _outlast_resets(stack: Stack, statistics: list[Any]) -> list[Any]:
    """Return the statistics that a reset does not clear. The others are an episode's memory."""
    users = [each for each in statistics if package_of(each) not in _LIBRARIES]
    if not users:
        return statistics
    snapshot = _Snapshot([*stack.parts, *statistics], _left_out(stack))
    for each in statistics:
        each.update = _ignore
    for each in users:
        each.count = each.count + 1
    counts = [np.max(np.asarray(each.count)) for each in users]
    try:
        stack.env.reset()
        pairs = zip(users, counts, strict=True)
        cleared = {id(each) for each, count in pairs if np.max(np.asarray(each.count)) < count}
    finally:
        snapshot.restore()
    return [each for each in statistics if id(each) not in cleared]


def _left_out(stack: Stack) -> list[Any]:
    # A video recorder must keep count of its files, and someone's own environment may hold a
    # simulator that cannot be put back.
    left_out = [part for part in stack.parts if "Video" in library_name(part)]
    if stack.problem is None:
        left_out += [layers(env)[-1] for env in stack.singles]
    return [*left_out, stack.remote_core]


@contextlib.contextmanager
def borrowed(stack: Stack) -> Iterator[None]:
    """Freeze the wrappers' running statistics and logs, and restore every layer afterwards."""
    statistics = running_statistics(stack, _wrappers(stack))
    snapshot = _Snapshot([*stack.parts, *statistics], _left_out(stack))
    with contextlib.ExitStack() as restoring:
        restoring.callback(snapshot.restore)
        if stack.remote_core is not None:
            if stack.vector_wrappers:
                innermost = stack.vector_wrappers[-1]
                setattr(innermost, str(inner_attribute(innermost)), stack.core)
            pipes = [
                name for name in (sb3.PIPES, "parent_pipes") if name in vars(stack.remote_core)
            ]
            reason = "the environment runs in other processes, where scoring does not step it"
            restoring.enter_context(
                unreadable([(stack.remote_core, name) for name in pipes], reason)
            )
        for part in stack.parts:
            sb3.stop_logging(part)
        for each in _outlast_resets(stack, statistics):
            each.update = _ignore
        yield


def _wrappers(stack: Stack) -> list[Any]:
    """List all layers but the innermost environments."""
    innermost = {id(layers(env)[-1]) for env in stack.singles} or {id(stack.core)}
    return [part for part in stack.parts if id(part) not in innermost]


class _Unreadable:
    """Stands in for a value, and raises an error at any use."""

    def __init__(self, reason: str, uses: list[str]) -> None:
        self._reason = reason
        self._uses = uses

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        self._uses.append(self._reason)
        raise ValueError(f"the policy or a wrapper reads its environment, but {self._reason}")

    __getattr__ = __getitem__ = __iter__ = __len__ = __bool__ = __array__ = _refuse
    __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = __float__ = __index__ = _refuse
    __reduce_ex__ = _refuse


@contextlib.contextmanager
def unreadable(attributes: list[tuple[Any, str]], reason: str) -> Iterator[list[str]]:
    """Make any use of these (object, name) pairs raise. Yields a list that notes each use."""
    uses: list[str] = []
    saved = [vars(owner)[name] for owner, name in attributes]
    for owner, name in attributes:
        vars(owner)[name] = _Unreadable(reason, uses)
    try:
        yield uses
    finally:
        for (owner, name), value in zip(attributes, saved, strict=True):
            vars(owner)[name] = value


@contextlib.contextmanager
def batch_norm_frozen() -> Iterator[None]:
    """Put each torch layer that tracks running statistics in evaluation mode when it is called."""
    if not sys.modules.get("torch"):
        yield
        return
    frozen = []

    def freeze(module: Any, inputs: Any) -> None:
        if module.training and vars(module).get("track_running_stats"):
            module.training = False
            frozen.append(module)

    hook = sys.modules["torch"].nn.modules.module.register_module_forward_pre_hook(freeze)
    try:
        yield
    finally:
        hook.remove()
        for module in frozen:
            module.training = True
