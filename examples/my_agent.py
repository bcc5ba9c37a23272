"""An agent for the leaderboard. In this folder, run:

pricing-gym leaderboard FiniteHorizon-v0 --policy my_agent:make
"""

import numpy as np


class KeepPace:
    """Raise the price when the stock is running out faster than the time."""

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        stock_share, time_left = np.asarray(observation).T
        action = np.clip(0.45 + 0.6 * (time_left - stock_share), 0, 1)
        return action[..., None], state


def make(env):
    return KeepPace()
