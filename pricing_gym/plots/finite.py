"""The picture of a finite problem: an episode, and a policy beside the optimal one."""

import numpy as np
from matplotlib.axes import Axes

from pricing_gym.core import Array
from pricing_gym.evaluation.exact import ask_at_start
from pricing_gym.evaluation.policies import Actor
from pricing_gym.families.finite import values
from pricing_gym.families.finite.lists import in_words
from pricing_gym.families.finite.model import FiniteModel
from pricing_gym.families.finite.observer import Situation
from pricing_gym.families.finite.problem import FiniteProblem
from pricing_gym.plots.policy import benchmark, draw_policy

_MOST_POINTS = 200
_MOST_CONTEXTS = 1000
_LINES = 3


def _spread(count: int, most: int) -> Array:
    return np.unique(np.linspace(0, count - 1, most).round().astype(np.int64))


def _states_along(finite: FiniteModel, variable: int) -> Array:
    """Return states in which one variable rises, and the others are as at the start."""
    levels = list(finite.states.lists.values())[variable]
    shown = np.argsort(levels)[_spread(len(levels), _MOST_POINTS)]
    places = np.tile(finite.states.places(np.array(finite.start)), (len(shown), 1))
    places[:, variable] = shown
    return finite.states.from_places(places)


def _situations(finite: FiniteModel, period: int, states: Array) -> Situation:
    contexts = _spread(finite.contexts.count, _MOST_CONTEXTS)
    numbers = states.repeat(len(contexts))
    return Situation(np.full(len(numbers), period), numbers, np.tile(contexts, len(states)))


def _mean_actions(problem: FiniteProblem, actor: Actor, period: int, states: Array) -> Array:
    """Return the actions, as means over the contexts, shaped (states, action variables)."""
    at = _situations(problem.model.finite, period, states)
    chosen = problem.actions.posted(ask_at_start(actor, problem, problem.observer.observe(at)))
    means = chosen.reshape(len(states), -1, chosen.shape[1]).mean(1)
    return np.where(np.isfinite(means), means, np.nan)


def _matters(problem: FiniteProblem, variable: int, period: int, states: Array) -> Array:
    """Return in which states an action variable changes the value, unlike a price without stock."""
    solver = problem.solver()
    actions = problem.model.finite.actions
    at = _situations(problem.model.finite, period, states)
    best, highest = values.best_actions(solver.table, solver.optimum, at)
    places = np.column_stack(actions.places(best))
    differs = np.zeros(len(best), dtype=bool)
    for end in (0, actions.sizes[variable] - 1):
        places[:, variable] = end
        other = values.action_values(solver.table, solver.optimum, at, actions.from_places(places))
        differs |= ~np.isclose(other, highest, rtol=1e-12, atol=0)
    return np.logical_or(differs.reshape(len(states), -1).any(1), actions.sizes[variable] == 1)


@draw_policy.register
def _finite(problem: FiniteProblem, axes: Axes, actor: Actor) -> None:
    """Draw the action variable and the state variable in which the optimum varies most."""
    finite = problem.model.finite
    name, best = benchmark(problem)
    slices = [_states_along(finite, each) for each in range(len(finite.states.lists))]
    variety = [
        [len(np.unique(column)) for column in _mean_actions(problem, best, 0, states).T]
        for states in slices
    ]
    along, chosen = map(int, np.unravel_index(np.argmax(variety), np.shape(variety)))
    states = slices[along]
    across, action = list(finite.states.lists)[along], list(finite.actions.lists)[chosen]
    levels = finite.states.values(states)[across]
    periods = np.unique(np.arange(_LINES) * 2 * finite.periods // (2 * _LINES - 1))
    for place, period in enumerate(periods.tolist()):
        matters = _matters(problem, chosen, period, states)
        own_label = f"period {period}" if finite.periods else "the policy"
        for each, style, label in ((actor, ".-", own_label), (best, "--", None)):
            means = np.where(
                matters, _mean_actions(problem, each, period, states)[:, chosen], np.nan
            )
            axes.plot(levels, means, style, color=f"C{place}", label=label)
    held = {k: value for k, value in finite.states.values(finite.start).items() if k != across}
    details = ["a mean over contexts"] * (finite.contexts.count > 1)
    details += [f"at {in_words(held)}"] * bool(held)
    details += ["an infinite value is not drawn"] * int(
        np.isinf(finite.actions.lists[action]).any()
    )
    title = f"the policy's {action}; dashed: {name}\n{'; '.join(details)}"
    axes.set(title=title.strip(), xlabel=across, ylabel=action)
    axes.legend()
