"""From a sales file to periods: a length, a price and the units sold.

On the way, `sales` is a frame of the rows in use, under their places in the table. It has `group`,
`time`, `length`, `price` and `units`, and the controls under the numbers 0, 1 and so on.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pricing_gym.calibration.reading import columns, layout
from pricing_gym.calibration.reading.amounts import correct_roles
from pricing_gym.calibration.reading.dates import as_text
from pricing_gym.calibration.reading.options import Reading
from pricing_gym.calibration.reading.roles import find_roles
from pricing_gym.calibration.reading.rows import Rows
from pricing_gym.calibration.reading.series import check_series
from pricing_gym.calibration.reading.table import read_table
from pricing_gym.core import Array

_TOTAL = re.compile("total|all|sum", re.IGNORECASE)
#: A group with the name of a total is one if it has this share of all units.
_TOTALS_SHARE = 0.45


@dataclass
class Sales:
    """Periods, sorted by group and then by time."""

    groups: Array
    starts: Array
    days: Array
    prices: Array
    units: Array
    controls: pd.DataFrame
    group_names: list[str]
    #: What was read, as plain JSON.
    account: dict[str, Any]
    warnings: list[str]
    #: The last price of each period, where `prices` has the mean of several.
    closing_prices: Array


def read_sales(
    source: Any,
    reading: Reading,
    group: str | None = None,
    controls: Sequence[str] = (),
    usual_period: float = 1.0,
) -> Sales:
    """`usual_period` serves a file with a single date, which shows no period of its own."""
    table = read_table(source, reading)
    grouping = (
        {} if group is None else {"group": columns.find_named(table.header, group, "--group")}
    )
    roles = find_roles(table, reading, grouping)
    used = np.ones(len(table.cells), bool)
    rows = Rows(table, reading, used, roles.columns, roles.date_parts, warnings=roles.warnings)
    groups = np.zeros(len(used), dtype=int)
    names = np.array(["all"])
    if group is not None:
        groups, names = table.labels(rows.roles["group"])
    controlled = [columns.find_named(table.header, name, "--control") for name in controls]
    rows.drop_empty()
    for condition in reading.where:
        rows.filter(condition)
    sales = _parse(rows, groups)
    if group is not None:
        rows.drop((names == "")[groups], f"missing {rows.name('group')}")
        _drop_total(rows, sales, names)
    terms = pd.concat(
        [sales[[]], *map(rows.control, controlled if rows.used.any() else [])], axis=1
    )
    sales = sales.join(terms.astype(float).set_axis(range(terms.shape[1]), axis=1))[rows.used]
    named = {role: rows.name(role) for role in rows.roles}
    account = {"source": table.source, "rows": len(rows.used), "columns": named}
    account["group_column"] = named.pop("group", None)
    if len(sales):
        sales, found = _periods(rows, _in_order(rows, sales), set(controlled), usual_period)
        account |= found
    account |= {"rows_used": int(np.count_nonzero(rows.used)), "set_aside": rows.set_aside}
    groups, present = pd.factorize(sales["group"])
    starts, days, prices, units = sales[["time", "length", "price", "units"]].to_numpy(float).T
    terms = sales[list(range(terms.shape[1]))].set_axis(terms.columns, axis=1)
    terms = terms.reset_index(drop=True)
    names = names[present].tolist()
    closing = sales.get("closing", sales["price"]).fillna(sales["price"]).to_numpy(float)
    return Sales(groups, starts, days, prices, units, terms, names, account, rows.warnings, closing)


def _parse(rows: Rows, groups: Array) -> pd.DataFrame:
    """Every row's values. Only those of the rows in use mean anything."""
    reading = rows.reading
    money = reading.money_role
    times, lengths = rows.times(groups)
    prices, units = rows.numbers(rows.roles[money], rows.roles["quantity"])
    if not reading.total and correct_roles(rows, prices, units):
        prices, units = rows.numbers(rows.roles[money], rows.roles["quantity"])
    rows.drop_unreadable({"date": times, money: prices, "quantity": units})
    if reading.since is not None:
        rows.drop(times < reading.since, "before --since")
    if reading.until is not None:
        rows.drop(times >= reading.until + 1, "after --until")
    rows.drop(units < 0, "a return (negative quantity)")
    rows.drop((prices <= 0) & (units > 0 if reading.total else True), "price is not positive")
    fractional = rows.used & (abs(units - np.rint(units)) > 1e-9)
    if reading.quantity_scale is None and fractional.any():
        raise ValueError(
            f"the quantities in column {rows.name('quantity')!r} are not counts: row "
            f"{rows.spans(fractional)[0][0]} has {units[fractional][0]:g}. If they are money, name "
            "the column of units with --quantity. If they are weights or multiples, say how many "
            "units 1 "
            "stands for with --quantity-scale, such as 1e6 for millions"
        )
    units = units * (reading.quantity_scale or 1)
    if reading.total:  # Rounded, so that 0.3 / 3 and 0.1 are one price.
        prices = (prices / np.where(units > 0, units, np.nan)).round(10)
    return pd.DataFrame(
        {"group": groups, "time": times, "length": lengths, "price": prices, "units": units}
    )


def _drop_total(rows: Rows, sales: pd.DataFrame, names: Array) -> None:
    """A group that adds up the others is no market of its own."""
    for group, name in enumerate(names):
        if _TOTAL.search(name) and any(map(_TOTAL.fullmatch, columns.words(name))):
            units = np.bincount(sales["group"][rows.used], sales["units"][rows.used], len(names))
            if np.count_nonzero(units) > 2 and units[group] > _TOTALS_SHARE * units.sum():
                rows.drop(sales["group"] == group, f"{name} is a total of the other groups")


def _in_order(rows: Rows, sales: pd.DataFrame) -> pd.DataFrame:
    """By group and time. Where the newest rows come first, so does a day's last sale."""
    if np.sign(sales.groupby("group")["time"].diff()).sum() < 0:
        sales = sales[::-1]
    sales = sales.iloc[np.lexsort((sales["time"], sales["group"]))]
    if unknown := sales["price"].isna().sum():
        known = sales.groupby("group")["price"].ffill().groupby(sales["group"]).bfill()
        sales = sales.assign(price=known)
        if known.isna().any():
            raise ValueError("--total shows no price where nothing was ever sold; use --price")
        rows.warnings.append(f"{unknown:,} row(s) sold nothing, and count at the last price paid")
    return sales


def _periods(
    rows: Rows, sales: pd.DataFrame, controlled: set[int], usual_period: float
) -> tuple[pd.DataFrame, dict[str, Any]]:
    repeats = layout.repeats_in(sales)
    check_series(rows, sales, repeats, controlled)
    kind = layout.settle_layout(rows, sales, repeats)
    kept = _handle_duplicates(rows, sales[repeats | np.roll(repeats, -1)], kind)
    sales = sales[rows.used[sales.index]]
    found = {"duplicates_kept": kept, "layout": kind}
    for key, time in ("first_date", sales["time"].min()), ("last_date", sales["time"].max()):
        found[key] = as_text(time) if "date" in rows.roles else None
    if kind == "log":
        sales, more = layout.from_log(rows, sales)
    else:
        sales, more = layout.from_totals(rows, sales, usual_period)
    return sales, found | more


def _handle_duplicates(rows: Rows, sharing: pd.DataFrame, kind: str) -> Any:
    """The spans of those kept. In totals, a duplicate repeats a period; in a log, a whole row."""
    rule = rows.reading.duplicates
    keys = sharing[["group", "time"]].sort_index()
    if rule == "sum" or keys.empty:
        return []
    for column in range(len(rows.table.header)) if kind == "log" else ():
        if column != rows.roles["date"]:
            keys[column] = rows.table.distinct(column)[0][keys.index]
    chosen = np.zeros_like(rows.used)
    chosen[keys.index] = keys.duplicated(keep=False if rule == "drop" else "first")
    what = "repeats a period" if kind == "totals" else "repeats another row"
    if rule != "keep":
        rows.drop(chosen, f"duplicate: {what}")
        if not rows.used.any():
            raise ValueError("every row is a duplicate; use --duplicates keep, first or sum")
        return []
    if chosen.any():
        advice = (
            "--duplicates first keeps one of each, --duplicates drop none, and --duplicates sum "
            "adds them up"
        )
        if kind == "log":
            advice = (
                "that is right for separate sales, and if they are copies, pass --duplicates first"
            )
        rows.warnings.append(
            f"{chosen.sum():,} duplicate row(s) were kept, each of which {what}; {advice}"
        )
    return rows.spans(chosen)
