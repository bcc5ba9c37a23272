"""Write a finite pricing problem in plain numpy, and get its environment and its exact optimum."""

from pricing_gym.families.finite.definition import ContinuousTimeMDP, Event, FiniteMDP, Outcome
from pricing_gym.mdp.estimation import Estimate, estimate
from pricing_gym.mdp.solving import Solution, arrays, definition, rule, solve, value

__all__ = [
    "ContinuousTimeMDP",
    "Estimate",
    "Event",
    "FiniteMDP",
    "Outcome",
    "Solution",
    "arrays",
    "definition",
    "estimate",
    "rule",
    "solve",
    "value",
]
