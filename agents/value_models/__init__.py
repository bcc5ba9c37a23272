"""What the value approximator needs to know of each family: all from the seller's model."""

from collections.abc import Callable
from typing import Any

from pricing_gym.agents.value_models.base import ValueModel
from pricing_gym.agents.value_models.network import NetworkModel
from pricing_gym.agents.value_models.season import SeasonModel
from pricing_gym.agents.value_models.season_learning import SeasonLearningModel
from pricing_gym.agents.value_models.stores import StoresModel
from pricing_gym.agents.value_models.two_markets import TwoMarketsModel
from pricing_gym.core.problem import Problem
from pricing_gym.envs.settings import Setting
from pricing_gym.families.learning.problem import LearningProblem
from pricing_gym.families.network.problem import Network
from pricing_gym.families.season.problem import Season
from pricing_gym.families.season_learning.problem import SeasonLearning
from pricing_gym.families.two_markets.problem import TwoMarkets

#: The first class that a problem belongs to counts.
_MODELS: dict[type, Callable[[Any], ValueModel]] = {
    SeasonLearning: SeasonLearningModel,
    LearningProblem: StoresModel,
    TwoMarkets: TwoMarketsModel,
    Season: SeasonModel,
    Network: NetworkModel,
}


def value_model(problem: Problem | Setting) -> ValueModel:
    if "tasks" in problem.arguments:
        raise ValueError("the value approximator learns one model, not a list of tasks; use ppo")
    for kind, model in _MODELS.items():
        if isinstance(problem, kind):
            return model(problem)
    raise ValueError(
        f"the value approximator needs a known demand model, which {problem.id} does not "
        "have; use ppo, sac or dqn"
    )
