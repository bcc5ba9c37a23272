"""How `fit` and `advise` fare for simulated sellers whose sales are overdispersed and correlated.

Each seller fits its history, and then follows the advice for a season of markdowns. An argument
sets the number of sellers.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal, stats

import pricing_gym
from pricing_gym.market.demand import read_demand

WEEKS = 8
LADDER = np.array([2.0, 1.7, 1.4, 1.1])


class Seller:
    """Weekly sales are negative binomial, around a level whose log is an autoregression."""

    def __init__(self, seed: int) -> None:
        generator = self.generator = np.random.default_rng(seed)
        self.scale = generator.uniform(5, 50)
        self.rate = generator.uniform(10, 40)
        self.dispersion = generator.uniform(1.5, 5)
        correlation, spread = generator.uniform(0.3, 0.9), generator.uniform(0.05, 0.25)
        self.weeks = int(generator.integers(52, 157))
        shocks = generator.normal(0, spread * np.sqrt(1 - correlation**2), self.weeks + WEEKS + 50)
        logs = signal.lfilter([1], [1, -correlation], shocks)[50:]
        self.levels = self.rate * np.exp(logs - spread**2 / 2)
        self.draws = generator.random(len(logs))
        self.ladder = (self.scale * LADDER).round(2)
        held = generator.integers(1, 5)
        self.prices = generator.choice(self.ladder, self.weeks).repeat(held)[: self.weeks]
        self.stock = round(generator.uniform(0.8, 1.2) * 7 * WEEKS * self.rate * np.exp(-1.55))

    def sales(self, weeks, prices):
        means = 7 * self.levels[weeks] * np.exp(-prices / self.scale)
        return stats.nbinom.ppf(
            self.draws[weeks], means / (self.dispersion - 1), 1 / self.dispersion
        )

    def frame(self, prices, sales) -> pd.DataFrame:
        dates = pd.date_range("2022-01-03", periods=len(prices), freq="7D")
        return pd.DataFrame({"date": dates, "price": prices, "quantity": sales})

    def fit(self):
        history = self.frame(self.prices, self.sales(np.arange(self.weeks), self.prices))
        return pricing_gym.fit(history, self.stock, deadline=7 * WEEKS, ladder=self.ladder)

    def covers(self, advice, fitted, weeks_passed: int) -> bool:
        """Whether the advice's interval holds the demand to come, at the history's mean price."""
        price = self.prices.mean()
        chance = read_demand(fitted.spec.kwargs["demand"])[1].chance(np.array([price]))[0]
        true = self.levels[self.weeks + weeks_passed :].mean() * np.exp(-price / self.scale)
        return advice.belief["low"] * chance < true < advice.belief["high"] * chance


def outcomes(seed: int, scenario: Path, weeks: int = WEEKS) -> dict[str, float]:
    seller = Seller(seed)
    try:
        fitted = seller.fit()
    except ValueError:
        return {}
    fitted.save(scenario, overwrite=True)
    found = {}
    if fitted.report["demand"] == "exponential":
        for key, truth in {"scale": seller.scale, "arrival_rate": seller.rate}.items():
            low, high = fitted.report[f"{key}_interval"]
            found[f"fit's interval of the {key} covers"] = low < truth < high
    first = advice = pricing_gym.advise(scenario)
    prices, sales = [], []
    while advice.price is not None:
        if len(prices) in (0, 1, 4):
            label = f"advise's interval covers, after {len(prices)} week(s)"
            found[label] = seller.covers(advice, fitted, len(prices))
        if len(prices) == weeks:
            return found
        sales.append(min(seller.sales(seller.weeks + len(prices), advice.price), advice.stock_left))
        prices.append(advice.price)
        advice = pricing_gym.advise(scenario, seller.frame(prices, sales), layout="totals")
    demand = seller.sales(seller.weeks + np.arange(WEEKS), first.best_fixed_price).sum()
    fixed = first.best_fixed_price * min(demand, seller.stock)
    return found | {
        "the promised gain": first.gain_over_fixed_price / first.expected_revenue,
        "the realised gain": (np.dot(prices, sales) - fixed) / first.expected_revenue,
        "realised over promised revenue": np.dot(prices, sales) / first.expected_revenue,
    }


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    with tempfile.TemporaryDirectory() as folder:
        every = [outcomes(seed, Path(folder) / "scenario.json") for seed in range(count)]
    table = pd.DataFrame(list(filter(None, every)), dtype=float)
    print(f"| the {len(table)} of {count} sellers that were fitted | mean | standard error |")
    print("| --- | --- | --- |")
    for name, column in table.items():
        print(f"| {name} | {column.mean():.1%} | {column.sem():.1%} |")
