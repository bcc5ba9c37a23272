"""The one loop that plays a policy. Scores, traces, datasets and pictures all consume it."""

import copy
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pricing_gym.core.progress import Progress
from pricing_gym.evaluation.policies import Actor, is_tensor
from pricing_gym.evaluation.runners import Runner
from pricing_gym.evaluation.transitions import Transition


def _copied(value: Any) -> Any:
    """Wrappers and policies may reuse their arrays, or change those that they are given."""
    return value.detach().clone() if is_tensor(value) else copy.deepcopy(value)


def play_episodes(
    actor: Actor,
    runner: Runner,
    first_seed: int,
    episodes: int,
    progress: Progress | None = None,
    override: Callable[[Any], Any] | None = None,
) -> Iterator[Transition]:
    """Play episodes to their ends, and yield each step. Episode i has the seed `first_seed` + i.

    `override` turns the policy's actions into those that are taken, for replaying a probe.
    """
    first = 0
    while first < episodes:
        count = min(runner.capacity, episodes - first)
        observations = runner.reset(first_seed + first, np.arange(first, first + count))
        actor.begin(first_seed + first, len(runner.episodes))
        step = 0
        while runner.unfinished:
            if progress:  # Long episodes end together, so the share alone would stand still.
                progress.update(first + count - runner.unfinished, f"step {step:,}, ")
            if actor.native and (kept := runner.drop_finished()) is not None:
                actor.keep(kept)
                observations = observations[kept]
            lane_episodes = runner.episodes
            masks = runner.masks() if actor.takes_masks else None
            shown = _copied(observations) if runner.is_detailed else observations
            if runner.is_single:
                actions = actor.act_on_one(observations, masks)
            else:
                actions = actor.act_on_batch(
                    observations, len(lane_episodes), masks, runner.first_lane
                )
                if not actor.takes_batches and runner.capacity > 1:
                    # A policy for single observations may remember its episode, so it gets one at
                    # a time. Only its first call can show that it is one.
                    runner.capacity = 1
                    if count > 1:
                        count = 0
                        break
            chosen = _copied(actions) if runner.is_detailed else actions
            outcome = runner.step(override(actions) if override else actions)
            yield Transition(lane_episodes, step, shown, masks, chosen, outcome)
            observations = outcome.observations
            step += 1
        first += count
