"""What a seller sees of a season in which it learns."""

import numpy as np

from pricing_gym.core import Array
from pricing_gym.families.learning.observers import BeliefObserver
from pricing_gym.market.beliefs import Belief


class SeasonBeliefObserver(BeliefObserver):
    """Shows a store's stock and belief, and then the share of the season that is left."""

    def read_with_time(self, observations: Array) -> tuple[Array, Belief, Array]:
        """Return the stock (lanes,), the belief, and the time left. No stock reads as one unit."""
        stock, belief = self.read(observations)
        return np.maximum(stock[:, 0], 1), belief, np.clip(observations[:, -1], 0, 1)
