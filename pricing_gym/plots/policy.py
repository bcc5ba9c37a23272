"""A policy's prices over the state, beside the optimal ones or the best known."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from pricing_gym import baselines
from pricing_gym.checks import Array
from pricing_gym.envs.lanes import Lanes
from pricing_gym.evaluation.actor import Actor
from pricing_gym.market.fluid import fluid_price
from pricing_gym.problems.network import Situation
from pricing_gym.problems.unknown_demand import INTERCEPT, SENSITIVITY
from pricing_gym.solvers import solver_for


def _ask(problem: Any, policy: Any, observations: Array) -> Array:
    """A policy with memory answers as if it had none."""
    actor = Actor(policy)
    actor.begin(0, len(observations))
    return problem.actions.checked_rows(
        actor.act(observations, len(observations)), len(observations)
    )


def _benchmark(problem: Any, fallback: str) -> tuple[str, Any]:
    env = gym.make(problem.id, **problem.arguments)
    name = "optimal" if "optimal" in baselines.names(env) else fallback
    return name, baselines.make(name, env)


def _levels(units: int) -> Array:
    return np.unique(np.rint(np.geomspace(1, units, 4)).astype(int))


def _price_lines(
    axes: Axes, problem: Any, policy: Any, across: Array, states: dict[int, Array], slot: int = 0
) -> None:
    name, best = _benchmark(problem, "decay_balancing")
    for place, (stock, observations) in enumerate(states.items()):
        for each, line, label in ((policy, "-", f"stock {stock}"), (best, "--", None)):
            prices, stops = problem.actions.decode(_ask(problem, each, observations))
            axes.plot(
                across,
                np.where(stops, np.nan, prices[:, slot]),
                line,
                color=f"C{place}",
                label=label,
            )
    gaps = "\na line ends where its policy stops" if problem.actions.stopping else ""
    axes.set(title=f"the policy's price; dashed: {name}{gaps}", ylabel="price")
    axes.legend()


def _learning(axes: Axes, problem: Any, policy: Any) -> None:
    store = int(np.argmax(problem.inventory * problem.routing.sum(1)))
    exposure = np.geomspace(min(prior.exposure_unit for prior in problem.priors) / 10, 5, 200)
    states = {}
    for units in _levels(problem.inventory[store]):
        stock, sales = np.tile(problem.inventory, (200, 1)), np.zeros((200, len(problem.priors)))
        stock[:, store] = units
        sales[:, problem.routing[store].argmax()] = problem.inventory[store] - units
        belief = problem.belief(sales, np.broadcast_to(exposure[:, None], sales.shape))
        states[units] = problem.observe(stock, belief)
    _price_lines(axes, problem, policy, exposure / problem.discount_rate, states, store)
    axes.set(xscale="log", xlabel="exposure: time so far, weighted by the chance to buy")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    if problem.actions.slots > 1:
        axes.set_ylabel(f"price of {'store' if len(problem.inventory) > 1 else 'version'} {store}")


def _season(axes: Axes, problem: Any, policy: Any) -> None:
    count = problem.steps if problem.periodic else 200
    left = np.arange(1, count + 1) / count
    states = {units: problem.observe(units, left) for units in _levels(problem.units)}
    _price_lines(axes, problem, policy, (1 - left) * problem.arguments["horizon"], states)
    axes.set_xlabel("time")


def _unknown_demand(axes: Axes, problem: Any, policy: Any) -> None:
    """Its state is a whole history, so this follows a few markets instead."""
    lanes, actor, prices = Lanes.started(problem, 0, 5), Actor(policy), []
    actor.begin(0, 5)
    while lanes.running.any():
        rows = problem.actions.rows(actor.act(lanes.observations.copy(), 5), 5)
        prices.append(np.where(lanes.running, problem.actions.decode(rows)[0][:, 0], np.nan))
        lanes.step(rows)
    axes.step(np.arange(len(prices)) / problem.periods, prices, where="post")
    curves, ends = (
        lanes.state[[INTERCEPT, SENSITIVITY]],
        (problem.actions.low, problem.actions.high),
    )
    for place, price in enumerate(
        fluid_price(problem.linear, curves[0], curves[1], problem.ratio, *ends)
    ):
        axes.axhline(price, color=f"C{place}", linestyle="--", linewidth=1)
    axes.set(
        title="prices in five markets; dashed: their fluid prices", xlabel="time", ylabel="price"
    )


def lowest_open_fares(problem: Any, seats: Array, offers: Array) -> Array:
    """For each leg, or NaN where nothing on it is open."""
    instance = problem.instance
    usable = (offers & instance.fits(seats))[:, None] & (instance.incidence > 0)
    return np.fmin.reduce(np.where(usable, instance.fares, np.nan), axis=2)


def _network(axes: Axes, problem: Any, policy: Any) -> None:
    instance, solver = problem.instance, solver_for(problem)
    leg = int(
        np.argmax(
            instance.demand_to_come[0, instance.initial_mode]
            @ instance.incidence.T
            * (instance.capacities > 0)
        )
    )
    across, exact = np.arange(1, instance.capacities[leg] + 1), solver.reference_name == "optimum"
    values, by_bids = solver.values, problem.actions.mode == "bid_prices"
    for place, share in enumerate((0.1, 0.4, 0.7)):
        period = np.full(len(across), int(share * instance.periods))
        mode = instance.mode_chances[period].argmax(1)
        seats = np.tile(np.ceil((1 - share) * instance.capacities).astype(int), (len(across), 1))
        seats[:, leg] = across
        _, waiting, costs = values.appraise(seats, period, mode)

        def ask(observations: Array) -> Array:
            return _ask(problem, policy, observations)

        if by_bids:
            shown = problem.observe(Situation(seats, period, mode, 0 * mode - 1))
            own = problem.actions.posted(ask(shown))[:, leg]
            best = (
                waiting - values.appraise(seats - (np.arange(problem.legs) == leg), period, mode)[1]
            )
        else:
            own = lowest_open_fares(problem, seats, problem.offers_of(ask, seats, period, mode))[
                :, leg
            ]
            best = lowest_open_fares(problem, seats, instance.fares >= costs)[:, leg]
        axes.plot(across, own, color=f"C{place}", marker=".", label=f"period {period[0]}")
        axes.plot(across, best, color=f"C{place}", linestyle="--")
    what = "bid price" if by_bids else "lowest open fare"
    axes.set(title=f"the policy's {what}; dashed: {'optimal' if exact else 'concave_alp'}")
    axes.set(xlabel=f"seats left on leg {leg}, with the others emptying evenly", ylabel=what)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()


POLICY_PANELS: dict[str, Callable[[Axes, Any, Any], None]] = {
    "store": _learning,
    "chain": _learning,
    "season": _season,
    "unknown_demand": _unknown_demand,
    "network": _network,
}
