"""A fixed first layer that makes a network's inputs uncorrelated.

An airline's seats all fall with the time left, and what matters is how each departs from that.
Gradient descent finds such small differences slowly, unless they are first made large.
"""

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from pricing_gym.core import Array

#: Added to each direction's variance, so that one which never varies is not blown up.
_LEAST_VARIANCE = 0.05


class Whitening(BaseFeaturesExtractor):
    matrix: torch.Tensor

    def __init__(self, observation_space: spaces.Box) -> None:
        size = spaces.flatdim(observation_space)
        super().__init__(observation_space, size)
        self.register_buffer("matrix", torch.eye(size))

    def fit(self, inputs: Array) -> None:
        variances, directions = np.linalg.eigh(np.cov(inputs.T))
        matrix = directions / np.sqrt(variances + _LEAST_VARIANCE) @ directions.T
        self.matrix[:] = torch.from_numpy(matrix)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return observations @ self.matrix
