"""How code outside a family's folder attaches to the family.

Baselines, value models and pictures are each a `functools.singledispatch`
function of the problem. A family registers an implementation for its problem's class.
"""

import pkgutil
from importlib import import_module


def import_submodules(package: str) -> None:
    """Import every module of a package, so that their registrations take effect."""
    for module in pkgutil.iter_modules(import_module(package).__path__):
        import_module(f"{package}.{module.name}")
