"""The value approximator's recipe."""

from dataclasses import dataclass

from pricing_gym.agents.recipe import Recipe
from pricing_gym.agents.value_models import value_model
from pricing_gym.envs.settings import Setting
from pricing_gym.families.finite.problem import FiniteProblem
from pricing_gym.families.markdown.problem import Markdown
from pricing_gym.families.network.problem import Network
from pricing_gym.families.season.problem import Season
from pricing_gym.families.two_markets.problem import TwoMarkets

#: With fewer periods than this, the greedy price is not the best one to hold through one.
_FEW_PERIODS = 20


@dataclass(frozen=True, kw_only=True)
class ValueRecipe(Recipe):
    steps: int = 320_000
    n_envs: int = 64
    layers: tuple[int, ...] = (64, 64)
    batch_size: int = 256
    learning_rate: float = 3e-3
    #: Whether it looks ahead when it acts, which costs too much while it learns.
    acts_carefully: bool = False


def value_recipe(setting: Setting, steps: int | None) -> ValueRecipe:
    problem = setting.problem()
    value_model(problem or setting)  # Refuses a problem that has none.
    match problem:
        case Network():
            # Each target looks at every route, and long seasons need small steps to stay stable.
            return ValueRecipe(batch_size=64, learning_rate=5e-4)
        case Season(model=model):
            return ValueRecipe(acts_carefully=model.periodic and model.steps < _FEW_PERIODS)
        case TwoMarkets():
            # Each target tries some fifty prices.
            return ValueRecipe(batch_size=64, n_envs=32, steps=160_000)
        case Markdown():
            # Each target tries every rung, at several numbers of sales.
            return ValueRecipe(batch_size=128, steps=160_000)
        case FiniteProblem(model=model):
            # A target looks at every action, one period ahead, so a long horizon needs more.
            enough = min(max(200_000, 1000 * model.finite.periods), 2_000_000)
            return ValueRecipe(batch_size=64, steps=enough)
    return ValueRecipe()
