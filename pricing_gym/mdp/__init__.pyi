# The public names, for type checkers and for lazy_loader, which imports each on first use.
from .definitions import ContinuousTimeMDP, Event, FiniteMDP, Outcome
from .estimation import Estimate, estimate
from .solving import Solution, arrays, definition, rule, solve, value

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
