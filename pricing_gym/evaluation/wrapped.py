"""Play episodes through the user's own wrappers, as many at a time as the environment holds."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space, iterate

from pricing_gym.core import Array
from pricing_gym.core.progress import Progress
from pricing_gym.envs.wrapping import layers
from pricing_gym.evaluation.actor import Actor
from pricing_gym.evaluation.scribes import Scribe, SingleScribe, Till, VectorScribe
from pricing_gym.evaluation.stacks import Stack, library_name
from pricing_gym.evaluation.tally import Tally

#: In someone's own environment without a time limit, a longer episode is taken to be endless.
MAX_EPISODE_STEPS = 100_000


def endless() -> ValueError:
    return ValueError(
        f"an episode did not end within {MAX_EPISODE_STEPS:,} steps; have the environment end it, "
        "or give it max_episode_steps"
    )


def listen(stack: Stack, tally: Tally) -> list[Scribe]:
    """A scribe for each lane of one of our problems. `borrowed` takes them out again."""
    if stack.is_native:
        return [VectorScribe(stack.core, tally)] * stack.width
    if not stack.singles:
        names = ", ".join(type(wrapper).__name__ for wrapper in stack.active_wrappers)
        raise ValueError(
            f"{names} must be run to be scored, and so needs its environments in this process; "
            "use the native vector environment, a SyncVectorEnv or a DummyVecEnv"
        )
    seen: set[int] = set()
    return [SingleScribe(env, tally, seen) for env in stack.singles]


def insert_tills(stack: Stack, returns: Array) -> list[Scribe]:
    """The same, for someone's own environment."""
    tills: list[Scribe] = []
    for lane, env in enumerate(stack.singles):
        *wrappers, inner = layers(env)
        tills.append(till := Till(inner, returns))
        if wrappers:
            wrappers[-1].env = till
        else:
            stack.singles[lane] = till
    return tills


class Player:
    """Each round resets every lane, and ignores what a lane does after its first episode."""

    def __init__(
        self, actor: Actor, stack: Stack, scribes: list[Scribe], sees_inside: bool
    ) -> None:
        self.actor, self.stack, self.scribes, self.sees_inside = actor, stack, scribes, sees_inside
        actor.keeps_tensors = any("Torch" in library_name(each) for each in stack.active_wrappers)
        has_limit = any(library_name(each) == "TimeLimit" for each in stack.active_wrappers)
        self._most_steps = np.inf if stack.problem or has_limit else MAX_EPISODE_STEPS
        self._is_masked = actor.takes_masks and bool(
            stack.problem.actions.choices
            if stack.problem
            else stack.example.has_wrapper_attr("action_masks")
        )

    def play(self, episodes: int, first_seed: int, progress: Progress) -> None:
        one_by_one = self.actor.is_function or getattr(self.actor.policy, "one_by_one", False)
        width = 1 if one_by_one else self.stack.width
        for first in range(0, episodes, width):
            lanes = range(min(width, episodes - first))
            for lane in lanes:
                self.scribes[lane].begin(lane, first + lane)
            self.actor.begin(first_seed + first, width)
            if self.stack.is_single:
                self._single_round(first_seed + first, first, progress)
            else:
                self._vector_round(first_seed + first, set(lanes), one_by_one, first, progress)

    def _check_length(self, steps: int) -> None:
        if steps > self._most_steps:
            raise endless()

    def _single_round(self, seed: int, done: int, progress: Progress) -> None:
        env, steps, ended = self.stack.singles[0], 0, False
        observation, _ = env.reset(seed=seed)
        while not ended:
            self._check_length(steps := steps + 1)
            progress.update(done)
            if self.sees_inside:
                observation = env.unwrapped.lanes.observations[0].copy()
            masks = env.get_wrapper_attr("action_masks")() if self._is_masked else None
            action = self.actor.act(observation, None, masks)
            observation, _, terminated, truncated, _ = env.step(action)
            ended = terminated or truncated
        self.scribes[0].finish(0)

    def _vector_round(
        self, seed: int, waiting: set[int], one_by_one: bool, done: int, progress: Progress
    ) -> None:
        stack, steps = self.stack, 0
        if stack.is_vec_env:
            stack.env.seed(seed)
        observations = stack.env.reset() if stack.is_vec_env else stack.env.reset(seed=seed)[0]
        while waiting:
            self._check_length(steps := steps + 1)
            progress.update(done)
            if self.sees_inside:
                inner = [stack.core] if stack.is_native else [e.unwrapped for e in stack.singles]
                observations = np.vstack([env.lanes.observations for env in inner])
            if one_by_one:  # The other lanes only copy the first one's action.
                first = next(iterate(batch_space(stack.observation_space), observations))
                actions = [self.actor.act(first, None)] * stack.width
            else:
                actions = self.actor.act(observations, stack.width, self._masks())
            observations, ended = self._step(self._shaped(actions))
            for lane in waiting.intersection(np.flatnonzero(ended).tolist()):
                self.scribes[lane].finish(lane)
                waiting.remove(lane)

    def _shaped(self, actions: Any) -> Any:
        """A list as an array, and lone prices as a column."""
        shape, width = self.stack.action_space.shape, self.stack.width
        if shape is not None and not self.actor.keeps_tensors:
            actions = np.asarray(actions)
            if shape == (1,) and actions.shape == (width,):
                actions = actions[:, None]
        return actions

    def _masks(self) -> Array | None:
        stack = self.stack
        if not self._is_masked:
            return None
        if stack.is_native:
            return stack.core.action_masks()
        return np.stack([env.get_wrapper_attr("action_masks")() for env in stack.singles])

    def _step(self, actions: Any) -> tuple[Any, Array]:
        env = self.stack.env
        if self.stack.is_vec_env:
            observations, _, ended, _ = env.step(actions)
            return observations, ended
        observations, _, terminated, truncated, _ = env.step(actions)
        ended = np.asarray(terminated) | np.asarray(truncated)
        if env.metadata.get("autoreset_mode") == AutoresetMode.DISABLED and ended.any():
            observations, _ = env.reset(options={"reset_mask": ended.copy()})
        return observations, ended
