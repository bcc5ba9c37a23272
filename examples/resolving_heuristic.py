"""A heuristic for airline networks, written in seats and fares: probabilistic acceptance.

A few times a season, solve the deterministic LP for the seats and the demand that are left. Then
open each product with the chance that the LP's sales bear to its expected requests.
"""

import functools

import gymnasium as gym
import numpy as np
from scipy.optimize import linprog

import pricing_gym
from pricing_gym import baselines

RESOLVES = 4
EPISODES = 200


class ProbabilisticAcceptance:
    def __init__(self, env):
        self.env = env
        instance = pricing_gym.arguments(env)["instance"]
        self.periods = instance["periods"]
        self.fares = np.array(instance["fares"])
        self.incidence = np.array(instance["incidence"])
        # Expected requests from each period on, shaped (periods, modes, products).
        self.demand = np.array(instance["arrival_probabilities"])
        transitions = np.array(instance["mode_transitions"])
        for period in reversed(range(self.periods - 1)):
            self.demand[period] += transitions[period] @ self.demand[period + 1]
        self.chances = functools.cache(self.solve)

    def solve(self, seats, period, mode):
        demand = self.demand[period, mode]
        limits = np.column_stack([0 * demand, demand])
        sales = linprog(-self.fares, self.incidence, seats, bounds=limits).x
        return sales / np.maximum(demand, 1e-12)

    def predict(self, observations, state=None):
        """The state is each episode's chances, from its latest solve."""
        known = pricing_gym.state(self.env, observations)
        periods = self.periods - known["time_left"]
        chances = np.zeros((len(periods), len(self.fares))) if state is None else state.copy()
        is_due = (periods % -(-self.periods // RESOLVES) == 0) & (known["time_left"] > 0)
        for row in np.flatnonzero(is_due):
            chances[row] = self.chances(
                tuple(known["stock"][row]), periods[row], known["mode"][row]
            )
        return (np.random.random(chances.shape) < chances).astype(int), chances


env = gym.make("AirlineNetworkM1-v0")
policy = pricing_gym.batched(ProbabilisticAcceptance(env))
print("probabilistic acceptance:", pricing_gym.evaluate(policy, env, EPISODES))
bid_prices = baselines.make("dlp", env, resolves=RESOLVES)
print("the same LP's bid prices:", pricing_gym.evaluate(bid_prices, env, EPISODES))
