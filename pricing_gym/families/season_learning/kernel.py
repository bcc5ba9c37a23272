"""The dynamics are the store's, with an episode that ends at the deadline."""

from pricing_gym.families.store.kernel import reset, step

__all__ = ["reset", "step"]
