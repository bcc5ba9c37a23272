"""The SOAP optimiser (Vyas and others, 2024): Adam in the eigenbases of Shampoo."""

import math

import torch
from torch import Tensor

_MOMENTUM = 0.9
_MEMORY = 0.99
#: The eigenbases are renewed after this many steps, and a few times before that.
_RENEWAL_STEPS = 20
_EARLY_RENEWALS = (2, 5, 10)


class Soap:
    """Optimises one matrix. With `whitens=False` it is plain Adam."""

    def __init__(self, matrix: Tensor, whitens: bool = True) -> None:
        self.matrix = matrix
        self._whitens = whitens
        self._steps = 0
        self._mean = torch.zeros(matrix.shape)
        #: The gradient's mean square, in the eigenbases.
        self._square = torch.zeros(matrix.shape)
        #: For the rows and for the columns.
        self._covariances = [torch.zeros(size, size) for size in matrix.shape]
        self._bases = [torch.eye(size) for size in matrix.shape]

    @torch.no_grad()
    def step(self, gradient: Tensor, learning_rate: float) -> None:
        self._steps += 1
        left, right = self._bases
        self._mean.lerp_(gradient, 1 - _MOMENTUM)
        self._square.lerp_((left.T @ gradient @ right).square_(), 1 - _MEMORY)
        bias_correction = math.sqrt(1 - _MEMORY**self._steps) / (1 - _MOMENTUM**self._steps)
        move = left.T @ self._mean @ right / (self._square.sqrt() + 1e-8)
        self.matrix.addmm_(left @ move, right.T, alpha=-learning_rate * bias_correction)
        self._covariances[0].addmm_(gradient, gradient.T, beta=_MEMORY)
        self._covariances[1].addmm_(gradient.T, gradient, beta=_MEMORY)
        if self._whitens and (self._steps % _RENEWAL_STEPS == 0 or self._steps in _EARLY_RENEWALS):
            self._renew_bases()

    def _renew_bases(self) -> None:
        old_left, old_right = self._bases
        self._bases = [torch.linalg.eigh(each.double())[1].float() for each in self._covariances]
        left, right = self._bases
        self._square = (left.T @ old_left).square() @ self._square @ (old_right.T @ right).square()
