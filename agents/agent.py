"""What all kinds of agent share: seeds, scaling, `predict` and saving."""

import contextlib
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Self

import gymnasium as gym
import numpy as np
import torch

from pricing_gym.agents.adapters import OutsideAdapter, adapter_for
from pricing_gym.agents.algorithms import MAX_STEPS
from pricing_gym.agents.logs import Log
from pricing_gym.agents.recipe import Recipe
from pricing_gym.agents.reservations import folder_lock
from pricing_gym.agents.runs import (
    DESCRIPTION,
    RESULT,
    WEIGHTS,
    Description,
    Normalisation,
)
from pricing_gym.agents.weights import encode_weights
from pricing_gym.baselines.base import Random
from pricing_gym.core import Array, checks
from pricing_gym.core.actions import PriceActions
from pricing_gym.core.files import PathLike, library_versions, write_together
from pricing_gym.core.lanes import Lanes
from pricing_gym.core.memory import reuse_freed_arrays
from pricing_gym.core.problem import Problem
from pricing_gym.core.progress import Progress
from pricing_gym.envs.settings import Setting
from pricing_gym.envs.training import TrainingEnv
from pricing_gym.evaluation.episodes import SEED_RANGE
from pricing_gym.evaluation.policies import ForgottenState, NativePolicy
from pricing_gym.market.streams import TRAINING, derive_seed
from pricing_gym.results.files import MODEL_BASED_ALGORITHMS, CurvePoint, Training

LIBRARIES = ("torch", "stable-baselines3", "safetensors")
#: Inputs are scaled by what random actions bring, in this many lanes and steps.
ROLLOUT_LANES = 128
ROLLOUT_STEPS = 200
#: Under a budget, those steps take at most this share of it.
_ROLLOUT_SHARE = 0.02
#: The least spread of an input of size 1: one that random actions hardly move, good ones may.
_LEAST_SPREAD = 0.15


@contextlib.contextmanager
def plain_torch() -> Iterator[None]:
    """float32 on the CPU, whatever the caller's defaults, and one thread.

    These networks are too small to gain from threads, and the sums' order then stays the same.
    """
    threads = torch.get_num_threads()
    dtype = torch.get_default_dtype()
    # Setting a device slows every operation, so it is done only where it is needed.
    is_on_cpu = torch.get_default_device().type == "cpu"
    torch.set_num_threads(1)
    torch.set_default_dtype(torch.float32)
    try:
        with contextlib.nullcontext() if is_on_cpu else torch.device("cpu"):
            yield
    finally:
        torch.set_num_threads(threads)
        torch.set_default_dtype(dtype)


def random_rollouts(problem: Problem, seed: int, steps: int, width: int) -> tuple[Array, Array]:
    """Return the observations and rewards of `steps` random actions in each of `width` lanes."""
    lanes = Lanes.started(problem, seed, width)
    policy = Random(problem)
    observations = []
    rewards = []
    for _ in range(steps):
        observations.append(lanes.observations.copy())
        actions = problem.actions.rows(policy.predict(lanes.observations)[0], width)
        if isinstance(problem.actions, PriceActions) and problem.actions.stopping:
            # Random stops would hide all but the start.
            actions[:, -1] = np.minimum(actions[:, -1], max(problem.actions.choices - 2, 0))
        rewards.append(lanes.step(actions).reward.copy())
        lanes.reset(np.flatnonzero(~lanes.running))
    return np.concatenate(observations), np.concatenate(rewards)


def normalisation_of(
    inputs: Array, reward_unit: float = 1.0, sizes: Array | float = 1.0
) -> Normalisation:
    spread = np.maximum(inputs.std(0, dtype=float), _LEAST_SPREAD * sizes)
    mean = inputs.mean(0, dtype=float)
    return Normalisation(mean=mean.tolist(), spread=spread.tolist(), reward_unit=reward_unit)


class Agent(NativePolicy, ABC):
    """A policy with weights. A new kind implements `_build`, `act` and `_learn`."""

    network: torch.nn.Module
    recipe: Any
    #: Whether `train` compares its checkpoints at the end, and keeps the best.
    selects_checkpoints = True
    #: How many numbers it carries through an episode.
    memory_size = 0
    #: The observations of the last call of `predict`, if that had no `state`.
    _unanswered: Array | None = None

    @classmethod
    def build(
        cls,
        setting: Setting,
        algorithm: str,
        recipe: Recipe,
        seed: int,
        normalisation: Normalisation | None = None,
    ) -> Self:
        """An untrained agent of any kind, whatever its public constructor takes."""
        agent = cls.__new__(cls)
        Agent.__init__(agent, setting, algorithm, recipe, seed, normalisation)
        return agent

    def __init__(
        self,
        setting: Setting,
        algorithm: str,
        recipe: Recipe,
        seed: int,
        normalisation: Normalisation | None = None,
    ) -> None:
        self.setting = setting
        self.problem = setting.problem()
        self.adapter = adapter_for(setting)
        self.takes_batches = True if self.problem else None
        self.observation_space = self.adapter.observation_space
        self.action_space = self.adapter.action_space
        self.algorithm = algorithm
        self.uses_model = algorithm in MODEL_BASED_ALGORITHMS
        self.recipe = recipe
        self.seed = checks.seed("seed", seed)
        self.steps = 0
        self.seconds = 0.0
        self.curve: list[CurvePoint] = []
        #: Its tag keeps training's markets apart from those of any evaluation.
        self.first_seed = derive_seed(self.seed, TRAINING)
        with plain_torch():
            self._build(normalisation)

    def lane_seeds(self, count: int) -> list[int]:
        """Return the seeds of `count` environments, for the training that comes next."""
        first = self.first_seed + self.steps
        first = first if self.problem else first % SEED_RANGE
        return list(range(first, first + count))

    def training_envs(self, count: int, steps: int, autoreset_mode: str) -> TrainingEnv:
        """Make the environments of one of our problems, for the `steps` that come next."""
        assert self.problem
        budget = steps if self.recipe.keeps_budget else None
        first_seed = self.lane_seeds(1)[0]
        return TrainingEnv(self.problem, count, first_seed, budget, autoreset_mode=autoreset_mode)

    def _spend_on_warm_up(self, steps: int, width: int) -> tuple[int, int]:
        """Count a warm-up of `steps` in each of `width` lanes, and return both, cut to a budget."""
        if self.recipe.keeps_budget:
            allowed = max(int(_ROLLOUT_SHARE * self.recipe.steps), 1)
            steps = min(steps, allowed)
            width = min(width, allowed // steps)
        self.steps += steps * width
        return steps, width

    def _warm_up(self, problem: Problem, steps: int = ROLLOUT_STEPS) -> tuple[Array, Array]:
        """Return observations and rewards under random actions, to scale by."""
        steps, width = self._spend_on_warm_up(steps, ROLLOUT_LANES)
        return random_rollouts(problem, self.first_seed, steps, width)

    @abstractmethod
    def _build(self, normalisation: Normalisation | None) -> None:
        """Make `network`, and call `_normalise_with`. A saved agent brings its normalisation."""

    @abstractmethod
    def act(self, observations: Array) -> Array:
        """The network's actions for flat rows of observations."""

    def sample(self, observations: Array) -> Array:
        """Return actions drawn from the policy. A deterministic agent returns those of `act`."""
        return self.act(observations)

    @abstractmethod
    def _learn(self, steps: int, advance: Callable[[int], None]) -> None:
        """Train for about `steps`, telling `advance` how many have just been taken."""

    def first_state(self, seeds: Array) -> tuple[Array] | None:
        """Return the state for new episodes, with a row for each, or None without a memory."""
        return (np.zeros((len(seeds), self.memory_size)),) if self.memory_size else None

    def respond(
        self, observations: Array, memory: Array, deterministic: bool, masks: Any = None
    ) -> Array:
        """Return the network's actions. An agent overrides this to keep a memory, or to masks."""
        return self.act(observations) if deterministic else self.sample(observations)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, tuple[Array] | None]:
        """Return the action for one observation or a batch, and any state for the next call."""
        return self._predict(observation, state, episode_start, deterministic, None)

    def _predict(
        self, observation: Any, state: Any, episode_start: Any, deterministic: bool, masks: Any
    ) -> tuple[Any, tuple[Array] | None]:
        rows, is_one = self.adapter.rows(observation)
        memory = self._memory_from(state, episode_start, rows)
        actions = self.adapter.actions(self.respond(rows, memory, deterministic, masks))
        return (actions[0] if is_one else actions), ((memory,) if self.memory_size else None)

    def _refuse_forgotten_state(self, episode_start: Any, rows: Array) -> None:
        """Refuse a call without `state`, unless its observations may begin their episodes."""
        if episode_start is not None and np.all(episode_start):
            return
        observer = self.problem.observer if self.problem else None
        if observer and not observer.is_first(rows).all():
            raise ForgottenState
        if not (observer and observer.shows_episode_start):
            # All that shows is that the state which the last call returned has not come back.
            if self._unanswered is not None and not np.array_equal(self._unanswered, rows):
                raise ForgottenState
            self._unanswered = rows.copy()

    def _memory_from(self, state: Any, episode_start: Any, rows: Array) -> Array:
        """Return a copy of the memory in `state`, with zeros where an episode starts."""
        count = len(rows)
        memory = np.zeros((count, self.memory_size))
        if self.memory_size and state is None:
            self._refuse_forgotten_state(episode_start, rows)
        elif self.memory_size:
            self._unanswered = None
            if np.shape(state) != (1, *memory.shape):
                raise ValueError(f"state must be what predict returned for {count} observation(s)")
            memory[:] = state[0]
            if episode_start is not None:
                memory[np.broadcast_to(np.asarray(episode_start, dtype=bool), count)] = 0
        return memory

    def _normalise_with(self, normalisation: Normalisation) -> None:
        self.normalisation = normalisation
        self._mean = np.array(normalisation.mean, dtype=np.float32)
        self._spread = np.array(normalisation.spread, dtype=np.float32)

    def normalised(self, inputs: Array) -> Array:
        return (inputs.astype(np.float32) - self._mean) / self._spread

    def learn(self, steps: int | None = None, callback: Callable[[], None] | None = None) -> Self:
        """Train for about `steps` environment steps. `callback` is called as the steps go by."""
        if steps is not None:
            total = checks.integer("steps", steps, 1, MAX_STEPS)
        elif self.recipe.keeps_budget and not self.seconds:
            total = self.recipe.steps - self.steps  # The warm-up has taken some.
        else:
            total = self.recipe.steps
        if steps is None and self.recipe.log_digest:
            raise ValueError("this agent learnt from a log, and has no default steps; give steps")
        reuse_freed_arrays()
        first = self.steps
        since = time.perf_counter()

        def advance(count: int) -> None:
            nonlocal since
            self.steps = self.steps + count
            self.seconds = self.seconds + time.perf_counter() - since
            progress.update(self.steps - first)
            if callback:
                callback()
            since = time.perf_counter()

        with Progress(f"training {self.algorithm}", total) as progress, plain_torch():
            if total:
                self._learn(total, advance)
            advance(0)
        return self

    def learn_from_log(self, log: Log) -> None:
        """Train on logged steps alone. Only some kinds of agent can."""
        raise NotImplementedError

    @property
    def claim(self) -> float | None:
        """The return that it expects of an episode, if it has a model of its own to tell by."""
        return None

    def provenance(self) -> dict[str, Any]:
        done = {
            key: getattr(self, key) for key in ("algorithm", "seed", "steps", "seconds", "curve")
        }
        done["asked_steps"] = self.recipe.steps if self.recipe.keeps_budget else None
        done["default_steps"] = self.recipe.steps if self.curve and not done["asked_steps"] else 0
        done["claim"] = self.claim
        done["from_logs"] = bool(self.recipe.log_digest) and not self.steps
        done["log_episodes"] = self.recipe.log_episodes
        return {
            "kind": "learner",
            "uses_model": self.uses_model,
            "training": Training(**done, env=self.setting.id, arguments=self.setting.arguments),
            "versions": library_versions(*LIBRARIES),
        }

    def files(self, folder: Path) -> dict[Path, str | bytes]:
        """Return the contents of the files that hold this agent in a folder."""
        description = Description(
            env=self.setting.id,
            arguments=self.setting.arguments,
            versions=library_versions(*LIBRARIES),
            recipe=self.recipe.as_json(),
            **{key: getattr(self, key) for key in _DESCRIBED},
        )
        weights = encode_weights(self.network, description)
        return {folder / WEIGHTS: weights, folder / DESCRIPTION: description.as_text()}

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write the weights and their description into the folder `path`."""
        folder = Path(path)
        if not overwrite and any((folder / name).exists() for name in (DESCRIPTION, WEIGHTS)):
            raise FileExistsError(
                f"{folder} already holds an agent; pass overwrite=True to replace it"
            )
        contents = self.files(folder)
        with folder_lock(folder):
            path = folder / WEIGHTS
            is_same = path.is_file() and path.read_bytes() == contents[path]
            # Only counts change between checkpoints, so a kill between the two files is harmless.
            write_together(contents, removing=[] if is_same else [folder / RESULT])


class MaskedAgent(Agent, ABC):
    """An agent whose `respond` keeps to action masks, and whose `predict` takes them."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Any, tuple[Array] | None]:
        """Return the action for one observation or a batch, and any state for the next call."""
        return self._predict(observation, state, episode_start, deterministic, action_masks)

    def act(self, observations: Array) -> Array:
        return self.respond(observations, np.zeros((len(observations), self.memory_size)), True)

    def _mask_rows(self, masks: Any, rows: int) -> torch.Tensor | None:
        """Return the masks shaped (rows, choices), or None where there are none to keep to."""
        if masks is None or isinstance(self.adapter.outputs, gym.spaces.Box):
            return None
        return torch.from_numpy(np.asarray(masks, dtype=bool).reshape(rows, -1))

    def _environments(
        self, lanes: int, steps: int, autoreset_mode: str
    ) -> tuple[Any, Callable[[], Array] | None]:
        """Return a vector environment, and the function that reads its masks if it has any."""
        setting = self.setting
        adapter = self.adapter
        if not isinstance(adapter, OutsideAdapter):
            envs: Any = self.training_envs(lanes, steps, autoreset_mode)
            return envs, None if isinstance(adapter.outputs, gym.spaces.Box) else envs.action_masks
        makers = [lambda: adapter.wrap(setting.make())] * lanes
        envs = gym.vector.SyncVectorEnv(makers, autoreset_mode=autoreset_mode)
        if adapter.must_keep_to_masks:
            return envs, lambda: np.array(envs.call("action_masks"), dtype=bool).reshape(lanes, -1)
        return envs, None


_DESCRIBED = ("algorithm", "normalisation", "seed", "steps", "seconds", "curve")
