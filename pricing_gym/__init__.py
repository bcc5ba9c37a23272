"""Dynamic pricing problems as Gymnasium environments, scored against computed optima.

Importing the package registers the environments. It loads neither numba nor torch.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pricing_gym.envs.registry import register
from pricing_gym.envs.registry import register_all as _register_all

if TYPE_CHECKING:
    from pricing_gym.calibration.advice import Advice, advise
    from pricing_gym.calibration.fit import Fit, fit
    from pricing_gym.envs.sampling import sample_tasks
    from pricing_gym.envs.scenarios import load_scenario
    from pricing_gym.envs.suites import Task, suite
    from pricing_gym.envs.training import BudgetSpent
    from pricing_gym.evaluation.exact import bound, expected_value
    from pricing_gym.evaluation.inspection import arguments, optimal_value, state
    from pricing_gym.evaluation.policies import Policy, batched
    from pricing_gym.evaluation.scores import Difference, Score, compare, evaluate
    from pricing_gym.evaluation.tracing import trace
    from pricing_gym.explanation.thresholds import Thresholds, thresholds
    from pricing_gym.results.recording import record

__version__ = "0.4.0"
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

_HOMES = {
    "Advice": "calibration.advice",
    "BudgetSpent": "envs.training",
    "Difference": "evaluation.scores",
    "Fit": "calibration.fit",
    "Policy": "evaluation.policies",
    "Score": "evaluation.scores",
    "Task": "envs.suites",
    "Thresholds": "explanation.thresholds",
    "advise": "calibration.advice",
    "arguments": "evaluation.inspection",
    "batched": "evaluation.policies",
    "bound": "evaluation.exact",
    "compare": "evaluation.scores",
    "evaluate": "evaluation.scores",
    "expected_value": "evaluation.exact",
    "fit": "calibration.fit",
    "load_scenario": "envs.scenarios",
    "optimal_value": "evaluation.inspection",
    "record": "results.recording",
    "sample_tasks": "envs.sampling",
    "state": "evaluation.inspection",
    "suite": "envs.suites",
    "thresholds": "explanation.thresholds",
    "trace": "evaluation.tracing",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in ("agents", "baselines", "competition", "mdp"):
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


# In a clone, agents/ and baselines/ lie beside this package. Links lead there, but not on Windows.
if not Path(__file__).with_name("baselines").is_dir():
    __path__.append(str(Path(__file__).parents[1]))
_register_all()
