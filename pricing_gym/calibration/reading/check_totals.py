"""Checks for quantities that are not a period's demand: sums of other rows, or a lack of stock."""

import re
import shlex

import numpy as np
import pandas as pd
from scipy import optimize

from pricing_gym.calibration.reading import columns
from pricing_gym.calibration.reading.parsing import Rows
from pricing_gym.core import Array

_TOTAL = re.compile("total|totale|totaal|gesamt|all|sum|summe")
_CUMULATIVE = re.compile(r"\b(cum|kum|acum|ytd|running|to date)")
#: A group with the name of a total is one if it sells this many times as much as any other.
_LARGER = 1.5
#: The largest groups are tried as sums of the next ones, on this many periods at least and at most.
_CANDIDATES, _PARTS, _PERIODS = 20, 200, (4, 400)
#: Sales that hardly ever fall in this many periods are taken for a running total.
_LONG_RISE = 10
#: Periods that usually sell this many units do not sell none by chance.
_BRISK = 20


def named_totals(sales: pd.DataFrame, names: Array) -> list[int]:
    """Return the groups that are named as totals, and are as large as one."""
    units = sales.groupby("group")["units"].sum()
    named = [g for g in units.index if any(map(_TOTAL.fullmatch, columns.words(names[g])))]
    others = units.drop(named)
    return [each for each in named if len(others) > 1 and units[each] > _LARGER * others.max()]


def refuse_sums_of_groups(rows: Rows, sales: pd.DataFrame, names: Array) -> None:
    largest = sales.groupby("group")["units"].sum().nlargest(_PARTS).index
    times = np.unique(sales["time"])[: _PERIODS[1]]
    early = sales[sales["group"].isin(largest) & (sales["time"] <= times[-1])]
    units = early.pivot_table("units", "time", "group", "sum", 0).reindex(columns=largest).fillna(0)
    sums = []
    for place, group in enumerate(largest[: min(_CANDIDATES, len(largest) - 2)]):
        if np.count_nonzero(units[group]) >= _PERIODS[0]:
            parts = units.iloc[:, place + 1 :]
            weights = optimize.nnls(parts, units[group], maxiter=50 * _PARTS)[0].round()
            misfit = abs(parts @ weights - units[group]).sum() / units[group].sum()
            if weights.max() == 1 < weights.sum() and misfit < 0.002:
                sums.append(names[group])
    column = rows.name("group")
    if sums:
        flags = " ".join(f"--where {shlex.quote(f'{column}!={each}')}" for each in sums)
        raise ValueError(
            f"the sales of {columns.listing(sums)} are the sums of other groups'; leave them out "
            f"with {flags}"
        )


def refuse_running_total(rows: Rows, sales: pd.DataFrame) -> None:
    changes = sales.groupby("group")["units"].diff().dropna()
    name = rows.name("quantity")
    needed = 1 if _CUMULATIVE.search(" ".join(columns.words(name))) else _LONG_RISE
    if len(changes) >= needed and (changes < 0).mean() < 0.1 and (changes > 0).mean() > 0.3:
        raise ValueError(
            f"column {name!r} hardly ever falls, as a running total does. If it is one, pass "
            "--layout running-total, and otherwise --layout totals"
        )


def refuse_unseen_sell_outs(rows: Rows, sales: pd.DataFrame) -> None:
    """Ask about brisk sales that stop for good, where no column shows the stock."""
    is_zero = sales["units"] == 0
    is_last = is_zero[::-1].groupby(sales["group"][::-1]).cummin()[::-1].astype(bool)
    is_brisk = not (is_zero & ~is_last).any() and sales["units"].median() >= _BRISK
    if "stock" not in rows.roles and is_brisk and is_last.sum() > 1:
        leave_out = columns.flag("where", f"{rows.name('quantity')}!=0")
        raise ValueError(
            f"sales stop for the last {is_last.sum():,} periods, as if the stock ran out. Name a "
            f"column that shows it with --stock, or leave them out with {leave_out}. If there was "
            "stock and nobody bought, pass --layout totals"
        )
