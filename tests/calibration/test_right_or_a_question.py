"""What would move a fit is mended or asked about, and what is asked for leads to the right fit."""

import runpy
import shlex

import numpy as np
import pandas as pd
import pytest
from support import ROOT, cli, cli_json

from pricing_gym import advise, fit

FILES = ROOT / "tests" / "sales"


def daily(seed=0, days=364, rate=40, held=1, prices=(10.0, 14, 18, 22), levels=1):
    """The scale is 10."""
    generator = np.random.default_rng(seed)
    prices = generator.choice(prices, days).repeat(held)[:days]
    sold = generator.poisson(rate * levels * np.exp(-prices / 10))
    dates = pd.date_range("2024-01-01", periods=days)
    return pd.DataFrame({"date": dates, "price": prices, "quantity": sold})


def log_of(totals):
    lines = totals.loc[totals.index.repeat(totals["quantity"])].reset_index(drop=True)
    return lines.assign(quantity=1, order=lines.index)


def covers(fitted, truth=10):
    return fitted.report["scale_interval"][0] < truth < fitted.report["scale_interval"][1]


def advised(fitted, folder, *sales, **reading):
    fitted.save(folder / "shop.json", overwrite=True)
    return advise(folder / "shop.json", *sales, **reading)


@pytest.mark.parametrize(
    ("name", "options", "question", "answer", "scale", "rate"),
    [
        ("sold_out", {"group": "item"}, None, {}, 20.35, 74.3),
        ("no_shows", {}, None, {}, 44.6, 33.7),
        ("sparse_invoices", {"group": "Product"}, "--layout log", {"layout": "log"}, 28.1, 1.39),
        ("status_date", {}, "--date stay_day", {"date": "stay_day"}, 50, 38.9),
        ("label_once", {"group": "item"}, "labels fill", {"blank_labels": "fill"}, 20.35, 74.3),
        (
            "total_and_subtotals",
            {"group": "region"},
            "--where 'region!=South' --where 'region!=North'",
            {"where": ["region!=South", "region!=North"]},
            1.02,
            54.2,
        ),
    ],
)
def test_invented_files(name, options, question, answer, scale, rate):
    if question:
        with pytest.raises(ValueError, match=question):
            fit(FILES / f"{name}.csv", 5, **options)
    fitted = fit(FILES / f"{name}.csv", 5, **options, **answer)
    assert (fitted.scale, fitted.arrival_rate) == pytest.approx((scale, rate), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "flags"),
    [("no_shows", []), ("sold_out", ["--group", "item"]), ("one_row_per_sale", [])],
)
def test_the_printed_flags_repeat_the_fit(name, flags, tmp_path):
    command = "fit", FILES / f"{name}.csv", "--inventory", 5, "--overwrite", "--out", tmp_path / "s"
    (line,) = (each for each in cli(*command, *flags).stdout.splitlines() if "to repeat" in each)
    first, again = cli_json(*command, *flags), cli_json(*command, *shlex.split(line)[3:])
    assert (again["scale"], again["prior"]) == (first["scale"], first["prior"])


def test_the_prior_is_for_the_prices_in_use(tmp_path):
    fitted = fit(FILES / "narrow_prices.csv", 880, deadline=56, ladder=[42, 40, 38, 34, 30])
    advice = advised(fitted, tmp_path)
    assert fitted.report["prior"]["shape"] ** -0.5 < 0.04
    assert (advice.price, advice.expected_revenue) == (40, pytest.approx(33_636, rel=0.002))
    assert advice.gain_over_fixed_price < 0.01 * advice.expected_revenue


def test_noisy_sales_teach_little(tmp_path):
    fitted = fit(FILES / "noisy_weeks.csv", 800, group="item", deadline=70, ladder=[50, 40, 30])
    belief = advised(fitted, tmp_path, FILES / "noisy_season.csv").belief
    assert list(belief.values()) == pytest.approx([90.4, 65.5, 119.2], rel=0.03)


def test_a_deadline_alone_learns_and_repeats_the_fits_warnings(tmp_path):
    stores = pd.concat(daily(i, rate=r).assign(store=i) for i, r in enumerate([15, 25, 40, 80]))
    season = daily(9, days=30, rate=13, prices=[22.0])
    known, learnt = (
        advised(fit(stores, 300, group="store", deadline=90, learn=learn), tmp_path, season)
        for learn in (False, True)
    )
    assert known.price == pytest.approx(learnt.price) and known.belief["high"] < 20
    assert "only 4 groups" in known.warnings[0]


def test_a_week_that_was_exported_twice_counts_once(tmp_path):
    fitted, season = fit(daily(), 300), daily(1, days=30, prices=[22.0])
    twice = pd.concat([season, season[-7:]])
    assert advised(fitted, tmp_path, twice).stock_left == 300 - season["quantity"].sum()
    with pytest.raises(ValueError, match="--duplicates sum"):
        advised(fitted, tmp_path, pd.concat([season, season[-1:].assign(quantity=9)]))
    log = log_of(daily())
    with pytest.raises(ValueError, match="--duplicates first"):
        fit(copied := pd.concat([log, log[2000:]]), 5)
    assert fit(copied, 5, duplicates="first").scale == fit(log, 5).scale


@pytest.mark.parametrize(
    ("column", "sold", "void"),
    [
        ("status", "shipped", "Cancelled"),
        ("Zustand", "geliefert", "storniert"),
        ("is_canceled", 0, 1),
        ("rate_plan", "Refundable", "No-Show"),
    ],
)
def test_sales_that_did_not_happen_are_set_aside(column, sold, void):
    log = log_of(daily()).assign(**{column: sold})
    others = log_of(daily().assign(quantity=3)).assign(**{column: void}, order=-1)
    assert fit(pd.concat([log, others]), 5).scale == fit(log, 5).scale


def test_a_flag_is_never_suggested_as_the_quantity():
    totals = daily().drop(columns="quantity")
    with pytest.raises(ValueError, match="name it with --quantity"):
        fit(totals.assign(is_canceled=totals.index % 2), 5)


def test_a_clearly_better_family_is_taken_unless_one_was_named():
    totals = daily(prices=(14.0, 18, 22, 26))
    totals["quantity"] = np.random.default_rng(0).poisson(40 * (1 - totals["price"] / 28))
    chosen, named = fit(totals, 5), fit(totals, 5, demand="exponential")
    assert (chosen.report["demand"], chosen.scale) == ("linear", pytest.approx(28, rel=0.02))
    assert named.report["demand"] == "exponential" and "clearly better" in named.warnings[0]


def test_a_barely_identified_fit_is_refused():
    totals = daily(days=40, prices=(19.5, 20, 20.5))
    totals["quantity"] = np.where(totals.index % 2, 3, 7) + (totals["price"] < 20)
    with pytest.raises(ValueError, match="barely identified"):
        fit(totals, 5)


def test_a_running_total_is_asked_about():
    totals = daily()
    running = totals.assign(quantity=totals["quantity"].cumsum())
    with pytest.raises(ValueError, match="--layout running-total"):
        fit(running, 5)
    assert fit(running, 5, layout="running-total").scale == fit(totals, 5).scale


@pytest.mark.parametrize("kind", ["closing", "opening", "flag"])
def test_a_sold_out_day_says_only_that_demand_was_at_least_that(kind):
    totals = daily(days=3000)
    sold = np.minimum(totals["quantity"], 12)  # Four cheap days in five sell out.
    shown = {
        "closing": {"Bestand": 12 - sold},
        "opening": {"stock": 12},
        "flag": {"sold_out": sold == 12},
    }
    fitted = fit(totals.assign(quantity=sold, **shown[kind]), 5)
    assert (fitted.scale, fitted.arrival_rate) == pytest.approx((10, 40), rel=0.06)
    assert fit(totals.assign(quantity=sold), 5, demand="exponential").scale > 11.5


def test_a_slow_sellers_log():
    with pytest.raises(ValueError, match="Give totals"):
        fit(log_of(daily(days=728, rate=4)), 3)
    weekly = log_of(daily(days=30_000, rate=4, held=7))
    assert fit(weekly, 3).scale == pytest.approx(10, rel=0.07)


def test_a_column_can_be_said_not_to_matter():
    two = pd.concat(
        [daily(days=100).assign(batch="a"), daily(days=200, rate=99)[100:].assign(batch="b")]
    )
    two.loc[two["batch"] == "b", "price"] += 3
    with pytest.raises(ValueError, match="--ignore batch"):
        fit(two, 5)
    assert fit(two, 5, ignore="batch").scale == fit(two.drop(columns="batch"), 5).scale


@pytest.mark.slow
def test_intervals_cover_for_noisy_sellers_whose_demand_drifts(tmp_path):
    outcomes = runpy.run_path(str(ROOT / "benchmarks/sellers.py"))["outcomes"]
    found = pd.DataFrame([outcomes(seed, tmp_path / "s", 1) for seed in range(60)], dtype=float)
    # Three standard errors under 93%. Ignoring the drift covers 70%.
    assert found.count().min() > 50 and found.mean().min() > 0.83


def test_sales_that_stop_for_good_are_asked_about():
    without_stock = pd.read_csv(FILES / "sold_out.csv").drop(columns="stock_left")
    with pytest.raises(ValueError, match="as if the stock ran out"):
        fit(without_stock, 5, group="item")
