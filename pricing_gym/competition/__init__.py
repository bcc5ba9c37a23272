"""Games in which every seller is an agent, and how far their play is from an equilibrium.

Importing this module registers both games with PettingZoo, in parallel and in turn-based form.
"""

from pricing_gym.core.extras import require_extra

require_extra("competition", "pricing_gym.competition")

# ruff: noqa: E402
from pricing_gym.competition.assessment import Outcome, assess
from pricing_gym.competition.batched import make_vec, make_vec_env
from pricing_gym.competition.deviations import ImpulseResponse, impulse_response
from pricing_gym.competition.parallel import parallel_env
from pricing_gym.competition.parallel import register_games as _register_games
from pricing_gym.competition.tabular import QLearningRun, q_learning
from pricing_gym.competition.training import train

__all__ = [
    "ImpulseResponse",
    "Outcome",
    "QLearningRun",
    "assess",
    "impulse_response",
    "make_vec",
    "make_vec_env",
    "parallel_env",
    "q_learning",
    "train",
]

_register_games()
