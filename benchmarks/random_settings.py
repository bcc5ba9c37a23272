"""The actor-critic beside `fixed_price`, on settings that are drawn at random.

An argument sets the seed of the draw. It exits with an error if the agent is ever more than a point
behind.
"""

from timing import row

# isort: split

import json
import sys
import tempfile

import gymnasium as gym
import numpy as np

import pricing_gym
from pricing_gym import agents, baselines

SETTINGS = 30
STEPS = 2_000_000
EPISODES = 500


class Draw:
    """Draws the arguments of each pricing family, with wide ranges of money, stock and price."""

    def __init__(self, seed):
        self.generator = np.random.default_rng(seed)

    def between(self, low, high):
        """Return a number whose logarithm is uniform, to three digits."""
        return float(f"{np.exp(self.generator.uniform(np.log(low), np.log(high))):.3g}")

    def demand(self, money):
        kinds = [{"kind": "exponential"}, {"kind": "linear"}, {"kind": "weibull", "shape": 3}]
        return kinds[self.generator.integers(len(kinds))] | {"scale": money}

    def price_range(self, money):
        """Return the default range, or one that is up to 300 times the typical price."""
        is_wide = self.generator.random() < 0.5
        return {"price_range": [0, money * self.between(10, 300)]} if is_wide else {}

    def prior(self, mean):
        shape = self.between(0.3, 10)
        return {"kind": "gamma", "shape": shape, "rate": shape / mean}

    def store(self, money, stock):
        market = {"prior": self.prior(stock * self.between(0.5, 10)), "demand": self.demand(money)}
        return "DecayBalancing-v0", {"inventory": stock, **market, **self.price_range(money)}

    def season(self, money, stock):
        market = {"arrival_rate": stock * self.between(1, 20), "demand": self.demand(money)}
        return "FiniteHorizon-v0", {"inventory": stock, **market, **self.price_range(money)}

    def isoelastic_season(self, money, stock):
        demand = {"kind": "isoelastic", "scale": money, "elasticity": self.between(1.2, 3)}
        return "FiniteHorizon-v0", {"inventory": stock, "demand": demand}

    def learning_season(self, money, stock):
        market = {"prior": self.prior(stock * self.between(1, 10)), "demand": self.demand(money)}
        return "SeasonLearning-v0", {"inventory": stock, **market, **self.price_range(money)}

    def two_markets(self, money, stock):
        markets = [
            {"arrival_rate": stock * rate, "demand": {"kind": "linear", "scale": money * scale}}
            for rate, scale in ((8, 1), (2, self.between(2, 8)))
        ]
        return "TwoMarkets-v0", {"inventory": stock, "markets": markets, **self.price_range(money)}

    def markdown(self, money, stock):
        stock *= 4
        return "Markdown-v0", {
            "inventory": stock,
            "periods": int(self.between(4, 52)),
            "ladder": (money * np.linspace(1.1, 0.3, self.generator.integers(4, 10))).tolist(),
            "demand": {"kind": "weibull", "scale": money, "shape": 2},
            "unit_cost": money * self.between(0.02, 0.4),
            "prior": self.prior(stock * self.between(1, 5)),
        }

    def settings(self):
        families = [
            *(self.store, self.season, self.isoelastic_season),
            *(self.learning_season, self.two_markets, self.markdown),
        ]
        for number in range(SETTINGS):
            money = self.between(0.01, 100_000)
            yield families[number % len(families)](money, int(self.between(2, 60)))


def shares(env_id, arguments):
    """Return the shares of the agent and of `fixed_price`, in percent."""
    env = gym.make(env_id, **arguments)
    with tempfile.TemporaryDirectory() as folder:
        agent = agents.train(env, "actor_critic", folder, steps=STEPS)
    policies = agent, baselines.make("fixed_price", env)
    return [100 * pricing_gym.evaluate(each, env, EPISODES, seed=777).fraction for each in policies]


if __name__ == "__main__":
    row("environment", "`actor_critic`", "`fixed_price`", "arguments")
    row(*["---"] * 4)
    leads = []
    for env_id, arguments in Draw(int(sys.argv[1]) if sys.argv[1:] else 0).settings():
        ours, fixed = shares(env_id, arguments)
        leads.append(ours - fixed)
        row(env_id, f"{ours:.1f}", f"{fixed:.1f}", json.dumps(arguments))
    print(f"\nThe lead runs from {min(leads):.1f} to {max(leads):.1f} points.")
    sys.exit(min(leads) < -1)
