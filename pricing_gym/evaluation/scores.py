"""Scores of policies, and paired comparisons."""

import math
import warnings
from dataclasses import dataclass, field
from typing import Any

from pricing_gym.core import Array
from pricing_gym.evaluation.control_variate import Played
from pricing_gym.evaluation.episodes import play
from pricing_gym.evaluation.estimates import (
    SIGNIFICANT,
    cross_fitted_control_variate,
    mean_and_error,
    rests_on_few,
    stratified,
)
from pricing_gym.evaluation.exact import REGISTERED_BOUND, Reference, reference_of
from pricing_gym.evaluation.policies import PolicyLike
from pricing_gym.evaluation.stacks import Stack, market_of
from pricing_gym.task_lists.solver import by_task

_FEW = (
    "a few episodes carry the {}, so rarer ones have probably been missed, and its error bar may "
    "be too narrow; play more episodes"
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
        episodes: How many were played.
        by_task: With `tasks`, a `Score` for each. `mean` and `reference` are then their averages.
        has_fewer_prices: Whether the policy had a grid or a range of prices, and the reference all.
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

    @property
    def fraction(self) -> float | None:
        return None if self.reference is None else self.mean / self.reference

    def __str__(self) -> str:
        method = f"{self.episodes:,} episodes, ± one standard error"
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


def summarise(played: Played, reference: Reference | None) -> tuple[Score, Array]:
    """Return the score, and each episode's estimate, whose mean it is."""
    reduced = cross_fitted_control_variate(played.returns, played.scores)
    estimates, returns = (stratified(each, played.tasks) for each in (reduced, played.returns))
    (mean, error), plain = mean_and_error(estimates), mean_and_error(returns)
    if rests_on_few(played.returns, estimates):
        warnings.warn(_FEW.format("score"), stacklevel=3)
    if reference is None:
        return Score(mean, error, *plain, None, None, len(estimates)), estimates
    error = max(error, reference.accuracy * abs(mean))
    gap, gap_error = mean_and_error(played.returns - played.scores)
    rounding = 1e-6 * reference.value
    if abs(gap) > SIGNIFICANT * gap_error + rounding:
        warnings.warn(
            f"the plain average differs from the score by {gap:.3g}, over four paired standard "
            "errors: the episodes are too few to include rare outcomes, such as large markets, or "
            "the policy sees hidden state",
            stacklevel=3,
        )
    if (
        reference.name == REGISTERED_BOUND
        and mean > reference.value + SIGNIFICANT * error + rounding
    ):
        warnings.warn(
            f"the policy earns {mean:.6g}, over four standard errors more than the registered "
            f"bound of {reference.value:.6g}, so that bound is wrong",
            stacklevel=3,
        )
    whole = mean, error, *plain, reference.value, reference.name, len(estimates)
    limited = reference.has_more_prices
    if played.tasks is None:
        return Score(*whole, has_fewer_prices=limited), estimates
    parts = []
    for task, rows in by_task(played.tasks):
        part = reference.by_task[task]
        task_mean, task_error = mean_and_error(reduced[rows])
        task_error = max(task_error, part.accuracy * abs(task_mean))
        task_plain = mean_and_error(played.returns[rows])
        task_reference = part.value, part.name
        parts.append(
            Score(task_mean, task_error, *task_plain, *task_reference, len(rows), (), limited)
        )
    error = math.hypot(*(part.std_error for part in parts)) / len(parts)
    return Score(mean, error, *whole[2:], tuple(parts), limited), estimates


def evaluate(
    policy: PolicyLike, env: Any, episodes: int = 2000, seed: int = 0, deterministic: bool = True
) -> Score:
    """Estimate a policy's expected revenue, and its share of the optimum or of a bound on it.

    Args:
        policy: An object with Stable-Baselines3's `predict`, a function of one observation, or a
            `batched` one.
        env: The environment as the policy was trained on it: single, vector or a `VecEnv`, in any
            wrappers. Its running statistics are frozen, and it is left as it was.
        episodes: How many to play, each to its end.
        seed: The same one gives every policy the same markets. It seeds the global generators
            of Python, numpy and torch too, while the episodes last.
        deterministic: Passed to `predict`. False scores a stochastic policy as such.

    Returns:
        A `Score`.

    Examples:
        >>> env = gym.make("DecayBalancing-v0")
        >>> score = pricing_gym.evaluate(baselines.make("decay_balancing", env), env)
        >>> f"{score.fraction:.2%} of the {score.reference_name}"
        '99.86% of the optimum'
    """
    played = play(policy, stack := Stack(env), episodes, seed, deterministic)
    return summarise(played, reference_of(stack.example))[0]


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
        episodes: How many each policy plays.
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
    first = play(policy, stack, episodes, seed, deterministic)
    second = play(other, other_stack, episodes, seed, deterministic)
    returns, scores = first.returns - second.returns, first.scores - second.scores
    earned, tasks = first.returns + second.returns, first.tasks
    del first, second  # Of 100 million episodes, each array is most of a gigabyte.
    estimates = stratified(cross_fitted_control_variate(returns, scores), tasks)
    if rests_on_few(earned, estimates):
        warnings.warn(_FEW.format("difference"), stacklevel=2)
    return Difference(*mean_and_error(estimates), len(estimates))
