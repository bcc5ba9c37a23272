"""Abazari and Zakeri's comparison of fixed and dynamic prices."""

import functools
import itertools
import math
from typing import Any

import gymnasium as gym
import numpy as np
from scipy import special

import pricing_gym.baselines as baselines
from pricing_gym.core import Array
from pricing_gym.core.progress import track
from pricing_gym.evaluation.exact import bound
from pricing_gym.papers.exhibit import Cell, Exhibit, Line, Panel, exact, printed_rows

_PAPER = "Abazari and Zakeri, on Gallego and van Ryzin's model"
_LOGIT_SLOPE = 1 + special.lambertw(1 / math.e).real
#: The paper's a and b, for which the best price and its sales rate are 1.
_CURVES = {
    "exponential": (math.e, 1),
    "linear": (2, 1),
    "logit": (1 + math.exp(_LOGIT_SLOPE), _LOGIT_SLOPE),
}
_FLIGHTS = {
    "exponential": (2.3579, 0.004332),
    "linear": (518 / 320, 1 / 320),
    "logit": (3.87534, 0.00533),
}
_RULES = ["fluid_price", "fixed_price", "run_out_rate", "revenue_approximation"]
#: The variants of revenue approximation, by the weight of its lower bound.
_VARIANTS = {"upper_only": 0, "lower_only": 1}
_STOCKS = range(1, 21)
_HORIZONS = (10, 40)


def _make(kind: str, units: int, horizon: float, curves: Any = _CURVES, **arguments: Any) -> Any:
    a, b = curves[kind]
    demand = {"kind": kind, "scale": (a if kind == "linear" else 1) / b}
    rate = a / 2 if kind == "logit" else a
    return gym.make(
        "FiniteHorizon-v0",
        inventory=units,
        horizon=horizon,
        arrival_rate=rate,
        demand=demand,
        **arguments,
    )


def _column(env: Any, name: str) -> float:
    """Return the optimum, or a rule's share of it."""
    if name in _VARIANTS:
        return exact(env, _RULES[-1], lower_weight=_VARIANTS[name]) / bound(env)
    return bound(env) if name == "optimum" else exact(env, name) / bound(env)


def bounds() -> Exhibit:
    horizons = np.linspace(0.5, 40, 28)
    gaps = []
    cells = []

    def lower(kind: str, horizon: float) -> float:
        return 5 * bound(_make(kind, 1, horizon / 5))

    for kind in _CURVES:
        row = [100 * (1 - lower(kind, t) / bound(_make(kind, 5, t))) for t in horizons]
        gaps.append(Line(kind, horizons, row, "-"))
    envs = [_make("linear", 5, t) for t in horizons]
    values = [
        Line("upper bound", horizons, [bound(env, "fluid") for env in envs], "-"),
        Line("optimum", horizons, [bound(env) for env in envs], "-"),
        Line("lower bound", horizons, [lower("linear", t) for t in horizons], "-"),
    ]
    for group, lines in (("gap of the lower bound", gaps), ("linear demand", values)):
        cells += [
            Cell(group, f"{line.label}, T = {t:.3g}", y)
            for line in lines
            for t, y in zip(horizons, line.up, strict=True)
        ]
    panels = [
        Panel("Figure 1", "horizon", "gap of the lower bound (%)", gaps),
        Panel("Figure 2: linear demand", "horizon", "revenue", values),
    ]
    note = "The two bounds that revenue approximation blends. The stock, 5, is ours."
    return Exhibit(_PAPER, "Figures 1 and 2: bounds", note, cells, "bounds", panels)


def price_paths() -> Exhibit:
    printed = {
        "linear": ("6.1840 6.2795 6.4268 6.4844 6.4857", "1.5 1.419305"),
        "logit": ("6.7782 6.7782 6.9535 7.0711 7.0737", "1.6441 1.6439"),
    }
    times = np.linspace(0, 10, 400)
    cells = []
    panels = []
    stock = 5 - np.searchsorted([1.5, 4, 5, 8], times)
    states = np.column_stack([stock / 5, 1 - times / 10])
    for kind, (revenues, prices) in printed.items():
        env = _make(kind, 5, 10, actions="price")
        lines = []
        for name, figure in zip([*_RULES, "optimal"], revenues.split(), strict=True):
            policy = baselines.make(name, env)
            policy = policy.at_each_instant() if name == "optimal" else policy
            lines.append(Line(name, times, policy.predict(states)[0][:, 0], "-"))
            cells.append(Cell(f"{kind}, revenues", name, exact(env, name), figure))
        cells += [
            Cell(f"{kind}, prices", line.label, line.up[0], figure)
            for line, figure in zip(lines, prices.split(), strict=False)
        ]
        panels.append(Panel(f"{kind} demand", "time", "price", lines))
    note = (
        "Five units and T = 10. As in the paper, all policies are shown with the same times of "
        "sale; those are ours. Prices fall between sales and jump at each, as the text says."
    )
    return Exhibit(_PAPER, "Figures 3 and 4: price paths", note, cells, "paths", panels)


def _table(kind: str, horizon: int) -> dict[str, Array]:
    """Return each column of the paper's table, for its twenty stocks."""
    names = ["optimum", *_RULES, *_VARIANTS]
    envs = [_make(kind, x, horizon) for x in _STOCKS]
    rows = [[_column(env, name) for name in names] for env in track(envs, f"{kind} demand")]
    return dict(zip(names, np.transpose(rows), strict=True))


def _with_mean(column: Array) -> list[tuple[str, float]]:
    return [*zip(map(str, _STOCKS), column, strict=True), ("mean", column.mean())]


def fixed_and_dynamic() -> Exhibit:
    printed = {(r["curve"], int(r["horizon"]), r["units"]): r for r in printed_rows("season")}
    cells = []
    for kind, horizon in itertools.product(("exponential", "linear"), _HORIZONS):
        for name, column in _table(kind, horizon).items():
            cells += [
                Cell(
                    f"{kind}, T = {horizon}",
                    f"{name}, n = {x}",
                    value,
                    printed[kind, horizon, x][name],
                )
                for x, value in _with_mean(column)
            ]
    note = (
        "The optimum, and six rules' shares of it. With one unit and exponential demand the "
        "optimum is ln(1 + T), so 3.3327 is a misprint, which also enters its column's mean."
    )
    return Exhibit(_PAPER, "Tables 2 and 3: fixed and dynamic prices", note, cells)


def logit() -> Exhibit:
    least = {10: ["0.8506", "0.9452", "0.9764", "0.9983"], 40: ["0.7827", "0.9350", "0.9953", ""]}
    gains = {10: ("3.97", "2.20"), 40: ("7.99", "5.15")}
    cells = []
    panels = []
    for horizon in _HORIZONS:
        table = _table("logit", horizon)
        group = f"T = {horizon}"
        for name, column in table.items():
            cells += [Cell(group, f"{name}, n = {x}", value) for x, value in _with_mean(column)]
        for name, figure in zip(_RULES, least[horizon], strict=True):
            cells.append(Cell(group, f"least share of {name}", table[name].min(), figure))
        for name, figure in zip(_RULES, gains[horizon], strict=False):
            gain = 100 * np.mean(table[_RULES[-1]] / table[name] - 1)
            cells.append(
                Cell(group, f"mean gain of revenue_approximation over {name} (%)", gain, figure)
            )
        lines = [Line(name, _STOCKS, table[name]) for name in _RULES]
        panels.append(Panel(f"logit demand, {group}", "units", "share of the optimum", lines))
    note = (
        "Our copy of this table repeats the linear one, so it is computed in full, and compared "
        "with the figures in the text."
    )
    return Exhibit(_PAPER, "Table 4: logit demand", note, cells, "logit", panels)


def by_horizon() -> Exhibit:
    horizons = np.array([1, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 30, 40])
    cells = []
    panels = []
    for kind in _CURVES:
        envs = [_make(kind, 5, t) for t in horizons]
        shares = np.transpose([[_column(env, name) for name in _RULES] for env in envs])
        lines = [Line(name, horizons, row) for name, row in zip(_RULES, shares, strict=True)]
        cells += [
            Cell(kind, f"{line.label}, T = {t}", y)
            for line in lines
            for t, y in zip(horizons, line.up, strict=True)
        ]
        dip = horizons[int(shares[2].argmin())]
        cells.append(Cell(kind, "the horizon at which run_out_rate dips", dip, "5"))
        panels.append(Panel(f"{kind} demand", "horizon", "share of the optimum", lines))
    note = (
        "Five units. The fluid price dips where the stock starts to bind, recovers, and then "
        "falls, as the text says."
    )
    return Exhibit(_PAPER, "Figure 5: by horizon", note, cells, "horizon", panels)


def flights() -> Exhibit:
    cells = []
    for row in track(printed_rows("flights"), "solving flights"):
        kind = row["curve"]
        units = int(row["units"])
        horizon = int(row["horizon"])
        env = _make(kind, units, horizon, _FLIGHTS)
        for name in ["optimum", *_RULES]:
            group = f"{kind}, {'optimum' if name == 'optimum' else 'shares'}"
            cells.append(
                Cell(group, f"{name}, n = {units}, T = {horizon}", _column(env, name), row[name])
            )
    note = (
        "Our copy cuts off the revenues' last digits, so the optimum and the shares are compared. "
        "The logit curve's printed b has three digits, too few to fix the optimum. Its printed "
        "run-out shares are too low, for no cause that we know."
    )
    return Exhibit(_PAPER, "Table 5: large flights", note, cells)


def periodic_prices() -> Exhibit:
    cases = list(itertools.product(_HORIZONS, (1, 2, 3, 5, 8, 10)))
    cells = []
    printed = {tuple(row.values())[:4]: row for row in printed_rows("periods")}
    optimum = functools.cache(lambda *case: bound(_make(*case)))
    for kind, rule in track(list(itertools.product(_CURVES, _RULES[2:])), "solving each table"):
        for periods in [*range(1, 11), None]:
            shares = [
                exact(_make(kind, x, t, periods=periods), rule) / optimum(kind, x, t)
                for t, x in cases
            ]
            for (t, x), share in zip(
                [*cases, ("mean", "mean")], [*shares, float(np.mean(shares))], strict=True
            ):
                figure = printed.get((kind, rule, str(t), str(x)), {}).get(
                    str(periods or "continuous"), ""
                )
                what = f"T = {t}, n = {x}" if t != "mean" else t
                cells.append(Cell(f"{kind}, {rule}", f"{what}, periods = {periods}", share, figure))
    note = (
        "Shares of the continuous optimum. Many printed shares are too low, most of them of the "
        "run-out rate at T = 40, for no cause that we know; the tests confirm some of ours by "
        "simulation. Table 7 is titled exponential but is linear, and its rows for ten units are "
        "read one column to the left. Our copy of Table 8 repeats Table 7, so the logit cells "
        "have nothing to be compared with."
    )
    return Exhibit(_PAPER, "Tables 6 to 8: a few price changes", note, cells)


EXHIBITS = [bounds, price_paths, fixed_and_dynamic, logit, by_horizon, flights, periodic_prices]
