"""`fit` on a million rows, as a ratio to `pandas.read_csv` alone on the same file."""

import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

from timing import in_new_process, row, seconds

# isort: split

import numpy as np
import pandas as pd

import pricing_gym

ROWS = 1_000_000
ROUNDS = 3
DAYS = np.datetime64("2022-01-01") + np.arange(1000)


def totals(decimals: int | None = None) -> pd.DataFrame:
    generator = np.random.default_rng(0)
    products = np.repeat(np.arange(1000), 1000)
    prices = generator.integers(5, 15, ROWS) - 0.01
    if decimals:
        prices = generator.uniform(5, 15, ROWS).round(decimals)
    sold = generator.poisson((5 + products / 20) * np.exp(-prices / 10))
    names = [f"item {i}" for i in products]
    return pd.DataFrame(
        {"date": np.tile(DAYS, 1000), "product": names, "price": prices, "quantity": sold}
    )


def log(times: bool = False) -> pd.DataFrame:
    generator = np.random.default_rng(0)
    prices = generator.integers(5, 15, 1000) - 0.01
    weights = np.exp(-prices / 10)
    day = np.sort(generator.choice(1000, ROWS, p=weights / weights.sum()))
    dates = DAYS[day]
    if times:
        dates = np.sort(dates + generator.integers(86_400, size=ROWS).astype("timedelta64[s]"))
    sold = generator.integers(1, 4, ROWS)
    return pd.DataFrame({"date": dates, "price": prices[day], "quantity": sold})


def as_csv(frame: pd.DataFrame) -> str:
    return frame.to_csv(index=False, lineterminator="\n")


def till_export() -> str:
    """Newest first, with order numbers, American times, returns, Windows line ends and a footer."""
    frame = log(times=True).assign(order=np.arange(ROWS), payment=["cash", "card"] * (ROWS // 2))
    frame.loc[::100, "quantity"] = -1
    text = frame[::-1].to_csv(index=False, date_format="%m/%d/%Y %I:%M %p", lineterminator="\r\n")
    return f"\ufeff{text}End of report,,,,\r\n"


FILES = {
    "totals of 1,000 products": lambda: as_csv(totals()),
    "a log with dates": lambda: as_csv(log()),
    "a till's export": till_export,
    "totals, with a million prices": lambda: as_csv(totals(decimals=8)),
}


def write(kind: str, path: str) -> str:
    Path(path).write_bytes(FILES[kind]().encode())
    return ""


def ratio(kind: str, path: str) -> str:
    warnings.simplefilter("ignore", pd.errors.DtypeWarning)
    fit = partial(pricing_gym.fit, path, group="product" if "totals" in kind else None)
    fit(5)
    # A new inventory each round, so that no solution is reused.
    rounds = [
        (seconds(partial(fit, 100 + i)), seconds(partial(pd.read_csv, path))) for i in range(ROUNDS)
    ]
    ours, peer = np.transpose(rounds)
    return f"{np.median(ours / peer):.1f} ({np.median(ours):.2f} s)"


if __name__ == "__main__":
    if sys.argv[1:]:  # A process each, so that writing the file counts for no memory.
        print({"write": write, "ratio": ratio}[sys.argv[1]](*sys.argv[2:]), end="")
        sys.exit()
    row("a million rows", "to `read_csv`", "peak MB")
    row(*["---"] * 3)
    for kind in FILES:
        with tempfile.TemporaryDirectory() as folder:
            in_new_process(__file__, "write", kind, path := Path(folder) / "sales.csv")
            _, megabytes, text = in_new_process(__file__, "ratio", kind, path)
        row(kind, text, f"{megabytes:.0f}")
