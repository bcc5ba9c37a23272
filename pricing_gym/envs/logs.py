"""A finite problem's log: the episodes of a policy that keeps near the best fixed action."""

from typing import Any

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.lanes import Lanes
from pricing_gym.families.finite.model import FiniteModel
from pricing_gym.families.finite.problem import FiniteProblem
from pricing_gym.market.streams import LOGS, Draws, derive_seed

#: The chance of a draw among the nearby actions. Otherwise the draw is among all.
_NEARBY_CHANCE = 0.9


def logging_chances(problem: FiniteProblem, reach: int) -> Array:
    """Return the logging policy's chance of each action, by the action's number.

    Nearby actions lie within `reach` places of the best fixed action's, in every variable.
    """
    actions = problem.model.finite.actions
    places = np.column_stack(actions.places(np.arange(actions.count)))
    is_nearby = (abs(places - places[problem.solver().best_fixed_action]) <= reach).all(1)
    return _NEARBY_CHANCE * is_nearby / is_nearby.sum() + (1 - _NEARBY_CHANCE) / actions.count


def draw_actions(chances: Array, draws: Draws) -> Array:
    """Return an action's number for each lane."""
    return np.searchsorted(chances.cumsum()[:-1], draws.uniform(1)[:, 0])


def action_column(model: FiniteModel, name: str) -> str:
    """Return the name of an action variable's column, which a state variable may have taken."""
    is_taken = name in model.states.lists or name in model.contexts.lists
    return f"action_{name}" if is_taken else name


def _in_real_units(model: FiniteModel, before: Any, actions: Array, after: Any) -> dict[str, Array]:
    chosen = model.actions.values(actions)
    return {
        **model.states.values(before.state),
        **model.contexts.values(before.context),
        **{action_column(model, name): values for name, values in chosen.items()},
        **{f"next_{name}": values for name, values in model.states.values(after.state).items()},
    }


def make_log(problem: FiniteProblem, seed: int, episodes: int, reach: int) -> dict[str, Array]:
    """Return the columns of a log, with a row for each step and an episode's steps in order."""
    chances = logging_chances(problem, reach)
    solver = problem.solver()
    first_seed = derive_seed(seed, LOGS)
    lanes = Lanes.started(problem, first_seed, episodes)
    numbers = np.arange(episodes)
    draws = Draws(np.column_stack([first_seed + numbers, 0 * numbers]).astype(np.uint64))
    steps: list[dict[str, Array]] = []
    while (is_running := lanes.running).any():
        observations = lanes.observations.copy()
        before = solver.situation(lanes.state)
        chosen = draw_actions(chances, draws)
        actions = problem.actions.encode(chosen)
        rewards = lanes.step(problem.actions.rows(actions, episodes)).reward
        columns = {
            "episode": numbers,
            "step": np.full(episodes, len(steps)),
            "observation": observations,
            "action": actions,
            "propensity": chances[chosen],
            "reward": rewards,
            "next_observation": lanes.observations,
            "terminated": ~lanes.running,
            **_in_real_units(problem.model.finite, before, chosen, solver.situation(lanes.state)),
        }
        steps.append({name: column[is_running] for name, column in columns.items()})
    log = {name: np.concatenate([step[name] for step in steps]) for name in steps[0]}
    order = np.argsort(log["episode"], kind="stable")
    return {name: column[order] for name, column in log.items()}
