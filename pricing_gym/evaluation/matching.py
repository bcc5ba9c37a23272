"""Checks that a policy is about to get the observations and the actions that it was made for."""

import warnings
from typing import Any

import numpy as np
from gymnasium import spaces

from pricing_gym.core.problem import Problem
from pricing_gym.envs.wrapping import is_bare
from pricing_gym.evaluation import sb3
from pricing_gym.evaluation.isolation import running_statistics
from pricing_gym.evaluation.policies import Actor, PolicyLike, as_numpy
from pricing_gym.evaluation.stacks import Layers, Stack, library_name
from pricing_gym.evaluation.wide_batch import (
    Imitation,
    changes_only_actions,
    changes_only_observations,
    propose_imitation,
)

#: Arguments that change neither how a policy reads an observation, nor what its actions mean.
_HARMLESS = ("clock", "ticks", "actions", "truth", "rivals")


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)


def check_spaces(policy: Any, observation_space: Any, action_space: Any) -> None:
    """Refuse a policy that says it was made for other spaces."""
    seen, taken = getattr(policy, "observation_space", None), getattr(policy, "action_space", None)
    if isinstance(seen, spaces.Space) and seen.shape != observation_space.shape:
        raise ValueError(
            f"the policy was made for observations of shape {seen.shape}, "
            f"but this environment's have shape {observation_space.shape}"
        )
    if isinstance(taken, spaces.Space) and taken != action_space:
        raise ValueError(
            f"the policy was made for actions in {taken}, but this environment's are in "
            f"{action_space}; check the `actions` argument, and any action wrappers"
        )


def _shows_tasks(arguments: dict[str, Any]) -> bool:
    return "tasks" in arguments and arguments.get("task_features", True)


def check_observations(made_for: dict[str, Any], here: dict[str, Any]) -> None:
    """Refuse observations of another kind, by the arguments: their shapes may happen to agree."""
    then, now = (
        f"observation={each.get('observation', 'belief')!r} and "
        + ("tasks" if _shows_tasks(each) else "no tasks")
        for each in (made_for, here)
    )
    if then != now:
        raise ValueError(f"the policy was made for {then}, but this environment has {now}")


def _match_native(
    actor: Actor, stack: Stack, problem: Problem, skips_action_wrappers: bool
) -> None:
    policy = actor.policy
    made_for, here = policy.problem.arguments, problem.arguments
    check_observations(made_for, here)
    check_spaces(policy, problem.observer.space, actor.action_space)
    harmless = _HARMLESS if problem.actions.mode == "discrete" else (*_HARMLESS, "price_grid")
    differing = [k for k in made_for | here if k not in harmless and made_for.get(k) != here.get(k)]
    # With tasks, the observation tells the arguments, or else the policy was made for a range.
    if differing and "tasks" not in here | made_for:
        _warn(
            f"the policy was made for another {', '.join(differing)}, and reads observations and "
            "sets prices by that one; make it for this environment, unless you mean to mislead it"
        )
    changers = [type(w).__name__ for w in stack.active_wrappers if changes_only_actions(w)]
    if changers and not skips_action_wrappers:
        _warn(
            f"{changers[0]} changes the actions of a policy that was made for the environment "
            "inside it; to score the policy alone, pass that environment as env or as other_env"
        )


def _match_foreign(actor: Actor, stack: Stack) -> None:
    policy = actor.policy
    check_spaces(policy, stack.observation_space, stack.action_space)
    seen: Any = getattr(policy, "observation_space", None)
    shown = stack.observation_space
    is_box = isinstance(seen, spaces.Box) and isinstance(shown, spaces.Box)
    bounds = [[shown.low, shown.high]] if is_box else []
    if is_box and stack.problem and shown == stack.problem.observer.space:
        # A list of tasks without features has the bounds that hold for the whole family.
        bounds.append(list(np.array(list(stack.problem.observer.widest_entries.values())).T))
    if is_box and not any(np.allclose([seen.low, seen.high], each) for each in bounds):
        _warn(
            f"the policy was made for observations in {seen}, but this environment's are in "
            f"{shown}; was it trained through a wrapper, or with other arguments?"
        )
    here = [wrapper for wrapper in stack.active_wrappers if library_name(wrapper) != "TimeLimit"]
    if sb3.is_model(policy):
        trained = None if policy.get_env() is None else Layers(policy.get_env()).active_wrappers
        sb3.match_training(actor, trained, here, stack.problem)
    if any(_has_seen_little(each, stack.width) for each in running_statistics(stack, here)):
        _warn(
            "a wrapper normalises observations by statistics that have seen next to no data, and "
            "scoring holds them still; pass the environment that the policy was trained on, or "
            "copy its statistics"
        )


def _has_seen_little(statistics: Any, width: int) -> bool:
    """Return whether observation statistics have seen two batches at most, or no variation."""
    mean = np.asarray(as_numpy(statistics.mean), dtype=float)
    if mean.ndim == 0:  # These are of rewards.
        return False
    count = np.max(as_numpy(statistics.count))
    variance = np.asarray(as_numpy(getattr(statistics, "var", 1.0)), dtype=float)
    # The libraries start from a count of 1e-4 at a mean of 0, which leaves this much.
    has_varied = (count * variance > 2e-4 * (1 + mean**2)).any()
    return count < 2 * width + 1 or not has_varied


def native_imitation(stack: Stack) -> Imitation | None:
    """Return how one of our policies plays in a wide batch, or None if wrappers must be run.

    It goes past wrappers that change observations, and past those that change the action space.
    """
    changes_space = bool(stack.problem and stack.action_space != stack.problem.actions.space)

    def is_bypassed(wrapper: Any) -> bool:
        return changes_only_observations(wrapper) or (
            changes_space and changes_only_actions(wrapper)
        )

    imitation = propose_imitation(stack, is_bypassed)
    return None if imitation is None or imitation.action_wrappers else imitation


def actor_for(policy: PolicyLike, stack: Stack, deterministic: bool = True) -> Actor:
    """Adapt a policy to an environment, and refuse or warn if it was made for another."""
    actor = sb3.actor_class(policy, deterministic)(policy, stack.action_space, deterministic)
    actor.keeps_tensors = any("Torch" in library_name(each) for each in stack.active_wrappers)
    actor.prefers_batches = bool(stack.problem and stack.is_single and is_bare(stack.env))
    if stack.problem and actor.reads_inner_observations:
        changes_space = stack.action_space != stack.problem.actions.space
        skips_action_wrappers = changes_space and native_imitation(stack) is not None
        if skips_action_wrappers:
            actor.action_space = stack.problem.actions.space
        _match_native(actor, stack, stack.problem, skips_action_wrappers)
    else:
        _match_foreign(actor, stack)
    return actor
