"""What a lone store sees."""

from pricing_gym.families.learning.observers import BeliefObserver


class StoreObserver(BeliefObserver):
    """Its stock and its belief. The sales so far follow from the stock."""

    itemised = False
