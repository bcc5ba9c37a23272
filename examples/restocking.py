"""A problem of your own: a shop that sets a price each day, and decides when to restock.

In this folder, run: pricing-gym leaderboard restocking:Restocking-v0 restocking:BigShop-v0
"""

import gymnasium as gym
import numpy as np

import pricing_gym

PRICES = np.linspace(5, 14, 10)


class Restocking(gym.Env):
    """Each morning, choose one of the prices, and whether to have the shelf filled.

    A delivery costs a fee on top of its units, so it pays to wait until the shelf is nearly bare,
    and to raise the price meanwhile. What is left after the last day is worthless.
    """

    def __init__(self, shelf=20, days=30, customers=25.0, unit_cost=3.0, fee=30.0):
        self.shelf = shelf
        self.days = days
        self.unit_cost = unit_cost
        self.fee = fee
        self.demand = customers * np.exp(-PRICES / 4)  # A day's mean, at each price.
        self.action_space = gym.spaces.MultiDiscrete([len(PRICES), 2])
        self.observation_space = gym.spaces.Box(0, 1, (2,))

    def _observe(self):
        return np.float32([self.stock / self.shelf, 1 - self.day / self.days])

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.stock = self.day = 0
        return self._observe(), {}

    def step(self, action):
        price, restock = action
        profit = 0.0
        if restock:
            profit -= self.fee + self.unit_cost * (self.shelf - self.stock)
            self.stock = self.shelf
        # The draws do not depend on the action, so a seed gives every policy the same customers.
        customers = self.np_random.poisson(self.demand[0])
        buyers = np.sum(self.np_random.random(customers) < self.demand[price] / self.demand[0])
        sold = min(int(buyers), self.stock)
        self.stock = self.stock - sold
        self.day = self.day + 1
        return self._observe(), profit + PRICES[price] * sold, self.day == self.days, False, {}


def daily_profits(env):
    """At each price, if the shelf never ran out and every delivery were a full one."""
    return env.demand * (PRICES - env.unit_cost - env.fee / env.shelf)


def fluid_bound(env):
    """No policy beats this, since each unit sold bears its cost and its share of a fee."""
    return env.days * daily_profits(env).max()


def reorder_point(env):
    """Hold the bound's price. Restock below half a day's demand, unless too few days are left."""
    price = daily_profits(env).argmax()
    demand = env.demand[price]
    break_even = (env.fee + env.unit_cost * env.shelf) / PRICES[price]

    def policy(observation):
        stock, days_left = observation * (env.shelf, env.days)
        return np.array([price, stock < demand / 2 and days_left * demand > break_even])

    return policy


pricing_gym.register(
    "Restocking-v0", Restocking, bound=fluid_bound, baselines={"reorder_point": reorder_point}
)
# A preset is one of the built-in problems with other defaults, and keeps its optimum and baselines.
pricing_gym.register("BigShop-v0", "DecayBalancing-v0", arguments={"inventory": 40})
