"""What each family changes in the algorithms' recipes."""

from functools import singledispatch
from typing import Any, NamedTuple

from pricing_gym.core.problem import Problem
from pricing_gym.families.finite.problem import FiniteProblem
from pricing_gym.families.markdown.problem import Markdown
from pricing_gym.families.network.problem import Network
from pricing_gym.families.season.problem import Season
from pricing_gym.families.store.problem import Versioning
from pricing_gym.families.two_markets.problem import TwoMarkets
from pricing_gym.families.unknown_demand.problem import UnknownDemand

#: An algorithm's training settings, as plain JSON.
Recipe = dict[str, Any]

_SHORTER_ROLLOUTS: Recipe = {"activation": "relu", "n_steps": 32, "batch_size": 4096}
# A seat's worth shows only at the season's end, so the critic takes whole returns. The actor takes
# one step: once the critic knows that worth, later rewards would only add noise.
LARGE_NETWORK: Recipe = {
    "n_envs": 256,
    "layers": {"pi": [64], "vf": [128, 32]},
    "activation": "silu",
    "first_logit": 0.0,
    "reward_spreads": 20,
    "n_steps": 64,
    "batch_size": 2048,
    "n_epochs": 1,
    "gae_lambda": 0.0,
    "critic_lambda": 1.0,
    "max_grad_norm": 1000.0,
    "learning_rate": 1e-2,
}
#: A network is large from this many decisions in a season: periods × products.
_MANY_DECISIONS = 5000
_STEPS_PER_DECISION = 1500
_MOST_STEPS = 40_000_000
#: The entropy bonus, shared among an action's entries. Without it the actor would settle on
#: accepting everything before the critic had learnt better.
_ENTROPY = 0.1
#: With fewer periods than this, the greedy price is not the best one to hold through one.
_FEW_PERIODS = 20

#: A network with more periods than this has long episodes.
_LONG_SEASON = 200


class Tuning(NamedTuple):
    #: The entries of the algorithm's recipe that differ for this problem.
    changes: Recipe = {}
    #: The action mode to train in on a suite's task, if not the default.
    suite_action_mode: str | None = None
    #: If so, the learning curve takes fewer episodes: else it would cost more than the training.
    has_long_episodes: bool = False


@singledispatch
def tuning_for(problem: Problem, algorithm: str) -> Tuning:
    """Return how an algorithm is adjusted to a problem. A family may register an adjustment."""
    return Tuning()


@tuning_for.register
def _network(problem: Network, algorithm: str) -> Tuning:
    instance = problem.model.instance
    decisions = instance.periods * instance.products
    changes: Recipe = {}
    action_mode = None
    if algorithm == "value":
        # Each target looks at every route, and long seasons need small steps to stay stable.
        changes = {"batch_size": 64, "learning_rate": 5e-4}
    elif algorithm == "ppo" and decisions >= _MANY_DECISIONS:
        changes = LARGE_NETWORK | {
            "horizon": instance.periods,
            "steps": min(_STEPS_PER_DECISION * decisions, _MOST_STEPS),
        }
        if problem.actions.choices:
            changes["ent_coef"] = _ENTROPY / problem.actions.width
        else:
            changes["learning_rate"] = 3e-3
    if algorithm in ("ppo", "actor_critic") and decisions >= _MANY_DECISIONS:
        action_mode = "accept" if "accept" in problem.actions.modes else None
    return Tuning(changes, action_mode, has_long_episodes=instance.periods > _LONG_SEASON)


@tuning_for.register
def _season(problem: Season, algorithm: str) -> Tuning:
    has_few_periods = problem.model.periodic and problem.model.steps < _FEW_PERIODS
    return Tuning({"acts_carefully": True} if algorithm == "value" and has_few_periods else {})


@tuning_for.register
def _two_markets(problem: TwoMarkets, algorithm: str) -> Tuning:
    changes: dict[str, Recipe] = {
        # Each target tries some fifty prices.
        "value": {"batch_size": 64, "n_envs": 32, "steps": 160_000},
        "ppo": _SHORTER_ROLLOUTS | {"gae_lambda": 0.5, "critic_lambda": 0.9},
    }
    return Tuning(changes.get(algorithm, {}))


@tuning_for.register
def _markdown(problem: Markdown, algorithm: str) -> Tuning:
    # Each target tries every rung, at several numbers of sales.
    return Tuning({"batch_size": 128, "steps": 160_000} if algorithm == "value" else {})


@tuning_for.register
def _versioning(problem: Versioning, algorithm: str) -> Tuning:
    changes = _SHORTER_ROLLOUTS | {"gae_lambda": 0.5, "steps": 12_000_000}
    return Tuning(changes if algorithm == "ppo" else {})


@tuning_for.register
def _unknown_demand(problem: UnknownDemand, algorithm: str) -> Tuning:
    # What a price teaches pays off only many periods later.
    changes = {"steps": 10_000_000, "gae_lambda": 0.95, "learning_rate": 4e-3}
    return Tuning(changes if algorithm == "ppo" else {})


@tuning_for.register
def _finite(problem: FiniteProblem, algorithm: str) -> Tuning:
    # Each target looks at every action, from a state and from its neighbour.
    # A target looks one period ahead, so a long horizon needs more of them.
    steps = min(max(200_000, 1000 * problem.model.finite.periods), 2_000_000)
    return Tuning({"batch_size": 64, "steps": steps} if algorithm == "value" else {})
