"""One episode as a picture, beside the policy's prices over the state."""

from functools import singledispatch
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter

from pricing_gym.core import Array, checks
from pricing_gym.core.problem import Problem
from pricing_gym.envs.rendering import Moment, draw_prices, draw_stock
from pricing_gym.evaluation.actor import Actor
from pricing_gym.evaluation.matching import actor_for
from pricing_gym.families.learning.problem import LearningProblem
from pricing_gym.families.network.problem import Network
from pricing_gym.families.unknown_demand.problem import UnknownDemand
from pricing_gym.market.fluid import demand_rate
from pricing_gym.market.streams import Draws
from pricing_gym.plots.canvas import BLUE, canvas, save, short
from pricing_gym.plots.policy import draw_policy, lowest_open_fares

_SEEDS_TRIED, _BELIEF_DRAWS, _MOST_POINTS = 30, 2000, 200


class Episode:
    def __init__(self, problem: Problem, actor: Actor, seed: int) -> None:
        env: Any = gym.make(problem.id, render_mode="ansi", **problem.arguments)
        self.seed = seed
        actor.begin(seed, 1)
        observations, actions, ended = [env.reset(seed=seed)[0]], [], False
        while not ended:
            actions.append(problem.actions.rows(action := actor.act(observations[-1], None), None))
            observation, _, terminated, truncated, self.last_info = env.step(action)
            observations.append(observation)
            ended = terminated or truncated
        self.observations, self.actions = np.array(observations, dtype=float), np.vstack(actions)
        self.history: list[Moment] = env.unwrapped.screen.history
        self.times = np.array([moment.time for moment in self.history])

    @property
    def share_sold(self) -> float:
        return 1 - self.history[-1].stock.sum() / self.history[0].stock.sum()


@singledispatch
def _draw_actions(problem: Problem, prices: Axes, stocks: Axes, episode: Episode) -> None:
    """The titles of the two upper panels, and anything more in them."""
    prices.set_title("posted price; dots: sales")
    if len(episode.history[0].stock) > 1:
        stocks.set_title("a colour per store")


@singledispatch
def _draw_outcome(problem: Problem, axes: Axes, episode: Episode) -> None:
    """What the seller learnt or, where there is nothing to learn, earned."""
    axes.step(episode.times, np.cumsum([moment.reward for moment in episode.history]), where="post")
    axes.set(ylabel="revenue so far", xlabel="time")


@_draw_outcome.register
def _belief(problem: LearningProblem, axes: Axes, episode: Episode) -> None:
    model = problem.model
    shown = np.unique(np.linspace(0, len(episode.times) - 1, _MOST_POINTS).astype(int))
    _, belief = problem.observer.read(np.repeat(episode.observations[shown], _BELIEF_DRAWS, axis=0))
    lanes = np.tile(np.arange(_BELIEF_DRAWS, dtype=np.uint64), len(shown))
    draws = belief.sample(Draws(np.column_stack([lanes, 0 * lanes]))) * model.discount_rate
    low, high = np.quantile(draws.reshape(len(shown), _BELIEF_DRAWS, -1), [0.05, 0.95], axis=1)
    means, times = belief.mean[::_BELIEF_DRAWS] * model.discount_rate, episode.times[shown]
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
def _curve(problem: UnknownDemand, axes: Axes, episode: Episode) -> None:
    market, info = problem.market, episode.last_info
    prices = np.linspace(problem.actions.low, problem.actions.high, 200)
    rates = demand_rate(market.linear, info["intercept"], info["sensitivity"], prices)
    axes.plot(prices, rates * market.market_size / market.periods, "k--", label="hidden curve")
    seen: Array = np.array([(step.paid[0], step.sales[0]) for step in episode.history[1:]])
    axes.plot(*seen.T, ".", color=BLUE, alpha=0.6, label="what the seller saw")
    axes.set(xlabel="price", ylabel="sales in a period")
    axes.legend()


@_draw_actions.register
def _bid_prices(problem: Network, prices: Axes, stocks: Axes, episode: Episode) -> None:
    if problem.actions.mode == "offer_set":
        seats = problem.observer.read(episode.observations[:-1]).seats
        offers = problem.actions.offers(episode.actions)
        fares = lowest_open_fares(problem.model.instance, seats, offers)
        prices.step(episode.times[1:], fares, where="pre", linewidth=1.3)
    lines = {
        "offer_set": "lowest open fare on each leg, and ",
        "bid_prices": "bid price of each leg, and ",
    }
    prices.set(title=lines.get(problem.actions.mode, "") + "fares sold", ylabel="money")
    if problem.model.instance.legs > 1:
        stocks.set_title("a colour per leg")


def show(problem: Problem, policy: Any, name: str, out: Path, seed: int | None = None) -> None:
    """Without a seed, draw the first one that sells half of the stock: many markets sell none."""
    seeds = range(_SEEDS_TRIED) if seed is None else [checks.seed("--seed", seed)]
    actor = actor_for(policy, gym.make(problem.id, **problem.arguments))
    for candidate in seeds:
        episode = Episode(problem, actor, candidate)
        if episode.share_sold >= 0.5:
            break
    with canvas(11, 6.6) as figure:
        panels = figure.subplot_mosaic("AD;BD;CD", width_ratios=(1.15, 1))
        draw_prices(panels["A"], episode.history)
        draw_stock(panels["B"], episode.history)
        panels["B"].sharex(panels["A"])
        panels["B"].set_xlabel("time")
        _draw_actions(problem, panels["A"], panels["B"], episode)
        _draw_outcome(problem, panels["C"], episode)
        draw_policy(problem, panels["D"], actor)
        revenue = sum(moment.reward for moment in episode.history)
        figure.suptitle(
            f"{short(name, 50)} in {problem.id}: seed {episode.seed}, revenue {revenue:,.6g}"
        )
        save(figure, out)
