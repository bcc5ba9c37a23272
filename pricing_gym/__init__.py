"""Dynamic pricing problems as Gymnasium environments, scored against computed optima.

Importing the package registers the environments. It loads neither numba nor torch.
"""

from importlib import import_module
from pathlib import Path
from typing import Any

import lazy_loader

from pricing_gym.envs.registry import register_all as _register_all

__version__ = "0.4.0"
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    # These stay out of `__all__`, since `import *` would then need an extra.
    if name in ("agents", "baselines", "competition", "mdp"):
        return import_module(f"{__name__}.{name}")
    return _load(name)


# In a clone, agents/ and baselines/ lie beside this package. Links lead there, but not on Windows.
if not Path(__file__).with_name("baselines").is_dir():
    __path__.append(str(Path(__file__).parents[1]))
_register_all()
