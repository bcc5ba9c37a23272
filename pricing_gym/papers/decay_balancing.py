"""Farias and Van Roy's paper, and the thesis's chapters 2 and 3, which hold most of it too."""

import itertools
from typing import Any

import gymnasium as gym
import numpy as np

import pricing_gym.baselines as baselines
from pricing_gym.core import Array
from pricing_gym.core.progress import track
from pricing_gym.evaluation.exact import bound
from pricing_gym.papers.exhibit import Cell, Exhibit, Line, Panel, exact, exact_values

_PAPER = "Farias and Van Roy (2010), and chapters 2 and 3 of Farias's thesis (2007)"
_STORE = "DecayBalancing-v0"
_BALANCING = "decay_balancing"
_RIVALS = ["certainty_equivalent", "greedy"]


def _gamma(shape: float, rate: float) -> dict[str, Any]:
    return {"kind": "gamma", "shape": shape, "rate": rate}


def _mixture(shapes: list[float], rate: float) -> dict[str, Any]:
    return {"kind": "gamma", "shape": shapes, "rate": [rate] * 2, "weights": [0.5] * 2}


def _gains(env_id: str, **arguments: Any) -> Array:
    """Return how much more decay balancing earns than each rival rule, in percent."""
    balancing, *rivals = exact_values(env_id, [_BALANCING, *_RIVALS], **arguments)
    return 100 * (balancing / np.array(rivals) - 1)


def _loss_to_clairvoyant(env_id: str, **arguments: Any) -> float:
    env = gym.make(env_id, **arguments)
    return 100 * (1 - exact(env, _BALANCING) / bound(env, "clairvoyant"))


def against_the_clairvoyant() -> Exhibit:
    rows = {
        "Gamma": (_gamma(0.04, 0.001), "13 10 6 3.7 2 0.5"),
        "mixture": (_mixture([0.01023, 0.07161], 0.00102), "14.9 12.3 6.7 4.3 2.7 2.4"),
    }
    cells = [
        Cell(
            name,
            f"stock {units}",
            _loss_to_clairvoyant(_STORE, inventory=units, prior=prior),
            figure,
        )
        for name, (prior, printed) in rows.items()
        for units, figure in zip((1, 2, 5, 10, 20, 40), printed.split(), strict=True)
    ]
    note = (
        "Percent below the clairvoyant bound. Decay balancing loses less than printed at small "
        "stocks. The paper gives no error bars, and a plain average of 100,000 episodes is good "
        "only to about 1%, but we do not know the cause. Our figures are not simulated: they solve "
        "the policy's and the bound's equations. The tests hold both to a relative 2e-5 of an "
        "independent solver's values for these priors, and check the policy's by simulation."
    )
    return Exhibit(_PAPER, "Table 1 (thesis 2.3): against a clairvoyant", note, cells)


def gains_by_stock() -> Exhibit:
    priors = {
        "Figure 1, Gamma": _gamma(0.04, 0.001),
        "Figure 2, mixture": _mixture([0.01033, 0.09297], 0.00103),
        "Thesis 2.3, Gamma": _gamma(0.05, 0.001),
    }
    cells = []
    panels = []
    stocks = range(1, 11)
    for name, prior in priors.items():
        gains = np.array([_gains(_STORE, inventory=x, prior=prior) for x in track(stocks, name)])
        lines = [
            Line(f"over {rival}", stocks, row) for rival, row in zip(_RIVALS, gains.T, strict=True)
        ]
        for line in lines:
            cells += [Cell(name, f"gain {line.label}, stock {x}", line.up[x - 1]) for x in stocks]
            cells.append(Cell(name, f"least gain {line.label}", line.up.min(), "> 0"))
        panels.append(Panel(name, "units", "gain of decay balancing (%)", lines))
    for units, figure in ((1, "1.26"), (4, "1.61"), (10, "1.25")):
        env = gym.make(_STORE, inventory=units, prior=_gamma(0.1, 0.1), actions="price")
        price, _ = baselines.make("greedy", env).predict(env.reset(seed=0)[0])
        cells.append(
            Cell("greedy price at Gamma(0.1, 0.1)", f"stock {units}", price.item(), figure)
        )
    note = (
        "The gains are positive and largest at small stocks, as the text says. But its greedy "
        "policy is very poor, with prices that rise and fall with the stock. Ours earns nearly the "
        "optimum. Dropping the derivative term from the greedy price gives the first printed one."
    )
    return Exhibit(
        _PAPER, "Figures 1 and 2 (thesis 2.3): gains by stock", note, cells, "gains", panels
    )


def learning_gains() -> Exhibit:
    names = [_BALANCING, *_RIVALS, "no_learning"]
    cells = []
    greedy_gains = []
    printed = "∞ ∞ 109 26.2 27.7 16.8 13.1 10.0 5.7 4.4"
    for units, figure in enumerate(printed.split(), 1):
        *values, blind = exact_values(_STORE, names, inventory=units)
        balanced, certain, greedy = np.array(values) - blind
        if figure == "∞":
            cells.append(
                Cell(f"stock {units}", "certainty equivalence less no learning", certain, "≤ 0")
            )
        else:
            cells.append(
                Cell(f"stock {units}", "learning gain", 100 * (balanced / certain - 1), figure)
            )
        greedy_gains.append(greedy)
    cells.append(Cell("any stock", "greedy less no learning, at most", max(greedy_gains), "< 0"))
    note = (
        "How much more decay balancing gains on `no_learning` than certainty equivalence does, in "
        "percent. The paper prints ∞ where the latter gains nothing, and says that greedy never "
        "does. This is a ratio of small differences, which noise would move a long way."
    )
    return Exhibit(_PAPER, "Table 2: learning gains", note, cells)


def gains_by_uncertainty() -> Exhibit:
    spreads = np.arange(1, 11)
    cells = []
    lines = []
    for units, rival, figure in ((1, _RIVALS[0], "1.3"), (2, _RIVALS[1], "4")):
        priors = [_gamma(1 / spread**2, 0.001) for spread in spreads]
        values = [
            exact_values(_STORE, [_BALANCING, rival], inventory=units, prior=p) for p in priors
        ]
        factors = np.divide(*np.transpose(values))
        group = f"factor over {rival}"
        cells += [Cell(group, f"variation {c}", factors[c - 1]) for c in spreads]
        cells += [
            Cell(
                group,
                f"the most up to a variation of {c}",
                factors[:c].max(),
                figure,
                is_repeat=c > 5,
            )
            for c in (5, 10)
        ]
        lines.append(Line(f"over {rival}, stock {units}", spreads, factors))
    note = (
        "The text gives the largest factors but not the plot's range, so we try two. For greedy, "
        "the thesis prints 3."
    )
    panel = Panel("", "the prior's coefficient of variation", "revenue, as a factor", lines)
    return Exhibit(
        _PAPER, "Figure 3 (thesis 2.4): gains by uncertainty", note, cells, "uncertainty", [panel]
    )


def guarantees() -> Exhibit:
    curves: list[dict[str, Any]] = [
        {"kind": "exponential"},
        {"kind": "logit"},
        {"kind": "isoelastic", "elasticity": 3},
    ]
    spreads = np.array([0.1, 0.25, 0.5, 1, 1.5, 2, 3, 4, 5])
    cells = []
    lines = []
    for colour, demand in enumerate(curves):
        envs = [
            gym.make(_STORE, inventory=1, prior=_gamma(c**-2, 0.001), demand=demand)
            for c in spreads
        ]
        proved = np.array([baselines.make(_BALANCING, env).guarantee for env in envs])
        shares = np.array([exact(env, _BALANCING) / bound(env) for env in envs])
        kind = str(demand["kind"])
        for spread, share in zip(spreads, proved, strict=True):
            cells.append(
                Cell(
                    kind,
                    f"guarantee at a variation of {spread:g}",
                    share,
                    "≥ 0.8" * int(spread == 0.5),
                )
            )
        cells.append(
            Cell(kind, "least excess of its share over the guarantee", min(shares - proved), "≥ 0")
        )
        lines += [Line(kind, spreads, proved, ".-", colour), Line("", spreads, shares, ":", colour)]
    cases = list(itertools.product((0.001, 0.04, 1, 100), (0.1, 10, 1e4), (1, 2, 10)))
    envs = [gym.make(_STORE, inventory=x, prior=_gamma(a, a / mean)) for a, mean, x in cases]
    least = min(exact(env, _BALANCING) / bound(env) for env in track(envs, "checking Theorem 3"))
    cells.append(Cell("Theorem 3", f"least share in {len(cases)} cases", least, "≥ 0.333"))
    note = (
        "The paper's worst-case guarantees, computed from its constant κ(a), are far below the "
        "revenue that we measure. The elasticity of 3 is "
        "ours. Theorem 3's cases have shapes from 0.001 to 100, mean rates from 0.1 to 10,000, and "
        "1, 2 or 10 units."
    )
    title = "the guarantee; dotted: earned with one unit"
    panel = Panel(title, "the prior's coefficient of variation", "share of the optimum", lines)
    return Exhibit(
        _PAPER,
        "Figure 4 (thesis 2.1), Theorems 2 and 3: guarantees",
        note,
        cells,
        "guarantee",
        [panel],
    )


def two_stores() -> Exhibit:
    stocks = [1, 2, 3, 5, 7, 10]
    routing = [[0.5, 0.5]] * 2
    rows = [
        [
            _loss_to_clairvoyant("MultiStore-v0", inventory=[x, x], routing=routing),
            *_gains("MultiStore-v0", inventory=[x, x], routing=routing),
        ]
        for x in track(stocks, "solving chains")
    ]
    labels = ["loss to the clairvoyant", *(f"gain over {rival}" for rival in _RIVALS)]
    lines = [
        Line(label, stocks, row) for label, row in zip(labels, np.transpose(rows), strict=True)
    ]
    cells = [
        Cell(line.label, f"{x} units each", y)
        for line in lines
        for x, y in zip(stocks, line.up, strict=True)
    ]
    cells += [Cell(line.label, "least", line.up.min(), "> 0") for line in lines[1:]]
    note = (
        "Close to the clairvoyant, with a gain over certainty equivalence that shrinks as stocks "
        "grow, as the text says. It calls greedy dismal here, and ours is not."
    )
    panel = Panel("decay balancing", "units in each store", "percent", lines)
    return Exhibit(
        _PAPER, "Figures 5 and 6 (thesis 3.1, 3.2): two stores", note, cells, "stores", [panel]
    )


def price_paths() -> Exhibit:
    lines = []
    cells = []
    told: dict[str, Any] = {"inventory": 40, "discounting": "reward", "actions": "price"}
    for colour, rate in enumerate((10, 50, 200, 400)):
        known = {"kind": "points", "values": [rate]}
        env = gym.make(_STORE, prior=_gamma(0.05, 0.001), truth={"prior": known}, **told)
        policy = baselines.make(_BALANCING, env)
        clairvoyant = baselines.make("no_learning", gym.make(_STORE, prior=known, **told))
        (seen, _) = env.reset(seed=0)
        time = 0.0
        ended = False
        path = []
        while not ended and time < 3:
            price = policy.predict(seen)[0]
            path.append((time, price.item(), clairvoyant.predict(seen)[0].item()))
            seen, _, ended, _, info = env.step(price)
            time = info["time"]
        times, ours, best = np.transpose(path)
        lines += [
            Line(f"λ = {rate}", times, ours, "-", colour),
            Line("", times, best, "--", colour),
        ]
        cells.append(
            Cell(f"λ = {rate}", "median distance of the prices", float(np.median(abs(ours - best))))
        )
    note = (
        "One simulated episode for each rate. The stock, 40, is ours. The price tracks the "
        "clairvoyant's, as the text says."
    )
    panel = Panel("decay balancing; dashed: a clairvoyant", "time", "price", lines)
    return Exhibit(_PAPER, "Thesis Figure 2.2: price paths", note, cells, "tracking", [panel])


EXHIBITS = [
    against_the_clairvoyant,
    gains_by_stock,
    learning_gains,
    gains_by_uncertainty,
    guarantees,
    two_stores,
    price_paths,
]
