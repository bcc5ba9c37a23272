import datetime as dt
import json
import math

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special
from support import SAMPLE, at_each_instant, cli, cli_json, data_file, read_alike

from pricing_gym import advise, agents, baselines, evaluate, fit, load_scenario
from pricing_gym.calibration import KINDS, estimates
from pricing_gym.calibration.reading import periods
from pricing_gym.calibration.reading.options import Reading
from pricing_gym.market.demand import read_demand


def simulated(seed, kind="exponential", dispersion=1, days=150, rate=40, prices=(4.0, 5, 6, 7, 8)):
    generator = np.random.default_rng(seed)
    prices = generator.choice(prices, days)
    demand = (
        {"kind": kind, "scale": 4, "elasticity": 2.5}
        if kind == "isoelastic"
        else {"kind": kind, "scale": 10}
    )
    means = rate * read_demand(demand)[1].chance(prices)
    if dispersion > 1:
        means = generator.gamma(means / (dispersion - 1), dispersion - 1)
    return pd.DataFrame(
        {
            "date": pd.date_range("2024-01-01", periods=days),
            "price": prices,
            "quantity": generator.poisson(means),
        }
    )


#: Prices up to the end of a curve of scale 10, and past it.
ENDS = [(4, 6, 8, 9.9), (4, 6, 8, 10.5, 12), np.arange(400, 1200) / 100]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("exponential", {}),
        *((kind, {"dispersion": 3}) for kind in KINDS),
        *(
            (kind, {"prices": prices, "days": 40, "rate": 10})
            for kind in ("linear", "quadratic")
            for prices in ENDS
        ),
    ],
)
def test_intervals_cover_known_parameters(kind, options, monkeypatch):
    monkeypatch.setattr(estimates, "KINDS", [kind])
    truths, covered = {"arrival_rate": options.get("rate", 40)}, []
    truths |= {"elasticity": 2.5} if kind == "isoelastic" else {"scale": 10}
    for sales in read_alike([simulated(seed, kind, **options) for seed in range(250)]):
        found = estimates.estimate(estimates.fit_families(sales, kind)[0], 0)
        covered.append(
            [
                found[f"{key}_interval"][0] < truth < (found[f"{key}_interval"][1] or math.inf)
                for key, truth in truths.items()
            ]
        )
    assert np.mean(covered, 0) == pytest.approx([0.95, 0.95], abs=0.042)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "power"), [("linear", 1), ("quadratic", 0.5)])
def test_a_curve_that_ends_has_the_highest_likelihood_of_all(kind, power, monkeypatch):
    monkeypatch.setattr(estimates, "KINDS", [kind])
    for seed in range(60):
        frame = simulated(seed, kind, days=100, rate=10, prices=ENDS[-1])
        prices, units = frame["price"].to_numpy(), frame["quantity"].to_numpy()
        regression, _ = estimates.fit_families(periods.read_sales(frame, Reading()), kind)
        ours = estimates.estimate(regression, 0)["scale"]
        scales = np.r_[ours, prices[prices > prices[units > 0].max()], np.linspace(9, 13, 2000)]
        chances = np.maximum(1 - prices / scales[:, None], 0) ** power
        likelihoods = special.xlogy(units, chances / chances.sum(1, keepdims=True)).sum(1)
        assert likelihoods[0] > likelihoods.max() - 0.01


def test_prices_past_the_end_of_a_curve_do_not_dilute_the_dispersion():
    frame = simulated(0, "linear", days=4000, prices=(4, 6, 12, 14))
    assert fit(frame, 5, demand="linear").report["dispersion"] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("kind", KINDS)
def test_the_right_family_fits_best(kind):
    assert fit(simulated(0, kind, rate=1e6), 5).report["families"][0]["kind"] == kind


def test_groups_give_the_full_regression_and_a_prior_from_their_spread():
    rates = np.random.default_rng(0).gamma(4, 10, 60)
    frame = pd.concat(
        simulated(i, days=40, rate=rate).assign(shop=f"s{i}") for i, rate in enumerate(rates)
    )
    frame["price"] += np.arange(len(frame)) * 1e-4
    design = pd.get_dummies(frame["shop"], dtype=float).assign(price=frame["price"].to_numpy())
    full = sm.GLM(
        frame["quantity"].to_numpy(), design.reset_index(drop=True), sm.families.Poisson()
    ).fit(scale="X2")
    known, new = fit(frame, 5, group="shop", known="s7").report, fit(frame, 5, group="shop").report
    assert [known["scale"], known["arrival_rate"]] == pytest.approx(
        [-1 / full.params["price"], math.exp(full.params["s7"])], rel=1e-4
    )
    assert known["scale_std_error"] == pytest.approx(
        full.bse["price"] * known["scale"] ** 2, rel=1e-3
    )
    assert known["arrival_rate_std_error"] / known["arrival_rate"] == pytest.approx(
        full.bse["s7"], rel=0.1
    )
    assert new["prior"]["shape"] == pytest.approx(rates.mean() ** 2 / rates.var(), rel=0.15)
    with pytest.raises(ValueError, match="--group shop"):
        fit(frame, 5)


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        (
            "avocado",
            {"where": "region=West", "quantity_scale": 1e6},
            (378, 1_511_300, 71_900, 2.159, 0.210, 151_000),
        ),
        ("cafe", {"where": "SELL_ID=1070"}, (1351, 305.6, 31.9, 11.445, 0.902, 2.968)),
        ("cafe", {"where": "SELL_ID=2051"}, (1351, 68.10, 6.63, 14.569, 1.671, 1.333)),
        ("cafe", {"where": "SELL_ID=2052"}, (1351, 72.77, 5.73, 9.504, 0.596, 0.849)),
        ("cafe", {"where": "SELL_ID=2053"}, (1351, 174.8, 11.0, 8.922, 0.423, 1.628)),
        (
            "cafe",
            {"where": "SELL_ID=1070", "duplicates": "drop"},
            (1347, 338.1, 35.0, 10.638, 0.775, 2.873),
        ),
        (
            "cafe",
            {"where": ["SELL_ID=2051", "CALENDAR_DATE!=3/1/13"]},
            (1347, 86.26, 7.54, 11.359, 0.913, 1.056),
        ),
        (
            "cafe",
            {"where": {"SELL_ID": 2052}, "duplicates": "drop"},
            (1347, 76.75, 5.90, 9.100, 0.533, 0.803),
        ),
        (
            "cafe",
            {"where": "SELL_ID=2053", "duplicates": "drop"},
            (1347, 173.6, 11.0, 8.971, 0.428, 1.624),
        ),
    ],
)
def test_reference_fits(name, options, expected):
    plain = {"demand": "exponential", "season": "none", "duplicates": "keep"}
    report = fit(data_file(f"sales/{name}.csv"), 5, **plain | options).report
    assert report["read"]["rows_used"] == expected[0]
    assert [report["arrival_rate"], report["scale"]] == pytest.approx(expected[1:4:2], rel=3e-4)
    assert report["dispersion"] == pytest.approx(expected[5], rel=5e-3)
    # The reference's standard errors ignore that successive errors are correlated.
    assert 1.1 < report["scale_std_error"] / expected[4] < 5


def test_hard_cases_in_public_data():
    avocado, cafe = data_file("sales/avocado.csv"), data_file("sales/cafe.csv")
    with pytest.raises(ValueError, match="--quantity-scale"):
        fit(avocado, 5, where="region=West")
    for region in (
        "Midsouth",
        "Southeast",
        "SouthCentral",
        "Total_US",
        "West",
        "Plains",
        "Northeast",
    ):
        with pytest.raises(ValueError, match="rises with price"):
            fit(avocado, 5, where={"region": region, "year": 2020}, quantity_scale=1e6)
    with pytest.raises(ValueError, match="only one price"):
        fit(cafe, 5, where="SELL_ID=1070", since="2012-02-01", until="2012-02-28")
    with pytest.raises(ValueError, match="barely identified"):
        fit(cafe, 5, where="SELL_ID=1070", until="2012-12-31")
    with pytest.raises(ValueError, match="barely identified"):
        where = {"region": "Great_Lakes", "year": 2020}
        fit(avocado, 5, where=where, quantity_scale=1e6, season="none")
    assert fit(cafe, 5, where="SELL_ID=1070").scale == pytest.approx(10.638, abs=0.001)
    assert 1.3 < fit(avocado, 5, where="region=West", quantity_scale=1e6).scale < 1.6
    assert fit(avocado, 5, group="region", quantity_scale=1e6).report["groups"] == 8


def restyled(
    header="date,price,quantity",
    date="%Y-%m-%d",
    price="{:.2f}".format,
    quantity=str,
    separator=",",
    factor=1,
):
    lines = [header.replace(",", separator)]
    for day, paid, sold in csv_rows():
        lines.append(
            separator.join(
                [
                    dt.date.fromisoformat(day).strftime(date),
                    price(factor * float(paid)),
                    quantity(factor * int(sold)),
                ]
            )
        )
    return "\n".join(lines) + "\n"


def csv_rows():
    return [line.split(",") for line in SAMPLE.read_text().splitlines()[1:]]


def european(value):
    return f"{value:,.2f} €".translate(str.maketrans(",.", ".,"))


STYLES = {
    "German Excel": (
        restyled("Datum,Preis (€),Menge", "%d.%m.%Y", european, separator=";")
        .replace("\n", "\r\n")
        .encode("cp1252"),
        1,
    ),
    "thousands": (
        restyled(price='"${:,.2f}"'.format, quantity='"{:,}"'.format, factor=1000).encode(
            "utf-8-sig"
        ),
        1000,
    ),
    "European thousands": (
        restyled(
            price=european,
            quantity=lambda n: f"{n:,}".replace(",", "."),
            separator=";",
            factor=1000,
        ).encode(),
        1000,
    ),
    "Unicode text": (
        restyled("ORDER DATE,Unit_Price,QTY", "%m/%d/%y", separator="\t").encode("utf-16"),
        1,
    ),
    "title and footer": (
        (
            "Sales: date, price and quantity\n\n"
            + restyled(date='"%b %d, %Y"')
            + ",,\nTotal,,999\n"
        ).encode(),
        1,
    ),
    "hint and padding": (
        ("sep=;\n" + restyled(date="%d-%b-%y", separator=" ; ").replace("\n", ";\n")).encode(),
        1,
    ),
    "compact": (restyled(date="%Y%m%d").replace("\n", "\r").encode(), 1),
    "midnight": (restyled(date="%d/%m/%Y 12:00 AM").encode(), 1),
}


@pytest.mark.parametrize("style", STYLES)
def test_files_as_people_save_them(style, tmp_path):
    content, factor = STYLES[style]
    (tmp_path / "sales.csv").write_bytes(content)
    ours, clean = fit(tmp_path / "sales.csv", 5), fit(SAMPLE, 5)
    assert [ours.scale, ours.arrival_rate] == pytest.approx(
        [factor * clean.scale, factor * clean.arrival_rate], rel=1e-6
    )
    assert [ours.report["read"][key] for key in ("rows_used", "first_date", "last_date")] == [
        120,
        "2025-01-01",
        "2025-04-30",
    ]


def test_workbooks_and_frames(tmp_path):
    frame = pd.read_csv(SAMPLE, parse_dates=["date"])
    with pd.ExcelWriter(tmp_path / "sales.xlsx") as book:
        pd.DataFrame(["notes"]).to_excel(book, sheet_name="About")
        frame.to_excel(book, sheet_name="Sales", startrow=3, startcol=1, index=False)
    for source in (
        tmp_path / "sales.xlsx",
        frame,
        frame.set_index("date"),
        frame.sample(frac=1, random_state=0),
    ):
        assert fit(source, 5).scale == pytest.approx(fit(SAMPLE, 5).scale)
    assert (
        fit(SAMPLE, 5).report["scale_interval"][0] < 12 < fit(SAMPLE, 5).report["scale_interval"][1]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ('date,price,qty,note\n2024-01-01,1,9,"open\n2024-01-02,2,5,\n', "not a table"),
        ("date,price,quantity\n", "no usable rows"),
        ("when,price,quantity\nsoon,1,1\n", "--date"),
        ("date,price_a,price_b,qty\n2024-01-01,1,1,1\n", "--price"),
        (
            "date,price,qty\n01/02/2024,1,9\n02/02/2024,2,5\n03/02/2024,3,4\n",
            "ambiguous.*--date-order",
        ),
        ("date,price,qty\n13/02/2024,1,9\n02/14/2024,2,5\n", "mixes date orders"),
        ("date;price;qty\n2024-01-01;1.250;9\n2024-01-02;2.500;5\n", "1.25 or 1250.*--decimal"),
        ("date,price,qty\n2024-01-01,1,9.5\n", "not counts.*--quantity-scale"),
        ("date,price,qty\n2024-01-01,1,9\n2024-01-02,1,50,5\n", "line 3.*more cells"),
        ("date,price,qty\n2024-01-01,$1,9\n2024-01-02,€2,5\n", "currencies"),
        (
            "date,price,qty\n2024-01-01,1,1\n2024-01-02,1,1\n2024-01-09,2,1\n2024-01-12,2,1\n",
            "--layout",
        ),
        ("date,price,qty\n2024-01-01,2,9\n2024-01-02,2,5\n2024-01-03,2,5\n", "only one price"),
        ("date,price,qty\n2024-01-01,1,3\n2024-01-02,2,5\n2024-01-03,3,9\n", "rises with price"),
        (
            "date,price,qty\n2024-01-01,1,3\n2024-01-02,2,0\n2024-01-03,3,0\n",
            "only one price ever made a sale",
        ),
    ],
)
def test_refusals_name_the_cause(text, message, tmp_path):
    (tmp_path / "sales.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        fit(tmp_path / "sales.csv", 5)


def test_too_many_rows_are_refused(tmp_path):
    (tmp_path / "sales.csv").write_text("date,price,qty\n" + "\n" * 10_000_001)
    with pytest.raises(ValueError, match="10,000,000"):
        fit(tmp_path / "sales.csv", 5)


def test_every_odd_row_is_reported(tmp_path):
    extra = "2025-05-01,9,-2\n\n2025-05-02,n/a,3\n2025-05-03,0,3\n" + ",".join(csv_rows()[0]) + "\n"
    (tmp_path / "sales.csv").write_text(SAMPLE.read_text() + extra)
    kept, once = (fit(tmp_path / "sales.csv", 5, duplicates=rule) for rule in ("keep", "first"))
    assert kept.report["read"]["duplicates_kept"] == [[126, 126]]
    assert {
        each["reason"][:8]: each["rows"][0][0] for each in once.report["read"]["set_aside"]
    } == {"a return": 122, "empty": 123, "missing ": 124, "price is": 125, "duplicat": 126}
    assert once.scale == pytest.approx(fit(SAMPLE, 5).scale)


@pytest.mark.parametrize("rate", [3, 60])
def test_a_missing_day_is_zero_in_a_log_and_unknown_in_totals(rate, tmp_path):
    totals = simulated(0, days=600, rate=1).assign(price=np.repeat([4.0, 8, 6], 200))
    totals["quantity"] = np.random.default_rng(0).poisson(rate * np.exp(-totals["price"] / 10))
    totals.loc[[0, 200, 400, 599], "quantity"] = 1  # A log shows a price only from its first sale.
    log = totals.loc[totals.index.repeat(totals["quantity"])].assign(quantity=1)
    log["date"] += pd.to_timedelta(np.random.default_rng(0).integers(86_400, size=len(log)), "s")
    log.to_csv(tmp_path / "log.csv", index=False)
    assert fit(tmp_path / "log.csv", 5).arrival_rate == pytest.approx(fit(totals, 5).arrival_rate)
    gappy = fit(totals.drop(range(50, 150)), 5).report
    assert gappy["read"]["missing_periods"] == 100
    assert gappy["arrival_rate_interval"][0] < rate < gappy["arrival_rate_interval"][1]


def test_weeks_and_months_are_rates_per_day():
    for frequency, days in (("7D", 7), ("MS", None)):
        dates, prices = (
            pd.date_range("2020-01-01", periods=30, freq=frequency),
            np.tile([4.0, 6, 8], 10),
        )
        quantities = np.rint((days or dates.days_in_month.to_numpy()) * 1e5 * np.exp(-prices / 10))
        assert fit(
            pd.DataFrame({"date": dates, "price": prices, "qty": quantities}), 5
        ).arrival_rate == pytest.approx(1e5, rel=1e-5)


@pytest.mark.slow
def test_a_scenario_works_wherever_an_environment_does(tmp_path):
    scenario = tmp_path / "shop.json"
    report = cli_json("fit", SAMPLE, "--inventory", 8, "--half-life", 10, "--out", scenario)
    assert (
        "outside the observed prices" in report["warnings"][-1] and (tmp_path / "shop.png").exists()
    )
    assert "--overwrite" in cli("fit", SAMPLE, "--inventory", 9, "--out", scenario, code=2).stderr
    assert json.loads(scenario.read_text())["arguments"]["discount_rate"] == pytest.approx(
        math.log(2) / 10
    )
    advice, best = (
        cli_json("advise", scenario),
        cli_json("leaderboard", "--scenario", scenario)["results"][0],
    )
    assert (advice["price"], advice["expected_revenue"]) == pytest.approx(
        (report["first_price"], best["reference"])
    )
    cli("show", "--scenario", scenario, "--out", tmp_path / "episode.svg")
    rows = cli_json(
        "train",
        "--scenario",
        scenario,
        "--algo",
        "value",
        "--steps",
        20_000,
        "--out",
        tmp_path / "run",
    )["results"]
    env = gym.make(load_scenario(scenario))
    untrained = evaluate(agents.ValueAgent(env), env).fraction
    assert next(row["fraction"] for row in rows if row["policy"] == "run") > (1 + untrained) / 2
    assert (
        evaluate(baselines.make("optimal", env), gym.make_vec(load_scenario(scenario), 2)).reference
        == best["reference"]
    )


@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        (
            "DecayBalancing-v0",
            {
                "prior": {"kind": "gamma", "shape": 3, "rate": 1},
                "inventory": 30,
                "discount_rate": 0.01,
            },
        ),
        ("Nonperishable-v0", {}),
        ("FiniteHorizon-v0", {"inventory": 12}),
    ],
)
def test_advice_is_the_optimal_baselines_price_after_the_same_history(env_id, arguments, tmp_path):
    (tmp_path / "scenario.json").write_text(
        json.dumps({"format_version": 1, "id": env_id, "arguments": arguments})
    )
    env = gym.make(env_id, actions="price", **arguments)
    env.reset(seed=3)
    steps = [env.step([1.5])]
    while sum(step[4]["sales"] for step in steps) < 2:
        steps.append(env.step([1.5]))
    elapsed, sold = steps[-1][4]["time"], sum(step[4]["sales"] for step in steps)
    sales = pd.DataFrame({"date": ["2025-01-01"], "price": [1.5], "quantity": [sold]})
    advice = advise(tmp_path / "scenario.json", sales, period_days=elapsed)
    assert advice.stock_left == env.unwrapped.problem.model.units - sold
    assert advice.price == pytest.approx(
        at_each_instant("optimal", env).predict(steps[-1][0])[0].item(), rel=1e-5
    )
    assert 0 < advice.gain_over_fixed_price < advice.expected_revenue
    assert (
        advise(
            tmp_path / "scenario.json", sales.assign(quantity=env.unwrapped.problem.model.units)
        ).price
        is None
    )
    with pytest.raises(ValueError, match="only"):
        advise(tmp_path / "scenario.json", sales.assign(quantity=99))
