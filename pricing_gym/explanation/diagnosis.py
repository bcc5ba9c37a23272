"""For each family: how a step's action differs from the best one, and what the state was."""

from collections.abc import Callable
from functools import singledispatch
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

import pricing_gym.baselines as baselines
from pricing_gym.baselines.catalogue import Catalogue
from pricing_gym.core import Array
from pricing_gym.core.actions import PriceActions
from pricing_gym.core.problem import Problem
from pricing_gym.envs.registry import problem_of
from pricing_gym.evaluation.transitions import InnerSteps
from pricing_gym.families.competition.problem import GameProblem
from pricing_gym.families.competition.season.problem import CompetingSeason
from pricing_gym.families.finite.problem import FiniteProblem
from pricing_gym.families.finite.values import action_values, best_actions
from pricing_gym.families.learning.problem import LearningProblem
from pricing_gym.families.markdown.problem import Markdown
from pricing_gym.families.network.observers import NetworkSituation
from pricing_gym.families.network.problem import Network
from pricing_gym.families.season.problem import Season
from pricing_gym.families.two_markets.problem import TwoMarkets
from pricing_gym.families.unknown_demand.problem import UnknownDemand
from pricing_gym.market.fluid import fluid_price

#: A price within this share of the best one is the best one, but for rounding.
_SAME_PRICE = 1e-4


class Cause(NamedTuple):
    """A kind of mistake, such as "price too high", and the store or product that it is made in."""

    mistake: str
    subject: str = ""
    #: For a mistake that is no price: the agent's action, and the best one.
    actions: tuple[str, str] | None = None


class Diagnosis(NamedTuple):
    """Arrays with a row for each step."""

    #: The state, by a user's own names or by those in `wording.AXIS_NAMES`.
    axes: dict[str, Array]
    #: These three are shaped (steps, causes). A step's loss is divided in proportion to `blame`.
    blame: Array
    chosen_prices: Array
    best_prices: Array
    #: The stock that each cause concerns: a store's, or the least on a product's legs.
    local_stock: Array
    #: The part of each step's loss that is the decision's, if not all of it.
    regret: Array | None = None


class Diagnoser(NamedTuple):
    causes: list[Cause]
    diagnose: Callable[[InnerSteps], Diagnosis]


def informed_environment(problem: Problem) -> Any:
    """Return the environment of a seller who has these prices, but beliefs and the truth."""
    if isinstance(problem, GameProblem):  # It has no truth, and its prices are part of the game.
        return gym.make(problem.id, **problem.arguments)
    arguments = dict(problem.market.arguments)
    actions = problem.actions
    if isinstance(actions, PriceActions) and "price_range" in arguments:
        arguments["price_range"] = [actions.low, actions.high]
        arguments["price_grid"] = actions.grid.tolist() if actions.choices else 2
        if actions.choices:
            arguments["price_range"][0] = min(actions.low, actions.grid.min())
    return gym.make(problem.id, **arguments)


@singledispatch
def diagnoser_for(problem: Problem) -> Diagnoser:
    """Return how to diagnose a problem's steps.

    A family that registers none gets losses by stock.
    """

    def diagnose(steps: InnerSteps) -> Diagnosis:
        nothing = np.zeros((len(steps.episodes), 0))
        return Diagnosis({"stock": problem.stock(steps.before).sum(1)}, *[nothing] * 4)

    return Diagnoser([], diagnose)


def _price_causes(subjects: list[str], can_stop: bool) -> list[Cause]:
    causes = [Cause(f"price too {way}", each) for way in ("high", "low") for each in subjects]
    stops = [
        Cause("stopped too early", "", ("stop", "go on")),
        Cause("stopped too late", "", ("go on", "stop")),
    ]
    return causes + stops * can_stop


def _compare_prices(
    axes: dict[str, Array],
    chosen: tuple[Array, Array],
    best: tuple[Array, Array],
    stock: Array,
    can_stop: bool = False,
    weights: Array | float = 1.0,
) -> Diagnosis:
    """`chosen` and `best` hold prices (steps, slots) and stops (steps,). `stock` is by slot."""
    (prices, stops), (best_prices, best_stops) = chosen, best
    gaps = prices - best_prices
    is_mistake = (
        (abs(gaps) > _SAME_PRICE * best_prices) & (stock > 0) & ~(stops | best_stops)[:, None]
    )
    # Near the best price, the loss grows with the square of the gap.
    squares = weights * gaps**2 * is_mistake
    blame = [squares * (gaps > 0), squares * (gaps < 0)]
    by_cause = [
        [each, each] for each in (prices, best_prices, np.broadcast_to(stock, prices.shape))
    ]
    if can_stop:
        blame.append(np.column_stack([stops & ~best_stops, best_stops & ~stops]))
        for columns in by_cause:
            columns += [columns[0][:, :1]] * 2
    chosen_prices, best_by_cause, local_stock = map(np.hstack, by_cause)
    return Diagnosis(axes, np.hstack(blame), chosen_prices, best_by_cause, local_stock)


def price_diagnoser(
    problem: Problem,
    observe: Callable[[Any, Array], Array],
    subject: str = "",
    weigh: Callable[[dict[str, Array], Array], Array] | None = None,
) -> Diagnoser:
    """Compare prices with those of the first baseline of a seller who is told the truth.

    `observe(observer, states)` gives that seller's observations. `weigh(state, best prices)` says
    how much a price's error costs in each slot, where there are several.
    """
    env = informed_environment(problem)
    informed: Any = problem_of(env)
    benchmark = baselines.make(Catalogue(env).benchmark(), env)
    actions: Any = problem.actions
    subjects = [f"{subject} {slot}" for slot in range(actions.slots)] if actions.slots > 1 else [""]

    def diagnose(steps: InnerSteps) -> Diagnosis:
        observations = observe(informed.observer, steps.before).astype(float)
        rows = informed.actions.rows(benchmark.predict(observations)[0], len(observations))
        best = informed.actions.decode(rows)
        known = informed.observer.decode(observations)
        stock = problem.stock(steps.before)
        axes = {"stock": stock.sum(1)}
        if "time_left" in known:
            axes["time_left"] = known["time_left"]
        if isinstance(problem, TwoMarkets):
            axes["second_market"] = known["weights"][:, 1]
        elif "mean_rate" in known and known["rate_variance"].any():
            axes["mean_rate"] = known["mean_rate"].reshape(len(stock), -1).sum(1)
        weights = weigh(known, best[0]) if weigh else 1.0
        return _compare_prices(
            axes, actions.decode(steps.actions), best, stock, actions.stopping, weights
        )

    return Diagnoser(_price_causes(subjects, actions.stopping), diagnose)


@diagnoser_for.register
def _stores(problem: LearningProblem) -> Diagnoser:
    market = problem.market
    is_chain = len(market.inventory) > 1

    def observe(observer: Any, states: Array) -> Array:
        public = problem.true_statistics(states)
        belief = market.belief(public.purchases.T, public.exposure.T)
        return observer.observe(problem.stock(states), belief, np.maximum(1 - public.time, 0))

    def sales_rates(known: dict[str, Array], prices: Array) -> Array:
        return known["mean_rate"] @ market.routing.T * market.outcome(prices)[0]

    def sensitivities(known: dict[str, Array], prices: Array) -> Array:
        curve = market.demand.curve
        return np.exp(curve.qualities - curve.sensitivities * prices) * curve.sensitivities

    if is_chain:
        return price_diagnoser(problem, observe, "store", sales_rates)
    return price_diagnoser(
        problem, observe, "version", sensitivities if problem.actions.slots > 1 else None
    )


@diagnoser_for.register
def _season(problem: Season) -> Diagnoser:
    def observe(observer: Any, states: Array) -> Array:
        public = problem.state_layout.view(states).public
        return observer.observe(
            public.stock, (problem.model.steps - public.time) / problem.model.steps
        )

    return price_diagnoser(problem, observe)


@diagnoser_for.register
def _two_markets(problem: TwoMarkets) -> Diagnoser:
    def observe(observer: Any, states: Array) -> Array:
        rows: Any = problem.state_layout.view(states)
        belief = rows.public.belief if problem.market is problem.model else rows.hidden.true_belief
        return observer.observe(rows.public.stock[0], belief)

    return price_diagnoser(problem, observe)


@diagnoser_for.register
def _unknown_demand(problem: UnknownDemand) -> Diagnoser:
    """The best price is the hidden curve's fluid price, on which the bound is built."""
    market = problem.market
    actions = problem.actions

    def diagnose(steps: InnerSteps) -> Diagnosis:
        _, public, curve, _ = problem.state_layout.view(steps.before)
        shape = market.linear, curve.intercept, curve.sensitivity
        best = fluid_price(*shape, market.ratio, actions.low, actions.high)[:, None]
        axes = {"stock": public.stock.astype(int), "time_left": 1 - public.time / market.periods}
        chosen = actions.decode(steps.actions)
        return _compare_prices(axes, chosen, (best, chosen[1]), axes["stock"][:, None])

    return Diagnoser(_price_causes([""], can_stop=False), diagnose)


@diagnoser_for.register
def _markdown(problem: Markdown) -> Diagnoser:
    solver: Any = problem.solver()
    market = problem.market

    def diagnose(steps: InnerSteps) -> Diagnosis:
        time, stock, _, exposure = state = solver.true_state(steps.before)
        best = solver.optimum.rung_values(*state).argmax(1)
        posted = problem.state_layout.view(steps.after).public.rung.astype(int)
        axes = {"stock": stock.astype(int), "time_left": market.periods - time}
        means, dispersions = market.prior.moments(market.units - stock, exposure)
        if dispersions.any():
            axes["mean_rate"] = means
        stops = np.zeros(len(stock), dtype=bool)
        prices = [(market.ladder[rungs, None], stops) for rungs in (posted, best)]
        return _compare_prices(axes, prices[0], prices[1], axes["stock"][:, None])

    return Diagnoser(_price_causes([""], can_stop=False), diagnose)


@diagnoser_for.register
def _game(problem: GameProblem) -> Diagnoser:
    solver: Any = problem.solver()
    actions = problem.actions

    def diagnose(steps: InnerSteps) -> Diagnosis:
        public = problem.state_layout.view(steps.before).public
        best = problem.look_up(solver.best_response.strategy, steps.before).astype(float)[:, None]
        if isinstance(problem, CompetingSeason):
            stock = public.stock.astype(int)
            time_left = problem.model.periods - public.time
            axes = {"stock": stock[0], "time_left": time_left, "rival_stock": stock[1:].sum(0)}
        else:
            axes = {"rival_price": actions.grid[public.last[1:].min(0).astype(int)]}
        selling = axes.get("stock", np.ones(len(best)))[:, None]
        return _compare_prices(axes, actions.decode(steps.actions), actions.decode(best), selling)

    return Diagnoser(_price_causes([""], can_stop=False), diagnose)


@diagnoser_for.register
def _network(problem: Network) -> Diagnoser:
    solver: Any = problem.solver()
    instance = problem.market.instance
    actions = problem.actions
    subjects = [
        f"product {product} (fare {fare:,.4g})" for product, fare in enumerate(instance.fares)
    ]
    causes = [Cause("wrongly accepted", each, ("accept", "refuse")) for each in subjects]
    causes += [Cause("wrongly refused", each, ("refuse", "accept")) for each in subjects]
    routes = np.where(instance.routes >= 0, instance.routes, instance.routes[:, :1])

    def diagnose(steps: InnerSteps) -> Diagnosis:
        situation = NetworkSituation.of(problem.state_layout.view(steps.before).public)
        seats, period, mode, request = situation
        gains = solver.appraise(situation)[2]
        fits = instance.fits(seats)
        offered = actions.offers(steps.actions, seats) & fits
        best = instance.best_offers(instance.fares - gains, seats) & fits
        if actions.mode == "accept":
            chances, best_chances = (
                each & (request[:, None] == np.arange(instance.products))
                for each in (offered, best)
            )
        else:
            chances, best_chances = (
                instance.sale_chances(each, period, mode) for each in (offered, best)
            )
        regrets = gains * (best_chances * 1.0 - chances)
        # Where customers choose, a product's regret spills onto others, and only its size is kept.
        blame = np.hstack([abs(regrets) * (offered & ~best), abs(regrets) * (best & ~offered)])
        fares = np.broadcast_to(np.tile(instance.fares, 2), blame.shape)
        axes = {"stock": seats.sum(1), "time_left": instance.periods - period}
        local_stock = np.tile(seats[:, routes].min(2), 2)
        return Diagnosis(axes, blame, fares, fares, local_stock, regrets.sum(1))

    return Diagnoser(causes, diagnose)


@diagnoser_for.register
def _finite(problem: FiniteProblem) -> Diagnoser:
    """A step's loss is divided by what each action variable would lose if it alone were wrong."""
    solver = problem.solver()
    finite = problem.market.finite
    variables = finite.actions
    causes = [Cause(f"{name} too {way}") for name in variables.lists for way in ("high", "low")]

    def diagnose(steps: InnerSteps) -> Diagnosis:
        at = solver.situation(steps.before)
        chosen = problem.actions.numbers(steps.actions)
        best, highest = best_actions(solver.table, solver.optimum, at)
        is_mistake = solver.advantage(steps.before, steps.actions, steps.after) < 0
        blame = []
        prices: list[Array] = []
        best_prices: list[Array] = []
        for name, values in variables.values(chosen).items():
            best_values = variables.values(best)[name]
            alone = best + variables.find(name, values)[0] - variables.find(name, best_values)[0]
            loss = highest - action_values(solver.table, solver.optimum, at, alone)
            share = is_mistake * np.maximum(loss, 1e-300)
            blame += [share * (values > best_values), share * (values < best_values)]
            prices += [values] * 2
            best_prices += [best_values] * 2
        axes = finite.states.values(at.state)
        if finite.periods:
            axes["time_left"] = finite.periods - at.period
        stock = [axes.get("stock", 0 * best)] * len(causes)
        return Diagnosis(axes, *map(np.column_stack, (blame, prices, best_prices, stock)))

    return Diagnoser(causes, diagnose)
