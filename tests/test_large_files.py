"""The compiled shortcuts for millions of rows, each against the plain way."""

import datetime as dt
from string import ascii_letters as LETTERS

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pricing_gym import fit
from pricing_gym.calibration import clocks, coding, dates, delimited, grouping

#: Texts of all lengths that differ in one place, on either side of a word's eight bytes.
LOOKALIKES = st.builds(
    lambda before, middle, after: "a" * before + middle + "a" * after,
    st.integers(0, 17),
    st.sampled_from(["", "b", "é", "\0"]),
    st.integers(0, 17),
)


@given(st.lists(st.lists(LOOKALIKES | st.text(), max_size=30), min_size=1, max_size=4))
def test_codes_stand_for_the_cells(chunks):
    column = pa.chunked_array([pa.array(["cut", *chunk])[1:] for chunk in chunks])
    codes, values = coding.encode(pd.Series(pd.arrays.ArrowExtensionArray(column)))
    cells = column.to_pylist()
    assert values.tolist() == list(dict.fromkeys(cells))
    assert values[codes].tolist() == cells


def test_long_cells_with_one_hash_stay_apart():
    cells = [f"{'a' * 11}{first}aaa{second}{'a' * 8}" for first in LETTERS for second in LETTERS]
    texts = [np.frombuffer(cell.encode() + bytes(8), np.uint8) for cell in cells]
    keys = {coding._key(coding._words(text), np.uint64(0), np.uint64(24)) for text in texts}
    assert len(keys) < len(cells)
    assert coding.encode(pd.Series(cells * 2))[0].tolist() == [*range(len(cells))] * 2


@pytest.mark.parametrize(
    ("form", "unit"),
    [
        ("%Y-%m-%d %H:%M:%S", "s"),
        ("%Y-%m-%dT%H:%M:%S.%fZ", "us"),
        ("%Y-%m-%d %H:%M:%S -0500", "s"),
        ("%m/%d/%Y %I:%M:%S %p", "s"),
        ("%d.%m.%Y, %H:%M", "min"),
        ("%a %b %d %H:%M:%S %Y", "s"),
        ("%b %d, %Y at %I:%M %p", "min"),
    ],
)
def test_times_of_day_are_kept_and_leave_few_texts(form, unit):
    offsets = np.random.default_rng(0).integers(20 * 86_400 * 10**6, size=3000)
    times = pd.Series(pd.Timestamp("2024-01-05") + pd.to_timedelta(offsets, "us")).dt.floor(unit)
    texts = times.dt.strftime(form).str.replace(r" 0(\d:)", r" \1", regex=True)
    codes, values, added = clocks.encode_dates(texts if "%I" in form else times.dt.strftime(form))
    read = dates.read_dates("date", values, None)[codes] + added
    assert read == pytest.approx(dates.read_timestamps(times), abs=1e-10, rel=0)
    assert len(values) <= 20 * 6


@pytest.mark.parametrize("rest", [" 24:00", " 12:60", " 1:2", " 112:30", "+01:00", " 12:345", ":"])
def test_what_is_no_clock_is_left_whole(rest):
    _, values, added = clocks.encode_dates(pd.Series(["2024-01-05" + rest, "12"]))
    assert (values[0], *added) == ("2024-01-05" + rest, 0, 0)


@given(st.lists(st.integers(-5, 5), min_size=1), st.sampled_from([1, 0.25]), st.booleans())
def test_times_sort_stably(numbers, unit, newest_first):
    times = np.array(sorted(numbers)[::-1] if newest_first else numbers, dtype=float) * unit
    assert grouping.order_of_times(times).tolist() == np.argsort(times, kind="stable").tolist()


@given(st.text("a\r\n", min_size=1))
def test_lines_are_counted_whatever_ends_them(text):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "_BLOCK", 3)
        assert delimited.count_lines(text.encode()) == len(text.encode().splitlines())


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


@pytest.mark.parametrize("numbered", [False, True])
@pytest.mark.parametrize("form", ["%m/%d/%Y %I:%M:%S %p", "%Y-%m-%d"])
def test_a_large_log_gives_its_daily_totals(log, form, numbered, tmp_path, monkeypatch):
    totals = log.groupby([log["date"].dt.floor("D"), "price"])["quantity"].sum().reset_index()
    written = log[::-1].assign(date=log["date"].dt.strftime(form))
    if numbered:
        written["order"] = np.arange(len(log))
    text = written.to_csv(index=False, lineterminator="\r\n") + "\r\nEnd of report\r\n"
    (tmp_path / "log.csv").write_bytes(text.encode("utf-8-sig"))
    monkeypatch.delattr(delimited, "_read_ragged")  # A footer must not cost the quick reader.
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
