"""Scores of policies, and paired comparisons."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pricing_gym.core import Array
from pricing_gym.evaluation.control_variate import Played
from pricing_gym.evaluation.episodes import MAX_EPISODES, Evaluation
from pricing_gym.evaluation.estimates import (
    BLOCKS,
    SIGNIFICANT,
    cross_fitted_control_variate,
    error_of_blocks,
    error_of_unseen,
    mean_and_error,
    plain_average_disagrees,
    rests_on_few,
    stratified,
    would_gain_from_more,
)
from pricing_gym.evaluation.exact import REGISTERED_BOUND, Reference, reference_of
from pricing_gym.evaluation.policies import PolicyLike
from pricing_gym.evaluation.stacks import Stack, market_of
from pricing_gym.task_lists.solver import by_task

#: Where rare episodes matter, up to this many times as many are played, or up to `_USUAL_EPISODES`.
_MOST_MULTIPLE = 16
_USUAL_EPISODES = 2000
#: Among fewer episodes than this, a few often carry the score. Its error bar then says so.
_FEWEST_TO_EXTEND = 1000
_FEW_NOTE = (
    "a few episodes carry the score, so its error bar allows for rare ones that were not met"
)
_BLOCKS_NOTE = (
    "the episodes are not independent, as with shared noise or a policy that drifts, so the error "
    "bar comes from blocks of them"
)


@dataclass(frozen=True)
class Score:
    """A policy's expected revenue, in the unwrapped environment's money.

    Attributes:
        mean: The estimate: variance-reduced in our problems, and the plain average in others.
        std_error: Its standard error.
        raw_mean: The plain average of the same episodes.
        raw_std_error: Its standard error.
        reference: The optimum, an upper bound on it, or None where there is neither.
        reference_name: `"optimum"`, the bound's name, or None.
        episodes: How many were played: more than were asked for, where rare ones matter.
        by_task: With `tasks`, a `Score` for each. `mean` and `reference` are then their averages.
        has_fewer_prices: Whether the policy had a grid or a range of prices, and the reference all.
        notes: What else a reader of the score should know. It is true as it stands.
        fraction: `mean` over `reference`, or None.
    """

    mean: float
    std_error: float
    raw_mean: float
    raw_std_error: float
    reference: float | None
    reference_name: str | None
    episodes: int
    by_task: tuple["Score", ...] = field(default=(), repr=False)
    has_fewer_prices: bool = field(default=False, repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)

    @property
    def fraction(self) -> float | None:
        return None if self.reference is None else self.mean / self.reference

    def __str__(self) -> str:
        method = f"{self.episodes:,} episodes, ± one standard error"
        method = "; ".join([method, *self.notes])
        if self.reference is None:
            return f"{self.mean:.6g} ± {self.std_error:.2g} (plain average, {method})"
        kind = "optimum" if self.reference_name == "optimum" else f"{self.reference_name} bound"
        if self.has_fewer_prices:
            kind += " over all prices,"
        return (
            f"{self.fraction:.3%} ± {self.std_error / self.reference:.3%} of the {kind} "
            f"{self.reference:.6g} (plain average {self.raw_mean:.4g} ± {self.raw_std_error:.2g}, "
            f"{method})"
        )


@dataclass(frozen=True)
class Difference:
    """One policy's expected revenue less another's, on the same markets.

    Attributes:
        mean: The estimate.
        std_error: Its standard error, from paired episodes.
        episodes: How many each policy played.
    """

    mean: float
    std_error: float
    episodes: int


class Summary(NamedTuple):
    score: Score
    #: Each episode's estimate. The score is their mean.
    estimates: Array
    #: The part of the standard error that the estimates' own spread does not show.
    extra_error: float


def _estimates(played: Played) -> Array:
    return stratified(cross_fitted_control_variate(played.returns, played.scores), played.tasks)


def _disagrees(played: Played, reference: Reference | None) -> bool:
    rounding = 1e-6 * reference.value if reference else 0.0
    return plain_average_disagrees(played.returns, played.scores, rounding)


def _longer_total(count: int, asked: int, disagrees: bool, is_few: bool) -> int:
    """Return how many episodes to have in all, or 0 if `count` will do or is the most allowed."""
    most = min(max(_MOST_MULTIPLE * asked, _USUAL_EPISODES), MAX_EPISODES)
    is_in_doubt = disagrees or (is_few and asked >= _FEWEST_TO_EXTEND)
    return min(4 * count, most) if is_in_doubt and count < most else 0


def episodes_needed(played: Played, asked: int, reference: Reference | None) -> int:
    """Return how many episodes a score needs in all, or 0 if no more are to be played."""
    is_few = would_gain_from_more(played.returns, _estimates(played))
    return _longer_total(len(played.returns), asked, _disagrees(played, reference), is_few)


def _check_agreement(played: Played, reference: Reference | None) -> None:
    if _disagrees(played, reference):
        raise ValueError(
            f"over {len(played.returns):,} episodes, the plain average of "
            f"{played.returns.mean():.4g} differs from the score of {played.scores.mean():.4g} by "
            "over four standard errors. Either the policy sees hidden state, or what matters here "
            "is so rare that you must ask for many more episodes"
        )


def _extra_error(
    evaluations: list[Evaluation], earned: Array, estimates: Array, reference: Reference | None
) -> tuple[float, list[str]]:
    """Return the standard error that the estimates' spread leaves out, and notes on why."""
    sizes = [each.block_size for each in evaluations if each.block_size]
    # Larger blocks show a drift, even where episodes were played one at a time.
    shared = error_of_blocks(estimates, [*sizes, len(estimates) // BLOCKS] if sizes else [])
    unseen = 0.0
    if rests_on_few(earned, estimates):
        problem = evaluations[0].stack.problem
        sale = problem.model.money_unit if problem else reference.value if reference else 1.0
        unseen = error_of_unseen(earned, estimates, sale)
    notes = [note for note, error in ((_BLOCKS_NOTE, shared), (_FEW_NOTE, unseen)) if error]
    return math.hypot(shared, unseen), notes


def _task_scores(played: Played, tasks: Array, reference: Reference) -> list[Score]:
    reduced = cross_fitted_control_variate(played.returns, played.scores)
    scores = []
    for task, rows in by_task(tasks):
        part = reference.by_task[task]
        mean, error = mean_and_error(reduced[rows])
        figures = mean, max(error, part.accuracy * abs(mean)), *mean_and_error(played.returns[rows])
        limited = reference.has_more_prices
        scores.append(Score(*figures, part.value, part.name, len(rows), has_fewer_prices=limited))
    return scores


def summarise(evaluation: Evaluation, played: Played, reference: Reference | None) -> Summary:
    """Return the score of an evaluation's episodes, or refuse one that cannot be trusted."""
    _check_agreement(played, reference)
    estimates = _estimates(played)
    mean, error = mean_and_error(estimates)
    parts = []
    if reference and played.tasks is not None:
        parts = _task_scores(played, played.tasks, reference)
        error = math.hypot(*(part.std_error for part in parts)) / len(parts)
    elif reference:
        error = max(error, reference.accuracy * abs(mean))
    extra_error, notes = _extra_error([evaluation], played.returns, estimates, reference)
    error = math.hypot(error, extra_error)
    is_registered = reference and reference.name == REGISTERED_BOUND
    if reference and is_registered and mean > reference.value * (1 + 1e-6) + SIGNIFICANT * error:
        raise ValueError(
            f"the policy earns {mean:.6g}, over four standard errors more than the registered "
            f"bound of {reference.value:.6g}, so that bound is wrong; mend it, or register none"
        )
    score = Score(
        mean,
        error,
        *mean_and_error(stratified(played.returns, played.tasks)),
        reference=reference.value if reference else None,
        reference_name=reference.name if reference else None,
        episodes=len(estimates),
        by_task=tuple(parts),
        has_fewer_prices=bool(reference and reference.has_more_prices),
        notes=(*evaluation.actor.notes, *notes),
    )
    return Summary(score, estimates, extra_error)


def score_of(evaluation: Evaluation) -> Summary:
    """Play an evaluation's episodes, and more where rare ones matter, and return their score."""
    played = evaluation.play()
    reference = reference_of(evaluation.stack.example)
    while total := episodes_needed(played, evaluation.episodes, reference):
        played = evaluation.play(played, total)
    return summarise(evaluation, played, reference)


def evaluate(
    policy: PolicyLike, env: Any, episodes: int = 2000, seed: int = 0, deterministic: bool = True
) -> Score:
    """Estimate a policy's expected revenue, and its share of the optimum or of a bound on it.

    Args:
        policy: An object with Stable-Baselines3's `predict`, a function of one observation, or a
            `batched` one.
        env: The environment as the policy was trained on it: single, vector or a `VecEnv`, in any
            wrappers. The libraries' running statistics are frozen, and it is left as it was.
        episodes: How many to play, each to its end. Where rare episodes matter, up to 16 times as
            many are played, or up to 2,000.
        seed: The same one gives every policy the same markets. It seeds the global generators
            of Python, numpy and torch too, while the episodes last.
        deterministic: Passed to `predict`. False scores a stochastic policy as such.

    Returns:
        A `Score`.

    Raises:
        ValueError: Where the score would be in doubt. The message says what to pass.

    Examples:
        >>> env = gym.make("DecayBalancing-v0")
        >>> score = pricing_gym.evaluate(baselines.make("decay_balancing", env), env)
        >>> f"{score.fraction:.2%} of the {score.reference_name}"
        '99.86% of the optimum'
    """
    return score_of(Evaluation(policy, Stack(env), episodes, seed, deterministic)).score


def compare(
    policy: PolicyLike,
    other: PolicyLike,
    env: Any,
    episodes: int = 2000,
    seed: int = 0,
    deterministic: bool = True,
    *,
    other_env: Any = None,
) -> Difference:
    """Estimate how much more one policy earns than another, from paired episodes.

    Args:
        policy: As for `evaluate`.
        other: The policy whose revenue is subtracted.
        env: As for `evaluate`.
        episodes: How many each policy plays, as for `evaluate`.
        seed: Which markets both meet.
        deterministic: As for `evaluate`.
        other_env: The same problem in the wrappers that `other` needs. By default, `env`.

    Returns:
        A `Difference`.

    Examples:
        >>> env = gym.make("FiniteHorizon-v0")
        >>> dynamic, fixed = (baselines.make(name, env) for name in ("optimal", "fixed_price"))
        >>> round(pricing_gym.compare(dynamic, fixed, env).mean, 1)
        0.2
    """
    stack, other_stack = Stack(env), Stack(env if other_env is None else other_env)
    if market_of(stack) != market_of(other_stack):
        raise ValueError("env and other_env must be one problem, with the same arguments")
    pair = [
        Evaluation(policy, stack, episodes, seed, deterministic),
        Evaluation(other, other_stack, episodes, seed, deterministic),
    ]
    first, second = (each.play() for each in pair)
    reference = reference_of(stack.example)
    while True:
        earned = abs(first.returns) + abs(second.returns)
        estimates = _estimates(
            Played(first.returns - second.returns, first.scores - second.scores, first.tasks)
        )
        disagrees = _disagrees(first, reference) or _disagrees(second, reference)
        is_few = would_gain_from_more(earned, estimates)
        if not (total := _longer_total(len(earned), pair[0].episodes, disagrees, is_few)):
            break
        first, second = pair[0].play(first, total), pair[1].play(second, total)
    _check_agreement(first, reference)
    _check_agreement(second, reference)
    mean, error = mean_and_error(estimates)
    extra_error, _ = _extra_error(pair, earned, estimates, reference)
    return Difference(mean, math.hypot(error, extra_error), len(estimates))
