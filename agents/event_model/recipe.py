"""The event model's recipe, which follows from the spaces and the budget. It needs no torch."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from pricing_gym.agents.adapters import adapter_for
from pricing_gym.agents.recipe import OUTSIDE_GAMMA, Recipe
from pricing_gym.envs.settings import Setting

#: It keeps every step, and tries every choice in each state that it plans for.
MAX_STEPS = 2_000_000
MAX_CHOICES = 128
MAX_OBSERVATION = 128
_USUAL_STEPS = 100_000
_MOST_LANES = 64
#: A lane takes at least this many steps, where the budget allows, so that its episodes end.
_STEPS_PER_LANE = 1500


@dataclass(frozen=True, kw_only=True)
class EventModelRecipe(Recipe):
    """Numbers of updates and iterations are those of a round with an effort of 1."""

    steps: int = _USUAL_STEPS
    gamma: float = 1.0
    #: For each round: the share of the steps that has been taken by then, and its effort.
    round_ends: tuple[float, ...] = (0.25, 0.55, 1.0)
    efforts: tuple[float, ...] = (0.35, 0.35, 1.0)
    #: The effort of the one round that learns from a log.
    log_effort: float = 1.2
    #: The standard errors that the planner takes off each reward, lest it seek the model's errors.
    caution: float = 2.0

    #: A continuous action has this many choices. With a power above 1, low ones lie closer.
    grid: int = 29
    grid_power: float = 1.5
    #: Exploration: the largest spread of its noise over the range, and the share of any choice.
    noise: float = 0.3
    random_share: float = 0.08

    #: The observation's columns that show the last step, if the state must be remembered.
    history_columns: tuple[int, ...] = ()
    running_sums: int = 1
    memory_updates: int = 500
    memory_rate: float = 0.03

    model_width: int = 48
    model_updates: int = 1200
    model_rate: float = 0.02
    batch_size: int = 448
    #: The weight of the moves' likelihood, beside the events'.
    move_weight: float = 0.03
    #: The strength of the prior on the events' odds.
    prior: float = 1.0
    ties_odds_to_moves: bool = True
    #: False makes the optimiser plain Adam.
    whitens: bool = True

    #: Of the actor and the critic.
    width: int = 32
    iterations: int = 42
    #: Each iteration imagines this many rollouts of this depth, and labels this many states.
    rollouts: int = 160
    depth: int = 24
    labelled_states: int = 256
    critic_updates: int = 20
    critic_rate: float = 0.005
    actor_updates: int = 16
    actor_rate: float = 0.006
    #: Beside its expected regret, the actor imitates the best choices, which may lie far away.
    imitation_weight: float = 1.0

    def lanes(self, steps: int) -> int:
        return min(max(steps // _STEPS_PER_LANE, 1), _MOST_LANES)

    def round_efforts(self, steps: int) -> list[float]:
        """Return the rounds' efforts in a run of these steps. More steps are worth more effort."""
        return [effort * (steps / _USUAL_STEPS) ** 0.3 for effort in self.efforts]


def choice_counts(space: spaces.Space[Any], grid: int) -> list[int]:
    """Return how many choices each entry of an action has, with a grid for continuous ones."""
    if isinstance(space, spaces.Box):
        return [grid] * spaces.flatdim(space)
    if isinstance(space, spaces.MultiBinary):
        return [2] * spaces.flatdim(space)
    return np.ravel(space.n if isinstance(space, spaces.Discrete) else space.nvec).tolist()  # type: ignore[attr-defined]


def _refuse_beyond(limit: int, count: int, what: str) -> None:
    if count > limit:
        raise ValueError(
            f"event_model takes up to {limit:,} {what}, not {count:,}; use actor_critic"
        )


def event_model_recipe(setting: Setting, steps: int | None) -> EventModelRecipe:
    adapter = adapter_for(setting)
    grid = EventModelRecipe.grid
    _refuse_beyond(MAX_STEPS, steps or 0, "steps")
    _refuse_beyond(MAX_OBSERVATION, spaces.flatdim(adapter.inputs), "entries in an observation")
    _refuse_beyond(
        MAX_CHOICES,
        sum(choice_counts(adapter.outputs, grid)),
        f"choices over an action's entries, where a continuous entry has {grid}",
    )
    # With few steps, the planner finds more of the model's errors, so the model must be plainer.
    prior = round(min(max(_USUAL_STEPS / (steps or _USUAL_STEPS), 1), 20) ** 0.5, 2)
    if not (problem := setting.problem()):
        return EventModelRecipe(gamma=OUTSIDE_GAMMA, grid_power=1.0, prior=prior)
    is_history = setting.arguments.get("observation") == "history"
    names = list(problem.observer.entries) if is_history else []
    history = tuple(column for column, name in enumerate(names) if name.startswith("last_"))
    return EventModelRecipe(gamma=problem.agent_discount, history_columns=history, prior=prior)
