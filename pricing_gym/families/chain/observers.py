"""What a chain sees."""

from pricing_gym.families.learning.observers import BeliefObserver


class ChainObserver(BeliefObserver):
    """Each store's stock, and each segment's sales and belief."""

    itemised = True
