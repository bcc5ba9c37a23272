"""sb3-contrib's PPO with an LSTM, for observations that must be remembered."""

from typing import Any

import numpy as np
from sb3_contrib import RecurrentPPO

from pricing_gym.agents.model_free import ModelFreeAgent
from pricing_gym.agents.runs import Normalisation
from pricing_gym.agents.sb3_recipes import RecurrentPPORecipe
from pricing_gym.core import Array


class RecurrentAgent(ModelFreeAgent):
    """Recurrent PPO. Its memory holds the actor's hidden state, followed by its cell state."""

    recipe: RecurrentPPORecipe
    policy_name = "MlpLstmPolicy"

    @property
    def learner(self) -> Any:
        return RecurrentPPO

    def _build(self, normalisation: Normalisation | None) -> None:
        self.memory_size = 2 * self.recipe.lstm_size
        super()._build(normalisation)

    def _architecture(self) -> dict[str, Any]:
        return super()._architecture() | {"lstm_hidden_size": self.recipe.lstm_size}

    def respond(
        self, observations: Array, memory: Array, deterministic: bool, masks: Any = None
    ) -> Array:
        state = tuple(np.split(memory[None].astype(np.float32), 2, axis=2))
        inputs = self.normalised(observations)
        starts = np.zeros(len(observations))
        actions, state = self.network.predict(inputs, state, starts, deterministic)
        memory[:] = np.concatenate(state, axis=2)[0]
        return actions
