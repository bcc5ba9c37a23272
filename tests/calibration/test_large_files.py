"""Logs with times of day, and with many rows."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from pricing_gym import fit
from pricing_gym.calibration.reading.dates import read_dates


@pytest.mark.parametrize(
    ("form", "unit"),
    [
        ("%Y-%m-%d %H:%M:%S", "s"),
        ("%Y-%m-%dT%H:%M:%S.%fZ", "us"),
        ("%Y-%m-%d %H:%M:%S -0500", "s"),
        ("%m/%d/%Y %I:%M:%S %p", "s"),
        ("%d.%m.%Y, %H:%M", "min"),
        ("%a %b %d %H:%M:%S %Y", "s"),
        ("%a %b %d %H:%M:%S PST %Y", "s"),
        ("%a %b %d %Y %H:%M:%S GMT+0100 (Central European Time)", "s"),
        ("%m/%d/%Y %I:%M %p America/New_York", "min"),
        ("%d.%m.%Y %H.%M.%S", "s"),
        ("%d.%m.%Y um %H:%M Uhr", "min"),
        ("%d/%m/%Y %Hh%M", "min"),
        ("%H:%M %d/%m/%Y", "min"),
        ("%m/%d/%y %I %p", "h"),
        ("%b %d, %Y at %I:%M %p", "min"),
    ],
)
def test_times_of_day_are_kept(form, unit):
    offsets = np.random.default_rng(0).integers(20 * 86_400 * 10**6, size=3000)
    times = pd.Series(pd.Timestamp("2024-01-05") + pd.to_timedelta(offsets, "us")).dt.floor(unit)
    texts = times.dt.strftime(form).str.replace(r" 0(\d:)", r" \1", regex=True)
    read, _ = read_dates("date", texts.to_numpy(object), None)
    days = (times - pd.Timestamp(0)) / pd.Timedelta(days=1)
    assert read == pytest.approx(days.to_numpy(), abs=1e-10, rel=0)


@pytest.fixture(scope="module")
def log():
    generator, rows = np.random.default_rng(0), 200_000
    prices = generator.choice([4.0, 6.5, 9.99], 400)
    weights = np.exp(-prices / 10)
    day = np.sort(generator.choice(400, rows, p=weights / weights.sum()))
    seconds = day * 86_400 + generator.integers(86_400, size=rows)
    return pd.DataFrame(
        {
            "date": dt.datetime(2024, 1, 1) + pd.to_timedelta(seconds, "s"),
            "till": generator.choice(["front door", "back", "web shop, mobile"], rows),
            "price": prices[day],
            "quantity": generator.integers(1, 4, rows),
        }
    )


@pytest.mark.slow
@pytest.mark.parametrize("numbered", [False, True])
@pytest.mark.parametrize("form", ["%m/%d/%Y %I:%M:%S %p", "%Y-%m-%d"])
def test_a_large_log_gives_its_daily_totals(log, form, numbered, tmp_path):
    totals = log.groupby([log["date"].dt.floor("D"), "price"])["quantity"].sum().reset_index()
    written = log[::-1].assign(date=log["date"].dt.strftime(form))
    if numbered:
        written["order"] = np.arange(len(log))
    text = written.to_csv(index=False, lineterminator="\r\n") + "\r\nEnd of report\r\n"
    (tmp_path / "log.csv").write_bytes(text.encode("utf-8-sig"))
    ours, plain = fit(tmp_path / "log.csv", 5).report, fit(totals, 5).report
    for key in ("scale", "scale_std_error", "arrival_rate", "dispersion"):
        assert ours[key] == pytest.approx(plain[key])
    read = ours["read"]
    assert [(each["reason"], each["rows"]) for each in read["set_aside"]] == [
        ("empty", [[len(log) + 2] * 2]),
        ("missing or unreadable date", [[len(log) + 3] * 2]),
    ]
    listed = [row for first, last in read["duplicates_kept"] for row in range(first, last + 1)]
    assert listed == (np.flatnonzero(written.duplicated()) + 2).tolist()


def test_the_order_and_the_spelling_of_rows_do_not_matter(tmp_path):
    generator = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "date": np.tile(pd.date_range("2024-01-01", periods=50), 40),
            "shop": np.repeat([f"the shop number {i}" for i in range(40)], 50),
            "price": generator.integers(4, 9, 2000),
        }
    )
    frame["quantity"] = generator.poisson(30 * np.exp(-frame["price"] / 10))
    mixed = frame.assign(price=[f"{p:.{i % 3}f}" for i, p in enumerate(frame["price"])])
    reports = []
    for rows in (frame, frame.sort_values("date"), mixed.sample(frac=1, random_state=0)):
        rows.to_csv(tmp_path / "sales.csv", index=False)
        reports.append(fit(tmp_path / "sales.csv", 5, group="shop", known=frame["shop"][99]).report)
    for report in reports[1:]:
        assert report["read"] == reports[0]["read"]
        assert report["prior"] == pytest.approx(reports[0]["prior"])
    with pytest.raises(ValueError, match="only one price, 5,"):
        fit(mixed[frame["price"] == 5], 5, group="shop", layout="totals")
