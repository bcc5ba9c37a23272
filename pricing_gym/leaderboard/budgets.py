"""The challenge suite's rule on which rows are ranked with which."""

from pricing_gym.envs.suites import BUDGETS, TRAINING_SEEDS
from pricing_gym.leaderboard.rows import Row

UNTRAINED = "untrained"


def _division(budget: int, uses_model: bool) -> str:
    return f"{'model-based' if uses_model else 'model-free'}, {budget:,} steps"


#: In the order in which a table lists them.
DIVISIONS = (
    *(_division(budget, uses_model) for uses_model in (False, True) for budget in BUDGETS),
    UNTRAINED,
)


def assign_division(row: Row) -> None:
    """Put a row into the least budget that it kept to, or say why it is not ranked."""
    first = row.first
    steps = first.training.steps if first.training else 0
    if first.kind in ("baseline", "heuristic"):
        row.division = UNTRAINED
    elif not steps:
        row.objection = row.objection or "no stated steps"
    elif steps > BUDGETS[-1]:
        row.objection = row.objection or f"{steps:,} steps are over the budget"
    else:
        row.budget = next(budget for budget in BUDGETS if steps <= budget)
        row.division = _division(row.budget, first.uses_model)
        if len(row.members) < TRAINING_SEEDS:
            row.objection = row.objection or f"{len(row.members)} of {TRAINING_SEEDS} seeds"


def listing_order(division: str) -> int:
    return DIVISIONS.index(division) if division else len(DIVISIONS)
