"""A policy's loss, divided by cause and by state. All figures are in points of the reference."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

import pricing_gym.baselines as baselines
from pricing_gym.baselines.catalogue import Catalogue
from pricing_gym.core import Array
from pricing_gym.core.problem import Problem
from pricing_gym.envs.registry import problem_of
from pricing_gym.evaluation.episodes import Evaluation, enough
from pricing_gym.evaluation.estimates import mean_and_error, stratified
from pricing_gym.evaluation.exact import reference_of
from pricing_gym.evaluation.inspection import Columns, gathered
from pricing_gym.evaluation.policies import PolicyLike
from pricing_gym.evaluation.scores import Score, episodes_needed, evaluate, summarise
from pricing_gym.evaluation.stacks import Stack
from pricing_gym.evaluation.tracing import MAX_BYTES, collect_steps
from pricing_gym.evaluation.transitions import InnerSteps
from pricing_gym.explanation.diagnosis import Cause, diagnoser_for, informed_environment
from pricing_gym.task_lists.solver import by_task

#: Starts the columns that hold an axis of the state, since a user may give one any name.
_AXIS = "axis "
#: An axis with more levels than this is cut into `_BINS` ranges.
_MOST_LEVELS = 40
_BINS = 10
_COSTLY_STATES = 5
#: Losses below this many points are rounding.
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Loss:
    points: float
    std_error: float


@dataclass(frozen=True)
class StepGroup:
    """The steps at which an axis lies from `low` to `high`."""

    low: float
    high: float
    loss: Loss
    #: Where V is only a bound: the best baseline's loss at such steps.
    baseline_loss: Loss | None = None


@dataclass(frozen=True)
class CostlyState:
    mistake: str
    subject: str
    #: By axis, the lowest and the highest value.
    ranges: dict[str, tuple[float, float]]
    #: Mean prices, or words such as "accept".
    action: float | str
    best_action: float | str
    loss: Loss


@dataclass
class Explanation:
    env: str
    score: Score
    total: Loss
    #: What is not put down to a mistake: the cost of holding prices, or the slack of a bound.
    remainder: Loss
    by_mistake: dict[str, Loss]
    #: By store, version or product, and then by mistake.
    by_subject: dict[str, dict[str, Loss]]
    by_axis: dict[str, list[StepGroup]]
    costliest_states: list[CostlyState]
    #: Where V is only a bound: the best baseline's name, and its own explanation.
    baseline_name: str | None = None
    baseline: "Explanation | None" = field(default=None, repr=False)


class _Attribution:
    """Diagnoses steps as they are played, and adds up each episode's loss by cause."""

    def __init__(self, problem: Problem, episodes: int) -> None:
        self._problem = problem
        self._diagnosers = [diagnoser_for(task) for task in problem.tasks]
        self.causes: list[Cause] = self._diagnosers[0].causes
        if problem.is_task_list:  # A product's fare differs from task to task.
            self.causes = [
                each._replace(subject=each.subject.partition(" (")[0]) for each in self.causes
            ]
        if 8 * episodes * len(self.causes) > MAX_BYTES:
            raise ValueError(
                f"the losses of {episodes:,} episodes would take more than the limit of "
                f"{MAX_BYTES / 1e9:g} GB; ask for fewer episodes"
            )
        #: Shaped (episodes, causes).
        self.losses = np.zeros((episodes, len(self.causes)))

    def __call__(self, steps: InnerSteps, losses: Array) -> Columns:
        parts = []
        for task, rows in by_task(self._problem.task_indices(steps.before)):
            columns = self._attribute(task, steps.take(rows), losses[rows])
            if self._problem.is_task_list:
                columns[f"{_AXIS}task"] = np.full(len(rows), task)
            parts.append((rows, columns))
        return gathered(len(losses), parts)

    def _attribute(self, task: int, steps: InnerSteps, losses: Array) -> Columns:
        found = self._diagnosers[task].diagnose(steps)
        axes = {_AXIS + name: values for name, values in found.axes.items()}
        if not self.causes:
            return axes | {"mistake_loss": 0 * losses}
        totals = found.blame.sum(1)
        mistaken = (losses if found.regret is None else found.regret) * (totals > 0)
        rows, causes = np.nonzero(found.blame)
        shares = found.blame[rows, causes] / totals[rows]
        np.add.at(self.losses, (steps.episodes[rows], causes), mistaken[rows] * shares)
        main = np.arange(len(losses)), found.blame.argmax(1)
        return axes | {
            "mistake_loss": mistaken,
            "cause": main[1],
            "chosen_price": found.chosen_prices[main],
            "best_price": found.best_prices[main],
            "local_stock": found.local_stock[main],
        }


def _bin_edges(name: str, values: Array) -> Array:
    """Return the lowest value of each group along an axis."""
    levels = np.unique(values)
    if len(levels) <= (_MOST_LEVELS if name in ("stock", "rival_stock", "task") else 2 * _BINS):
        return levels
    if name == "mean_rate":
        return np.unique(np.quantile(values, np.arange(_BINS) / _BINS, method="lower"))
    top = 1.0 if name == "second_market" else values.max()
    bottom = min(values.min(), 0)
    edges = bottom + np.arange(_BINS) * (top - bottom) / _BINS
    return np.floor(edges) + 1 if values.dtype.kind == "i" and values.min() > 0 else edges


def _bin_of(edges: Array, values: Array) -> Array:
    return np.maximum(np.searchsorted(edges, values, side="right") - 1, 0)


class _StepLosses:
    """A policy's steps, with their losses in points of the reference."""

    def __init__(
        self, policy: PolicyLike, env: Any, episodes: int, seed: int, deterministic: bool
    ) -> None:
        problem = problem_of(env)
        reference = reference_of(env)
        total = episodes
        while total:
            evaluation = Evaluation(policy, Stack(env), total, seed, deterministic)
            attribution = _Attribution(problem, evaluation.episodes)
            self.columns, played = collect_steps(evaluation, attribution, keeps_interface=False)
            total = episodes_needed(played, episodes, reference)
        self.score = summarise(evaluation, played, reference).score
        self.env = problem.id
        self.causes = attribution.causes
        self._cause_losses = attribution.losses
        self._tasks = played.tasks
        self._unit = 100 / (self.score.reference or 1.0)
        self.axes = {
            name.removeprefix(_AXIS): values
            for name, values in self.columns.items()
            if name.startswith(_AXIS)
        }
        self._share = 1.0
        # V starts a little off the reference where that is extrapolated, or is another bound.
        offset = (self.score.reference or 0.0) - problem.solver().start_value()
        self._totals = self._by_episode(self.columns["loss"]) + offset

    def loss(self, by_episode: Array) -> Loss:
        return Loss(*mean_and_error(stratified(by_episode * self._unit, self._tasks)))

    def _by_episode(self, losses: Array, rows: Array | slice = slice(None)) -> Array:
        return np.bincount(self.columns["episode"][rows], losses[rows], self.score.episodes)

    def set_aside(self, holding_points: float) -> None:
        """Leave out of the mistakes what holding a price costs even the optimal policy."""
        mistakes = self.loss(self._cause_losses.sum(1)).points
        elsewhere = self.loss(self._totals).points - mistakes
        if mistakes > 0:
            self._share = float(np.clip(1 - (holding_points - elsewhere) / mistakes, 0, 1))

    def _axis_losses(self) -> Array:
        """The losses to show by state: the mistakes', or all where no mistake can be named."""
        return self.columns["mistake_loss"] * self._share if self.causes else self.columns["loss"]

    def losses_by(self, name: str, edges: Array) -> list[Loss]:
        bins = _bin_of(edges, self.axes[name])
        losses = self._axis_losses()
        return [self.loss(self._by_episode(losses, bins == k)) for k in range(len(edges))]

    def groups(self, name: str, baseline: "_StepLosses | None") -> list[StepGroup]:
        values = self.axes[name]
        edges = _bin_edges(name, values)
        bins = _bin_of(edges, values)
        others = baseline.losses_by(name, edges) if baseline and name in baseline.axes else None
        groups = []
        for k, loss in enumerate(self.losses_by(name, edges)):
            inside = values[bins == k]
            low, high = (inside.min(), inside.max()) if len(inside) else (edges[k], edges[k])
            groups.append(StepGroup(low.item(), high.item(), loss, others[k] if others else None))
        return groups

    def costliest_states(self) -> list[CostlyState]:
        columns = self.columns
        rows = np.flatnonzero(columns["mistake_loss"])
        if not len(rows):
            return []
        axes = {name: values for name, values in self.axes.items() if name != "task"}
        if "stock" in axes:
            axes["stock"] = columns["local_stock"].astype(axes["stock"].dtype)
        keys = [_bin_of(_bin_edges(name, values), values[rows]) for name, values in axes.items()]
        keys.append(columns["cause"][rows])
        cells = np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()
        losses = self._axis_losses()
        totals = np.bincount(cells, losses[rows])
        states = []
        for cell in np.argsort(-totals)[:_COSTLY_STATES]:
            inside = rows[cells == cell]
            loss = self.loss(self._by_episode(losses, inside))
            if loss.points > _NEGLIGIBLE:
                cause = self.causes[columns["cause"][inside[0]]]
                prices = (
                    float(columns[name][inside].mean()) for name in ("chosen_price", "best_price")
                )
                ranges = {
                    name: (of[inside].min().item(), of[inside].max().item())
                    for name, of in axes.items()
                }
                # JSON has no infinity, which may be a user's price that closes sales.
                action, best_action = cause.actions or (
                    p if np.isfinite(p) else str(p) for p in prices
                )
                states.append(
                    CostlyState(cause.mistake, cause.subject, ranges, action, best_action, loss)
                )
        return states

    def explanation(self, baseline: "_StepLosses | None" = None) -> Explanation:
        totals = self._totals
        by_cause = self._cause_losses * self._share
        by_subject: dict[str, dict[str, Loss]] = {}
        by_mistake = {}
        for mistake in dict.fromkeys(cause.mistake for cause in self.causes):
            by_mistake[mistake] = self.loss(
                by_cause @ [each.mistake == mistake for each in self.causes]
            )
        for cause, losses in zip(self.causes, by_cause.T, strict=True):
            if cause.subject:
                by_subject.setdefault(cause.subject, {})[cause.mistake] = self.loss(losses)
        return Explanation(
            env=self.env,
            score=self.score,
            total=self.loss(totals),
            remainder=self.loss(totals - by_cause.sum(1)),
            by_mistake=by_mistake,
            by_subject=by_subject,
            by_axis={name: self.groups(name, baseline) for name in self.axes},
            costliest_states=self.costliest_states(),
        )


def _holding_points(problem: Problem, episodes: int, seed: int) -> float:
    """Return what the optimal policy of a seller who is told the truth loses, in points."""
    lost = reference = 0.0
    for task in problem.tasks:
        env = informed_environment(task)
        if "optimal" not in baselines.names(env):
            return 0.0
        share = max(episodes // len(problem.tasks), enough(100, task))
        score = evaluate(baselines.make("optimal", env), env, share, seed)
        reference += score.reference or 0.0
        lost += (score.reference or 0.0) - score.mean
    return 100 * lost / reference


def explain(
    policy: PolicyLike, env: Any, episodes: int, seed: int, deterministic: bool
) -> Explanation:
    """Divide what a policy loses in one of our environments, which has no wrappers."""
    problem = problem_of(env)
    losses = _StepLosses(policy, env, episodes, seed, deterministic)
    if losses.score.reference_name == "optimum":
        losses.set_aside(_holding_points(problem, episodes, seed))
        return losses.explanation()
    name = Catalogue(env).benchmark()
    baseline = _StepLosses(baselines.make(name, env), env, episodes, seed, deterministic=True)
    explanation = losses.explanation(baseline)
    explanation.baseline_name = name
    explanation.baseline = baseline.explanation()
    return explanation
