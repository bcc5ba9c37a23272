"""Checks that a policy is about to get the observations and the actions that it was made for."""

import warnings
from typing import Any

import numpy as np
from gymnasium import RewardWrapper, spaces

from pricing_gym.core.problem import Problem
from pricing_gym.envs.registry import find_problem
from pricing_gym.evaluation import sb3
from pricing_gym.evaluation.isolation import running_statistics
from pricing_gym.evaluation.policies import Actor, PolicyLike, direct_parts
from pricing_gym.evaluation.stacks import Layers, Stack, library_name

#: Arguments that change neither how a policy reads an observation, nor what its actions mean.
_HARMLESS = ("clock", "ticks", "actions", "truth", "rivals", "split")
#: A model does not need these to be scored. The last is SuperSuit's adapter for self-play.
_OPTIONAL_WRAPPERS = {"TimeLimit", "ClipAction", "SB3VecEnvWrapper"}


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


def _differing_arguments(made_for: Problem, here: Problem) -> list[str]:
    """List the arguments that a policy would read observations by, or set prices by, wrongly."""
    then, now = made_for.arguments, here.arguments
    if "tasks" in then | now:  # An observation tells its task, or the policy was made for a range.
        then, now = (
            {k: each.get(k) for k in ("price_range", "price_grid")} for each in (then, now)
        )
    harmless = _HARMLESS if here.actions.mode == "discrete" else (*_HARMLESS, "price_grid")
    return [key for key in then | now if key not in harmless and then.get(key) != now.get(key)]


def _check_prices(made_for: Problem, here: Problem) -> None:
    for name in {"price_range", "price_grid"}.intersection(_differing_arguments(made_for, here)):
        raise ValueError(
            f"the policy was made for {name}={made_for.arguments.get(name)}, so its actions mean "
            f"other prices here; give this environment that {name}"
        )


def _match_native(actor: Actor, stack: Stack, problem: Problem, is_transfer: bool) -> None:
    made_for = actor.policy.problem
    check_observations(made_for.arguments, problem.arguments)
    check_spaces(actor.policy, problem.observer.space, problem.actions.space)
    own, outer = problem.actions.space, stack.action_space
    takes_any = isinstance(outer, spaces.Box) and not outer.bounded_below.any()
    if outer != own and not (takes_any and outer.shape == own.shape):
        raise ValueError(
            f"our baselines and agents act in {own}, but a wrapper expects actions in {outer}; "
            "pass the environment inside it, as env or as other_env"
        )
    if is_transfer or not (differing := ", ".join(_differing_arguments(made_for, problem))):
        return
    if not actor.policy.provenance():
        raise ValueError(
            f"the baseline was made for another {differing}; make it for this environment. To "
            "mislead it about its customers on purpose, give its own environment a truth"
        )
    _check_prices(made_for, problem)
    actor.notes.append(f"the agent was trained with another {differing} than it is scored with")
    warnings.warn(actor.notes[-1], stacklevel=2)


def _check_bounds(seen: Any, stack: Stack) -> None:
    shown = stack.observation_space
    if not (isinstance(seen, spaces.Box) and isinstance(shown, spaces.Box)):
        return
    agree = np.isclose([seen.low, seen.high], [shown.low, shown.high]).all(0)
    if stack.problem and shown == stack.problem.observer.space:
        # The bounds of some entries follow the arguments, and may differ on purpose.
        widest = np.array(list(stack.problem.observer.widest_entries.values())).T
        varies = ~np.isclose(widest, [shown.low, shown.high]).all(0)
        agree |= varies & (widest[0] <= seen.low) & (seen.high <= widest[1])
    if not agree.all():
        raise ValueError(
            f"the policy was made for observations in {seen}, but this environment's are in "
            f"{shown}; score it in the wrappers that it was trained through"
        )


def _observation_statistics(wrappers: list[Any]) -> list[Any]:
    found = running_statistics([part for wrapper in wrappers for part in direct_parts(wrapper)])
    return [each for each in found if np.ndim(each.mean)]  # The others are of rewards.


def _has_seen_little(statistics: Any, width: int) -> bool:
    """Return whether a `RunningMeanStd` has seen two batches at most, or no variation."""
    # The libraries start from a count of 1e-4 at a mean of 0, which leaves this much.
    has_varied = (statistics.count * statistics.var > 2e-4 * (1 + statistics.mean**2)).any()
    return statistics.count < 2 * width + 1 or not has_varied


def _match_training(actor: Actor, stack: Stack) -> None:
    """Check a Stable-Baselines3 model against its training, and bring its `VecNormalize`."""
    model = actor.policy
    here = [each for each in stack.active_wrappers if library_name(each) != "TimeLimit"]
    if model.get_env() is None:
        if not _observation_statistics(here) and sb3.may_have_lost_statistics(model, stack.problem):
            raise ValueError(
                "the model was trained under VecNormalize, which is missing; load it as "
                "PPO.load(path, env=VecNormalize.load(statistics, env)) does, in Python or in a "
                "function for --policy module:name"
            )
        return
    training = Layers(model.get_env())
    trained = training.active_wrappers
    if stack.problem and training.is_local and (made_for := find_problem(training.example)):
        _check_prices(made_for, stack.problem)
    if not here and (normaliser := model.get_vec_normalize_env()) in trained:
        actor.preprocess = normaliser.normalize_obs
        here = [normaliser]
    needed = [each for each in trained if not isinstance(each, RewardWrapper)]
    then, now = ({type(each).__name__ for each in wrappers} for wrappers in (needed, here))
    if missing := sorted(then - now - _OPTIONAL_WRAPPERS):
        raise ValueError(
            f"the model was trained through {', '.join(missing)}, which this environment lacks; "
            "score it on model.get_env(). If that changes nothing that the model sees or does, "
            "pass pricing_gym.batched(model.policy)"
        )
    old, new = _observation_statistics(trained), _observation_statistics(here)
    are_alike = len(old) == len(new) and all(
        np.allclose([a.mean, a.var], [b.mean, b.var], rtol=0.01)
        for a, b in zip(old, new, strict=True)
    )
    if not are_alike:
        raise ValueError(
            "this environment normalises observations by other statistics than the model's "
            "training did; pass model.get_env(), or copy them with sync_envs_normalization"
        )


def _match_foreign(actor: Actor, stack: Stack) -> None:
    check_spaces(actor.policy, stack.observation_space, stack.action_space)
    _check_bounds(getattr(actor.policy, "observation_space", None), stack)
    if sb3.is_model(actor.policy):
        _match_training(actor, stack)
    statistics = _observation_statistics(stack.active_wrappers)
    if any(_has_seen_little(each, stack.width) for each in statistics):
        raise ValueError(
            "a wrapper normalises observations by statistics that have seen next to no data, and "
            "scoring holds them still; pass the environment that the policy was trained on, or "
            "copy its statistics"
        )


def actor_for(
    policy: PolicyLike, stack: Stack, deterministic: bool = True, is_transfer: bool = False
) -> Actor:
    """Adapt a policy to an environment, and refuse if it was made for another.

    `is_transfer` says that an agent meets other arguments than its training's on purpose.
    """
    actor = sb3.actor_class(policy, deterministic)(policy, stack.action_space, deterministic)
    actor.keeps_tensors = any("Torch" in library_name(each) for each in stack.active_wrappers)
    if stack.problem and actor.reads_inner_observations:
        _match_native(actor, stack, stack.problem, is_transfer)
    else:
        _match_foreign(actor, stack)
    return actor
