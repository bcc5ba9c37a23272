"""The one loop that plays a policy. Scores, traces, datasets and pictures all consume it."""

import copy
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.progress import Progress
from pricing_gym.evaluation.policies import Actor, TakesNoBatch, is_tensor
from pricing_gym.evaluation.runners import Runner
from pricing_gym.evaluation.transitions import Transition

#: Reading the clock at every step would show in the time of a single environment.
_STEPS_PER_LOOK = 8


def _copied(value: Any) -> Any:
    """Wrappers and policies may reuse their arrays, or change those that they are given."""
    return value.detach().clone() if is_tensor(value) else copy.deepcopy(value)


def _act_on_lanes(actor: Actor, runner: Runner, observations: Any, masks: Array | None) -> Any:
    """Return an action for each lane. Each of the runner's blocks gets a call of its own."""
    if not runner.block_starts:
        return actor.act_on_batch(observations, len(runner.episodes), masks, runner.first_lane)
    spans = itertools.pairwise([*runner.block_starts, len(observations)])
    return np.concatenate([actor.act_on_batch(observations[i:j], j - i) for i, j in spans])


def play_episodes(
    actor: Actor,
    runner: Runner,
    first_seed: int,
    episodes: int,
    progress: Progress | None = None,
    override: Callable[[Any], Any] | None = None,
) -> Iterator[Transition]:
    """Play episodes to their ends, and yield what happens. Episode i has the seed `first_seed` + i.

    `override` turns the policy's actions into those that are taken.
    """
    first = 0
    while first < episodes:
        count = min(runner.capacity, episodes - first)
        observations = runner.reset(first_seed + first, first, count)
        actor.begin(first_seed + first - runner.first_lane, len(runner.episodes))
        step = 0
        while runner.unfinished:
            if step % _STEPS_PER_LOOK == 0 and progress and progress.is_due():
                # Long episodes end together, so the share alone would stand still.
                progress.update(first + count - runner.unfinished, f"step {step:,}, ")
            if runner.drops_rows and (kept := runner.drop_finished()) is not None:
                actor.keep(kept)
                observations = observations[kept]
            masks = runner.masks() if actor.takes_masks else None
            if runner.is_detailed:
                shown = runner.episodes.copy(), _copied(observations)
            if runner.is_single:
                actions = actor.act_on_one(observations, masks)
            else:
                try:
                    actions = _act_on_lanes(actor, runner, observations, masks)
                except TakesNoBatch:  # It may remember its episode, so it gets one at a time.
                    runner.start_over(capacity=1)
                    count = 0
                    break
            if runner.is_detailed:
                chosen = _copied(actions)
            observations = runner.step(override(actions) if override else actions)
            if runner.is_detailed:
                yield Transition(*runner.collect(), *shown, chosen, runner.result)
            elif runner.is_due:
                yield Transition(*runner.collect())
            step += 1
        first += count
    if not runner.is_detailed:
        yield Transition(*runner.collect())
