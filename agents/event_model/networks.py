"""The small network that every part uses, its inputs, and the loop that fits it."""

from collections.abc import Callable, Iterable

import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from pricing_gym.agents.actor_critic.network import Affine
from pricing_gym.agents.soap import Soap

#: Keeps the logarithm of a share finite at zero.
_LOG_OFFSET = 0.03


class SmallNetwork(nn.Module):
    """A linear map plus a two-layer correction. Both start at zero."""

    def __init__(self, inputs: int, outputs: int, width: int) -> None:
        super().__init__()
        self.first = Affine(inputs, width)
        self.second = Affine(width, width)
        self.last = Affine(width + inputs, outputs, gain=0.0)

    @property
    def biases(self) -> Tensor:
        """The outputs' constant terms, which may be written to."""
        return self.last.matrix.data[:, -1]

    def last_inputs(self, inputs: Tensor) -> Tensor:
        """Return what the outputs are linear in."""
        return torch.cat([silu(self.second(silu(self.first(inputs)))), inputs], -1)

    def forward(self, inputs: Tensor) -> Tensor:
        return self.last(self.last_inputs(inputs))


class Features(nn.Module):
    """Standardises a state's columns, and adds the logarithms of those that lie in [0, 1]."""

    is_share: Tensor
    mean: Tensor
    scale: Tensor

    def __init__(self, columns: int) -> None:
        super().__init__()
        self.size = 2 * columns
        self.register_buffer("is_share", torch.zeros(columns))
        self.register_buffer("mean", torch.zeros(self.size))
        self.register_buffer("scale", torch.zeros(self.size))

    def _with_logarithms(self, states: Tensor) -> Tensor:
        return torch.cat([states, (states.clamp(min=0) * self.is_share + _LOG_OFFSET).log()], -1)

    def fit(self, states: Tensor, ignored: Tensor | None = None) -> "Features":
        """Take the scales from these states. Constant and `ignored` columns then show as zero."""
        self.is_share[:] = (states.amin(0) >= 0) & (states.amax(0) <= 1)
        columns = self._with_logarithms(states).double()
        spread = columns.std(0, correction=0)
        self.mean[:] = columns.mean(0)
        self.scale[:] = torch.where(spread > 1e-4, 1 / spread, 0)
        if ignored is not None:
            self.scale[ignored.repeat(2)] = 0
        return self

    def forward(self, states: Tensor) -> Tensor:
        return (self._with_logarithms(states) - self.mean) * self.scale


class Optimiser:
    """Clips each matrix's gradient, and takes a step of SOAP or, without `whitens`, of Adam."""

    def __init__(self, matrices: Iterable[Tensor], whitens: bool) -> None:
        self._matrices = list(matrices)
        self._optimisers = [Soap(matrix, whitens) for matrix in self._matrices]

    def step(self, loss: Tensor, learning_rate: float) -> None:
        gradients = torch.autograd.grad(loss, self._matrices)
        for optimiser, gradient in zip(self._optimisers, gradients, strict=True):
            optimiser.step(gradient / max(float(gradient.norm()), 1), learning_rate)


def minimise(
    loss: Callable[[], Tensor], optimiser: Optimiser, updates: int, learning_rate: float
) -> None:
    """Take gradient steps on a loss of fresh batches, at a rate that falls linearly to zero."""
    for done in range(updates):
        optimiser.step(loss(), learning_rate * (1 - done / updates))
