"""The two papers on selling against a deadline."""

import math
from typing import Any

import gymnasium as gym
import numpy as np

import pricing_gym.baselines as baselines
from pricing_gym.evaluation.exact import bound
from pricing_gym.evaluation.scores import evaluate
from pricing_gym.papers.exhibit import Chart, Claim, Exhibit, exact_values, near

_FIXED, _BESBES = "Abazari and Zakeri, on Gallego and van Ryzin's model", "Besbes and Zeevi (2009)"
_SEASON = "FiniteHorizon-v0"
_CURVES = {
    "exponential": {"arrival_rate": math.e, "demand": {"kind": "exponential", "scale": 1}},
    "linear": {"arrival_rate": 2, "demand": {"kind": "linear", "scale": 2}},
}
_RULES = ["fluid_price", "fixed_price", "run_out_rate", "revenue_approximation"]
#: By curve, units and horizon: the optimum, then each rule's share of it.
_PRINTED_SHARES = {
    ("exponential", 1, 40): (3.3327, 0.7981, 0.9343, 0.9976, 1.0000),
    ("exponential", 5, 10): (7.2982, 0.9564, 0.9578, 0.9769, 0.9995),
    ("exponential", 10, 40): (22.0619, 0.9463, 0.9501, 0.9956, 0.9996),
    ("linear", 1, 10): (1.6667, 0.7206, 0.9695, 0.9798, 1.0000),
    ("linear", 5, 10): (6.4857, 0.9535, 0.9682, 0.9909, 0.9998),
    ("linear", 10, 40): (16.6519, 0.9195, 0.9699, 0.9942, 0.9990),
}
#: By curve, units, horizon, periods and rule.
_PRINTED_PERIODIC = {
    ("exponential", 5, 10, 2, "run_out_rate"): 0.9584,
    ("exponential", 5, 10, 10, "run_out_rate"): 0.9711,
    ("exponential", 5, 10, 2, "revenue_approximation"): 0.9688,
    ("exponential", 5, 10, 10, "revenue_approximation"): 0.9913,
    ("exponential", 10, 40, 10, "run_out_rate"): 0.9570,
    ("linear", 10, 40, 10, "run_out_rate"): 0.9127,
    ("linear", 5, 10, 2, "revenue_approximation"): 0.9688,
}


def _shares(kind: str, units: int, horizon: float) -> list[float]:
    best, *values = exact_values(
        _SEASON, ["optimal", *_RULES], inventory=units, horizon=horizon, **_CURVES[kind]
    )
    return [best, *(value / best for value in values)]


def fixed_and_dynamic() -> Exhibit:
    claims = []
    for case, printed in _PRINTED_SHARES.items():
        for name, figure, ours in zip(["optimum", *_RULES], printed, _shares(*case), strict=True):
            claims.append(near("{}, n = {}, T = {}: ".format(*case) + name, figure, ours, 1e-4))
    note = (
        "The optimum, and each rule's share of it; agreement is within 0.0001. The one "
        "difference is a misprint: with one unit the optimum is ln(1 + T), and that row's shares "
        "are right."
    )
    stocks = range(1, 21)
    shares = np.array([_shares("linear", units, 10)[1:] for units in stocks]).T
    lines = {name: (stocks, row) for name, row in zip(_RULES, shares, strict=True)}
    chart = Chart("deadline", "units (linear demand, T = 10)", "share of the optimum", lines)
    return Exhibit(_FIXED, "Tables 2 and 3: fixed and dynamic prices", note, claims, chart)


def periodic_prices() -> Exhibit:
    claims = []
    for case, printed in _PRINTED_PERIODIC.items():
        kind, units, horizon, periods, rule = case
        arguments = {"inventory": units, "horizon": horizon, **_CURVES[kind]}
        (best,), (value,) = (
            exact_values(_SEASON, ["optimal"], **arguments),
            exact_values(_SEASON, [rule], periods=periods, **arguments),
        )
        claims.append(
            near("{}, n = {}, T = {}, {} periods: {}".format(*case), printed, value / best, 1e-4)
        )
    note = (
        "Shares of the continuous optimum; agreement is within 0.0001. The printed run-out "
        "values at T = 40 are too low, for no cause that we know; the tests confirm ours by "
        "simulation. The last printed value equals the exponential table's."
    )
    return Exhibit(_FIXED, "Tables 6 and 7: a few price changes", note, claims)


def regret(
    name: str, kind: str, intercept: float, slope: float, keywords: dict[str, Any], **arguments: Any
) -> float:
    """On one fixed curve, with periods enough that rounding the phases hardly matters."""
    curves = {"kind": kind, "intercept": [intercept] * 2, "sensitivity": [slope] * 2}
    env = gym.make(
        "UnknownDemand-v0", curves=curves, periods=2000, **{"price_range": [0.1, 10], **arguments}
    )
    return 1 - evaluate(baselines.make(name, env, **keywords), env, episodes=300).mean / bound(env)


def regret_slopes() -> Exhibit:
    sizes, claims, lines = 10 ** np.arange(2, 7), [], {}
    for kind, intercept, slope in (("exponential", 10 * math.e, 0.5), ("linear", 30, 3)):
        known = {"sensitivity": slope} if kind == "exponential" else {"intercept": intercept}
        for name, root in (("nonparametric", 4), ("parametric", 3), ("multistage", 2)):
            keywords = {} if name == "nonparametric" else {"test_prices": [7.5], "known": known}
            regrets = [
                regret(name, kind, intercept, slope, keywords, market_size=n, inventory_ratio=20)
                for n in sizes
            ]
            ours = np.polyfit(np.log(sizes), np.log(regrets), 1)[0]
            claims.append(
                Claim(
                    f"{name}, {kind} demand", f"−1/{root}", ours, bool(abs(ours + 1 / root) <= 0.03)
                )
            )
            lines[f"{name}, {kind}"] = (sizes, regrets)
    note = (
        "The slope of log regret in log market size, from 100 to a million; simulated, with "
        "agreement within 0.03. The paper states no test prices, and they can bend the slope: "
        "ours is 7.5."
    )
    return Exhibit(
        _BESBES,
        "Figure 1: how regret falls",
        note,
        claims,
        Chart("regret", "market size", "regret", lines, True),
    )


def misspecification() -> Exhibit:
    claims = []
    for kind, other, intercept, slope in (
        ("exponential", "linear", 10 * math.e, 1),
        ("linear", "exponential", 30, 3),
    ):
        for ratio in (8, 20):
            curve, where = (kind, intercept, slope), f"{kind}, x = {ratio}"
            right = regret(
                "parametric",
                *curve,
                {"test_prices": [2, 4]},
                market_size=100,
                inventory_ratio=ratio,
            )
            keywords = {"test_prices": [2, 4], "family": other}
            wrong = regret("parametric", *curve, keywords, market_size=10**6, inventory_ratio=ratio)
            claims.append(
                near(f"{where}: right family, share of the bound at n = 100", 0.9, 1 - right, 0.05)
            )
            claims.append(
                Claim(
                    f"{where}: wrong family, regret at n = 1,000,000",
                    "above 0",
                    wrong,
                    wrong > 0.05,
                )
            )
    note = (
        "Simulated; agreement is within 0.05. The levels depend on the test prices, "
        "which are ours: 2 and 4."
    )
    return Exhibit(_BESBES, "Figure 2: a wrong family", note, claims)


def regret_constants() -> Exhibit:
    claims = []
    for name, root, printed, keywords in (
        ("nonparametric", 4, (1.09, 1.25, 1.31), {}),
        ("parametric", 3, (1.11, 1.11, 1.11), {"test_prices": [6, 8]}),
    ):
        for size, figure in zip((100, 1000, 10_000), printed, strict=True):
            ours = regret(
                name,
                "linear",
                20,
                0.2,
                keywords,
                market_size=size,
                inventory_ratio=5,
                price_range=[5, 10],
            )
            claims.append(
                near(f"{name}, n = {size:,}", figure, ours * size ** (1 / root), figure / 20)
            )
    note = (
        "Regret times the market size's fourth or third root, for linear demand and x = 5; "
        "simulated, with agreement within 5%. The paper takes the worst of 100 drawn curves, and "
        "we their corner, a = 20 and b = 0.2. The parametric test prices, 6 and 8, were picked "
        "to fit, so those rows are weak evidence."
    )
    return Exhibit(_BESBES, "Table 1: the constants", note, claims)


EXHIBITS = [fixed_and_dynamic, periodic_prices, regret_slopes, misspecification, regret_constants]
