"""The check that one seed gives one market, and that two seeds give two."""

import random
from typing import Any

import numpy as np

from pricing_gym.evaluation.generators import global_generators
from pricing_gym.evaluation.isolation import borrowed
from pricing_gym.evaluation.runners import REPEATED_MARKETS, stack_runner
from pricing_gym.evaluation.stacks import Stack

_GENERATORS = np.random.Generator, np.random.RandomState, random.Random
_ADVICE = "have its reset call super().reset(seed=seed), and draw from self.np_random"


def check_seeding(stack: Stack, seed: int) -> None:
    """Refuse an environment whose markets do not follow from the seed that its reset is given."""
    markets = []
    draws = []
    with borrowed(stack), global_generators(seed):
        runner = stack_runner(stack, stack.width)
        for each_seed in (seed, seed + stack.width, seed):
            runner.reset(each_seed, 0, stack.width)
            markets.append(list(runner.recorder.markets))
            draws.append({} if stack.problem else _next_draws(stack.example.unwrapped))
    first, other, again = markets
    if None in first or first != again:
        raise ValueError(
            "a wrapper drops the seed at reset, so no two policies would meet the same markets; "
            "have its reset pass `seed` on to the environment inside it"
        )
    if len({*first, *other}) < 2 * stack.width:
        raise ValueError(REPEATED_MARKETS)
    _check_generators(*draws)


def _next_draws(env: Any) -> dict[str, float]:
    """Draw from each generator that someone's own environment holds, and from the global ones."""
    held = {name: value for name, value in vars(env).items() if isinstance(value, _GENERATORS)}
    generators: dict[str, Any] = held | {"random": random, "np.random": np.random}
    return {name: generator.random() for name, generator in generators.items()}


def _check_generators(
    first: dict[str, float], other: dict[str, float], again: dict[str, float]
) -> None:
    """Refuse unless a generator follows the seed, from the draws after the three resets."""
    repeated = {name for name, draw in first.items() if again.get(name) == draw}
    if any(other.get(name) != first[name] for name in repeated):
        return
    if repeated:
        raise ValueError(
            f"the environment gives its generator {min(repeated).lstrip('_')} the same state at "
            f"every reset, so the same markets recur; {_ADVICE}"
        )
    # Scoring seeds the global generators itself, so they need not follow each reset.
    if first.keys() - {"random", "np.random"}:
        raise ValueError(
            "the environment ignores the seed at reset, so no two policies would meet the same "
            f"markets; {_ADVICE}"
        )
