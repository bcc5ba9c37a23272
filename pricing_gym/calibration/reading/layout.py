"""What a row is: a sale, or a period's total. And from either, the periods."""

import numpy as np
import pandas as pd

from pricing_gym.calibration.reading.check_series import CROWDED, prices_agree
from pricing_gym.calibration.reading.columns import USE_A_FRAME
from pricing_gym.calibration.reading.dates import SECONDS
from pricing_gym.calibration.reading.parsing import Rows
from pricing_gym.calibration.reading.table import MAX_ROWS
from pricing_gym.core import Array

#: A gap is regular within this share of the usual one: months differ by that much.
_SLACK = 0.11
#: Shares of regular gaps: enough for periods, and enough to rule out a sparse log.
_MOSTLY = 0.6
_NEARLY_ALL = 0.9
#: A log's lines have at most about this many units, and some of them share a date.
_FEW_UNITS = 2
_SOME_REPEATS = 0.05
#: A seller is slow if this share of its open days sell nothing. That matters once the price is
#: unknown on the next share, and cannot be mended if it changes after the last share of sales.
_OFTEN_EMPTY, _FEW_UNKNOWN, _RESTLESS = 0.08, 0.02, 0.45
#: Log prices that differ by less are one price, but for a coupon here and there.
_SAME_PRICE = 0.02
_MONTH = 365.25 / 12
#: Totals are not kept for periods shorter than this, in days.
_SHORTEST = 300 / SECONDS


def repeats_in(sales: pd.DataFrame) -> Array:
    """Return whether each row has the group and the time of the one before."""
    return (sales[["group", "time"]].diff() == 0).all(axis=1).to_numpy()


def _gaps(sales: pd.DataFrame) -> Array:
    """Return the days between each group's successive times, to the second."""
    gaps = np.rint(np.diff(sales["time"]) * SECONDS)[np.diff(sales["group"]) == 0] / SECONDS
    return gaps[gaps > 0]


def _usual_gap(gaps: Array) -> float:
    """Return the shortest common gap: longer ones are missing periods, and rare short
    ones slips.
    """
    counts = pd.Series(gaps).value_counts()
    return float(counts.index[counts >= counts.max() / 3].min())


def settle_layout(rows: Rows, sales: pd.DataFrame, repeats: Array) -> str:
    gaps = _gaps(sales)
    units = sales["units"]
    reading = rows.reading
    names_periods = (sales["length"] > 1).any() or "date" not in rows.roles
    if reading.layout:
        return "log" if reading.layout == "log" else "totals"
    period = np.median(gaps) if len(gaps) else reading.period_days or 1
    regular = np.mean(abs(gaps - period) <= _SLACK * period) if len(gaps) else 1
    if repeats.mean() > CROWDED:
        is_a_pattern = regular >= _MOSTLY and (len(gaps) > 2 or period > _NEARLY_ALL * _MONTH)
        if not (names_periods or (period >= 2 and is_a_pattern)):
            return "log"
        if reading.duplicates in (None, "keep"):
            advice = (
                "Add them up with --duplicates sum or, if each row is a sale, pass --layout log"
            )
            if not prices_agree(sales):
                advice = (
                    "Their prices differ, so they may be several products. If each row is a sale "
                    f"of one product, pass --layout log. {USE_A_FRAME}"
                )
            raise ValueError(
                "these look like totals of periods longer than a day, with several rows for each. "
                + advice
            )
    if names_periods:
        return "totals"
    if period < 1 and len(gaps):  # Totals by the hour keep to the clock, and sales do not.
        steps = gaps[gaps < 1] / (usual := _usual_gap(gaps))
        if usual < _SHORTEST or np.mean(abs(steps - np.rint(steps)) < 1e-6) < _NEARLY_ALL:
            return "log"
    elif regular < _MOSTLY and (gaps % 1).any():
        return "log"
    sparse = regular < _NEARLY_ALL or repeats.mean() > _SOME_REPEATS
    are_like_lines = repeats.any() or units.median() <= 10 * _FEW_UNITS
    is_irregular = regular < _MOSTLY and are_like_lines
    if units.all() and (is_irregular or (sparse and units.median() <= _FEW_UNITS)):
        raise ValueError(
            "these rows could be a transaction log, where a missing day sold nothing, or period "
            "totals, where it is unknown; say which with --layout log or --layout totals"
        )
    return "totals"


def _add_up(rows: Rows, sales: pd.DataFrame, what: str) -> pd.DataFrame:
    """Add the rows up to one for each group and time, with the mean price paid and the `closing`
    price.
    """
    weights = np.maximum(sales["units"], 1e-9)
    parts = sales.assign(paid=weights * sales["price"], weight=weights)
    periods = parts.groupby((~repeats_in(sales)).cumsum(), sort=False)
    sums = periods[["units", "paid", "weight"]].sum()
    last = periods[list(sales)].last()
    mixed = periods["price"].min() < periods["price"].max()
    if mixed.any():
        rows.choices.append(
            f"{mixed.sum():,} {what}(s) had several prices, and count at their mean"
        )
    controls = periods[[name for name in sales if isinstance(name, int)]].mean()
    last[list(controls)] = controls
    last["sold_out"] = periods["sold_out"].max()
    prices = last["price"].mask(mixed, sums["paid"] / sums["weight"])
    return last.assign(units=sums["units"], price=prices, closing=last["price"])


def from_totals(rows: Rows, sales: pd.DataFrame, usual_period: float) -> tuple[pd.DataFrame, dict]:
    """Return the periods of a file of totals, and facts for its account.

    A missing period is unknown, and is left out.
    """
    if rows.reading.duplicates == "sum":
        sales = _add_up(rows, sales, "period")
    gaps = _gaps(sales)
    given = rows.reading.period_days
    times = sales["time"].to_numpy()
    period = _usual_gap(gaps) if len(gaps) else usual_period
    lengths = None
    months = round(period / _MONTH)
    if given:
        period = given
    elif sales["length"].notna().all():
        lengths = sales["length"].to_numpy()
    elif months in (1, 3, 12) and len(set(gaps[abs(gaps - months * _MONTH) < 2.5])) > 1:
        month = np.floor(times).astype("datetime64[D]").astype("datetime64[M]")
        first = month - month.astype(int) % months
        lengths = ((first + months).astype("datetime64[D]") - first).astype(float)
    elif period < 1 and len(gaps):
        sales, period = _within_opening_hours(rows, sales, period, usual_period)
        gaps = _gaps(sales)
    period = period if lengths is None else float(lengths.mean())
    missing = int((np.rint(gaps[gaps > 1.5 * period] / period) - 1).sum())
    sales = sales.assign(length=period if lengths is None else lengths)
    return sales, {"period_days": period, "missing_periods": missing}


def _within_opening_hours(
    rows: Rows, sales: pd.DataFrame, gap: float, usual_period: float
) -> tuple[pd.DataFrame, float]:
    """Stretch each day's periods to fill the day, and return them with their length.

    Hours without rows count as closed.
    """
    day = np.floor(sales["time"])
    counts = sales["time"].groupby([sales["group"], day]).nunique()
    if counts.median() * gap > _NEARLY_ALL:
        return sales, gap
    whole_days = counts[1:-1] if len(counts) > 2 else counts.nlargest(1)  # The ends may be parts.
    period = usual_period if len(counts) == 1 and usual_period < 1 else 1 / whole_days.mean()
    rows.choices.append(
        f"the totals cover {24 * gap / period:.3g} hours a day, and the other hours count as "
        f"closed; if they are unknown instead, pass --period-days {gap:.6g}"
    )
    clock = sales["time"] - day
    since_opening = np.minimum((clock - clock.min()) * period / gap, 1 - period)
    return sales.assign(time=day + since_opening), period


def from_log(rows: Rows, sales: pd.DataFrame) -> tuple[pd.DataFrame, dict]:
    """Return a period for each day of a group's span, and facts for the account.

    A day without rows sold nothing, at the last price.
    """
    reading = rows.reading
    period = rows.reading.period_days or 1.0
    days = np.floor(sales["time"]).groupby(sales["group"])
    starts = days.min()
    ends = days.max() + 1
    starts[:] = starts if reading.since is None else reading.since
    ends[:] = ends if reading.until is None else reading.until + 1
    counts = np.ceil((ends - starts) / period - 1e-9)
    if counts.sum() > 5 * MAX_ROWS:
        raise ValueError(
            f"the log spans {counts.sum():,.0f} days over all groups; narrow it with --where or "
            "--since"
        )
    slots = np.floor((sales["time"] - sales["group"].map(starts)) / period + 1e-9)
    sold = _add_up(rows, sales.assign(time=slots), "day" if period == 1 else "period")
    groups = counts.index.repeat(counts.astype(int))
    every = pd.DataFrame({"group": groups})
    every["time"] = every.groupby("group").cumcount().astype(float)
    every = every.merge(sold, how="left").fillna({"units": 0})
    every["shows_price"] = every["price"].notna()
    carried = every.groupby("group").ffill()
    every["price"] = every["price"].fillna(carried["closing"])
    # Before the first sale, the price is the first that was paid.
    every = (
        every.fillna(carried)
        .fillna({"price": every["group"].map(sales.groupby("group")["price"].first())})
        .bfill()
    )
    every["time"] = starts[groups].to_numpy() + period * every["time"]
    every["length"] = np.minimum(period, ends[groups].to_numpy() - every["time"])
    return every, {"period_days": period, "days_without_sales": int((every["units"] == 0).sum())}


def where_price_is_known(rows: Rows, periods: pd.DataFrame) -> pd.DataFrame:
    """Return the periods to fit by, where a price shows only when something sells at it.

    A slow seller's empty periods are likelier at the higher price, so guessing theirs would bias
    the fit. Those strictly between the first and the last sale at one price are a fair sample.
    """
    shows = periods["shows_price"].astype(bool)
    is_open = shows.groupby(np.floor(periods["time"]) % 7).transform("any")
    shown = periods["price"].where(shows).groupby(periods["group"])
    before, after = shown.ffill(), shown.bfill()
    is_unknown = is_open & ~shows & (abs(np.log(before / after)) > _SAME_PRICE)
    is_slow = shows[is_open].mean() < 1 - _OFTEN_EMPTY
    if not is_slow or is_unknown.sum() < _FEW_UNKNOWN * is_open.sum():
        return periods
    sales = periods[shows]
    changes = np.log(sales["price"]).groupby(sales["group"]).diff().abs()
    starts_run = ~(changes <= _SAME_PRICE)
    if (changes.dropna() > _SAME_PRICE).mean() > _RESTLESS:
        raise ValueError(
            "many days sold nothing, and prices change too often to tell what was charged on them. "
            "Give totals, with a row and a price for each day, also where nothing sold. If a "
            "missing day is one on which the shop was closed, pass --layout totals --duplicates sum"
        )
    is_end = starts_run | starts_run.shift(-1, fill_value=True)
    is_inside = ~is_end.reindex(periods.index, fill_value=False)
    is_inside &= shows | (abs(np.log(before / after)) <= _SAME_PRICE)
    rows.choices.append(
        f"left out {(~is_inside).sum():,} period(s) around changes of price, whose dates the sales "
        "do not show"
    )
    return periods[is_inside]
