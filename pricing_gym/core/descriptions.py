"""How a task's public parameters are scaled into the features that an observation shows."""

import math

MAX_TASKS = 10_000
#: No such number lies further from zero.
TASK_BOUND = 12.0


def log_scaled(value: float) -> float:
    """Return log(value) / 5, clipped to the features' bounds."""
    return min(max(math.log(max(value, 1e-300)) / 5, -TASK_BOUND), TASK_BOUND)
