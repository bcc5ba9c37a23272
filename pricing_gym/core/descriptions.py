"""How a task's public numbers are scaled for an observation."""

import math

MAX_TASKS = 10_000
#: No such number lies further from zero.
TASK_BOUND = 12.0


def log_scaled(value: float) -> float:
    """For a positive number that may span decades."""
    return min(max(math.log(max(value, 1e-300)) / 5, -TASK_BOUND), TASK_BOUND)
