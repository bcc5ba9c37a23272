"""Araman and Caldentey's paper. Their q is the chance of the low rate."""

import functools
import itertools
import math
from typing import Any

import gymnasium as gym
import numpy as np

import pricing_gym.baselines as baselines
from pricing_gym.core import Array
from pricing_gym.core.progress import track
from pricing_gym.envs.registry import problem_of
from pricing_gym.evaluation.exact import bound
from pricing_gym.explanation.thresholds import thresholds
from pricing_gym.families.store.two_point import TwoPoints
from pricing_gym.market.demand import read_demand
from pricing_gym.papers.exhibit import Cell, Exhibit, Line, Panel, as_repeats, exact, printed_rows

_PAPER = "Araman and Caldentey (2009)"
_GOING_ON = "Nonperishable-v0"
_STOPPING = "NonperishableStopping-v0"
_QS = np.array([0, 0.2, 0.4, 0.6, 0.8, 1])
#: The figures' market: its demand curve, Λ, and the low and the high θ.
_PICTURED = ("exponential", 10, 0.8, 1.2)
Market = tuple[str, float, float, float]


def _make(env_id: str, market: Market, q: float, units: int, **arguments: Any) -> Any:
    """Make an environment with the paper's parameters, α = r = 1, and the terminal reward at which
    θ = 1 breaks even.
    """
    kind, size, low, high = market
    demand = {"kind": kind, "scale": {"exponential": 1, "linear": size, "quadratic": size**2}[kind]}
    prior = {"kind": "points", "values": [low * size, high * size], "weights": [q, 1 - q]}
    reward = size * float(read_demand(demand)[1].profit(0.0))
    return gym.make(
        env_id, inventory=units, demand=demand, prior=prior, terminal_reward=reward, **arguments
    )


def _two_points(env: Any) -> TwoPoints:
    model: Any = problem_of(env).model
    return TwoPoints(model)


def known_rates() -> Exhibit:
    costs = np.linspace(-1.5, 3, 46)
    stocks = range(1, 31)
    (_, demand) = read_demand({"kind": "exponential"})
    values = []
    rates = []
    cells = []
    for q, theta in ((0, 1.2), (1, 0.8)):
        worth = np.array([bound(_make(_GOING_ON, _PICTURED, q, x)) for x in stocks])
        reward = problem_of(_make(_GOING_ON, _PICTURED, q, 1)).arguments["terminal_reward"]
        values.append(Line(f"θ = {theta}", stocks, worth))
        rates.append(
            Line(
                f"θ = {theta}",
                stocks,
                10 * demand.chance(demand.best(np.diff(worth, prepend=reward))),
            )
        )
        cells += [
            Cell(f"θ = {theta}", f"W({x})", value) for x, value in zip(stocks, worth, strict=True)
        ]
    cells.append(Cell("Figure 2", "the terminal reward", reward, "3.68"))
    paths = []
    for q, theta in ((0, 1.2), (1, 0.8)):
        truth = {"prior": {"kind": "points", "values": [10 * theta]}}
        env = _make(
            _GOING_ON,
            _PICTURED,
            0.5,
            35,
            truth=truth,
            actions="price",
            discount_rate=1e-3,
            clock=4000,
        )
        observer: Any = problem_of(env).observer
        seen = [env.reset(seed=q)[0]]
        times = [0.0]
        ended = False
        while not ended:
            observation, _, ended, _, info = env.step([math.log(10)])
            seen = [*seen, observation]
            times = [*times, info["time"]]
        means = 1e-3 * observer.read(np.array(seen, dtype=float))[1].mean[:, 0]
        paths.append(Line(f"θ = {theta}", times, (12 - means) / 4, "-"))
    panels = [
        Panel(
            "Figure 1: Ψ, whose inverse is Φ",
            "cost of a unit",
            "best profit rate",
            [Line("", costs, 10 * demand.profit(costs), "-")],
        ),
        Panel("Figure 3: beliefs at one price", "time", "q", paths),
        Panel("Figure 2, left", "units", "value", values),
        Panel("Figure 2, right", "units", "optimal demand intensity", rates),
    ]
    note = (
        "The value rises with the stock towards θR in the large market, and falls towards it in "
        "the small one, as Proposition 1 says. Figure 3 shows one simulated episode for each."
    )
    return Exhibit(
        _PAPER, "Figures 1 to 3: known rates, and the belief", note, cells, "known", panels
    )


_STOCKS = [1, 5, 10, 50, 100]
_HELD = {"fixed_price": {}, "two_price": {}, 'two_price, switch="best"': {"switch": "best"}}


def _held_values(market: Market, q: float) -> Array:
    envs = [_make(_GOING_ON, market, q, units) for units in _STOCKS]
    return np.array(
        [
            [exact(env, name.split(",")[0], **keywords) for env in envs]
            for name, keywords in _HELD.items()
        ]
    )


def _losses_going_on(market: Market, held_values: Any) -> Array:
    """Return each rule's loss against the optimum without stopping, in percent, shaped (rules,
    beliefs, stocks).
    """
    env = _make(_GOING_ON, market, 0.5, max(_STOCKS))
    points = _two_points(env)
    tables = [points.optimum(stopping=False)]
    for name in ("asymptotic", "myopic"):
        offers = functools.partial(baselines.make(name, env).offers, draws=None)
        tables.append(points.policy_values(offers))
    best, *values = (
        np.transpose([points.at(table[x], 1 - _QS) for x in _STOCKS]) for table in tables
    )
    kind, size, low, high = market
    # Where one rate is certain, the other does not matter, and markets share their values.
    alike = [(kind, size, low if q > 0 else high, high if q < 1 else low) for q in _QS]
    held = np.stack([held_values(*case) for case in zip(alike, _QS, strict=True)], axis=1)
    return 100 * (1 - np.vstack([values, held]) / best)


def _compared(table: str, group: str, rule: str, losses: Array, stocks: list[int]) -> list[Cell]:
    rows = [row for row in printed_rows(table) if row["rule"] == rule]
    return [
        Cell(group, f"{rule}, q = {row['q']}, n = {units}", loss, row[str(units)])
        for row, row_losses in zip(rows, losses, strict=True)
        for units, loss in zip(stocks, row_losses, strict=True)
    ]


def without_stopping() -> Exhibit:
    kinds = ("exponential", "linear", "quadratic")
    highs = np.linspace(1.1, 8, 5).tolist()
    markets = list(itertools.product(kinds, (1, 10.5, 20), (0.1, 0.5, 0.9), highs))
    held_values = functools.cache(_held_values)
    losses = np.mean(
        [_losses_going_on(each, held_values) for each in track(markets, "averaging markets")], 0
    )
    cells = []
    for name, row_losses in zip(["asymptotic", "myopic", *_HELD], losses, strict=True):
        rule, _, further_reading = name.partition(",")
        compared = _compared("going_on", name, rule, row_losses, _STOCKS)
        cells += as_repeats(compared) if further_reading else compared
    note = (
        f"Percent below the optimum, averaged over {len(markets)} markets. The paper averages 225 "
        "from the same ranges and does not list them, so last digits cannot agree. Its text "
        "changes the price at the first sale, but its figures are nearer those of "
        '`switch="best"`, a reading that was found by search. The myopic loss ranges from nothing '
        "to everything, so its mean depends on the markets chosen. At q = 1 the paper has a fixed "
        "price lose even with 100 units, where ours is all but optimal."
    )
    return Exhibit(_PAPER, "Table 1: heuristics without stopping", note, cells)


def stopping_beliefs() -> Exhibit:
    found = thresholds(_make(_STOPPING, _PICTURED, 0.5, 40))
    lines = [
        Line("stop above", found.stock, 1 - found.stop),
        Line("break even", found.stock, 1 - found.break_even),
    ]
    printed = {("stop above", 1): "0.5", ("break even", 5): "< 0.48", ("break even", 15): "> 0.48"}
    cells = [
        Cell(line.label, f"q at n = {x}", q, printed.get((line.label, x), ""))
        for line in lines
        for x, q in zip(found.stock, line.up, strict=True)
    ]
    points = _two_points(_make(_STOPPING, _PICTURED, 0.5, 10))
    qs = np.linspace(0, 1, 101)
    best = points.at(points.optimum(stopping=True)[-1], 1 - qs)
    (lower, upper) = points.linear_bounds(1 - qs)
    bounds = [
        Line(name, qs, row, "-")
        for name, row in (("upper bound", upper), ("optimum", best), ("lower bound", lower))
    ]
    cells += [
        Cell(line.label, f"q = {q:g}", y)
        for line in bounds
        for q, y in zip(qs[::10], line.up[::10], strict=True)
    ]
    panels = [
        Panel("Figures 4 and 5", "units", "q", lines),
        Panel("Figure 6: ten units", "q", "value", bounds),
    ]
    note = (
        "Both thresholds rise with the stock, and the bounds (26) hold the optimum between them, "
        "as the text says."
    )
    return Exhibit(
        _PAPER, "Figures 4 to 6: thresholds and bounds", note, cells, "thresholds", panels
    )


def with_stopping() -> Exhibit:
    stocks = [1, 5, 10, 25, 100]
    rules = ["myopic", "lower_bound", "upper_bound", "hybrid"]
    cells = []
    for thetas, stops in (((0.8, 1.2), ["own"]), ((0.5, 2), ["own", "optimal"])):
        losses = np.empty((len(stops), len(rules), len(_QS), len(stocks)))
        # The rules need two points, so a certain belief is taken as nearly so.
        cases = list(itertools.product(enumerate(np.clip(_QS, 1e-9, 1 - 1e-9)), enumerate(stocks)))
        for (i, q), (j, units) in track(cases, "solving each case"):
            env = _make(_STOPPING, ("exponential", 10, thetas[0], thetas[1]), q, units)
            values = [[exact(env, rule, stop=stop) for rule in rules] for stop in stops]
            losses[:, :, i, j] = 100 * (1 - np.array(values) / bound(env))
        for stop, by_rule in zip(stops, losses, strict=True):
            for rule, row_losses in zip(rules, by_rule, strict=True):
                compared = _compared(
                    "stopping", f'θ = {thetas}, stop="{stop}"', rule, row_losses, stocks
                )
                cells += compared if thetas == (0.8, 1.2) else as_repeats(compared)
    note = (
        "Percent below the optimum, under three readings: the paper gives no θ here, nor says when "
        "its heuristics stop. The first has its figures' θ. The last was found by search, as the "
        "best of 918, and so is a fit. It comes near but for `hybrid` at small stocks. The cells "
        "that agree are mostly the zeros at a certain belief."
    )
    panels = []
    for rule in rules:
        rule_cells = [c for c in cells if c.what.startswith(f"{rule}, q = 0.6")]
        lines = [Line("printed", stocks, [float(c.printed) for c in rule_cells[:5]], "x")]
        lines += [
            Line(rule_cells[i].group, stocks, [c.ours for c in rule_cells[i : i + 5]])
            for i in (0, 5, 10)
        ]
        panels.append(Panel(f"{rule}, q = 0.6", "units", "loss (%)", lines, "x"))
    return Exhibit(_PAPER, "Table 2: heuristics with stopping", note, cells, "stopping", panels)


EXHIBITS = [known_rates, without_stopping, stopping_beliefs, with_stopping]
