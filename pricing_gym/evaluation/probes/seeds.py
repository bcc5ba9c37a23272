"""The probe of seeding: one seed must give the same market twice, and two seeds two markets."""

import random
import warnings
from typing import Any

import numpy as np

from pricing_gym.envs.wrapping import layers
from pricing_gym.evaluation.generators import is_generator, state_of
from pricing_gym.evaluation.recorder import REPEATED_MARKETS
from pricing_gym.evaluation.runners import StackRunner

_ADVICE = "have its reset call super().reset(seed=seed), and draw from self.np_random"


def check_seeding(runner: StackRunner, seed: int) -> None:
    """Refuse an environment whose markets do not follow from the seed that its reset is given."""
    stack = runner.stack
    outside = None if stack.problem else layers(stack.example)[-1].unwrapped
    markets = []
    generator_states = []
    for each_seed in (seed, seed + stack.width, seed):
        runner.reset(each_seed, np.arange(stack.width))
        markets.append(list(runner.recorder.markets))
        if outside is not None:
            generator_states.append(_states_then_draw(outside))
    first, other, again = markets
    if None in first or first != again:
        raise ValueError(
            "a wrapper drops the seed at reset, so no two policies would meet the same markets; "
            "have its reset pass `seed` on to the environment inside it"
        )
    if len({*first, *other}) < 2 * stack.width:
        raise ValueError(REPEATED_MARKETS)
    if outside is not None:
        _check_generators(*generator_states)


def _states_then_draw(env: Any) -> dict[str, bytes]:
    """Return the states of an environment's generators, and advance each as an episode would."""
    generators = {name: value for name, value in vars(env).items() if is_generator(value)}
    generators |= {"random": random, "np.random": np.random}
    states = {name: state_of(generator) for name, generator in generators.items()}
    for generator in generators.values():
        if hasattr(generator, "random"):
            generator.random()
    return states


def _check_generators(
    first: dict[str, bytes], other: dict[str, bytes], again: dict[str, bytes]
) -> None:
    """Check someone's own environment, from its generators' states after the three resets."""
    repeats = {name for name, state in first.items() if again.get(name) == state}
    fixed = {name for name in repeats if other.get(name) == first[name]}
    # Scoring seeds the global generators itself, so they need not follow each reset.
    unseeded = first.keys() - repeats - {"random", "np.random"}
    follows_seed = bool(repeats - fixed)
    if fixed:
        name = min(fixed).lstrip("_")
        fault = f"the environment gives its generator {name} the same state at every reset"
        if not follows_seed:
            raise ValueError(f"{fault}, so the same markets recur; {_ADVICE}")
        warnings.warn(f"{fault}, so the error bar leaves out whatever it draws", stacklevel=2)
    elif unseeded and not follows_seed:
        raise ValueError(
            "the environment ignores the seed at reset, so no two policies would meet the same "
            f"markets; {_ADVICE}"
        )
