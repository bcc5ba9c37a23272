"""Controls and seasons in a fit, and a fitted season with learning."""

import json
import math

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import SAMPLE, at_each_instant, cli, cli_json, read_alike

from pricing_gym import advise, bound, fit, load_scenario
from pricing_gym.calibration import estimates
from pricing_gym.market.demand import read_demand

BUSY = np.array([0.7, 0.7, 0.8, 0.9, 1.1, 1.5, 1.3])


def weekly(seed, kind="exponential", days=140, rate=60):
    """Prices are cut on slow days. The scale is 10."""
    generator, dates = np.random.default_rng(seed), pd.date_range("2024-01-01", periods=days)
    busy = BUSY[dates.day_of_week]
    prices = (2 + 1.5 * busy + generator.choice([0, 1.5, 3], days)).round(2)
    chances = read_demand({"kind": kind, "scale": 10})[1].chance(prices)
    sold = generator.poisson(rate * busy * chances)
    return pd.DataFrame({"date": dates, "price": prices, "quantity": sold})


def test_a_season_that_matters_is_added_unless_none_is_wanted():
    for seed in range(5):
        chosen, named, plain = (
            fit(weekly(seed, "linear"), 5, demand="linear", season=season)
            for season in (None, "weekday", "none")
        )
        assert chosen.scale == named.scale and abs(chosen.scale - 10) < plain.scale - 10
        assert "added the weekday" in chosen.report["read"]["choices"][0]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["exponential", "linear"])
def test_a_season_recovers_the_scale_and_an_average_days_rate(kind, monkeypatch):
    monkeypatch.setattr(estimates, "KINDS", [kind])
    covered = []
    for sales in read_alike([weekly(seed, kind, rate=300) for seed in range(250)]):
        found = estimates.estimate(estimates.fit_families(sales, kind, ["weekday"])[0], 0)
        (low, high), (slow, fast) = found["scale_interval"], found["arrival_rate_interval"]
        covered.append([low < 10 < high, slow < 300 < fast])
    assert np.mean(covered, 0) == pytest.approx([0.95, 0.95], abs=0.042)


def test_terms_and_groups_give_the_full_regression():
    frame = pd.concat(weekly(i, rate=40 * (i + 1)).assign(shop=f"s{i}") for i in range(3))
    frame, generator = frame.reset_index(drop=True), np.random.default_rng(0)
    frame["heat"] = generator.normal(20, 5, len(frame))
    frame["sky"] = generator.choice(["sun", "rain", ""], len(frame))
    names = frame[["sky"]].assign(
        day=frame["date"].dt.day_name(), month=frame["date"].dt.month_name()
    )
    design = pd.get_dummies(names, drop_first=True).join(pd.get_dummies(frame["shop"]))
    design = design.assign(heat=frame["heat"], t=frame["date"].dt.day_of_year, price=frame["price"])
    full = sm.GLM(frame["quantity"], design.astype(float), sm.families.Poisson()).fit(scale="X2")
    seasons = ["weekday", "month", "trend"]
    ours = fit(frame, 5, group="shop", known="s1", control=["heat", "sky"], season=seasons).report
    free = design.assign(price=0, s0=0, s1=1, s2=0).astype(float)
    rates = full.predict(free)
    gradient = rates @ free / len(free)
    assert [ours[key] for key in ("scale", "dispersion", "arrival_rate")] == pytest.approx(
        [-1 / full.params["price"], full.scale, rates.mean()], rel=1e-5
    )
    assert [ours["scale_std_error"], ours["arrival_rate_std_error"]] == pytest.approx(
        [
            full.bse["price"] * ours["scale"] ** 2,
            math.sqrt(gradient @ full.cov_params() @ gradient),
        ],
        rel=1e-3,
    )
    assert ours["terms"]["heat"] == pytest.approx(math.exp(full.params["heat"]))


def test_a_closed_weekday_is_no_evidence_on_the_noise():
    frame = weekly(0, days=1400)
    frame.loc[frame["date"].dt.day_of_week == 0, "quantity"] = 0
    report = fit(frame, 5, season="weekday").report
    assert report["dispersion"] == pytest.approx(1, abs=0.1)
    assert report["arrival_rate"] == pytest.approx(60 * 0.9, rel=0.06)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda f: f[::7], {"season": "weekday"}, "at most 1 day"),
        (lambda f: f, {"season": "easter"}, "--season"),
        (lambda f: f, {"control": "rain"}, "--control.*no single column"),
        (lambda f: f, {"control": "price"}, "--control price"),
        (lambda f: f.assign(x=1), {"control": "x"}, "has 1"),
        (lambda f: f.assign(x=2 * f["price"]), {"control": "x"}, "cannot be told"),
        (lambda f: f, {"learn": True}, "--deadline"),
    ],
)
def test_terms_that_cannot_be_fitted_are_refused(change, options, message):
    with pytest.raises(ValueError, match=message):
        fit(change(weekly(0)), 5, **options)


def test_advice_in_a_learning_season_is_the_optimal_price(tmp_path):
    path, flags = tmp_path / "season.json", ["--inventory", 40, "--deadline", 3, "--learn"]
    assert "Gamma" in cli("fit", SAMPLE, *flags, "--season", "trend", "--out", path).stdout
    env = gym.make(load_scenario(path), actions="price")
    assert env.spec.id == "SeasonLearning-v0"
    assert cli_json("advise", path)["expected_revenue"] == pytest.approx(bound(env))
    env.reset(seed=1)
    steps = [env.step([9.0])]
    while sum(step[4]["sales"] for step in steps) < 15:
        steps.append(env.step([9.0]))
    sales = pd.DataFrame({"date": ["2025-06-01"], "price": [9.0], "quantity": [15]})
    scenario = json.loads(path.read_text())
    scenario["calibration"]["fit"]["noise"] = {}  # Poisson sales, as the environment has them.
    path.write_text(json.dumps(scenario))
    advice = advise(path, sales, period_days=steps[-1][4]["time"])
    best = at_each_instant("optimal", env).predict(steps[-1][0])[0].item()
    assert (advice.stock_left, advice.price) == (25, pytest.approx(best, rel=1e-4))
    assert advise(path, sales, period_days=3).price is None
