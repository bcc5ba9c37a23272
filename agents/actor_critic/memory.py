"""A memory of learnt running sums, for observations that show only the last step.

Each sum follows  sum ← sigmoid(keep) · sum + exp(add),  where `keep` and `add` are learnt functions
of the observation. Counts and exposures, from which a posterior follows, are sums of this form.
They are kept as logarithms, which is also how the network sees them.
"""

import torch
from torch import Tensor, nn
from torch.nn.functional import logsigmoid, silu

from pricing_gym.agents.actor_critic.network import Affine

#: The log of the share of a sum that is kept from one episode to the next.
_FORGET = -30.0


class RunningSums(nn.Module):
    def __init__(self, observations: int, sums: int, hidden: int) -> None:
        super().__init__()
        self.size = sums
        self.hidden = Affine(observations, hidden)
        self.gates = Affine(observations + hidden, 2 * sums)
        with torch.no_grad():
            self.gates.matrix[sums:] *= 0.3
            # The sums start with memories from two steps to hundreds.
            self.gates.matrix[:, -1] = torch.cat([torch.zeros(sums), torch.linspace(0, 6, sums)])

    def _terms(self, observations: Tensor, is_first: Tensor) -> tuple[Tensor, Tensor]:
        """Return the logs of what is added to each sum, and of the share of it that is kept."""
        inputs = torch.cat([observations, silu(self.hidden(observations))], -1)
        add, keep = self.gates(inputs).chunk(2, -1)
        return add, torch.where(is_first[..., None], _FORGET, logsigmoid(keep))

    def step(self, log_sums: Tensor, observations: Tensor, is_first: Tensor) -> Tensor:
        """Return the log sums after one more observation in each lane, shaped (lanes, sums)."""
        add, keep = self._terms(observations, is_first)
        return torch.logaddexp(log_sums + keep, add)

    def unroll(self, log_sums: Tensor, observations: Tensor, is_first: Tensor) -> Tensor:
        """Return what `step` gives along whole sequences, shaped (steps, lanes, sums)."""
        history = []
        for add, keep in zip(*self._terms(observations, is_first), strict=True):
            log_sums = torch.logaddexp(log_sums + keep, add)
            history.append(log_sums)
        return torch.stack(history)


def features(observations: Tensor, log_sums: Tensor) -> Tensor:
    """Join observations and log sums, which are brought to about the same size."""
    return torch.cat([observations, log_sums / 2 - 1], -1) if log_sums.numel() else observations
