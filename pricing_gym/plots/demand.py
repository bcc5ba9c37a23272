"""A fitted demand curve over its data."""

from typing import Any

import numpy as np

from pricing_gym.market.demand import read_demand
from pricing_gym.plots.canvas import BLUE, GREY, ORANGE, canvas, encode

_MOST_DOTS = 5000
_BINS = 15


def draw_fit(sales: Any, curve: Any, group: int | None, report: dict[str, Any], kind: str) -> bytes:
    given = {key: report[key] for key in ("scale", "elasticity") if key in report}
    _, demand = read_demand({"kind": report["demand"], **given})
    rows = np.flatnonzero(curve.rates[sales.groups] > 0 if group is None else sales.groups == group)
    prices = sales.prices[rows]
    days = sales.days[rows]
    paces = sales.units[rows] / days * report["arrival_rate"] / curve.rates[sales.groups[rows]]
    paces /= np.maximum(curve.factors[curve.cells.of_period[rows]], 1e-6)
    low, high = report["observed_prices"]
    bins = np.minimum(((prices - low) / (high - low) * _BINS).astype(int), _BINS - 1)
    totals = np.array([np.bincount(bins, days * values) for values in (1, prices, paces)])
    totals = totals[:, totals[0] > 0]
    with canvas(7.5, 4.8) as figure:
        axes = figure.subplots()
        every = slice(None, None, 1 + len(rows) // _MOST_DOTS)
        axes.plot(
            prices[every], paces[every], ".", color=GREY, alpha=0.3, markersize=4, label="periods"
        )
        axes.plot(*totals[1:] / totals[0], "o", color=ORANGE, label="means by price")
        line = np.linspace(low, high, 200)
        axes.plot(
            line,
            report["arrival_rate"] * demand.chance(line),
            color=BLUE,
            linewidth=2,
            label=f"{report['demand']} fit",
        )
        scaled = ", each group scaled to the mean rate" if group is None else ""
        scaled += ", in an average period" if "terms" in report else ""
        axes.set(xlabel="price", ylabel="units a day", title=f"Sales against price{scaled}")
        axes.set_ylim(bottom=0)
        figure.legend(loc="outside lower center", ncols=3)
        return encode(figure, kind)
