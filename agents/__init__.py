"""Agents that learn. Everything that imports torch or Stable-Baselines3 lives here."""

from pricing_gym.extras import require_extra

require_extra("rl", "pricing_gym.agents")

from pricing_gym.agents.loading import load  # noqa: E402
from pricing_gym.agents.training import train  # noqa: E402
from pricing_gym.agents.value_agent import ValueAgent  # noqa: E402
from pricing_gym.agents.vec_env import make_vec_env  # noqa: E402

__all__ = ["ValueAgent", "load", "make_vec_env", "train"]
