"""Write a finite pricing problem in plain numpy, and get its environment and its exact optimum."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
