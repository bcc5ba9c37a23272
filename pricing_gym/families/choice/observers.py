"""A seller whose customers choose sees what any airline does: its seats, and the time."""

from pricing_gym.families.network.observers import NetworkObserver as ChoiceObserver

__all__ = ["ChoiceObserver"]
