"""From a sales file to periods: a length, a price and the units sold.

On the way, `sales` is a frame of the rows in use, under their places in the table. It has `group`,
`time`, `length`, `price`, `units` and `sold_out`, and the controls under the numbers from 0.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from pricing_gym.calibration.reading import check_totals, columns, layout
from pricing_gym.calibration.reading.check_amounts import better_roles
from pricing_gym.calibration.reading.check_series import check_series
from pricing_gym.calibration.reading.dates import as_text
from pricing_gym.calibration.reading.guessing import ONE_EACH, Roles, find_roles, void_conditions
from pricing_gym.calibration.reading.options import Reading
from pricing_gym.calibration.reading.parsing import Rows
from pricing_gym.calibration.reading.table import SalesTable, read_table
from pricing_gym.core import Array

#: Up to this share of the rows may repeat others without a question.
_FEW_REPEATS = 0.02


@dataclass
class Sales:
    """A sales history as periods, sorted by group and then by time."""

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
    #: Where demand was at least the units, and its variance once its mean has taken their place.
    sold_out: Array
    unseen_variances: Array | float = 0.0


def read_sales(
    source: Any,
    reading: Reading,
    group: str | None = None,
    controls: Sequence[str] = (),
    usual_period: float | None = None,
) -> Sales:
    """Read a history or, given a history's `usual_period`, a season, where every unit counts."""
    table = read_table(source, reading)
    try:
        rows = _guess(table, reading, group)
        return _read(rows, controls, usual_period)
    except ValueError as error:
        if reading.encoding or table.encoding.startswith("utf") or " no " not in str(error):
            raise
        raise ValueError(
            f"{error}. The file is not UTF-8; if its names are garbled here, give its encoding, as "
            "in --encoding cp1251 for Cyrillic"
        ) from None


def _selected(table: SalesTable, reading: Reading, roles: Roles, void: list[str]) -> Rows:
    """Return the rows that the filters keep."""
    used = np.ones(len(table.cells), bool)
    rows = Rows(table, reading, used, roles.columns, roles.date_parts, choices=list(roles.choices))
    rows.drop_empty()
    for condition in reading.where:
        rows.filter(condition, "no sale," if condition in void else "filtered out")
    return rows


def _guess(table: SalesTable, reading: Reading, group: str | None) -> Rows:
    """Settle which columns and rows are used. Nothing changes them afterwards."""
    header = table.header
    grouping = {} if group is None else {"group": columns.find_named(header, group, "--group")}
    for column, name in enumerate(header if reading.blank_labels == "fill" else []):
        if column in grouping.values() or columns.names_a_product(name):
            codes, names = table.labels(column)
            filled = pd.Series(names[codes]).replace("", None).ffill().fillna("")
            table = table.with_column(column, name, filled)
    roles = find_roles(table, reading, grouping)
    void = void_conditions(table, reading, roles)
    if roles.columns["quantity"] == len(header):
        table = table.with_column(len(header), ONE_EACH, 1)
    reading = copy.copy(reading)
    reading.where = [*reading.where, *void]
    rows = _selected(table, reading, roles, void)
    amounts = rows.numbers(rows.roles[reading.money_role], rows.roles["quantity"])
    for role, column in ({} if reading.total else better_roles(rows, *amounts)).items():
        roles.choices.append(
            f"{header[column]!r} is taken as the {role}, and not {rows.name(role)!r}"
        )
        return _selected(
            table, reading, roles._replace(columns=roles.columns | {role: column}), void
        )
    return rows


def _read(rows: Rows, controls: Sequence[str], usual_period: float | None) -> Sales:
    table = rows.table
    reading = rows.reading
    groups = np.zeros(len(rows.used), dtype=int)
    names = np.array(["all"])
    if "group" in rows.roles:
        groups, names = table.labels(rows.roles["group"])
    controlled = [columns.find_named(table.header, name, "--control") for name in controls]
    ignored = [columns.find_named(table.header, name, "--ignore") for name in reading.ignore]
    sales = _parse(rows, groups)
    _check_labels(rows)
    if "group" in rows.roles and rows.used.any():
        for total in check_totals.named_totals(sales[rows.used], names):
            rows.drop(groups == total, f"{names[total]} is a total of the other groups")
        check_totals.refuse_sums_of_groups(rows, sales[rows.used], names)
    terms = pd.concat(
        [sales[[]], *map(rows.control, controlled if rows.used.any() else [])], axis=1
    )
    sales = sales.join(terms.astype(float).set_axis(range(terms.shape[1]), axis=1))[rows.used]
    named = {role: rows.name(role) for role in rows.roles}
    account = {"source": table.source, "rows": len(rows.used), "columns": named}
    account["group_column"] = named.pop("group", None)
    if len(sales):
        sales, found = _periods(rows, _in_order(rows, sales), {*controlled, *ignored}, usual_period)
        account |= found
    told = copy.copy(reading)
    vars(told).update({role: named[role] for role in named.keys() & vars(told).keys()})
    told.quantity = None if told.quantity == ONE_EACH else told.quantity
    told.layout = told.layout or cast(str, account.get("layout"))
    account |= {"rows_used": int(np.count_nonzero(rows.used)), "set_aside": rows.set_aside}
    account |= {"choices": rows.choices, "flags": told.as_flags()}
    groups, present = pd.factorize(sales["group"])
    starts, days, prices, units = sales[["time", "length", "price", "units"]].to_numpy(float).T
    terms = sales[list(range(terms.shape[1]))].set_axis(terms.columns, axis=1)
    terms = terms.reset_index(drop=True)
    names = names[present].tolist()
    closing = sales.get("closing", sales["price"]).fillna(sales["price"]).to_numpy(float)
    sold_out = sales["sold_out"].to_numpy(bool)
    return Sales(
        groups, starts, days, prices, units, terms, names, account, rows.warnings, closing, sold_out
    )


def _check_labels(rows: Rows) -> None:
    """Ask about rows without a group or a product, which a report may name only once."""
    for column, name in enumerate(rows.table.header):
        is_ignored = any(column in columns.named(rows.table.header, n) for n in rows.reading.ignore)
        is_product = columns.names_a_product(name) and "group" not in rows.roles
        if column == rows.roles.get("group") or (is_product and not is_ignored):
            codes, names = rows.table.labels(column)
            is_blank = (names == "")[codes]
            if rows.reading.blank_labels:
                rows.drop(is_blank & (len(names) > 1), f"missing {name}")
            elif len(names) > 1 and (count := np.count_nonzero(is_blank & rows.used)):
                raise ValueError(
                    f"{count:,} row(s) have no {name!r}. If each belongs to the one above, pass "
                    "--blank-labels fill, and to leave them out, --blank-labels drop"
                )


def _parse(rows: Rows, groups: Array) -> pd.DataFrame:
    """Return every row's values. Only those of the rows in use mean anything."""
    reading = rows.reading
    money = reading.money_role
    times, lengths = rows.times(groups)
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
    sold_out = rows.sold_out(units).astype(float)
    units = units * (reading.quantity_scale or 1)
    if reading.total:  # Rounded, so that 0.3 / 3 and 0.1 are one price.
        prices = (prices / np.where(units > 0, units, np.nan)).round(10)
    parsed = {"group": groups, "time": times, "length": lengths, "price": prices, "units": units}
    return pd.DataFrame(parsed | {"sold_out": sold_out})


def _in_order(rows: Rows, sales: pd.DataFrame) -> pd.DataFrame:
    """Sort the sales by group and time.

    In a file with the newest rows first, each day's order is turned round too.
    """
    if np.sign(sales.groupby("group")["time"].diff()).sum() < 0:
        sales = sales[::-1]
    sales = sales.iloc[np.lexsort((sales["time"], sales["group"]))]
    if rows.reading.layout == "running-total":
        changes = sales.groupby("group")["units"].diff()
        sales = sales.assign(units=changes.where(changes >= 0, sales["units"]))
    if sales["price"].isna().any():
        known = sales.groupby("group")["price"].ffill().groupby(sales["group"]).bfill()
        if known.isna().any():
            raise ValueError("--total shows no price where nothing was ever sold; use --price")
        sales = sales.assign(shows_price=sales["price"].notna(), price=known)
    return sales


def _periods(
    rows: Rows, sales: pd.DataFrame, explained: set[int], usual_period: float | None
) -> tuple[pd.DataFrame, dict[str, Any]]:
    is_history = usual_period is None
    repeats = layout.repeats_in(sales)
    check_series(rows, sales, repeats, explained)
    kind = layout.settle_layout(rows, sales, repeats)
    kept = _handle_duplicates(rows, sales[repeats | np.roll(repeats, -1)], kind, is_history)
    sales = sales[rows.used[sales.index]]
    found = {"duplicates_kept": kept, "layout": kind}
    for key, time in ("first_date", sales["time"].min()), ("last_date", sales["time"].max()):
        found[key] = as_text(time) if "date" in rows.roles else None
    if kind == "log":
        sales, more = layout.from_log(rows, sales)
    else:
        if not rows.reading.layout:
            check_totals.refuse_running_total(rows, sales)
        if is_history and not rows.reading.layout:
            check_totals.refuse_unseen_sell_outs(rows, sales)
        sales, more = layout.from_totals(rows, sales, usual_period or 1.0)
    if is_history and "shows_price" in sales:
        sales = layout.where_price_is_known(rows, sales)
    if is_history and (sold_out := sales["sold_out"] > 0).any():
        rows.choices.append(
            f"{sold_out.sum():,} period(s) sold out, by {rows.name('stock')!r}, and say only that "
            "demand was at least their sales"
        )
        sales = sales[~(sold_out & (sales["units"] == 0))]
    return sales, found | more


def _handle_duplicates(rows: Rows, sharing: pd.DataFrame, kind: str, is_history: bool) -> Any:
    """Return the spans of those kept. In totals, a duplicate repeats a period; in a log, a row."""
    rule = rows.reading.duplicates
    periods = sharing[["group", "time"]].sort_index()
    if rule == "sum" or periods.empty:
        return []
    cells = {c: rows.table.distinct(c)[0][periods.index] for c in range(len(rows.table.header))}
    whole_rows = periods.join(
        pd.DataFrame(cells, periods.index).drop(columns=rows.roles.get("date", []))
    )
    keys = whole_rows if kind == "log" else periods

    def among_all(chosen: pd.Series) -> Array:
        return np.isin(np.arange(len(rows.used)), chosen.index[chosen])

    repeats = among_all(keys.duplicated())
    what = "repeats a period" if kind == "totals" else "repeats another row"
    are_few = repeats.sum() <= _FEW_REPEATS * rows.used.sum()
    if rule in ("first", "drop"):
        rows.drop(
            among_all(keys.duplicated(keep=False)) if rule == "drop" else repeats,
            f"duplicate: {what}",
        )
        if not rows.used.any():
            raise ValueError("every row is a duplicate; use --duplicates keep, first or sum")
        return []
    if rule is None and kind == "totals":
        is_copy = sharing[["group", "time", "price", "units"]].sort_index().duplicated()
        rows.drop(among_all(is_copy), "duplicate: a copy of another row")
        conflicts = among_all(periods[~is_copy].duplicated(keep=False))
        if conflicts.any() and not (is_history and conflicts.sum() <= 0.05 * rows.used.sum()):
            raise ValueError(
                f"{conflicts.sum():,} rows share their period with another, from row "
                f"{rows.spans(conflicts)[0][0]}. Add them up with --duplicates sum, or keep one of "
                "each with --duplicates first. If each row is a sale, pass --layout log"
            )
        rows.drop(conflicts, "duplicate: its period has rows that differ")
        return []
    # Where a column tells the sales apart, as an order's number does, equal rows may be copies.
    distinct = (rows.used & ~repeats).sum()
    if rule is None and not are_few and _has_identifier(rows, distinct):
        raise ValueError(
            f"{repeats.sum():,} rows equal another in every column, from row "
            f"{rows.spans(repeats)[0][0]}. If they are copies, pass --duplicates first, and if "
            "they are separate sales, --duplicates keep"
        )
    return rows.spans(repeats)


def _has_identifier(rows: Rows, sales: int) -> bool:
    """Return whether a column without a role has a value for nearly each of this many sales."""
    free = set(range(len(rows.table.header))) - set(rows.roles.values())
    return any(len(np.unique(rows.table.distinct(c)[0][rows.used])) > 0.9 * sales for c in free)
