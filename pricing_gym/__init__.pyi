# The public names, for type checkers and for lazy_loader, which imports each on first use.
from .calibration.advice import Advice, advise
from .calibration.fit import Fit, fit
from .envs.registry import register
from .envs.sampling import sample_tasks
from .envs.scenarios import load_scenario
from .envs.suites import Task, suite
from .envs.training import BudgetSpent
from .evaluation.exact import bound, expected_value
from .evaluation.inspection import arguments, optimal_value, state
from .evaluation.policies import Policy, batched
from .evaluation.scores import Difference, Score, compare, evaluate
from .evaluation.tracing import trace
from .explanation.thresholds import Thresholds, thresholds
from .results.recording import record

__version__: str

__all__ = [
    "Advice",
    "BudgetSpent",
    "Difference",
    "Fit",
    "Policy",
    "Score",
    "Task",
    "Thresholds",
    "advise",
    "arguments",
    "batched",
    "bound",
    "compare",
    "evaluate",
    "expected_value",
    "fit",
    "load_scenario",
    "optimal_value",
    "record",
    "register",
    "sample_tasks",
    "state",
    "suite",
    "thresholds",
    "trace",
]
