"""Besbes and Zeevi's paper. All of it is simulated."""

import itertools
import math
from typing import Any

import gymnasium as gym
import numpy as np

import pricing_gym.baselines as baselines
from pricing_gym.core import Array
from pricing_gym.core.progress import track
from pricing_gym.evaluation.scores import Score, evaluate
from pricing_gym.papers.exhibit import Cell, Exhibit, Line, Panel

_PAPER = "Besbes and Zeevi (2009)"
_ID = "UnknownDemand-v0"
_SIZES = 10 ** np.arange(2, 7)
#: Enough that rounding the phases hardly matters, for markets of a million and of 10,000.
_MANY_PERIODS = 2000
_PERIODS = 400


def _curve(kind: str, intercept: float, slope: float) -> dict[str, Any]:
    return {"kind": kind, "intercept": [intercept] * 2, "sensitivity": [slope] * 2}


def _regret(score: Score) -> tuple[float, float]:
    """Return the share of the bound that a score falls short by, and its standard error."""
    bound = score.reference or math.nan
    return 1 - score.mean / bound, score.std_error / bound


def _by_size(name: str, curve: dict[str, Any], ratio: int, **keywords: Any) -> Array:
    """Return a baseline's regrets and their standard errors, shaped (2, market sizes)."""
    rows = []
    for size in track(_SIZES.tolist(), f"scoring {name}"):
        env = gym.make(
            _ID,
            curves=curve,
            market_size=size,
            inventory_ratio=ratio,
            periods=_MANY_PERIODS,
            price_range=[0.1, 10],
        )
        rows.append(_regret(evaluate(baselines.make(name, env, **keywords), env, 400)))
    return np.transpose(rows)


def _cells(group: str, name: str, regrets: Array) -> list[Cell]:
    return [
        Cell(group, f"{name}, n = {n}", value, "", error)
        for n, value, error in zip(_SIZES, *regrets, strict=True)
    ]


def regret_slopes() -> Exhibit:
    cells = []
    panels = []
    logs = np.log(_SIZES) - np.log(_SIZES).mean()
    for kind, intercept, slope in (("exponential", 10 * math.e, 0.5), ("linear", 30, 3)):
        known = {"sensitivity": slope} if kind == "exponential" else {"intercept": intercept}
        lines = []
        for name in ("nonparametric", "parametric", "multistage"):
            keywords = {} if name == "nonparametric" else {"test_prices": [7.5], "known": known}
            regrets, errors = found = _by_size(name, _curve(kind, intercept, slope), 20, **keywords)
            weights = logs / (logs @ logs)
            fitted = weights @ np.log(regrets)
            error = np.linalg.norm(weights * errors / regrets)
            figure = "-0.54" if name == "multistage" else ""
            cells += [
                *_cells(kind, name, found),
                Cell(kind, f"slope of {name}", fitted, figure, float(error), kind == "linear"),
            ]
            lines.append(Line(f"{name}: slope {fitted:.2f}", _SIZES, regrets))
        panels.append(Panel(f"{kind} demand", "market size", "regret", lines, "xy"))
    note = (
        "The theory's slopes are −1/4, −1/3 and −1/2, and the text calls the fitted ones very "
        "close to them. Only one is legible in our copy, without its panel, so it stands beside "
        "both. The paper states no test prices, and they can bend the slope: ours is 7.5."
    )
    return Exhibit(_PAPER, "Figure 1: how regret falls", note, cells, "regret", panels)


def misspecification() -> Exhibit:
    cells = []
    panels = []
    for (kind, other, *parameters), ratio in itertools.product(
        (("exponential", "linear", 10 * math.e, 1), ("linear", "exponential", 30, 3)), (8, 20)
    ):
        curve = _curve(kind, *parameters)
        group = f"{kind}, x = {ratio}"
        found = {
            "right family": _by_size("parametric", curve, ratio, test_prices=[2, 4]),
            "wrong family": _by_size("parametric", curve, ratio, test_prices=[2, 4], family=other),
            "nonparametric": _by_size("nonparametric", curve, ratio),
        }
        cells += [cell for name, regrets in found.items() for cell in _cells(group, name, regrets)]
        regret, error = found["right family"][:, 0]
        cells.append(Cell(group, "the right family's share at n = 100", 1 - regret, "0.9", error))
        lines = [Line(name, _SIZES, regrets[0]) for name, regrets in found.items()]
        panels.append(Panel(group, "market size", "regret", lines, "x"))
    note = (
        "With the wrong family, regret levels off above zero, as the text says. The levels depend "
        "on the test prices, which are ours: 2 and 4."
    )
    return Exhibit(_PAPER, "Figure 2: a wrong family", note, cells, "misspecified", panels)


def _worst_regret(name: str, curves: dict[str, Any], **arguments: Any) -> tuple[float, float]:
    """Return the largest regret over 100 random demand curves, and its standard error.

    The worst five are scored again on new episodes, to reduce selection bias.
    """
    lows, highs = np.transpose([curves["intercept"], curves["sensitivity"]])
    draws = np.random.default_rng(0).uniform(lows, highs, (100, 2))
    tasks = [{"truth": {"curves": _curve(curves["kind"], *draw)}} for draw in draws]
    for seed, episodes in enumerate((10, 300)):
        env = gym.make(
            _ID, curves=curves, tasks=tasks, periods=_PERIODS, price_range=[5, 10], **arguments
        )
        scores = evaluate(baselines.make(name, env), env, episodes * len(tasks), seed).by_task
        regrets = [_regret(score) for score in scores]
        tasks = [tasks[i] for i in np.argsort(np.array(regrets)[:, 0])[-5:]]
    return max(regrets)


def regret_constants() -> Exhibit:
    classes = {
        "exponential": {"intercept": [5, 10], "sensitivity": [0.1, 0.2]},
        "linear": {"intercept": [10, 20], "sensitivity": [0.2, 1]},
    }
    printed = {
        ("exponential", "nonparametric"): "0.92 1.04 1.07 0.66 0.75 0.77",
        ("exponential", "parametric"): "0.79 0.79 0.79 0.61 0.53 0.39",
        ("linear", "nonparametric"): "1.09 1.25 1.31 0.74 0.85 0.87",
        ("linear", "parametric"): "1.11 1.11 1.11 0.58 0.60 0.54",
    }
    cells = list[Cell]()
    panels = list[Panel]()
    sizes = [100, 1000, 10_000]
    for (kind, name), figures in track(list(printed.items()), "searching each class"):
        group_cells = []
        group = f"{kind}, {name}"
        for (ratio, size), figure in zip(
            itertools.product((5, 10), sizes), figures.split(), strict=True
        ):
            regret, error = _worst_regret(
                name, {"kind": kind} | classes[kind], market_size=size, inventory_ratio=ratio
            )
            root = size ** (1 / 4 if name == "nonparametric" else 1 / 3)
            group_cells.append(
                Cell(group, f"x = {ratio}, n = {size}", regret * root, figure, error * root)
            )
        lines = []
        for colour, (ratio, part) in enumerate(((5, group_cells[:3]), (10, group_cells[3:]))):
            lines.append(Line(f"x = {ratio}", sizes, [cell.ours for cell in part], ".-", colour))
            lines.append(
                Line("printed", sizes, [float(cell.printed) for cell in part], "x", colour)
            )
        cells = cells + group_cells
        panels = [*panels, Panel(group, "market size", "constant", lines, "x")]
    note = (
        "The worst regret of 100 drawn curves, times the market size's fourth or third root. The "
        "draws and the test prices are ours, so last digits cannot agree. Only the nonparametric "
        "policy on the linear class comes near. In the exponential class the stock never binds, so "
        "our two lines coincide and the paper's do not; we do not know why."
    )
    return Exhibit(_PAPER, "Table 1: the constants", note, cells, "constants", panels)


EXHIBITS = [regret_slopes, misspecification, regret_constants]
