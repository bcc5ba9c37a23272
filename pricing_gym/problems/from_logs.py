"""The baseline that learns from a log: estimate the problem's numbers, then optimise."""

import dataclasses
from typing import Any

from pricing_gym import mdp

#: For each of our problems, the arguments that a seller would not know, with guesses that are far
#: from the defaults. The others are prices, costs and sizes, or do not show in a log's chances.
FIRST_GUESSES: dict[str, dict[str, Any]] = {
    "ContextualPricing-v0": {
        "typical_value": 200.0,
        "weights": (0.0, 0.0, 0.0, 0.0),
        "interaction": 0.0,
        "spread": 0.5,
    },
    "FreshGoods-v0": {"customers": 4.0, "choke_price": 12.0},
    "Substitutes-v0": {"qualities": (5.0, 5.0, 5.0), "scale": 5.0, "arrival_chance": 0.9},
    "ReferencePrice-v0": {
        "scale": 10.0,
        "median_value": 30.0,
        "gain_effect": 0.0,
        "loss_effect": 0.0,
        "memory": 0.5,
    },
    "Overbooking-v0": {
        "request_chance": 0.3,
        "cancel_chance": 0.01,
        "early_willingness": 400.0,
        "late_willingness": 400.0,
    },
}


def estimate_then_optimise(env: Any, log: Any, first_guess: dict[str, Any]) -> tuple[Any, float]:
    """Return the optimal policy of the fitted problem, and the return that the fit expects of it.

    The environment's own values of the guessed arguments are never used.
    """
    guessed = dataclasses.replace(mdp.definition(env), **first_guess)
    fit = mdp.estimate(guessed, log, unknown=list(first_guess))
    solution = mdp.solve(dataclasses.replace(guessed, **fit.arguments))
    return mdp.rule(solution.action, env), solution.value
