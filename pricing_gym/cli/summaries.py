"""A fit and an advice, in words."""

import shlex
import sys
from typing import Any

from pricing_gym.core import progress

_MOST_SPANS = 200


def warn(warnings: list[str]) -> None:
    sys.stdout.flush()
    for warning in warnings:
        progress.say(f"warning: {warning}")


def _number(value: float | None) -> str:
    if value is None:
        return "no limit"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def _block(title: str, lines: list[tuple[str, str]]) -> str:
    return "\n".join([title, *(f"  {name:<18} {text}" for name, text in lines)])


def _rows(spans: list[list[int]]) -> str:
    shown = [
        str(first) if first == last else f"{first}-{last}" for first, last in spans[:_MOST_SPANS]
    ]
    return ", ".join(shown) + (", … (--json lists them all)" if len(spans) > _MOST_SPANS else "")


def _of_reading(read: dict[str, Any]) -> str:
    lines = [
        ("rows", f"{read['rows_used']:,} used of {read['rows']:,}"),
        ("columns", ", ".join(f"{role} = {name!r}" for role, name in read["columns"].items())),
    ]
    if read["rows_used"]:
        if read["layout"] == "totals":
            layout = f"totals of {_number(read['period_days'])} day(s); "
            layout += f"{read['missing_periods']:,} missing, and left out"
        else:
            unit = (
                "day" if read["period_days"] == 1 else f"{_number(read['period_days'])}-day period"
            )
            layout = (
                f"a log, totalled by {unit}; {read['days_without_sales']:,} {unit}(s) sold nothing"
            )
        dates = f"{read['first_date']} to {read['last_date']}" if read["first_date"] else "none"
        lines += [("dates", dates), ("periods", layout)]
    for each in read["set_aside"]:
        # Rows that the user's own filter took out need no listing.
        listed = "" if each["reason"].startswith("filtered") else f": row {_rows(each['rows'])}"
        lines.append(("set aside", f"{each['count']:,}, {each['reason']}{listed}"))
    if read.get("duplicates_kept"):
        lines.append(("duplicates kept", f"row {_rows(read['duplicates_kept'])}"))
    lines += [("chosen", each) for each in read["choices"]]
    lines.append(("to repeat this", shlex.join(read["flags"])))
    return _block(f"Read {read['source']}", lines)


def of_fit(report: dict[str, Any]) -> str:
    def estimate(key: str, unit: str) -> tuple[str, str]:
        ends = " to ".join(map(_number, report.get(f"{key}_interval", [])))
        return key.replace("_", " "), f"{_number(report[key])}{unit}" + (
            f" (95%: {ends})" if ends else ""
        )

    base = "the lowest price seen" if "elasticity" in report else "a price of zero"
    found = [
        estimate("scale", " in the file's money"),
        estimate("arrival_rate", f" units a day at {base}"),
    ]
    if "elasticity" in report:
        found.append(estimate("elasticity", ""))
    found.append(
        (
            "dispersion",
            f"{_number(report['dispersion'])} (1 is Poisson; the intervals allow for it)",
        )
    )
    if "terms" in report:
        terms = ", ".join(f"{name} ×{_number(factor)}" for name, factor in report["terms"].items())
        found += [("terms", terms), ("", "(the arrival rate is that of an average period)")]
    families = ", ".join(f"{each['kind']} {each['behind_best']:.1f}" for each in report["families"])
    found += [
        ("families", families),
        ("", "(scaled deviance behind the best; under 4 is no real difference)"),
    ]

    kind = "deadline" if "deadline_days" in report else "half-life"
    groups = report["groups"]
    source = report["prior_source"] + (f" ({groups:,} groups)" if groups > 1 else "")
    spread = report["prior"]["shape"] ** -0.5
    scenario = [
        (kind, f"{_number(report[kind.replace('-', '_') + '_days'])} days"),
        ("prior", f"a Gamma with a standard deviation of {spread:.1%}, from {source}"),
    ]
    if "ladder" in report:
        rungs = ", ".join(f"{price:,g}" for price in report["ladder"])
        scenario.append(("ladder", f"{rungs}; one price for each of {report['periods']} periods"))
    observed = " to ".join(map(_number, report["observed_prices"]))
    scenario.append(("first price", f"{_number(report['first_price'])} (observed: {observed})"))
    blocks = [
        _of_reading(report["read"]),
        _block(f"Found {report['demand']} demand", found),
        _block(f"Scenario: {report['env']} with {report['inventory']:,} units", scenario),
    ]
    return "\n\n".join(blocks)


def of_advice(advice: Any) -> str:
    belief = advice.belief
    rate = f"{_number(belief['mean'])} customers a day"
    rate += (
        f" (95%: {_number(belief['low'])} to {_number(belief['high'])})"
        if belief["low"] < belief["high"]
        else ", taken as known"
    )
    if advice.price is not None:
        headline = (
            f"Charge {advice.price:,.2f}" if advice.price >= 1 else f"Charge {advice.price:.3g}"
        )
    elif advice.stop:
        headline = "Stop selling, and take the terminal reward"
    else:
        headline = "The deadline has passed" if advice.stock_left else "Sold out"
    lines = [
        (
            "stock left",
            f"{advice.stock_left:,}, after {advice.units_sold:,} sold in "
            f"{_number(advice.days_elapsed)} days",
        ),
        ("arrival rate", rate),
        ("expected revenue", f"{_number(advice.expected_revenue)} from here on"),
    ]
    if advice.markdown_stock is not None:
        rule = f"mark down if {advice.markdown_stock:,} or more units are left"
        lines.append(
            ("next period", f"{rule} (at {advice.markdown_stock:,}, to {advice.markdown_price:,g})")
        )
    if advice.best_fixed_price is not None:
        gain = advice.gain_over_fixed_price
        fixed = advice.expected_revenue - gain
        share = f" ({gain / fixed:.2%})" if fixed > 0 else ""
        lines.append(
            (
                "gain",
                f"{_number(gain)}{share} over the best fixed price, "
                f"{_number(advice.best_fixed_price)}",
            )
        )
    return "\n\n".join(
        [*([_of_reading(advice.read)] if advice.read else []), _block(headline, lines)]
    )
