"""Ordinary sales files that are easy to misread. Those in sales/ are invented."""

import datetime as dt

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from support import ROOT, SAMPLE, cli

from pricing_gym import advise, fit
from pricing_gym.calibration.reading.options import Reading
from pricing_gym.calibration.reading.periods import read_sales

FILES = ROOT / "tests" / "sales"
PRICES = np.tile([12.0, 15, 10, 18, 14, 6], 4)


def read(source, **options):
    return read_sales(source, Reading(**options))


def till(seed=0, days=24, rate=30, prices=PRICES):
    """A log of one product, with lines of one to four units."""
    generator = np.random.default_rng(seed)
    day = np.arange(days).repeat(generator.poisson(rate * np.exp(-prices[:days] / 10)))
    return pd.DataFrame(
        {
            "date": pd.Timestamp("2025-03-01") + pd.to_timedelta(day, "D"),
            "receipt": np.arange(len(day)),
            "price": prices[day],
            "quantity": generator.choice([1, 1, 1, 2, 2, 3, 4], len(day)),
        }
    )


@pytest.mark.parametrize(
    ("name", "options", "scale", "rate"),
    [
        ("two_products", {"where": "StockCode=A100"}, 9.15, None),
        ("monthly_split", {"duplicates": "sum"}, 9.99, 100),
        ("revenue_column", {}, 4.94, None),
        ("opening_hours", {}, 10, 400),
        ("months_mon_yy", {}, 10, 100),
        ("months_yyyymm", {}, 10, 100),
        ("year_and_month", {}, 10, 100),
        ("quarters", {}, 10, 100),
        ("no_dates", {"period_days": 7}, 10, 100),
        ("nbsp_name", {}, 10, 100),
    ],
)
def test_small_files_give_their_right_answers(name, options, scale, rate):
    fitted = fit(FILES / f"{name}.csv", 5, **options)
    assert fitted.scale == pytest.approx(scale, rel=0.03 if scale == 10 else 0.002)
    assert rate is None or fitted.arrival_rate == pytest.approx(rate, rel=0.03)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("line_totals", "looks like a line total.*--total 'item_price'"),
        ("two_products", "2 values of 'StockCode'"),
        ("monthly_split", "--duplicates sum"),
        ("no_dates", "--period-days"),
        ("one_day", r"single day.*\(2025-03-01\)"),
    ],
)
def test_small_files_that_need_a_word_from_the_user(name, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        fit(FILES / f"{name}.csv", 5)


def test_a_line_total_is_divided_by_its_quantity(tmp_path):
    flags = "--total", "item_price", "--inventory", 5, "--out", tmp_path / "shop.json"
    assert "observed: 6 to 18" in cli("fit", FILES / "line_totals.csv", *flags).stdout


@pytest.mark.parametrize("order", [None, "mdy"])
def test_a_zones_name_changes_nothing(order, tmp_path):
    path = FILES / "us_dates_zone_name.csv"
    (tmp_path / "plain.csv").write_text(path.read_text().replace(" PST", ""))
    ours = fit(path, 5, date_order=order)
    assert [ours.report["read"][f"{end}_date"] for end in ("first", "last")] == [
        "2025-03-01",
        "2025-03-24",
    ]
    assert ours.scale == fit(tmp_path / "plain.csv", 5).scale == pytest.approx(10, rel=0.15)


def test_the_numbers_show_totals_and_revenue_whatever_the_headers():
    log = till()
    money, right = log["price"] * log["quantity"], fit(log, 5).scale
    for wrong in (
        log.assign(price=money, each=log["price"]),
        log.assign(n=log["quantity"], quantity=money),
    ):
        fitted = fit(wrong, 5)
        assert fitted.scale == right and "is taken as the" in fitted.report["read"]["choices"][0]
    noisy = (money * np.random.default_rng(0).uniform(0.9, 1, len(log))).round(2)
    daily = log.assign(price=money).groupby("date")[["price", "quantity"]].sum()
    for totals in (log.assign(price=money), log.assign(price=noisy), daily):
        with pytest.raises(ValueError, match="--total 'price'"):
            fit(totals, 5)
    assert fit(daily, 5, total="price").scale == pytest.approx(right)
    assert read(daily, price="price").prices.tolist() == daily["price"].tolist()
    with pytest.raises(ValueError, match="looks like revenue"):
        fit(log.assign(quantity=money), 5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_a_clean_log_with_many_columns_raises_no_alarm(seed):
    log, generator = till(seed), np.random.default_rng(seed)
    money = log["price"] * log["quantity"]
    log = log.assign(
        mwst=(0.19 * money).round(2),
        brutto=money,
        tier=log["price"].map("level {}".format),
        promo=log["price"] < 11,
        till=generator.choice(["a", "b", "c"], len(log)),
        customer=generator.integers(40, size=len(log)),
        basket=log["receipt"] // 3,
    )
    assert read(log).warnings == []


@pytest.mark.parametrize(
    "name", ["productid", "PRODUCTCODE", "produit", "Artikelnummer", "Bezeichnung", "商品"]
)
@pytest.mark.parametrize(("count", "rate"), [(2, 30), (10, 3), (150, 1)])
def test_products_are_not_pooled(name, count, rate):
    log = pd.concat(
        till(i, rate=rate).assign(
            **{name: f"x{i}", "price": lambda f, i=i: f["price"] * (1 + i % 7)}
        )
        for i in range(count)
    )
    with pytest.raises(ValueError, match=f"values of '{name}'"):
        fit(log.assign(receipt=np.arange(len(log))), 5)


def test_products_sold_one_after_the_other_are_refused():
    cheap, dear = till(0).assign(what="mug"), till(1).assign(what="pot")
    dear = dear.assign(price=dear["price"] * 6, date=dear["date"] + pd.Timedelta(days=24))
    with pytest.raises(ValueError, match="2 values of 'what'"):
        read(pd.concat([cheap, dear]))


MONTHS, WEEKS = (
    pd.period_range("2023-01", periods=24, freq="M"),
    pd.period_range("2024-01-01", periods=24, freq="W"),
)
QUARTERS, YEARS = (
    pd.period_range("2019Q1", periods=24, freq="Q"),
    pd.period_range("2000", periods=24, freq="Y"),
)
GERMAN = "Januar Februar März April Mai Juni Juli August September Oktober November Dezember"
FRENCH = "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc."


@pytest.mark.parametrize(
    ("periods", "columns"),
    [
        *((each, {"when_date": each}) for each in (MONTHS, WEEKS, QUARTERS, YEARS)),
        *(
            (MONTHS, {"date": MONTHS.strftime(form)})
            for form in ("%b %y", "%y-%b", "%B %Y", "%m/%Y", "%YM%m", "%Y%m", "%Y-%m-01")
        ),
        *(
            (MONTHS, {"Monat": [f"{names.split()[m.month - 1]} {m.year}" for m in MONTHS]})
            for names in (GERMAN, FRENCH)
        ),
        (MONTHS, {"Year": MONTHS.year, "Month": MONTHS.strftime("%b")}),
        *(
            (QUARTERS, {"quarter": QUARTERS.strftime(form)})
            for form in ("Q%q %Y", "%qQ%y", "Q%q-%y", "%Y-T%q", "%q. Quartal %Y", "%Y-%m-%d")
        ),
        (QUARTERS, {"Jahr": QUARTERS.year, "Quartal": QUARTERS.quarter}),
        *(
            (WEEKS, {"date": WEEKS.start_time.strftime(form)})
            for form in ("%G-W%V", "KW %V/%G", "%G%V", "Week %V, %G", "%G-%V")
        ),
        (WEEKS, {"year": 2024, "week": np.arange(1, 25)}),
        (YEARS, {"year": YEARS.year}),
    ],
)
def test_the_usual_spellings_of_periods(periods, columns):
    sales = read(pd.DataFrame(columns | {"price": PRICES, "quantity": 101}))
    days = (periods.end_time - periods.start_time).days + 1
    assert sales.days.tolist() == days.tolist()
    assert periods[0].start_time <= pd.Timestamp(sales.account["first_date"]) < periods[0].end_time


def test_a_date_in_three_columns_and_dates_without_a_year():
    days = pd.date_range("2024-12-20", periods=24)
    frame = pd.DataFrame({"price": PRICES, "quantity": 101})
    split = read(frame.assign(year=days.year, month=days.month, day=days.day))
    assert (split.account["first_date"], split.account["last_date"]) == ("2024-12-20", "2025-01-12")
    with pytest.raises(ValueError, match="lack its year"):
        read(frame.assign(date=days.strftime("%b-%d")))


def test_dates_that_a_spreadsheet_has_half_converted_are_refused():
    days = pd.date_range("2024-03-01", periods=24)
    cells = [dt.date(2024, d.day, 3) if d.day <= 12 else d.strftime("%d/%m/%Y") for d in days]
    with pytest.raises(ValueError, match="mixes date orders"):
        read(pd.DataFrame({"date": cells, "price": PRICES, "quantity": 101}))


@pytest.mark.parametrize(
    "convert",
    [
        lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
        lambda f: f.convert_dtypes(),
        lambda f: f.astype("category"),
        lambda f: f.astype({"date": pd.ArrowDtype(pa.date32())}),
        lambda f: f.astype({"price": pd.ArrowDtype(pa.decimal128(9, 2))}),
        lambda f: f.assign(date=f["date"].dt.to_period("D")),
        lambda f: f.set_index(pd.PeriodIndex(f.pop("date"), freq="D").rename(None)),
        lambda f: f.assign(date=f["date"].dt.tz_localize("Asia/Tokyo")),
        lambda f: f.assign(date=f["date"].dt.tz_localize("Asia/Tokyo")).convert_dtypes(
            dtype_backend="pyarrow"
        ),
        lambda f: f.assign(tags=[["a"]] * len(f)),
    ],
)
@pytest.mark.parametrize("stray", [None, "9999-12-31", "NaT"])
def test_frames_of_every_usual_dtype(convert, stray):
    frame, clean = pd.read_csv(SAMPLE), read(SAMPLE)
    if stray:
        frame.loc[len(frame)] = [stray.replace("31", "01"), 9.0, 1]
    ours = read(convert(frame.assign(date=np.array(frame["date"], "datetime64[s]"))))
    for key in ("starts", "prices", "units"):
        assert getattr(ours, key) == pytest.approx(getattr(clean, key))


def test_period_days_is_never_ignored():
    log = till()
    weeks = read(log, period_days=7)
    assert weeks.days.tolist() == [7, 7, 7, 3] and weeks.units.sum() == log["quantity"].sum()
    for name in ("quarters", "opening_hours"):
        assert set(read(FILES / f"{name}.csv", period_days=0.5).days) == {0.5}
    numbered = pd.DataFrame({"week": [1, 2, 5], "price": [3, 4, 5], "quantity": [9, 7, 5]})
    assert read(numbered, period_days=7).starts.tolist() == [7, 14, 35]


@pytest.mark.slow
def test_advice_counts_opening_hours_and_named_months_in_days(tmp_path):
    fit(SAMPLE, 10_000, deadline=100).save(path := tmp_path / "shop.json")
    assert advise(path, FILES / "opening_hours.csv").days_elapsed == pytest.approx(12)
    month = pd.DataFrame({"month": ["Feb 2024"], "price": [12], "quantity": [90]})
    assert advise(path, month).days_elapsed == 29


def test_an_empty_day_has_the_last_price_in_either_order():
    days = ["2025-03-01"] * 3 + ["2025-03-03"] * 3
    log = pd.DataFrame({"date": days, "price": [9, 9, 5, 7, 7, 7], "quantity": 1})
    assert [read(rows).prices[1] for rows in (log, log[::-1])] == [5, 5]
