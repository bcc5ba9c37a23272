# The public names, for type checkers and for lazy_loader, which imports each on first use.
from .algorithms import recipe_of
from .loading import load
from .training import train
from .value_agent import ValueAgent
from .vec_env import make_vec_env

__all__ = ["ValueAgent", "load", "make_vec_env", "recipe_of", "train"]
