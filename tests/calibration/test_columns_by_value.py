"""Columns are judged by their values, and the advice in an error leads to a right fit."""

import re
import shlex

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from support import ROOT, SAMPLE, cli

from pricing_gym import fit
from pricing_gym.calibration.reading.options import Reading
from pricing_gym.calibration.reading.periods import read_sales

FILES = ROOT / "tests" / "sales"
DAYS = pd.date_range("2024-11-20", periods=120)


def daily(seed=0, rate=200, scale=10, low=6):
    generator = np.random.default_rng(seed)
    prices = generator.choice(np.arange(low, low + 9.0), len(DAYS))
    return pd.DataFrame(
        {
            "date": DAYS,
            "price": prices,
            "quantity": generator.poisson(rate * np.exp(-prices / scale)),
        }
    )


def log_of(totals):
    """A row for each unit."""
    return (
        totals.loc[totals.index.repeat(totals["quantity"])]
        .assign(quantity=1)
        .reset_index(drop=True)
    )


def doubts(sales, **options):
    """What is said of a file: its refusal, or else its warnings."""
    try:
        return " ".join(fit(sales, 5, **options).warnings)
    except ValueError as error:
        return str(error)


def offered(message):
    """The reading options of each piece of advice in a message that is complete as it stands."""
    found = re.findall(
        r"--(where|group|quantity|layout|duplicates|control) ('[^']+'|\w[\w=]*)", message
    )
    return [{flag: shlex.split(value)[0]} for flag, value in found]


@pytest.mark.parametrize(
    ("name", "options", "scale", "rate"),
    [
        ("date_in_three_columns", {}, 49.8, 200),
        ("date_in_three_columns", {"period_days": 1, "duplicates": "sum"}, 49.8, 200),
        ("date_header_run_together", {}, 10.28, 39.0),
        ("date_header_run_together", {"period_days": 1}, 10.28, 39.0),
        ("no_dates_three_brands", {"period_days": 7, "group": "brand"}, 10.0, None),
        ("cancelled_orders", {"where": "status=completed"}, 10.47, 33.8),
        ("revenue_after_rebates", {}, 4.91, 309),
        ("revenue_after_rebates", {"quantity_scale": 1}, 4.91, 309),
        ("one_row_per_sale", {}, 9.52, 26.2),
    ],
)
def test_files_that_names_alone_would_misread(name, options, scale, rate):
    fitted = fit(FILES / f"{name}.csv", 100, deadline=30, **options)
    assert fitted.scale == pytest.approx(scale, rel=0.02)
    assert rate is None or fitted.arrival_rate == pytest.approx(rate, rel=0.02)


def test_a_brand_and_a_status_are_named_whatever_they_are_called():
    brands = pd.read_csv(FILES / "no_dates_three_brands.csv")
    assert "'marka'" in doubts(brands.rename(columns={"brand": "marka"}), period_days=7)
    orders = pd.read_csv(FILES / "cancelled_orders.csv")
    assert fit(orders, 5).scale == fit(orders, 5, where="status=completed").scale
    assert "'status'" in doubts(orders.replace({"cancelled": "отменён", "completed": "выполнен"}))


@pytest.mark.parametrize(
    "names", [("rok", "miesiąc", "dzień"), ("ship year", "ShipMonth", "day_no")]
)
def test_a_dates_parts_are_found_under_any_names(names):
    totals = daily()
    parts = dict(zip(names, (DAYS.year, DAYS.month, DAYS.day), strict=True))
    found = read_sales(totals.drop(columns="date").assign(**parts), Reading())
    assert found.starts.tolist() == read_sales(totals, Reading()).starts.tolist()


def test_dates_under_an_unknown_name_beat_a_weekday():
    totals = daily().rename(columns={"date": "päivämäärä"}).assign(day=DAYS.day_name())
    assert fit(totals, 5).scale == fit(daily(), 5).scale
    assert "each of 'päivämäärä', 'toimitus'" in doubts(totals.assign(toimitus=DAYS))


def test_a_date_that_lacks_its_year_is_not_added_up():
    days = pd.date_range("2025-01-01", periods=120)
    parts = daily().drop(columns="date").assign(month=days.month, day=days.day)
    assert "lacks its year" in (message := doubts(parts, period_days=1))
    assert not offered(message)


def _cases():
    cheap, dear = (
        daily(0).assign(shop="north"),
        daily(1, rate=900, low=14).assign(shop="south side"),
    )
    halves = pd.concat(
        [daily().assign(till=till, quantity=daily()["quantity"] // 2) for till in "ab"]
    )
    lines = log_of(daily()).assign(sztuk=lambda log: 1 + log.index % 2).drop(columns="quantity")
    holidays = daily(2).assign(fiesta=lambda days: (days["price"] > 10) & (days.index % 2 == 0))
    holidays["quantity"] *= 1 + holidays["fiesta"]
    return {
        "shops": (pd.concat([cheap, dear]), 2),
        "shops in a log": (log_of(pd.concat([cheap, dear], ignore_index=True)), 2),
        "tills": (halves, 3),
        "a count with an unknown name": (lines, 2),
        "holidays": (holidays, 3),
    }


@pytest.mark.parametrize("case", _cases())
def test_each_piece_of_advice_gives_the_right_curve(case):
    sales, pieces = _cases()[case]
    advice = offered(doubts(sales))
    assert len(advice) == pieces
    for options in advice:
        assert fit(sales, 5, **options).scale == pytest.approx(10, rel=0.1), options


def test_advice_does_not_lead_from_one_group_column_to_another():
    sales = pd.concat(
        daily(i + j, low=6 + 6 * i + 3 * j).assign(make=f"m{i}", town=f"t{j}")
        for i in range(2)
        for j in range(2)
    )
    message = doubts(log_of(sales.reset_index()).drop(columns="index"), group="make")
    assert offered(message) == [{"where": "town=t0"}]


def test_a_column_that_hardly_ever_changes_the_price_is_a_warning():
    sales = pd.concat(
        [daily(i, rate=20).assign(sku=i, city="Leeds") for i in range(20)], ignore_index=True
    )
    elsewhere = sales[::250].assign(city="York", price=lambda days: 3 * days["price"], quantity=5)
    log = pd.concat([sales, sales[::250], elsewhere, elsewhere], ignore_index=True)
    found = read_sales(log, Reading(), group="sku")
    assert "'city', whose prices differ on 10 of 2,400 days" in " ".join(found.warnings)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("shape", [lambda totals: totals, log_of])
def test_harmless_columns_draw_no_warning(seed, shape):
    generator = np.random.default_rng([seed, 1])  # Apart from the draws of the prices.
    sales = shape(daily(seed, rate=60))
    count = len(sales)
    sales = sales.assign(
        row=np.arange(count),
        clerk=generator.choice(list("abcde"), count),
        paid_by=generator.choice(["card", "cash"], count, p=[0.9, 0.1]),
        weekday=sales["date"].dt.day_name(),
        promo=sales["price"] < 8,
        shipped=sales["date"] + pd.Timedelta(days=2),
        revenue=sales["price"] * sales["quantity"],
    )
    assert read_sales(sales, Reading()).warnings == []


def test_totals_without_a_quantity_are_not_taken_for_a_log():
    message = doubts(daily().drop(columns="quantity"))
    assert "pricing_gym.fit(frame" in message and not offered(message)


def test_arrow_string_views():
    totals = daily().assign(date=DAYS.astype(str), note="x")
    views = {
        name: pd.arrays.ArrowExtensionArray(pa.array(totals[name].tolist(), pa.string_view()))
        for name in ("date", "note")
    }
    assert fit(totals.assign(**views), 5).scale == fit(totals, 5).scale


def test_another_encoding_is_refused_until_it_is_named(tmp_path):
    path = tmp_path / "sales.csv"
    totals = (
        daily().set_axis(["дата", "цена", "количество"], axis=1).assign(товар="чайник заварочный")
    )
    totals.to_csv(path, index=False, encoding="cp1251")
    names = {"price": "цена", "quantity": "количество"}
    assert "--encoding cp1251" in doubts(path, **names)
    assert fit(path, 5, encoding="cp1251", **names).scale == fit(daily(), 5).scale
    daily().assign(item="чайник").to_csv(other := tmp_path / "other.csv", encoding="cp1251")
    assert "--encoding cp1251" in doubts(other, where="item=чайник")
    assert "is not utf-8 text" in doubts(path, encoding="utf-8")
    assert "--encoding must be" in doubts(path, encoding="rot13")


@pytest.mark.parametrize("note", ["Größe €", "café £", "商品", "ÀÉÎÕÜ ±§¶ ©®™", "✔️🎉", "—"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_usual_encodings_keep_their_text(note, encoding, tmp_path):
    note = note.encode(encoding, "replace").decode(encoding)
    daily().assign(note=note).to_csv(path := tmp_path / "sales.csv", index=False, encoding=encoding)
    assert fit(path, 5, where={"note": note}).scale == fit(daily(), 5).scale


def test_no_picture_is_left_without_its_scenario(tmp_path):
    (tmp_path / "file").touch()
    flags = (
        "--inventory",
        5,
        "--out",
        tmp_path / "file" / "shop.json",
        "--plot",
        tmp_path / "fit.png",
    )
    cli("fit", SAMPLE, *flags, code=2)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
