"""What the value approximator and the model-free agents share: seeds, scaling and saving."""

import contextlib
import time
from abc import abstractmethod
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np
import safetensors.torch
import torch

from pricing_gym import checks
from pricing_gym.baselines.base import Policy, Random
from pricing_gym.checks import Array
from pricing_gym.envs.lanes import Lanes
from pricing_gym.evaluation.results import CurvePoint, Training
from pricing_gym.evaluation.runs import DESCRIPTION, MAX_STEPS, WEIGHTS, Description, Normalisation
from pricing_gym.files import PathLike, library_versions, write_atomically
from pricing_gym.market.streams import TRAINING, derive_seed
from pricing_gym.problems.base import REWARD, Problem
from pricing_gym.progress import Progress

LIBRARIES = ("torch", "stable-baselines3", "safetensors")


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """These networks are too small to gain from threads, and the sums' order stays the same."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def random_rollouts(problem: Problem, seed: int, steps: int = 200) -> tuple[Array, Array]:
    """Observations and rewards under random actions, to scale by."""
    lanes, policy = Lanes.started(problem, seed, 128), Random(problem)
    observations, rewards = [], []
    for _ in range(steps):
        observations.append(lanes.observations.copy())
        actions = problem.actions.rows(policy.predict(lanes.observations)[0], 128)
        if getattr(problem, "stopping", False):  # Random stops would hide all but the start.
            actions[:, -1] = np.minimum(actions[:, -1], max(problem.actions.choices - 2, 0))
        rewards.append(lanes.step(actions)[REWARD].copy())
        lanes.reset(np.flatnonzero(~lanes.running))
    return np.concatenate(observations), np.concatenate(rewards)


def normalisation_of(inputs: Array, reward_unit: float = 1.0) -> Normalisation:
    # An input that hardly moves under random actions may do so under good ones.
    spread = np.maximum(inputs.std(0, dtype=float), 0.15)
    mean = inputs.mean(0, dtype=float)
    return Normalisation(mean=mean.tolist(), spread=spread.tolist(), reward_unit=reward_unit)


class Agent(Policy):
    """A policy with weights."""

    network: torch.nn.Module

    def __init__(self, problem: Problem, algorithm: str, recipe: dict[str, Any], seed: int) -> None:
        super().__init__(problem)
        self.algorithm, self.recipe, self.seed = algorithm, recipe, checks.seed("seed", seed)
        self.steps, self.seconds = 0, 0.0
        self.curve: list[CurvePoint] = []
        #: Its tag keeps training's markets apart from those of any evaluation.
        self.first_seed = derive_seed(self.seed, TRAINING)

    def _normalise_with(self, normalisation: Normalisation) -> None:
        self.normalisation = normalisation
        self._mean = np.array(normalisation.mean, dtype=np.float32)
        self._spread = np.array(normalisation.spread, dtype=np.float32)

    def normalised(self, inputs: Array) -> Array:
        return (inputs.astype(np.float32) - self._mean) / self._spread

    def learn(self, steps: int | None = None, callback: Callable[[], None] | None = None) -> Self:
        """Train for about `steps` environment steps. `callback` is called as the steps go by."""
        total = (
            self.recipe["steps"] if steps is None else checks.integer("steps", steps, 1, MAX_STEPS)
        )
        first, since = self.steps, time.perf_counter()

        def advance(count: int) -> None:
            nonlocal since
            self.steps, self.seconds = (
                self.steps + count,
                self.seconds + time.perf_counter() - since,
            )
            progress.update(self.steps - first)
            if callback:
                callback()
            since = time.perf_counter()

        with Progress(f"training {self.algorithm}", total) as progress, one_thread():
            self._learn(total, advance)
            advance(0)
        return self

    @abstractmethod
    def _learn(self, steps: int, advance: Callable[[int], None]) -> None: ...

    def provenance(self) -> dict[str, Any]:
        """What a result file records of a trained agent."""
        training = Training(**{key: getattr(self, key) for key in Training.model_fields})
        return {"training": training, "versions": library_versions(*LIBRARIES)}

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write the weights and their description into the folder `path`."""
        folder = Path(path)
        if not overwrite and any((folder / name).exists() for name in (DESCRIPTION, WEIGHTS)):
            raise FileExistsError(
                f"{folder} already holds an agent; pass overwrite=True to replace it"
            )
        weights = {name: tensor.clone() for name, tensor in self.network.state_dict().items()}
        if not all(tensor.isfinite().all() for tensor in weights.values()):
            raise ValueError("training diverged: the weights are not finite, and were not saved")
        description = Description(
            env=self.problem.id,
            arguments=self.problem.arguments,
            versions=library_versions(*LIBRARIES),
            **{key: getattr(self, key) for key in _DESCRIBED},
        )
        # Only counts change between checkpoints, so a kill between these two leaves a usable pair.
        write_atomically(folder / WEIGHTS, safetensors.torch.save(weights))
        description.write(folder / DESCRIPTION)


_DESCRIBED = ("algorithm", "recipe", "normalisation", "seed", "steps", "seconds", "curve")
