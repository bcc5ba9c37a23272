"""Every step of a policy's episodes, with the value that each one lost."""

from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.solver import Solver
from pricing_gym.evaluation.control_variate import Played, check_even_tasks, forgone_values
from pricing_gym.evaluation.episodes import Evaluation
from pricing_gym.evaluation.estimates import control_variate_weights
from pricing_gym.evaluation.inspection import Columns, gathered
from pricing_gym.evaluation.policies import PolicyLike, as_numpy, batch_of_one, map_arrays
from pricing_gym.evaluation.stacks import Stack
from pricing_gym.evaluation.transitions import InnerSteps, Transition
from pricing_gym.task_lists.solver import by_task

MAX_BYTES = 2_000_000_000
_COLUMNS = ("episode", "step", "observation", "action", "reward", "value", "loss")
#: From some steps, and their losses, to more columns with a row for each.
Describe = Callable[[InnerSteps, Array], Columns]


def _arrays_in(value: Any) -> list[Array]:
    arrays: list[Array] = []
    map_arrays(arrays.append, value)
    return arrays


def _joined(parts: list[Any], order: Array | slice = slice(None)) -> Any:
    """Concatenate arrays, or the elements of a Dict or Tuple space, and put the rows in order."""
    first = parts[0]
    if isinstance(first, dict):
        return {key: _joined([part[key] for part in parts], order) for key in first}
    if isinstance(first, tuple):
        return tuple(_joined(list(each), order) for each in zip(*parts, strict=True))
    rows = np.concatenate(parts)
    return rows if isinstance(order, slice) else rows.take(order, axis=0)


class _StepTable:
    """Collects a row for each step of the innermost environment."""

    def __init__(
        self, evaluation: Evaluation, describe: Describe | None, keeps_interface: bool
    ) -> None:
        stack = evaluation.stack
        self._solver = stack.problem.solver() if stack.problem else None
        self._episodes = evaluation.episodes
        self._describe = describe
        self._keeps_interface = keeps_interface
        self._parts: dict[str, list[Any]] = {}
        self._waiting: list[InnerSteps] = []
        self._waiting_rows = 0
        self._bytes = 0
        self._begun = 0
        self._endings: list[Any] = []
        self._extremes: list[float] = []

    def _append(self, columns: dict[str, Any]) -> None:
        for name, values in columns.items():
            self._parts.setdefault(name, []).append(values)
            self._bytes += sum(array.nbytes for array in _arrays_in(values))
        # The episodes that have begun can only grow longer, so this errs on the small side.
        if self._bytes * self._episodes / self._begun > MAX_BYTES:
            raise ValueError(
                f"the steps of {self._episodes:,} episodes would take more than the limit of "
                f"{MAX_BYTES / 1e9:g} GB; ask for fewer episodes"
            )

    def add(self, transition: Transition) -> None:
        steps, endings, *_ = transition
        if endings is not None and self._solver:
            self._endings.append(endings)
        if steps is None or not len(steps.episodes):
            return
        self._begun = max(self._begun, int(transition.episodes.max()) + 1)
        weights = self._solver.problem.reward_weights(steps.before) if self._solver else 1.0
        columns = {"episode": steps.episodes, "reward": weights * steps.rewards}
        if self._keeps_interface:
            counted = np.flatnonzero(transition.episodes >= 0)
            lanes = counted[np.searchsorted(transition.episodes[counted], steps.episodes)]
            for name, value in (
                ("observation", transition.observations),
                ("action", transition.actions),
            ):
                batch = value if transition.result is None else batch_of_one(value)
                columns[name] = map_arrays(
                    lambda part: np.asarray(as_numpy(part)).take(lanes, 0), batch
                )
        self._append(columns)
        if self._solver:
            self._waiting.append(steps)
            self._waiting_rows += len(steps.episodes)
            if self._waiting_rows >= self._solver.chunk:
                self._appraise(self._solver)

    def _appraise(self, solver: Solver) -> None:
        if not self._waiting:
            return
        steps = InnerSteps.joined(self._waiting)
        self._waiting = []
        self._waiting_rows = 0
        values, advantages = solver.value_and_advantage(steps.before, steps.actions, steps.after)
        described = self._describe(steps, -advantages) if self._describe else {}
        prices = steps.actions[:, : solver.actions.slots]
        self._extremes += [prices.min(), prices.max()]
        self._append(described | {"value": values, "loss": -advantages})

    def finish(self) -> tuple[dict[str, Any], Played]:
        """Return the columns, ordered by episode and step, and the episodes' totals."""
        solver = self._solver
        if solver:
            self._appraise(solver)
            solver.actions.check_not_all_outside(min(self._extremes), max(self._extremes))
        order = np.argsort(np.concatenate(self._parts["episode"]), kind="stable")
        columns = {}
        for name in list(self._parts):
            parts = self._parts.pop(name)
            # The tasks of a list may differ in which entries their beliefs have.
            if (
                sum(len(_arrays_in(part)[0]) for part in parts) == len(order)
                and len({_arrays_in(part)[0].shape[1:] for part in parts}) == 1
            ):
                columns[name] = _joined(parts, order)
        episodes = columns["episode"]
        firsts = np.searchsorted(episodes, np.arange(self._episodes))
        columns = {
            "episode": episodes,
            "step": np.arange(len(episodes)) - firsts[episodes],
        } | columns
        returns = np.bincount(episodes, columns["reward"], self._episodes)
        return columns, self._settle_losses(solver, columns, firsts, returns) if solver else Played(
            returns, returns
        )

    def _settle_losses(
        self, solver: Solver, columns: Columns, firsts: Array, returns: Array
    ) -> Played:
        """Make each episode's losses sum to V at the start, less its part in the score."""
        episodes, values, losses = (columns[name] for name in ("episode", "value", "loss"))
        lasts = np.append(firsts[1:], len(episodes)) - 1
        ended = np.concatenate([endings.episodes for endings in self._endings])
        last_states = np.hstack([endings.states for endings in self._endings])[:, np.argsort(ended)]
        losses[lasts] += forgone_values(solver, last_states)
        tasks = solver.problem.task_indices(last_states)
        check_even_tasks(tasks, len(solver.problem.tasks))
        starts = solver.start_values[tasks]
        scores = starts - np.bincount(episodes, losses, self._episodes)
        weights = control_variate_weights(returns, scores)
        # A bound's V may depend on the hidden draw. The score starts from its mean, before the
        # draw.
        is_bound = np.array([each.reference_name != "optimum" for each in solver.task_solvers])
        values[firsts] = np.where(is_bound[tasks], starts, values[firsts])
        if (weights != 1).any():  # The score is a mixture with the plain return, and so is a loss.
            before = values.copy()
            before[firsts] = starts
            after = np.roll(before, -1)
            after[lasts] = 0
            weight = weights[episodes % len(weights)]
            losses[:] = weight * losses + (1 - weight) * (before - columns["reward"] - after)
        return Played(returns, scores, tasks if solver.problem.is_task_list else None)


def collect_steps(
    evaluation: Evaluation, describe: Describe | None, keeps_interface: bool
) -> tuple[dict[str, Any], Played]:
    """Play the episodes, and return columns with a row for each step, and the episodes' totals.

    `keeps_interface` adds what the policy saw and did.
    """

    def consume(transitions: Iterator[Transition]) -> tuple[dict[str, Any], Played]:
        table = _StepTable(evaluation, describe, keeps_interface)
        for transition in transitions:
            table.add(transition)
        return table.finish()

    return evaluation.run(consume, is_detailed=True)


def side_by_side(state: Columns, action: Columns, taken: Collection[str]) -> Columns:
    """Join a user's variables. One whose name is taken gets `state_` or `action_` in front."""
    columns = {f"action_{name}" if name in taken else name: each for name, each in action.items()}
    used = {*taken, *columns}
    return {
        f"state_{name}" if name in used else name: each for name, each in state.items()
    } | columns


def _public_columns(stack: Stack) -> Describe | None:
    """Return the function that gives steps' prices, sales and decoded states."""
    if (problem := stack.problem) is None:
        return None
    names = problem.variable_names[1] if problem.variable_names else ["price", "sales"]
    events = [field for field in problem.info_fields[0] if field.name in names]

    def decoded(steps: InnerSteps) -> Columns:
        if not problem.is_task_list:
            return problem.observer.decode(steps.observations.astype(float))
        parts = []
        for index, rows in by_task(problem.task_indices(steps.before)):
            observer = problem.tasks[index].observer
            shown = steps.observations[rows, : len(observer.entries)].astype(float)
            parts.append((rows, observer.decode(shown) | {"task": np.full(len(rows), index)}))
        return gathered(len(steps.episodes), parts)

    def describe(steps: InnerSteps, losses: Array) -> Columns:
        actions = {name: steps.reports[rows].T.astype(kind) for name, rows, kind in events}
        if problem.variable_names:
            return side_by_side(decoded(steps), actions, _COLUMNS)
        return decoded(steps) | actions

    return describe


def trace(
    policy: PolicyLike, env: Any, episodes: int = 2000, seed: int = 0, deterministic: bool = True
) -> dict[str, Any]:
    """Play the episodes that `evaluate` starts with, and return a row for each of their steps.

    An episode's losses sum to V at its start, less its variance-reduced score. One step's loss
    depends on how long the step happened to last, so only the mean over like steps is a decision's
    regret. Where the reference is a bound, V is only an approximation, and even the best policy
    has losses. `value` and `loss` are for analysis: they use the true market.

    Args:
        policy: As for `evaluate`.
        env: As for `evaluate`. A row is a step of the innermost environment.
        episodes: How many to play. Their rows may take up to 2 GB.
        seed: As for `evaluate`.
        deterministic: As for `evaluate`.

    Returns:
        A dict of arrays, ordered by episode and step: `episode`, `step`, the `observation` and the
        `action` as the policy had them, and the `reward`, as it counts in the score. In our
        problems it also has the step's `price` and `sales`, the entries of `state` before the step,
        the solver's `value` there, and the `loss`. A finite problem has its own variables instead.

    Examples:
        >>> env = gym.make("FiniteHorizon-v0")
        >>> steps = pricing_gym.trace(baselines.make("fixed_price", env), env)
        >>> round(float(steps["loss"].sum() / 2000 / pricing_gym.bound(env)), 2)
        0.03
    """
    stack = Stack(env)
    evaluation = Evaluation(policy, stack, episodes, seed, deterministic)
    return collect_steps(evaluation, _public_columns(stack), keeps_interface=True)[0]
