"""A problem of your own, with its exact optimum: a kiosk that sells a small stock in one day.

In this folder, run: pricing-gym leaderboard kiosk:Kiosk-v0
"""

from dataclasses import dataclass

import numpy as np

import pricing_gym
from pricing_gym import mdp


@dataclass(frozen=True)
class Kiosk(mdp.FiniteMDP):
    """Sell a stock before closing time. One customer comes in each period."""

    stock: int = 10
    periods: int = 30
    willingness: float = 6

    def states(self):
        return {"stock": range(self.stock + 1)}

    def actions(self):
        return {"price": [4, 6, 8, 10]}

    def start(self):
        return {"stock": self.stock}

    def outcomes(self, state, action):
        sale = np.exp(-action.price / self.willingness) * (state.stock > 0)
        yield mdp.Outcome(sale, reward=action.price, stock=state.stock - 1)
        yield mdp.Outcome(1 - sale)


def keep_pace(env):
    """Charge more while the stock is going faster than the time."""
    kiosk = mdp.definition(env)

    def price(state):
        is_ahead = state.stock / kiosk.stock < 1 - state.period / kiosk.periods
        return {"price": np.where(is_ahead, 10, 6)}

    return mdp.rule(price, env)


pricing_gym.register("Kiosk-v0", Kiosk, baselines={"keep_pace": keep_pace})
