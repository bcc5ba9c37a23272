"""Play episodes, and record each one's plain return and variance-reduced score."""

from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from pricing_gym.core import Array, checks
from pricing_gym.core.lanes import Lanes
from pricing_gym.core.memory import reuse_freed_arrays
from pricing_gym.core.problem import Problem
from pricing_gym.core.progress import Progress
from pricing_gym.envs.wrapping import is_bare
from pricing_gym.evaluation import shortcuts
from pricing_gym.evaluation.actor import Actor, Batched
from pricing_gym.evaluation.matching import is_ours, match_foreign, match_ours
from pricing_gym.evaluation.shortcuts import Shortcut, find_shortcut
from pricing_gym.evaluation.snapshots import borrowed, global_generators
from pricing_gym.evaluation.stacks import Stack
from pricing_gym.evaluation.tally import Tally
from pricing_gym.evaluation.wrapped import Player, insert_tills, listen
from pricing_gym.market.streams import EVALUATION, SAMPLING, derive_seed

MAX_EPISODES = 100_000_000
#: Seeds for someone's own environment start below this: its generator may take only 32 bits.
SEED_RANGE = 2**31
_BATCH = 4096
#: Dropping lanes that have ended takes time too, so it waits until only this share is running.
_BUSY_SHARE = 0.9


class Played(NamedTuple):
    """An entry for each episode. Without a solver, the scores are the plain returns."""

    returns: Array
    scores: Array
    #: Each episode's task, if there are tasks.
    tasks: Array | None = None


def enough(episodes: int, problem: Problem | None) -> int:
    """These, or more if an error bar needs them: two for each task."""
    return max(episodes, 2 * len(problem.tasks) if problem else 2)


def play(policy: Any, stack: Stack, episodes: int, seed: int, deterministic: bool = True) -> Played:
    """Episode i is the first of the seed `derive_seed(seed, EVALUATION) + i`, on every path."""
    reuse_freed_arrays()
    actor, problem = Actor(policy, deterministic), stack.problem
    episodes = checks.integer("episodes", episodes, 2, MAX_EPISODES)
    first_seed = derive_seed(checks.seed("seed", seed), EVALUATION)
    if problem and problem.is_task_list:
        checks.integer(
            "episodes, at two or more a task,", episodes, enough(0, problem), MAX_EPISODES
        )
        first_seed -= first_seed % len(problem.tasks)  # Then the tasks take turns.
    with (
        borrowed(stack),
        global_generators(derive_seed(seed, SAMPLING)),
        Progress("playing episodes", episodes) as progress,
    ):
        if problem is None:
            match_foreign(actor, stack)
            returns = np.zeros(episodes)
            player = Player(actor, stack, insert_tills(stack, returns), sees_inside=False)
            player.play(episodes, first_seed % SEED_RANGE, progress)
            return Played(returns, returns)
        shortcut, tally = _match(actor, stack, problem), Tally(problem.solver(), episodes)
        if shortcut and not actor.is_function:
            for first in range(0, episodes, _BATCH):
                batch = np.arange(first, min(first + _BATCH, episodes))
                _play_batch(actor, problem, first_seed, batch, tally, progress)
        else:
            if shortcut:
                stack = Stack(gym.make(problem.id, shortcut.step_limit, **problem.arguments))
            player = Player(actor, stack, listen(stack, tally), sees_inside=is_ours(policy))
            player.play(episodes, first_seed, progress)
    tally.flush()
    if not _is_even(tally.tasks, len(problem.tasks)):
        raise ValueError(
            "a wrapper chooses the tasks, or their seeds, so the episodes are not spread evenly "
            "over them; score without it, on a list of the tasks that you want"
        )
    return Played(tally.returns, tally.scores, tally.tasks)


def _is_even(tasks: Array | None, count: int) -> bool:
    return tasks is None or bool(np.ptp(np.bincount(tasks, minlength=count)) <= 1)


def _match(actor: Actor, stack: Stack, problem: Problem) -> Shortcut | None:
    """Check the policy, and hand the actor the wrappers' work if that can be done without them."""
    policy = actor.policy
    if is_ours(policy):
        # Actions in another space are of no use to our policy, so it goes past those wrappers.
        past_actions = stack.action_space != problem.actions.space
        shortcut = find_shortcut(
            stack,
            lambda wrapper: (
                shortcuts.changes_only_observations(wrapper)
                or (past_actions and shortcuts.changes_only_actions(wrapper))
            ),
        )
        match_ours(policy, stack, problem, skips_action_wrappers=past_actions and bool(shortcut))
    else:
        match_foreign(actor, stack)
        # In a single environment, a policy may count on one observation at a time, or read it.
        takes_batches = isinstance(policy, Batched) or hasattr(policy, "get_vec_normalize_env")
        if stack.is_single and (actor.is_function or not (takes_batches or is_bare(stack.env))):
            return None
        shortcut = find_shortcut(stack, lambda _: False)
    if shortcut:
        shortcut.observation_maps += actor.shortcut.observation_maps
        actor.shortcut = shortcut
    return shortcut


def _play_batch(
    actor: Actor,
    problem: Problem,
    first_seed: int,
    episodes: Array,
    tally: Tally,
    progress: Progress,
) -> None:
    end, steps = episodes[-1] + 1, 0
    lanes = Lanes.started(problem, first_seed + int(episodes[0]), len(episodes))
    actor.begin(first_seed + int(episodes[0]), len(episodes))
    while len(live := np.flatnonzero(lanes.running)):
        # Long episodes end together, so the share alone would stand still.
        progress.update(end - len(live), f"step {steps:,}, ")
        if steps == actor.shortcut.step_limit:
            return tally.close(episodes[live], lanes.state.take(live, 1))
        if actor.is_lanewise and len(live) < _BUSY_SHARE * len(episodes):
            lanes.keep(live)
            actor.keep(live)
            episodes, live = episodes[live], np.arange(len(live))
        masked = actor.takes_masks and problem.actions.choices
        masks = problem.action_masks(lanes.state) if masked else None
        answer = actor.act(lanes.observations.copy(), len(episodes), masks)
        actions = problem.actions.rows(answer, len(episodes))
        actions[~lanes.running] = 0  # Whatever a policy makes of a last observation is harmless.
        before, steps = lanes.state.take(live, 1), steps + 1
        tally.returns[episodes] += lanes.step(actions).reward
        after = lanes.state.take(live, 1)
        tally.add(episodes[live], before, actions[live], after)
        if (ended := ~lanes.running[live]).any():
            tally.close(episodes[live][ended], after[:, ended])
