"""A policy's prices over the state, beside the optimal ones or the best known."""

from functools import partial, singledispatch

import gymnasium as gym
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

import pricing_gym.baselines as baselines
from pricing_gym.baselines.catalogue import Catalogue
from pricing_gym.core import Array
from pricing_gym.core.problem import Problem
from pricing_gym.evaluation.episodes import single_episodes
from pricing_gym.evaluation.exact import ask_at_start
from pricing_gym.evaluation.matching import actor_for
from pricing_gym.evaluation.policies import Actor
from pricing_gym.evaluation.stacks import Stack
from pricing_gym.families.competition.problem import GameProblem
from pricing_gym.families.competition.repeated.problem import RepeatedPricing
from pricing_gym.families.competition.season.kernel import Public as SeasonState
from pricing_gym.families.competition.season.problem import CompetingSeason
from pricing_gym.families.learning.problem import LearningProblem
from pricing_gym.families.markdown.kernel import Public
from pricing_gym.families.markdown.problem import Markdown
from pricing_gym.families.network.instance import Instance
from pricing_gym.families.network.kernel import NO_REQUEST
from pricing_gym.families.network.observers import NetworkSituation
from pricing_gym.families.network.problem import Network
from pricing_gym.families.network.seat_solver import SeatSolver
from pricing_gym.families.season.problem import Season
from pricing_gym.families.season_learning.problem import SeasonLearning
from pricing_gym.families.two_markets.problem import TwoMarkets
from pricing_gym.families.unknown_demand.problem import UnknownDemand
from pricing_gym.market.fluid import fluid_price

#: Points on a line, and markets followed where a policy's state is a whole history.
_POINTS = 200
_MOST_MODES = 4
MARKETS = 5


@singledispatch
def draw_policy(problem: Problem, axes: Axes, actor: Actor) -> None:
    """A family without a picture of its own leaves the panel empty."""
    axes.set_axis_off()


def benchmark(problem: Problem) -> tuple[str, Actor]:
    """The first baseline: `optimal` where there is one."""
    env = gym.make(problem.id, **problem.arguments)
    name = Catalogue(env).benchmark()
    return name, actor_for(baselines.make(name, env), Stack(env))


def _levels(units: int) -> Array:
    return np.unique(np.rint(np.geomspace(1, units, 4)).astype(int))


def _price_lines(
    axes: Axes,
    problem: LearningProblem | Season | TwoMarkets | GameProblem,
    actor: Actor,
    across: Array,
    states: dict[int, Array],
    slot: int = 0,
) -> None:
    name, best = benchmark(problem)
    for place, (stock, observations) in enumerate(states.items()):
        for each, line, label in ((actor, "-", f"stock {stock}"), (best, "--", None)):
            prices, stops = problem.actions.decode(ask_at_start(each, problem, observations))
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


@draw_policy.register
def _learning(problem: LearningProblem, axes: Axes, actor: Actor) -> None:
    model = problem.model
    states = {}
    store = int(np.argmax(model.inventory * model.routing.sum(1)))
    exposure = np.geomspace(min(prior.exposure_unit for prior in model.priors) / 10, 5, _POINTS)
    for units in _levels(model.inventory[store]):
        stock = np.tile(model.inventory, (_POINTS, 1))
        sales = np.zeros((_POINTS, len(model.priors)))
        stock[:, store] = units
        sales[:, model.routing[store].argmax()] = model.inventory[store] - units
        belief = model.belief(sales, np.broadcast_to(exposure[:, None], sales.shape))
        states[units] = problem.belief_observer.observe(stock, belief)
    _price_lines(axes, problem, actor, exposure / model.discount_rate, states, store)
    axes.set(xscale="log", xlabel="exposure: time so far, weighted by the chance to buy")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    if problem.actions.slots > 1:
        axes.set_ylabel(f"price of {'store' if len(model.inventory) > 1 else 'version'} {store}")


@draw_policy.register
def _season(problem: Season, axes: Axes, actor: Actor) -> None:
    model = problem.model
    count = model.steps if model.periodic else _POINTS
    left = np.arange(1, count + 1) / count
    states = {units: problem.belief_observer.observe(units, left) for units in _levels(model.units)}
    _price_lines(axes, problem, actor, (1 - left) * model.horizon, states)
    axes.set_xlabel("time")


@draw_policy.register
def _season_learning(problem: SeasonLearning, axes: Axes, actor: Actor) -> None:
    model = problem.model
    states = {}
    exposure = np.geomspace(model.prior.exposure_unit / 20, 0.5, _POINTS)[:, None]
    for units in _levels(model.units):
        stock = np.full(exposure.shape, units)
        belief = model.belief(model.units - stock, exposure)
        states[units] = problem.belief_observer.observe(stock, belief, time_left=0.5)
    _price_lines(axes, problem, actor, exposure / model.discount_rate, states)
    axes.set(xscale="log", xlabel="exposure at mid-season: time, weighted by the chance to buy")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


@draw_policy.register
def _two_markets(problem: TwoMarkets, axes: Axes, actor: Actor) -> None:
    beliefs = np.linspace(0, 1, 2 * _POINTS)
    observer = problem.belief_observer
    states = {units: observer.observe(units, beliefs) for units in _levels(problem.model.units)}
    _price_lines(axes, problem, actor, beliefs, states)
    axes.set_xlabel("belief in the second market")


@draw_policy.register
def _unknown_demand(problem: UnknownDemand, axes: Axes, actor: Actor) -> None:
    """Follow the policy through a few markets, since its state is a whole history."""
    market = problem.market
    actions = problem.actions
    stack = Stack(gym.make(problem.id, **problem.arguments))
    for seed, (_, transitions) in enumerate(single_episodes(actor, stack, 0, MARKETS)):
        infos = [each.result[4] for each in transitions if each.result]
        times = np.arange(len(infos)) / market.periods
        axes.step(times, [info["price"] for info in infos], where="post", color=f"C{seed}")
        curve = market.linear, infos[-1]["intercept"], infos[-1]["sensitivity"]
        price = fluid_price(*curve, market.ratio, actions.low, actions.high)
        axes.axhline(float(price), color=f"C{seed}", linestyle="--", linewidth=1)
    axes.set(
        title="prices in five markets; dashed: their fluid prices", xlabel="time", ylabel="price"
    )


@draw_policy.register
def _markdown(problem: Markdown, axes: Axes, actor: Actor) -> None:
    """Draw the next price by the stock left, after selling evenly at the best opening price."""
    model = problem.model
    observer = problem.belief_observer
    name, best = benchmark(problem)
    opening = int(ask_at_start(best, problem, observer.settings.first[None])[0, 0])
    times = np.unique(np.rint(np.array([0.2, 0.5, 0.8]) * (model.periods - 1)).astype(int).clip(1))
    stock = np.unique(np.linspace(1, model.units, _POINTS).astype(int))
    for place, time in enumerate(times[times < model.periods]):
        exposure = model.terms.exposures[:time, opening].sum()
        seen = Public(
            *np.broadcast_arrays(time, stock, opening, (model.units - stock) // time, exposure)
        )
        for each, line, label in ((actor, "-", f"at time {time}"), (best, "--", None)):
            asked = ask_at_start(each, problem, observer.observe(seen))[:, 0].astype(int)
            prices = model.ladder[np.maximum(asked, opening * model.markdown_only)]
            axes.step(stock, prices, line, where="mid", color=f"C{place}", label=label)
    axes.set(title=f"the policy's next price; dashed: {name}", ylabel="price")
    axes.set_xlabel(f"stock left, after selling at {model.ladder[opening]:g} so far")
    if model.periods > 1:
        axes.legend()


@draw_policy.register
def _competing_season(problem: CompetingSeason, axes: Axes, actor: Actor) -> None:
    game = problem.model
    time = np.arange(game.periods)
    rivals = np.ceil(game.inventory[1:, None] * (1 - time / game.periods))
    states = {}
    for units in _levels(game.inventory[0]):
        stock = np.vstack([np.full(len(time), units), rivals])
        middle = (game.grid_size // 2) / (game.grid_size - 1) * np.ones_like(stock) * (time > 0)
        states[units] = problem.observer.observe(0, SeasonState(time, stock, middle))
    _price_lines(axes, problem, actor, time, states)
    at_prices = ", after prices in mid-range" * game.sees_prices
    axes.set_xlabel(f"time, with the rivals' stocks emptying evenly{at_prices}")


@draw_policy.register
def _repeated_pricing(problem: RepeatedPricing, axes: Axes, actor: Actor) -> None:
    game = problem.model
    grid = game.actions.grid
    name, best = benchmark(problem)
    for place, prices in enumerate((game.nash_prices, game.monopoly_prices)):
        last = np.tile(np.arange(game.grid_size), (game.sellers, 1))
        last[0] = own = game.nearest_indices(prices)[0]
        for each, line, label in (
            (actor, "-", f"after its own {grid[own]:.3g}"),
            (best, "--", None),
        ):
            chosen = ask_at_start(each, problem, problem.observer.observe(0, last))[:, 0]
            axes.step(
                grid, grid[chosen.astype(int)], line, where="mid", color=f"C{place}", label=label
            )
    axes.set(title=f"the policy's next price; dashed: {name}", ylabel="price")
    axes.set_xlabel("the rivals' last price")
    axes.legend()


def _moments_to_draw(instance: Instance) -> list[tuple[float, int, str]]:
    """Return shares of the season, each with a demand mode and a label.

    Where demand may turn, the modes differ more than the periods do, so each gets a line.
    """
    late = int(0.55 * instance.periods)
    modes = np.flatnonzero(instance.mode_chances[late])
    if len(modes) > 1:
        chances = instance.arrival_probabilities[late].sum(1)
        label = "period {}, with a request chance of {:.2g}"
        return [(0.55, mode, label.format(late, chances[mode])) for mode in modes[:_MOST_MODES]]
    periods = {share: int(share * instance.periods) for share in (0.1, 0.4, 0.7)}
    return [
        (share, instance.mode_chances[period].argmax(), f"period {period}")
        for share, period in periods.items()
    ]


def _accepted_shares(instance: Instance, seats: Array, offers: Array) -> Array:
    """Return the share of each leg's requests that would be accepted, shaped (rows, legs)."""
    requests = instance.incidence * instance.demand_to_come[0, instance.initial_mode]
    return (offers & instance.fits(seats)) @ requests.T / np.maximum(requests.sum(1), 1e-300)


def lowest_open_fares(instance: Instance, seats: Array, offers: Array) -> Array:
    """Return each leg's lowest open fare, shaped (rows, legs), or NaN where nothing is open."""
    usable = (offers & instance.fits(seats))[:, None] & (instance.incidence > 0)
    return np.fmin.reduce(np.where(usable, instance.fares, np.nan), axis=2)


@draw_policy.register
def _network(problem: Network, axes: Axes, actor: Actor) -> None:
    instance = problem.model.instance
    observer = problem.belief_observer
    solver: SeatSolver = problem.solver_class(problem.without_truth)
    name, values = ("optimal", solver.optimum) if solver.keeps_optimum else solver.approximation()
    requests = instance.demand_to_come[0, instance.initial_mode] @ instance.incidence.T
    leg = int(np.argmax(requests * (instance.capacities > 0)))
    ask = partial(ask_at_start, actor, problem)
    across = np.arange(1, instance.capacities[leg] + 1)
    by_bids = problem.actions.mode == "bid_prices"
    for place, (share, demand_mode, label) in enumerate(_moments_to_draw(instance)):
        period = np.full(len(across), int(share * instance.periods))
        mode = np.full(len(across), demand_mode)
        seats = np.tile(np.ceil((1 - share) * instance.capacities).astype(int), (len(across), 1))
        seats[:, leg] = across
        _, waiting, costs = values.appraise(seats, period, mode)
        if by_bids:
            shown = observer.observe(
                NetworkSituation(seats, period, mode, np.full_like(mode, NO_REQUEST))
            )
            chosen = problem.actions.bids(ask(shown))[:, leg]
            one_less = seats - (np.arange(instance.legs) == leg)
            best = waiting - values.appraise(one_less, period, mode)[1]
        else:
            offers = observer.offers_of(ask, seats, period, mode)
            chosen = _accepted_shares(instance, seats, offers)[:, leg]
            best = _accepted_shares(instance, seats, instance.best_offers(costs, seats))[:, leg]
        axes.plot(across, chosen, color=f"C{place}", marker=".", label=label)
        axes.plot(across, best, color=f"C{place}", linestyle="--")
    what = "bid price" if by_bids else "share of requests accepted"
    axes.set(title=f"the policy's {what}; dashed: {name}")
    axes.set(xlabel=f"seats left on leg {leg}, with the others emptying evenly", ylabel=what)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()
