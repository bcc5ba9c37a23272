"""The fast way to play: thousands of episodes at once, in a batch of the problem itself."""

from typing import Any

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.lanes import Lanes
from pricing_gym.envs.wrapping import layers
from pricing_gym.evaluation import sb3
from pricing_gym.evaluation.policies import Actor
from pricing_gym.evaluation.runners import Runner
from pricing_gym.evaluation.stacks import Stack, is_inert, library_name
from pricing_gym.evaluation.transitions import IGNORED, Endings, InnerSteps

WIDTH = 4096
#: Dropping lanes that have ended takes time too, so it waits until only this share is running.
_BUSY_SHARE = 0.9
#: The libraries' classes whose work a wide batch does, or can leave out: our problems clip actions.
_KNOWN = {
    *("PricingEnv", "PricingVectorEnv", "SyncVectorEnv", "SequentialVecEnv", "DummyVecEnv"),
    *("TimeLimit", "ClipAction", *sb3.OBSERVATION_WRAPPERS),
}
#: These change only observations, and our own policies read the innermost ones.
_KNOWN_FOR_OUR_POLICIES = {
    *("NormalizeObservation", "TransformObservation", "RescaleObservation", "DtypeObservation"),
    *("FlattenObservation", "FrameStackObservation", "TimeAwareObservation"),
}


def _step_limits(stack: Stack) -> set[int | None]:
    """Return the step limits of a stack's lanes, with None for a lane that has none."""
    if stack.is_native:
        return {stack.core.max_episode_steps}
    return {
        min(
            (w._max_episode_steps for w in layers(env) if library_name(w) == "TimeLimit"),
            default=None,
        )
        for env in stack.singles
    }


def suits_wide_batch(actor: Actor, stack: Stack) -> bool:
    """Return whether the types of a policy and its environment show that a wide batch is safe."""
    if stack.problem is None:
        return False
    if actor.reads_inner_observations or actor.is_library_model:
        known = _KNOWN | _KNOWN_FOR_OUR_POLICIES if actor.native else _KNOWN
        are_known = all(is_inert(part) or library_name(part) in known for part in stack.parts)
        return are_known and len(_step_limits(stack)) == 1
    return actor.is_batched and [*map(library_name, stack.parts)] in (
        ["PricingEnv"],
        ["PricingVectorEnv"],
    )


class WideRunner(Runner):
    """Steps a batch of the problem itself, and leaves the user's environment untouched."""

    _inner: InnerSteps | None = None
    _endings: Endings | None = None

    def __init__(
        self, actor: Actor, stack: Stack, block_size: int = WIDTH, is_detailed: bool = False
    ) -> None:
        """The policy is never called on episodes of more than one block of `block_size`."""
        assert stack.problem
        self.problem = stack.problem
        self.is_detailed = is_detailed
        self._block_size = block_size
        # Blocks may share a round if the policy keeps nothing between its calls.
        self.capacity = block_size * (WIDTH // block_size if actor.is_batched_function else 1)
        (self._step_limit,) = _step_limits(stack)
        self._wrappers = [] if actor.native else sb3.observation_wrappers(stack.vector_wrappers)
        has_frames = any(library_name(each) == "VecFrameStack" for each in self._wrappers)
        self.drops_rows = actor.allows_dropping_rows and not has_frames

    def reset(self, seed: int, first: int, count: int) -> Array:
        self.lanes = Lanes.started(self.problem, seed, count)
        self.episodes = np.arange(first, first + count)
        self.unfinished = count
        self._find_blocks()
        self._steps = 0
        self._observation_maps = list(map(sb3.observation_map, self._wrappers))
        return self._observations()

    def _find_blocks(self) -> None:
        if self.capacity > self._block_size:
            blocks = self.episodes // self._block_size
            self.block_starts = np.unique(blocks, return_index=True)[1].tolist()

    def _observations(self) -> Array:
        observations = self.lanes.observations.copy()
        for function in self._observation_maps:
            observations = function(observations)
        return observations

    def masks(self) -> Array | None:
        return self.problem.action_masks(self.lanes.state) if self.problem.has_masks else None

    def drop_finished(self) -> Array | None:
        if self.unfinished >= _BUSY_SHARE * len(self.episodes):
            return None
        kept = np.flatnonzero(self.episodes != IGNORED)
        self.lanes.keep(kept)
        self.episodes = self.episodes[kept]
        self._find_blocks()
        return kept

    def step(self, actions: Any) -> Array:
        lanes = self.lanes
        rows = self.problem.actions.rows(actions, len(self.episodes))
        is_live = self.episodes != IGNORED
        rows[~is_live] = 0  # Whatever a policy makes of a last observation is harmless.
        live = np.flatnonzero(is_live)
        before = lanes.state.take(live, 1)
        observations = lanes.observations[live] if self.is_detailed else None
        rewards = lanes.step(rows).reward[live]
        after = lanes.state.take(live, 1)
        reports = lanes.report.take(live, 1) if self.is_detailed else None
        episodes = self.episodes[live]
        self._inner = InnerSteps(
            episodes, rewards, before, rows[live], after, reports, observations
        )
        self._steps += 1
        ended = ~lanes.running[live] | (self._steps == self._step_limit)
        self._endings = Endings(episodes[ended], after[:, ended]) if ended.any() else None
        if self._endings:
            self.episodes[live[ended]] = IGNORED
            self.unfinished -= len(self._endings.episodes)
        return self._observations()

    def collect(self) -> tuple[InnerSteps | None, Endings | None]:
        collected = self._inner, self._endings
        self._inner = self._endings = None
        return collected
