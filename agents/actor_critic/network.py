"""One network for the actor and the critic."""

import itertools
import math

import torch
from torch import Tensor, nn
from torch.nn.functional import linear, silu


class Affine(nn.Module):
    """A linear layer whose bias is its matrix's last column, so that SOAP whitens them together."""

    def __init__(self, inputs: int, outputs: int, gain: float = 1.0) -> None:
        super().__init__()
        self.matrix = nn.Parameter(torch.randn(outputs, inputs + 1) * gain / math.sqrt(inputs))

    def forward(self, inputs: Tensor) -> Tensor:
        return linear(inputs, self.matrix[:, :-1], self.matrix[:, -1])


class Network(nn.Module):
    """Maps features to the policy's parameters and the state's value."""

    def __init__(self, features: int, layers: tuple[int, ...], parameters: int) -> None:
        super().__init__()
        sizes = [features, *layers]
        self.hidden = nn.ModuleList(Affine(*pair) for pair in itertools.pairwise(sizes))
        self.head = Affine(sizes[-1], parameters + 1, gain=0.0)

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Return the parameters, shaped (rows, parameters), and the values, shaped (rows,)."""
        # Calling `forward` skips the hooks, which cost as much as these small layers do.
        for layer in self.hidden:
            features = silu(layer.forward(features))
        outputs = self.head.forward(features)
        return outputs[:, :-1], outputs[:, -1]
