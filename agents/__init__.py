"""Agents that learn, with their recipes and run folders.

torch and Stable-Baselines3 load on first use, so that a run can be planned, or refused, at once.
"""

from typing import Any

import lazy_loader

from pricing_gym.core.extras import require_extra

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    if name in __all__:
        require_extra("rl", "pricing_gym.agents")
    return _load(name)
