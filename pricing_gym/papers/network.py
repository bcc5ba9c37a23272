"""The thesis's chapter on airline networks. The fares, periods and seeds are ours."""

import itertools
import math
from typing import Any

import gymnasium as gym
import numpy as np

import pricing_gym.baselines as baselines
from pricing_gym.core.lanes import Lanes
from pricing_gym.core.progress import track
from pricing_gym.envs.registry import problem_of
from pricing_gym.evaluation.driver import play_episodes
from pricing_gym.evaluation.matching import actor_for
from pricing_gym.evaluation.scores import Score, evaluate
from pricing_gym.evaluation.stacks import Stack
from pricing_gym.evaluation.wide_batch import WideRunner
from pricing_gym.papers.exhibit import Cell, Exhibit, Line, Panel

_PAPER = "Chapter 4 of Farias's thesis (2007)"
_EPISODES = 200
#: Accepting every request sells about this much more of the seats than the DLP does.
_EXTRA_LOAD = 0.015
_APPROXIMATIONS = "concave_alp", "affine_alp"
_ZERO = Line("", [0.7, 1], [0, 0], ":", 7)


def _load(env: Any, name: str) -> float:
    """Return the share of seats that a baseline sells."""
    problem = problem_of(env)
    stack = Stack(env)
    actor = actor_for(baselines.make(name, env), stack)
    transitions = play_episodes(actor, WideRunner(actor, stack), 0, _EPISODES // 2)
    last_states = np.hstack([each.endings.states for each in transitions if each.endings])
    seats = problem.stock(Lanes.started(problem, 0, 1).state).sum()
    return float(1 - problem.stock(last_states).sum(1).mean() / seats)


def _network(model: str, spokes: int, capacity: int, seed: int, load: float) -> Any:
    """Return a network whose season is so long that about the share `load` of its seats sells."""
    few = spokes * capacity
    many = 20 * spokes * capacity
    for _ in range(6):
        periods = 2 * round(math.sqrt(few * many) / 2)
        env = gym.make(
            f"AirlineNetwork{model}-v0",
            spokes=spokes,
            capacity=capacity,
            periods=periods,
            instance_seed=seed,
        )
        few, many = (
            (periods, many) if _load(env, "accept_all") < load + _EXTRA_LOAD else (few, periods)
        )
    return env


def _score(env: Any, name: str, **keywords: Any) -> Score:
    return evaluate(baselines.make(name, env, **keywords), env, _EPISODES)


def _gain(group: str, what: str, score: Score, other: Score) -> Cell:
    """Return one score's gain over another, in percent.

    Its error treats the two as independent, which overstates it.
    """
    error = math.hypot(score.std_error, other.std_error) / other.mean
    return Cell(group, what, 100 * (score.mean / other.mean - 1), "", 100 * error)


def _by_load(spokes: int, capacity: int) -> tuple[list[Cell], Panel]:
    size = f"{spokes} spokes, {capacity} seats"
    loads = []
    rows = []
    for seed, load in track(list(itertools.product(range(2), (0.72, 0.82, 0.88, 0.95))), size):
        env = _network("M1", spokes, capacity, seed, load)
        loads.append(_load(env, "dlp"))
        what = f"{size}, network {seed}, load {loads[-1]:.3f}"
        dlp = _score(env, "dlp")
        rows.append([_gain(name, what, _score(env, name), dlp) for name in _APPROXIMATIONS])
    gains = np.array([[cell.ours for cell in row] for row in rows]).T
    lines = [Line(name, loads, row, "o") for name, row in zip(_APPROXIMATIONS, gains, strict=True)]
    panel = Panel(size, "load factor under the DLP", "gain over the DLP (%)", [*lines, _ZERO])
    moderate = gains[0, abs(np.array(loads) - 0.85) <= 0.05].mean()
    summary = Cell("concave_alp", f"mean gain at loads of 0.8 to 0.9, {size}", moderate, "1")
    return [
        *itertools.chain(*rows),
        summary._replace(is_repeat=(spokes, capacity) != (3, 5)),
    ], panel


def steady_demand() -> Exhibit:
    found = [_by_load(*size) for size in ((3, 5), (3, 10), (4, 10), (4, 20))]
    cells = [cell for own, _ in found for cell in own]
    panels = [panel for _, panel in found]
    loads = np.concatenate([panel.lines[0].across for panel in panels])
    concave, affine = (np.concatenate([panel.lines[k].up for panel in panels]) for k in (0, 1))
    cells += [
        Cell("concave_alp", "mean gain below a load of 0.8", concave[loads < 0.8].mean(), "< 0.5"),
        Cell("concave_alp", "largest gain", concave.max(), "5"),
        Cell("concave_alp", "least gain", concave.min(), "> 0"),
        Cell("affine_alp", "mean gain", affine.mean(), "< 0"),
    ]
    note = (
        "Percent gained on the re-solved DLP, simulated on two networks of each of the thesis's "
        "sizes. Its fares and seasons are not given, so these are not its networks. Our concave "
        "policy uses Lagrangian bid prices, since its sampled LP is out of reach at these sizes. "
        "Its words are a gain on the order of 1% at moderate loads. That these are loads of 0.8 to "
        "0.9 is a reading found by search."
    )
    return Exhibit(_PAPER, "Figures 4.1 and 4.2: M1, by load factor", note, cells, "load", panels)


def changing_demand() -> Exhibit:
    cells = []
    panels: list[Panel] = []
    for model, capacity, count in (("M2", 20, 10), ("M2", 40, 5), ("M3", 20, 10)):
        size = f"{model}, {capacity} seats"
        loads = []
        rows = []
        for seed, load in track(list(enumerate(np.linspace(0.81, 0.88, count))), size):
            env = _network(model, 4, capacity, seed, load)
            loads.append(_load(env, "dlp"))
            dlp = _score(env, "dlp")
            concave = _score(env, "concave_alp")
            bound = Score(dlp.reference or math.nan, 0, 0, 0, None, None, 0)
            pairs = {
                "concave over the DLP": (concave, dlp),
                "the bound over the DLP": (bound, dlp),
                'concave over ties="refuse"': (concave, _score(env, "dlp", ties="refuse")),
            }
            what = f"{size}, network {seed}, load {loads[-1]:.3f}"
            rows.append([_gain(name, what, *pair) for name, pair in pairs.items()])
        lines: list[Line] = []
        for column in zip(*rows, strict=True):
            top = max(column, key=lambda cell: cell.ours)
            printed = "≥ 8" if "bound" in top.group else "8"
            # The thesis has one figure for all three sizes, and it is of the gain over its DLP.
            is_repeat = bool(panels or lines)
            cells += [
                *column,
                top._replace(what=f"the most in {size}", printed=printed, is_repeat=is_repeat),
            ]
            lines.append(Line(top.group, loads, [cell.ours for cell in column], "o"))
        panels.append(Panel(size, "load factor under the DLP", "gain (%)", lines))
    note = (
        "Percent, simulated on 25 networks of four spokes; the thesis has 40 for each figure. It "
        "gains up to about 8%. Against a DLP that sells ties, as the thesis says, the bound rules "
        "that out here for any policy. Against one that refuses them, gains of that size do occur. "
        "This reading was found by search, and we cannot tell whether it is the cause."
    )
    return Exhibit(_PAPER, "Figures 4.3 to 4.5: M2 and M3", note, cells, "modes", panels)


def reduced_alp() -> Exhibit:
    cells = []
    for model in ("M1", "M2", "M3"):
        env = gym.make(f"AirlineNetwork{model}-v0", spokes=2, capacity=2, periods=12)
        reduced, whole = (
            baselines.make(name, env, samples="all").lp_value
            for name in ("sampled_reduced_alp", "sampled_alp")
        )
        cells.append(Cell(model, "rALP over ALP", reduced / whole, "1.0000"))
    note = (
        "The table's own values and times cannot be reproduced, since its networks are not given. "
        "Its finding is that the two LPs have one value. Ours have every constraint, on four legs "
        "with two seats."
    )
    return Exhibit(_PAPER, "Table 4.1: the reduced LP loses nothing", note, cells)


EXHIBITS = [steady_demand, changing_demand, reduced_alp]
