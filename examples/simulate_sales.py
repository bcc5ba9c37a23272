"""Write simulated_sales.csv. No real seller stands behind it."""

import sys

import numpy as np

ARRIVAL_RATE = 60
SCALE = 12.0
DAYS = 120

generator = np.random.default_rng(0)
dates = np.datetime64("2025-01-01") + np.arange(DAYS)
prices = np.repeat(generator.choice([8.95, 11.5, 14.95, 18.5, 22.95, 27.5], DAYS // 4), 4)
quantities = generator.poisson(ARRIVAL_RATE * np.exp(-prices / SCALE))
with open(sys.argv[1] if sys.argv[1:] else "simulated_sales.csv", "x") as file:
    print("date,price,quantity", file=file)
    for row in zip(dates, prices, quantities, strict=True):
        print("{},{:.2f},{}".format(*row), file=file)
