"""What the seller is told, what an observation shows, and the optimum from there on."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from pricing_gym.core import Array, checks
from pricing_gym.core.problem import HistoryObserver, Problem
from pricing_gym.envs.registry import find_problem
from pricing_gym.evaluation.policies import as_numpy
from pricing_gym.evaluation.stacks import innermost
from pricing_gym.task_lists.solver import by_task

Columns = dict[str, Array]
_FOREIGN = (
    "it must be one that this environment's innermost layer returned, before any wrapper changed it"
)


def _problem_in(env: Any, purpose: str) -> Problem:
    if (problem := find_problem(innermost(env))) is None:
        raise ValueError(f"{purpose} needs one of pricing-gym's own problems, or a preset of one")
    return problem


def arguments(env: Any) -> dict[str, Any]:
    """Return all that the seller is told: every argument in full, and never a `truth`.

    A network has its whole `instance`, even a generated one, and `price_range` is the range in use.
    With `tasks`, each entry of that list is in full too.

    Args:
        env: One of our environments, in any wrappers.

    Returns:
        A dict of plain JSON values, which is the caller's own.

    Examples:
        >>> pricing_gym.arguments(gym.make("AirlineNetworkM1-v0"))["instance"]["capacities"]
        [5, 5, 5, 5, 5, 5]
    """
    return copy.deepcopy(_problem_in(env, "arguments").public_arguments())


def _checked(problem: Problem, observations: Any) -> tuple[Array, bool]:
    """Return a batch of observations as floats, and whether only one was given."""
    space = problem.observer.space
    try:
        batch = np.asarray(as_numpy(observations), dtype=float)
    except (TypeError, ValueError):
        raise checks.refusal("observations", "an array of numbers", observations) from None
    if batch.ndim not in (1, 2) or batch.shape[-1:] != space.shape:
        raise ValueError(
            f"an observation of {problem.id} has shape {space.shape}, and a batch one more axis in "
            f"front, not {batch.shape}; {_FOREIGN}"
        )
    rows = batch.reshape(-1, len(space.low))
    if not np.isfinite(rows).all():
        raise ValueError(
            f"observation {np.isfinite(rows).all(1).argmin()} holds a NaN or an infinity"
        )
    clipped = rows.clip(space.low, space.high)
    _refuse_impossible(problem, abs(rows - clipped).max(1) < 1e-5)
    return clipped, batch.ndim == 1


def _refuse_impossible(problem: Problem, are_possible: Array, numbers: Array | None = None) -> None:
    if not are_possible.all():
        row = int(are_possible.argmin())
        number = row if numbers is None else numbers[row]
        raise ValueError(
            f"observation {number} cannot occur in {problem.id} with these arguments; {_FOREIGN}"
        )


def gathered(size: int, parts: list[tuple[Array, Columns]]) -> Columns:
    """Merge the columns of groups of rows.

    Where groups differ in a column's shape, it is left out.
    """
    columns = {}
    for name, first in parts[0][1].items():
        if all(name in part and part[name].shape[1:] == first.shape[1:] for _, part in parts):
            columns[name] = np.empty((size, *first.shape[1:]), first.dtype)
            for rows, part in parts:
                columns[name][rows] = part[name]
    return columns


def _by_observed_task(
    problem: Problem, observations: Array, compute: Callable[[Problem, Array], Columns]
) -> Columns:
    """Apply `compute` to each task's rows, for the task that an observation shows."""
    if not problem.is_task_list:
        _refuse_impossible(problem, problem.observer.are_possible(observations))
        return compute(problem, observations)
    observer: Any = problem.observer
    try:
        tasks = observer.identify(observations[:, observer.task_width :])
    except ValueError:
        raise ValueError(
            f"an observation shows a task that is not in this list; {_FOREIGN}"
        ) from None
    parts = []
    for task, rows in by_task(tasks) if len(tasks) else [(0, tasks)]:
        shown = observations[rows, : observer.task_width]
        possible = [
            problem.tasks[twin].observer.are_possible(shown) for twin in observer.twins(task)
        ]
        _refuse_impossible(problem, np.any(possible, axis=0), rows)
        columns = compute(problem.tasks[task], shown)
        for twin in observer.twins(task)[1:]:
            other = compute(problem.tasks[twin], shown)
            if not all(np.allclose(columns[name], other[name], 1e-6, 0) for name in columns):
                raise ValueError(
                    f"tasks[{task}] and tasks[{twin}] differ only in their units, their truth or "
                    "what task_features=False hides. An observation does not show that, and the "
                    "answer depends on it"
                )
        parts.append((rows, columns | {"task": np.full(len(rows), task)}))
    return gathered(len(observations), parts)


def state(env: Any, observations: Any) -> dict[str, Any]:
    """Decode observations into the user's units.

    It gives only what they show, so policies may use it.

    Args:
        env: One of our environments, in any wrappers.
        observations: One observation or a batch, as the innermost environment returns them.

    Returns:
        A dict of arrays, with a first axis for a batch. It has `stock`, and whichever apply of
        `time_left`, `mean_rate`, `rate_variance`, `shape`, `rate`, `weights`, `price`, `mode`,
        `request`, `discount_factor`, `task` and the last step's entries.

    Raises:
        ValueError: For an observation that this environment cannot have returned.

    Examples:
        >>> env = gym.make("SeasonLearning-v0", horizon=30)
        >>> known = pricing_gym.state(env, env.reset(seed=0)[0])
        >>> int(known["stock"]), float(known["time_left"]), round(float(known["mean_rate"]), 3)
        (10, 30.0, 50.0)
    """
    problem = _problem_in(env, "state")
    batch, is_one = _checked(problem, observations)
    columns = _by_observed_task(problem, batch, lambda task, rows: task.observer.decode(rows))
    return {name: values[0] for name, values in columns.items()} if is_one else columns


def _optimal_values(task: Problem, observations: Array) -> Columns:
    solver = task.solver()
    if solver.reference_name != "optimum":
        raise ValueError(
            f"the optimum of this {task.id} is not computed, only its {solver.reference_name} bound"
        )
    observer = task.observer
    if isinstance(observer, HistoryObserver):
        if not observer.is_first(observations).all():
            raise ValueError(
                "with observation='history', only an episode's first observation determines the "
                "optimum; the `value` in pricing_gym.trace gives it along episodes"
            )
        memory = np.zeros((len(observations), observer.recall_size))
        observations = observer.recall(observations, memory).astype(float)
    return {"value": solver.optimal_values(observations)}


def optimal_value(env: Any, observations: Any) -> Any:
    """Return V*, the most revenue that can be expected from each observation on.

    It is a critic's true target, in the environment's money. With `discounting="reward"` it is
    discounted as the rewards are. It is for analysis: under a `truth` it is that of the true
    market, and an agent that is ranked as learning from experience must not use it.

    Args:
        env: One of our environments, in any wrappers.
        observations: One observation or a batch, as for `state`.

    Returns:
        A number for one observation, and an array for a batch.

    Raises:
        ValueError: Where the optimum is not computed exactly, or an observation does not fix it.

    Examples:
        >>> env = gym.make("FiniteHorizon-v0")
        >>> round(pricing_gym.optimal_value(env, env.reset(seed=0)[0]), 3)
        6.486
    """
    problem = _problem_in(env, "optimal_value")
    batch, is_one = _checked(problem, observations)
    values = _by_observed_task(problem, batch, _optimal_values)["value"]
    return float(values[0]) if is_one else values
