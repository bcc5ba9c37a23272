"""The two papers on learning a market's size."""

import itertools
import math
from typing import Any

import gymnasium as gym
import numpy as np

import pricing_gym.baselines as baselines
from pricing_gym.core.progress import track
from pricing_gym.evaluation.exact import bound
from pricing_gym.market.demand import read_demand
from pricing_gym.papers.exhibit import Chart, Claim, Exhibit, exact_values, near

_FARIAS, _ARAMAN = "Farias and Van Roy (2010)", "Araman and Caldentey (2009)"
_STORE = "DecayBalancing-v0"


def _gamma(shape: float, rate: float) -> dict[str, Any]:
    return {"kind": "gamma", "shape": shape, "rate": rate}


def against_the_clairvoyant() -> Exhibit:
    mixture = {
        "kind": "gamma",
        "shape": [0.01023, 0.07161],
        "rate": [0.00102] * 2,
        "weights": [0.5] * 2,
    }
    printed = {"Gamma": (13, 10, 6, 3.7, 2, 0.5), "mixture": (14.9, 12.3, 6.7, 4.3, 2.7, 2.4)}
    claims = []
    for (name, row), prior in zip(printed.items(), (_gamma(0.04, 0.001), mixture), strict=True):
        for units, figure in zip((1, 2, 5, 10, 20, 40), row, strict=True):
            (value,) = exact_values(_STORE, ["decay_balancing"], inventory=units, prior=prior)
            loss = 1 - value / bound(gym.make(_STORE, inventory=units, prior=prior), "clairvoyant")
            claims.append(near(f"{name}, stock {units}", figure, 100 * loss, 0.5))
    note = (
        "Percent below the clairvoyant bound; agreement is within 0.5. Decay balancing loses "
        "less than printed at small stocks. The paper gives no error bars, and a plain average "
        "of 100,000 episodes is good only to about 1%, but we do not know the cause."
    )
    return Exhibit(_FARIAS, "Table 1: decay balancing against a clairvoyant", note, claims)


def against_other_heuristics() -> Exhibit:
    names, stocks = (
        ["decay_balancing", "certainty_equivalent", "greedy", "no_learning"],
        range(1, 11),
    )
    balanced, certain, greedy, blind = np.array(
        [exact_values(_STORE, names, inventory=x) for x in stocks]
    ).T
    over_greedy = []
    for spread in (1, 2, 5, 10, 20):
        pair = exact_values(_STORE, names[::2], inventory=2, prior=_gamma(spread**-2, 0.001))
        over_greedy.append(pair[0] / pair[1])
    claims = [
        near(
            "most gained over certainty equivalence, as a factor",
            1.3,
            max(balanced / certain),
            0.05,
        ),
        near("most gained over greedy pricing, as a factor", 4, max(over_greedy), 0.5),
    ]
    gains = 100 * ((balanced - blind) / (certain - blind) - 1)
    for units, figure in enumerate((109, 26.2, 27.7, 16.8, 13.1, 10.0, 5.7, 4.4), 3):
        claims.append(
            near(
                f"Table 2: learning gain in %, stock {units}", figure, gains[units - 1], figure / 10
            )
        )
    for units, figure in ((1, 1.26), (4, 1.61), (10, 1.25)):
        env = gym.make(_STORE, inventory=units, prior=_gamma(0.1, 0.1), actions="price")
        price, _ = baselines.make("greedy", env).predict(env.reset(seed=0)[0])
        claims.append(
            near(f"greedy price at shape = rate = 0.1, stock {units}", figure, price.item(), 0.005)
        )
    note = (
        "The first factor is over stocks of 1 to 10 at the default prior, and the second over "
        "coefficients of variation from 1 to 20 with two units. Agreement is to the printed "
        "digits, or within a tenth for Table 2. Our greedy prices fall with the stock and earn "
        "nearly the optimum, so the paper's poor greedy policy does not reproduce. Table 2 is a "
        "ratio of small differences, which noise would move a long way."
    )
    lines = {
        "over certainty equivalence": (stocks, 100 * (balanced / certain - 1)),
        "over greedy": (stocks, 100 * (balanced / greedy - 1)),
    }
    chart = Chart("gains", "units", "gain of decay balancing (%)", lines)
    return Exhibit(
        _FARIAS, "Figures 1 and 3, Table 2: against other heuristics", note, claims, chart
    )


def worst_case() -> Exhibit:
    cases = list(itertools.product((0.001, 0.04, 1, 100), (0.1, 10, 1e4), (1, 2, 10)))
    shares = []
    for shape, mean, units in track(cases, "checking the guarantee"):
        arguments = {"inventory": units, "prior": _gamma(shape, shape / mean)}
        best, balanced = exact_values(_STORE, ["optimal", "decay_balancing"], **arguments)
        shares.append(balanced / best)
    note = (
        f"With exponential demand and a Gamma prior, against the exact optimum, over {len(cases)} "
        "cases: shapes from 0.001 to 100, mean rates from 0.1 to 10,000, and 1, 2 or 10 units."
    )
    claim = Claim("least share of the optimum", "at least 1/3", min(shares), min(shares) >= 1 / 3)
    return Exhibit(_FARIAS, "Theorem 3: the worst-case guarantee", note, [claim])


def two_stores() -> Exhibit:
    claims = []
    for stock in ([1, 1], [2, 5], [5, 5]):
        arguments: dict[str, Any] = {"inventory": stock, "routing": [[0.5, 0.5]] * 2}
        balanced, certain = exact_values(
            "MultiStore-v0", ["decay_balancing", "certainty_equivalent"], **arguments
        )
        share = balanced / bound(gym.make("MultiStore-v0", **arguments), "clairvoyant")
        claims.append(Claim(f"share of the clairvoyant, stocks {stock}", "–", share, None))
        claims.append(
            Claim(
                f"over certainty equivalence, stocks {stock}",
                "above 1",
                balanced / certain,
                balanced > certain,
            )
        )
    note = "The paper plots these without printing values."
    return Exhibit(_FARIAS, "Figures 5 and 6: two stores", note, claims)


def _market(kind: str, size: float, low: float, high: float, chance_high: float) -> dict[str, Any]:
    """The paper's parameters with α = r = 1, and the terminal reward at which θ = 1 breaks even."""
    demand = {"kind": kind, "scale": {"exponential": 1, "linear": size, "quadratic": size**2}[kind]}
    return {
        "demand": demand,
        "prior": {
            "kind": "points",
            "values": [low * size, high * size],
            "weights": [1 - chance_high, chance_high],
        },
        "terminal_reward": size * float(read_demand(demand)[1].profit(0.0)),
        # The myopic price can lie far above any sensible one.
        "price_range": [0, 60] if kind == "exponential" else None,
    }


def without_stopping() -> Exhibit:
    printed = {
        "asymptotic": (0.22, 0.0),
        "myopic": (44.11, 59.75),
        "fixed_price": (1.30, 1.71),
        "two_price": (0.17, 0.44),
    }
    kinds = ("exponential", "linear", "quadratic")
    markets = list(itertools.product(kinds, (1, 10.5, 20), (0.1, 0.5, 0.9), np.linspace(1.1, 8, 5)))
    claims = []
    for column, units in enumerate((1, 10)):
        losses = []
        for market in track(markets, f"averaging markets with stock {units}"):
            arguments: dict[str, Any] = _market(*market, 0.4) | {"inventory": units}
            values = exact_values("Nonperishable-v0", list(printed), **arguments)
            losses.append(
                100 * (1 - np.array(values) / bound(gym.make("Nonperishable-v0", **arguments)))
            )
        for (name, row), loss in zip(printed.items(), np.mean(losses, 0), strict=True):
            claims.append(
                near(f"{name}, stock {units}", row[column], loss, max(0.1, row[column] / 10))
            )
    note = (
        f"Percent below the optimum at q = 0.6, averaged over {len(markets)} markets; the paper "
        "averages 225 from the same ranges, and does not list them. Agreement is within 0.1, or "
        "a tenth. With one unit, two prices are one price by definition, so the printed 0.17 "
        "cannot be this policy's. The myopic loss ranges from nothing to everything, so its mean "
        "depends on the markets chosen."
    )
    return Exhibit(_ARAMAN, "Table 1: heuristics without stopping", note, claims)


def with_stopping() -> Exhibit:
    printed = {"myopic": 2.58, "lower_bound": 3.50, "upper_bound": 0.54, "hybrid": 1.23}
    claims, worst = [], -math.inf
    for low, high in ((0.8, 1.2), (0.8, 1.5), (0.3, 3)):
        arguments = _market("exponential", 10, low, high, 0.4)
        best, *values = exact_values("NonperishableStopping-v0", ["optimal", *printed], **arguments)
        losses = dict(zip(printed, 100 * (1 - np.array(values) / best), strict=True))
        claims += [
            near(f"{name}, θ = ({low}, {high})", printed[name], losses[name], 0.1)
            for name in printed
        ]
        worst = max(worst, losses["upper_bound"])
    claims.append(Claim("upper_bound's worst loss", "under 1", worst, bool(worst < 1)))
    note = (
        "Percent below the optimum at q = 0.6 and 10 units; agreement is within 0.1. The paper "
        "does not give θ, and none of these three reproduces its row. Nor does it spell out when "
        "its heuristics stop: ours do where their approximate value falls to the terminal reward."
    )
    return Exhibit(_ARAMAN, "Table 2: heuristics with stopping", note, claims)


EXHIBITS = [
    against_the_clairvoyant,
    against_other_heuristics,
    worst_case,
    two_stores,
    without_stopping,
    with_stopping,
]
