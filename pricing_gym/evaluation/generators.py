"""Seeds, saves and restores the random generators that other people's code draws from."""

import contextlib
import pickle
import random
import sys
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from pricing_gym.evaluation.reachable import package_of, reachable


@contextlib.contextmanager
def global_generators(seed: int) -> Iterator[None]:
    """Seed the global generators of Python, numpy and torch, and restore them afterwards."""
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


def is_generator(value: Any) -> bool:
    torch = sys.modules.get("torch")
    if isinstance(value, random.SystemRandom):  # It has no state.
        return False
    kinds = np.random.Generator, np.random.RandomState, random.Random
    return isinstance(value, (*kinds, torch.Generator) if torch else kinds)


def state_of(generator: Any) -> bytes:
    """Return a generator's state, in a form that can be compared."""
    if isinstance(generator, np.random.Generator):
        return pickle.dumps(generator.bit_generator.state)
    if generator is random or isinstance(generator, random.Random):
        return pickle.dumps(generator.getstate())
    if generator is np.random or isinstance(generator, np.random.RandomState):
        return pickle.dumps(generator.get_state(legacy=False))
    return generator.get_state().numpy().tobytes()


def _set_state(generator: Any, state: bytes) -> None:
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = pickle.loads(state)
    elif generator is random or isinstance(generator, random.Random):
        generator.setstate(pickle.loads(state))
    elif generator is np.random or isinstance(generator, np.random.RandomState):
        generator.set_state(pickle.loads(state))
    else:
        generator.set_state(sys.modules["torch"].from_numpy(np.frombuffer(state, np.uint8).copy()))


class Generators:
    """The global generators, and those among some objects."""

    def __init__(self, objects: Iterable[Any]) -> None:
        torch = sys.modules.get("torch")
        shared = [random, np.random, *([torch.default_generator] if torch else [])]
        self._private = [each for each in objects if is_generator(each)]
        self._generators = shared + self._private

    def states(self) -> list[bytes]:
        return [state_of(generator) for generator in self._generators]

    def restore(self, states: list[bytes]) -> None:
        for generator, state in zip(self._generators, states, strict=True):
            _set_state(generator, state)

    @contextlib.contextmanager
    def reseeded(self) -> Iterator[None]:
        """Give the private generators fixed states for a while."""
        saved = self.states()
        for seed, generator in enumerate(self._private):
            if isinstance(generator, np.random.Generator):
                generator.bit_generator.state = type(generator.bit_generator)(seed).state
            else:
                getattr(generator, "manual_seed", generator.seed)(seed)
        try:
            yield
        finally:
            self.restore(saved)


def generators_of(policy: Any) -> Generators:
    """Return the global generators, and those that a policy holds."""

    def is_skipped(value: Any) -> bool:
        is_library = package_of(value) in ("torch", "stable_baselines3", "sb3_contrib")
        return is_library and not is_generator(value)

    return Generators(reachable([policy], is_skipped))
