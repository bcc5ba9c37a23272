"""Optima, bounds, exact values of policies, and the values that cancel a score's noise."""

from importlib import import_module
from typing import Any

from pricing_gym.problems.base import Problem


def solver_for(problem: Problem) -> Any:
    """The `Solver` of the module that is named after the problem's family."""
    return import_module(f"{__name__}.{problem.family}").Solver(problem)
