"""What the value approximator needs to know of each family: all from the seller's model."""

from pricing_gym.agents.value_models.base import value_model
from pricing_gym.core.discovery import import_submodules

__all__ = ["value_model"]

import_submodules(__name__)
