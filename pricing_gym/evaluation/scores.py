"""Scores of policies, and paired comparisons."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

from pricing_gym.checks import Array
from pricing_gym.evaluation.episodes import Tally, play


@dataclass(frozen=True)
class Score:
    """Expected revenue, in the unwrapped environment's money."""

    #: The variance-reduced estimate, and its standard error.
    mean: float
    std_error: float
    #: The plain average of the same episodes.
    raw_mean: float
    raw_std_error: float
    #: The optimum, or an upper bound on it.
    reference: float
    reference_name: str
    episodes: int

    @property
    def fraction(self) -> float:
        return self.mean / self.reference

    def __str__(self) -> str:
        kind = "optimum" if self.reference_name == "optimum" else f"{self.reference_name} bound"
        return (
            f"{self.fraction:.3%} ± {self.std_error / self.reference:.3%} of the {kind} "
            f"{self.reference:.6g} (plain average {self.raw_mean:.4g} ± {self.raw_std_error:.2g}, "
            f"{self.episodes:,} episodes, ± one standard error)"
        )


@dataclass(frozen=True)
class Difference:
    """One policy's expected revenue less another's, on the same markets."""

    mean: float
    std_error: float
    episodes: int


def mean_and_error(values: Array) -> tuple[float, float]:
    mean, error = float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values)))
    if not math.isfinite(mean + error):
        raise ValueError("the score is not finite: these arguments are beyond the solver's range")
    return mean, error


def summarise(tally: Tally) -> Score:
    solver = tally.solver
    reference = solver.reference()
    gap, error = mean_and_error(tally.returns - tally.scores)
    if abs(gap) > 4 * error + 1e-6 * reference:
        warnings.warn(
            f"the plain average differs from the score by {gap:.3g}, over four paired standard "
            "errors: the episodes are too few to include the rare large markets, or the policy "
            "sees hidden state",
            stacklevel=3,
        )
    estimates = *mean_and_error(tally.scores), *mean_and_error(tally.returns)
    return Score(*estimates, reference, solver.reference_name, len(tally.scores))


def evaluate(policy: Any, env: Any, episodes: int = 2000, seed: int = 0) -> Score:
    """Estimate a policy's expected revenue, and its share of the optimum or of a bound on it.

    `policy` has Stable-Baselines3's `predict`, or is a function of one observation. `env` comes
    from `gym.make`, in any wrappers. The same `seed` gives every policy the same markets.
    """
    return summarise(play(policy, env, episodes, seed))


def compare(policy: Any, other: Any, env: Any, episodes: int = 2000, seed: int = 0) -> Difference:
    """Estimate how much more `policy` earns than `other`, from paired episodes."""
    first, second = (play(each, env, episodes, seed).scores for each in (policy, other))
    return Difference(*mean_and_error(first - second), len(first))
