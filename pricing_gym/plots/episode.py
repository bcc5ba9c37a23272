"""One episode as a picture, beside the policy's prices over the state."""

import contextlib
import itertools
from functools import singledispatch
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from pricing_gym.core import Array, checks
from pricing_gym.core.problem import HistoryObserver, Problem
from pricing_gym.envs.registry import problem_of
from pricing_gym.envs.rendering import Moment, draw_history
from pricing_gym.envs.shell import NotStepped
from pricing_gym.evaluation.episodes import single_episodes
from pricing_gym.evaluation.isolation import held_still
from pricing_gym.evaluation.matching import actor_for
from pricing_gym.evaluation.policies import Actor, PolicyLike
from pricing_gym.evaluation.stacks import Stack
from pricing_gym.evaluation.transitions import InnerSteps
from pricing_gym.families.competition.problem import GameProblem
from pricing_gym.families.finite.problem import FiniteProblem
from pricing_gym.families.learning.problem import LearningProblem
from pricing_gym.families.network.problem import Network
from pricing_gym.families.store.problem import two_points_of
from pricing_gym.families.store.two_point import TwoPoints
from pricing_gym.families.two_markets.problem import TwoMarkets
from pricing_gym.families.unknown_demand.problem import UnknownDemand
from pricing_gym.market.fluid import demand_rate
from pricing_gym.market.streams import Draws
from pricing_gym.plots import finite as _registers_its_picture  # noqa: F401
from pricing_gym.plots.canvas import BLUE, GREY, ORANGE, canvas, save, short
from pricing_gym.plots.policy import MARKETS, benchmark, draw_policy, lowest_open_fares

_SEEDS_TRIED = 100
_BELIEF_DRAWS = 2000
_MOST_POINTS = 200
_MOST_TURNS = 5


class Episode:
    """One episode of an environment that was made with a render mode."""

    def __init__(self, env: Any, actor: Actor, seed: int) -> None:
        problem = problem_of(env)
        self.seed = seed
        for _, transitions in single_episodes(actor, Stack(env), seed, 1):
            self.history: list[Moment] = list(env.unwrapped.renderer.history)
            steps = InnerSteps.joined([each.inner for each in transitions if each.inner])
            last: Any = transitions[-1].result
        self.last_info = last[4]
        observations = [*steps.observations, last[0]]
        self.states = np.hstack([steps.before, steps.after[:, -1:]])
        self.actions = steps.actions
        self.task = problem.task_in(self.states)
        shown = self.task.observer
        #: As the task alone would show them, with `observation="belief"`.
        self.observations = np.array(observations, dtype=float)[:, : len(shown.entries)]
        if isinstance(shown, HistoryObserver):
            memory = np.zeros((1, shown.recall_size))
            recalled = [shown.recall(row[None], memory) for row in self.observations]
            self.observations = np.vstack(recalled).astype(float)
        self.times = np.array([moment.time for moment in self.history])

    @property
    def share_sold(self) -> float:
        first = self.history[0].stock.sum()
        return 1 - self.history[-1].stock.sum() / first if first else 1.0


@singledispatch
def _is_telling(problem: Problem, episode: Episode) -> bool:
    """Return whether an episode shows what its problem is about. Many markets sell nothing."""
    return bool(problem.variable_names) or episode.share_sold >= 0.5


@_is_telling.register
def _shows_a_switch(problem: TwoMarkets, episode: Episode) -> bool:
    rows: Any = problem.state_layout.view(episode.states)
    has_switched = len(set(rows.hidden.market[: int(0.8 * len(episode.times))])) > 1
    return episode.share_sold >= 0.5 and (has_switched or not problem.market.switching.any())


@singledispatch
def _draw_actions(problem: Problem, prices: Axes, stocks: Axes, episode: Episode) -> None:
    """The titles of the two upper panels, and anything more in them."""
    prices.set_title("posted price; dots: sales")
    if len(episode.history[0].stock) > 1:
        stocks.set_title("a colour per store")


@_draw_actions.register
def _variables(problem: FiniteProblem, prices: Axes, stocks: Axes, episode: Episode) -> None:
    prices.set_title("the action")
    stocks.set_title("the state")


@singledispatch
def _draw_outcome(problem: Problem, axes: Axes, episode: Episode) -> None:
    """What the seller learnt or, where there is nothing to learn, earned."""
    axes.step(episode.times, np.cumsum([moment.reward for moment in episode.history]), where="post")
    axes.set(ylabel="revenue so far", xlabel="time")


@_draw_outcome.register
def _belief(problem: LearningProblem, axes: Axes, episode: Episode) -> None:
    model = problem.model
    shown = np.unique(np.linspace(0, len(episode.times) - 1, _MOST_POINTS).astype(int))
    _, belief = problem.belief_observer.read(
        np.repeat(episode.observations[shown], _BELIEF_DRAWS, axis=0)
    )
    lanes = np.tile(np.arange(_BELIEF_DRAWS, dtype=np.uint64), len(shown))
    draws = belief.sample(Draws(np.column_stack([lanes, 0 * lanes]))) * model.discount_rate
    low, high = np.quantile(draws.reshape(len(shown), _BELIEF_DRAWS, -1), [0.05, 0.95], axis=1)
    means = belief.mean[::_BELIEF_DRAWS] * model.discount_rate
    times = episode.times[shown]
    truths = problem.market.routing @ np.atleast_1d(episode.last_info["arrival_rate"])
    for store, truth in enumerate(truths):
        colour = f"C{store}"
        axes.fill_between(
            times, low[:, store], high[:, store], color=colour, alpha=0.15, linewidth=0
        )
        axes.plot(times, means[:, store], color=colour, marker=".", markersize=3)
        axes.axhline(truth, color=colour, linestyle="--", linewidth=1)
    axes.set_yscale("log")
    axes.set_ylim(
        max(min(means.min(), truths.min()), means.min() / 100) / 3,
        max(means.max(), truths.max()) * 3,
    )
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.set(
        title="belief: mean and 90% band; dashed: the truth", ylabel="arrival rate", xlabel="time"
    )


@_draw_outcome.register
def _chance(problem: TwoMarkets, axes: Axes, episode: Episode) -> None:
    rows: Any = problem.state_layout.view(episode.states)
    axes.plot(episode.times, rows.public.belief, color=BLUE, marker=".", markersize=3)
    axes.step(episode.times, rows.hidden.market, "k--", linewidth=1)
    axes.set(
        title="belief; dashed: the truth", ylabel="second market", xlabel="time", ylim=(-0.05, 1.05)
    )


@_draw_outcome.register
def _curve(problem: UnknownDemand, axes: Axes, episode: Episode) -> None:
    market = problem.market
    info = episode.last_info
    prices = np.linspace(problem.actions.low, problem.actions.high, 200)
    rates = demand_rate(market.linear, info["intercept"], info["sensitivity"], prices)
    axes.plot(prices, rates * market.market_size / market.periods, "k--", label="hidden curve")
    seen: Array = np.array([(step.paid[0], step.sales[0]) for step in episode.history[1:]])
    axes.plot(*seen.T, ".", color=BLUE, alpha=0.6, label="what the seller saw")
    axes.set(xlabel="price", ylabel="sales in a period")
    axes.legend()


@_draw_actions.register
def _rivals(problem: GameProblem, prices: Axes, stocks: Axes, episode: Episode) -> None:
    rows: Any = problem.state_layout.view(episode.states)
    posted = rows.scratch.prices[1:, 1:]
    if stocks_left := [*getattr(rows.public, "stock", [])[1:]]:
        posted = np.where(np.array(stocks_left)[:, :-1] > 0, posted, np.nan)
        stocks.step(episode.times, np.transpose(stocks_left), where="post", color=GREY, linewidth=1)
        stocks.set_ylim(0, 1.08 * rows.public.stock.max())
    prices.step(episode.times, np.hstack([posted[:, :1], posted]).T, color=GREY, linewidth=1)
    prices.set(title="posted price; dots: sales; grey: the rivals")
    prices.set_ylim(problem.actions.low * 0.98, problem.actions.high * 1.02)


@_draw_actions.register
def _bid_prices(problem: Network, prices: Axes, stocks: Axes, episode: Episode) -> None:
    if problem.actions.mode == "offer_set":
        seats = problem.belief_observer.read(episode.observations[:-1]).seats
        offers = problem.actions.offers(episode.actions, seats)
        fares = lowest_open_fares(problem.model.instance, seats, offers)
        prices.step(episode.times[1:], fares, where="pre", linewidth=1.3)
    lines = {
        "offer_set": "lowest open fare on each leg, and ",
        "bid_prices": "bid price of each leg, and ",
    }
    prices.set(title=lines.get(problem.actions.mode, "") + "fares sold", ylabel="money")
    modes = problem.belief_observer.read(episode.observations).mode
    for step in (np.flatnonzero(np.diff(modes)) + 1)[:_MOST_TURNS]:
        chances = problem.model.instance.arrival_probabilities[step - 1].sum(1)
        way = "up" if chances[modes[step]] > chances[modes[step - 1]] else "down"
        for axes in (prices, stocks):
            axes.axvline(episode.times[step], color="black", linestyle=":", linewidth=1)
        place = episode.times[step], 0.04
        stocks.text(*place, f" demand turns {way}", transform=stocks.get_xaxis_transform())
    if problem.model.instance.legs > 1:
        stocks.set_title("a colour per leg")


def _draw_thresholds(points: TwoPoints, axes: Axes, episode: Episode) -> None:
    """Drawn so that the episode runs from left to right."""
    stocks = np.arange(1, points.market.units + 1)
    market = points.market
    lines = {
        "breaks even without stopping": points.break_even_chances(),
        "stop below": points.stop_chances(),
    }
    for (label, chances), colour in zip(lines.items(), (GREY, ORANGE), strict=True):
        axes.plot(
            stocks, chances, color=colour, marker="." if len(stocks) < 30 else "", label=label
        )
    observer: Any = episode.task.belief_observer
    stock, belief = observer.read(episode.observations)
    chances = (belief.mean[:, 0] - points.low) / (points.high - points.low)
    axes.plot(stock[:, 0], chances, color=BLUE, linewidth=1, marker=".", label="this episode")
    axes.set(
        xlim=(market.units + 0.3, -0.3),
        ylim=(-0.03, 1.03),
        xlabel="stock",
        ylabel="chance of the high rate",
    )
    axes.set_title("beliefs at which selling is worth the payment")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()


def _draw_markets(env: Any, axes: Axes, actor: Actor) -> None:
    """With a history or with tasks, a policy's state cannot be drawn, so this follows episodes."""
    name, best = benchmark(problem_of(env))
    names = problem_of(env).variable_names
    for seed, (each, line) in itertools.product(range(MARKETS), ((actor, "-"), (best, "--"))):
        episode = Episode(env, each, seed)
        steps = episode.history[1:]
        posts = steps[0].prices is not None
        values = (
            [step.prices[0] for step in steps if step.prices is not None]
            if posts
            else np.cumsum([step.reward for step in steps])
        )
        axes.step(
            episode.times, [values[0], *values], line, where="pre", color=f"C{seed}", linewidth=1.2
        )
    axes.set(
        title=f"five markets; dashed: {name}",
        xlabel="time",
        ylabel=(names[1][0] if names else "price") if posts else "revenue so far",
    )


def _draw_policy_panel(env: Any, axes: Axes, actor: Actor) -> None:
    """Draw the policy over the state or, where it depends on more than that, along episodes."""
    problem = problem_of(env)
    if not problem.is_task_list and problem.observer is problem.belief_observer:
        reason = "a picture asks about states that it is not in"
        with (
            held_still([actor], seed=0),
            env.unwrapped.unreadable(reason),
            contextlib.suppress(NotStepped),
        ):
            return draw_policy(problem, axes, actor)
        axes.clear()
    _draw_markets(env, axes, actor)


def show(env: Any, policy: PolicyLike, name: str, out: Path, seed: int | None = None) -> None:
    """Draw an episode of `env`, which needs a render mode, and the policy beside it.

    Without a seed, draw the first episode that sells half of the stock and, in a market that may
    switch, sees it do so.
    """
    problem = problem_of(env)
    seeds = range(_SEEDS_TRIED) if seed is None else [checks.seed("--seed", seed)]
    actor = actor_for(policy, Stack(env))
    for candidate in seeds:
        episode = Episode(env, actor, candidate)
        if _is_telling(episode.task, episode):
            break
    task = episode.task
    points = two_points_of(task)
    if points and not (points.market.terminal_reward or points.market.salvage):
        points = None
    with canvas(11, 6.6) as figure:
        layout = "AD;AD;BD;BE;CE;CE" if points else "AD;BD;CD"
        panels = figure.subplot_mosaic(layout, width_ratios=(1.15, 1))
        draw_history(problem, panels["A"], panels["B"], episode.history)
        panels["B"].sharex(panels["A"])
        panels["B"].set_xlabel("time")
        _draw_actions(task, panels["A"], panels["B"], episode)
        _draw_outcome(task, panels["C"], episode)
        _draw_policy_panel(env, panels["D"], actor)
        if points:
            _draw_thresholds(points, panels["E"], episode)
        revenue = sum(moment.reward for moment in episode.history)
        which = "" if task is problem else f"task {episode.last_info['task']}, "
        figure.suptitle(
            f"{short(name, 50)} in {problem.id}: seed {episode.seed}, {which}revenue {revenue:,.6g}"
        )
        save(figure, out)
