"""Whether a policy is about to get the observations and the actions that it was made for."""

import warnings
from collections import Counter
from typing import Any

import numpy as np
from gymnasium import spaces

from pricing_gym.core import Array
from pricing_gym.core.lanes import Lanes
from pricing_gym.core.problem import Problem
from pricing_gym.evaluation.actor import Actor
from pricing_gym.evaluation.shortcuts import changes_only_actions
from pricing_gym.evaluation.stacks import Layers, Stack, is_inert, library_name

#: Arguments that say only when a policy is asked, that it is not told, or that the spaces cover.
_HARMLESS = ("clock", "ticks", "actions", "truth")


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)


def is_ours(policy: Any) -> bool:
    """Our baselines and agents always read the innermost environment's own observations."""
    return hasattr(policy, "first_state") and isinstance(getattr(policy, "problem", None), Problem)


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


def check_observations(made_for: dict[str, Any], here: dict[str, Any]) -> None:
    """From the arguments. Observations of different kinds may happen to have one shape."""
    then, now = (
        f"observation={each.get('observation', 'belief')!r} and "
        + ("tasks" if "tasks" in each else "no tasks")
        for each in (made_for, here)
    )
    if then != now:
        raise ValueError(f"the policy was made for {then}, but this environment has {now}")


def match_ours(policy: Any, stack: Stack, problem: Problem, skips_action_wrappers: bool) -> None:
    actions = problem.actions.space if skips_action_wrappers else stack.action_space
    made_for, here = policy.problem.arguments, problem.arguments
    check_observations(made_for, here)
    check_spaces(policy, problem.observer.space, actions)
    harmless = _HARMLESS if problem.actions.mode == "discrete" else (*_HARMLESS, "price_grid")
    differing = [k for k in made_for | here if k not in harmless and made_for.get(k) != here.get(k)]
    if differing and "tasks" not in here:  # With tasks, the observation tells the arguments.
        _warn(
            f"the policy was made for another {', '.join(differing)}, and reads observations and "
            "sets prices by that one; make it for this environment, unless you mean to mislead it"
        )
    changers = [type(w).__name__ for w in stack.active_wrappers if changes_only_actions(w)]
    if changers and not skips_action_wrappers:
        _warn(
            f"{changers[0]} changes the actions of a policy that was made for the environment "
            "inside it; to score it without, pass that environment as env or as other_env"
        )


def match_foreign(actor: Actor, stack: Stack) -> None:
    """A Stable-Baselines3 model may know what it was trained through. If so, use that."""
    model = actor.policy
    check_spaces(model, stack.observation_space, stack.action_space)
    here = [wrapper for wrapper in stack.active_wrappers if library_name(wrapper) != "TimeLimit"]
    seen: Any = getattr(model, "observation_space", None)
    shown = stack.observation_space
    is_box = isinstance(seen, spaces.Box) and isinstance(shown, spaces.Box)
    if is_box and not np.allclose([seen.low, seen.high], [shown.low, shown.high]):
        _warn(
            f"the policy was made for observations in {seen}, but this environment's are in "
            f"{shown}; was it trained through a wrapper, or with other arguments?"
        )
    if not hasattr(model, "get_vec_normalize_env"):
        return
    given = next((wrapper for wrapper in here if hasattr(wrapper, "normalize_obs")), None)
    if model.get_env() is None:
        if not given:  # A wrapper of the user's own may be doing its work.
            _doubt_lost_statistics(model, stack.problem, is_sure=not here)
        return
    own, trained = model.get_vec_normalize_env(), Layers(model.get_env()).active_wrappers
    own = None if own is None or is_inert(own) else own
    if own and not here:
        actor.shortcut.observation_maps.append(own.normalize_obs)
        here = [own]
    elif own and not given and Counter(map(type, here)) <= Counter(map(type, trained)):
        raise ValueError("the model was trained under VecNormalize; score it on model.get_env()")
    elif own and given and not _normalise_alike(own, given):
        _warn(
            "this VecNormalize has other statistics than the one that the model was trained "
            "under; pass model.get_env(), or copy them with sync_envs_normalization"
        )
    _compare_wrappers(trained, here)


def _normalise_alike(first: Any, second: Any) -> bool:
    if isinstance(first.obs_rms, dict):
        pairs = [(first.obs_rms[key], second.obs_rms[key]) for key in first.obs_rms]
    else:
        pairs = [(first.obs_rms, second.obs_rms)]
    return all(np.allclose([a.mean, a.var], [b.mean, b.var], rtol=0.01) for a, b in pairs)


def _compare_wrappers(trained: list[Any], here: list[Any]) -> None:
    then, now = ({type(w).__name__ for w in each} - {"TimeLimit"} for each in (trained, here))
    if missing := sorted(then - now):
        _warn(f"the model was trained through {', '.join(missing)}, which this environment lacks")
    elif "VecNormalize" in now - then:
        _warn("the model was trained without VecNormalize, and this environment has it")


def _doubt_lost_statistics(model: Any, problem: Problem | None, is_sure: bool) -> None:
    """A zip holds no statistics. It does hold its last observations, before and after them."""
    original, last = model._last_original_obs, model._last_obs
    if original is None or last is None:
        return
    if isinstance(last, dict):
        problem, last = None, [{key: values[0] for key, values in last.items()}]
    advice = (
        "load it as PPO.load(path, env=VecNormalize.load(statistics, env)) does, in Python or in "
        "a function for --policy module:name"
    )
    is_telling = problem is not None and _has_whole_stocks(original, problem)
    is_whole = problem is None or not is_telling or _has_whole_stocks(last, problem)
    was_normalised = not (is_whole and all(row in model.observation_space for row in last))
    if was_normalised and is_sure:
        raise ValueError(f"the model was trained under VecNormalize, which is missing; {advice}")
    # Algorithms with a replay buffer keep both observations in any case.
    if was_normalised or not (is_telling or hasattr(model, "replay_buffer")):
        _warn(f"the model was trained under VecNormalize. If that changed observations, {advice}")


def _has_whole_stocks(observations: Array, problem: Problem) -> bool:
    """Whether the shares of stock are those of whole units, as normalised ones never are."""
    names = list(problem.observer.entries)
    columns = [i for i, name in enumerate(names) if name.startswith(("stock_share", "seats_share"))]
    if not columns or observations.shape[1:] != (len(names),):
        return False
    units = observations[:, columns] * problem.stock(Lanes.started(problem, 0, 1).state)
    return np.allclose(units, np.rint(units), rtol=1e-6, atol=1e-6)


def actor_for(policy: Any, env: Any, deterministic: bool = True) -> Actor:
    """For an environment without wrappers, which the caller steps."""
    actor, stack = Actor(policy, deterministic), Stack(env)
    if stack.problem and is_ours(policy):
        match_ours(policy, stack, stack.problem, skips_action_wrappers=False)
    else:
        match_foreign(actor, stack)
    return actor
