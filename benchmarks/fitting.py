"""`fit` on a million rows, as a ratio to `pandas.read_csv` alone on the same file."""

import sys
import tempfile
from functools import partial
from pathlib import Path

from timing import in_new_process, row, seconds

# isort: split

import numpy as np
import pandas as pd

import pricing_gym

ROWS = 1_000_000
GROUPS = {
    "daily totals of 1,000 products": "product",
    "a log with dates": None,
    "a log with times": None,
}


def write(kind: str, path: str) -> None:
    generator, days = np.random.default_rng(0), np.datetime64("2022-01-01") + np.arange(1000)
    if GROUPS[kind]:
        prices = generator.integers(5, 15, ROWS) - 0.01
        products = np.repeat(np.arange(1000), 1000)
        columns = {"date": np.tile(days, 1000), "product": [f"item {i}" for i in products]}
        columns |= {
            "price": prices,
            "quantity": generator.poisson((5 + products / 20) * np.exp(-prices / 10)),
        }
    else:
        prices = generator.integers(5, 15, 1000) - 0.01
        weights = np.exp(-prices / 10)
        day = np.sort(generator.choice(1000, ROWS, p=weights / weights.sum()))
        dates = days[day]
        if "times" in kind:
            dates = np.sort(dates + generator.integers(86_400, size=ROWS).astype("timedelta64[s]"))
        columns = {"date": dates, "price": prices[day], "quantity": generator.integers(1, 4, ROWS)}
    pd.DataFrame(columns).to_csv(path, index=False)


def ratio(kind: str, path: str) -> str:
    pricing_gym.fit(Path(__file__).parents[1] / "examples/simulated_sales.csv", 5)
    # A new inventory each round, so that no solution is reused.
    fits = [partial(pricing_gym.fit, path, 100 + i, group=GROUPS[kind]) for i in range(7)]
    rounds = [(seconds(fit), seconds(lambda: pd.read_csv(path))) for fit in fits]
    ours, peer = np.median(rounds, axis=0)
    return f"{ours:.2f} s | {peer:.2f} s | {ours / peer:.1f}"


if __name__ == "__main__":
    if sys.argv[1:]:  # A process each, so that writing the file counts for no memory.
        print({"write": write, "ratio": ratio}[sys.argv[1]](*sys.argv[2:]), end="")
        sys.exit()
    row("a million rows", "`fit`", "`read_csv`", "ratio", "peak MB")
    row(*["---"] * 5)
    for kind in GROUPS:
        with tempfile.TemporaryDirectory() as folder:
            in_new_process(__file__, "write", kind, path := Path(folder) / "sales.csv")
            _, megabytes, output = in_new_process(__file__, "ratio", kind, path)
        row(kind, output, f"{megabytes:.0f}")
