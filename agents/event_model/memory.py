"""Turns a history of observations into a state, by learnt running sums.

Each sum follows  sum ← exp(keep) · sum + exp(add),  where `keep` and `add` are learnt functions
of the columns that show the last step. An exposure follows this rule, and so do the odds of a
market that switches. The sums are trained only to predict the next step.
"""

import math

import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from pricing_gym.agents.event_model.experience import Experience
from pricing_gym.agents.event_model.networks import Features, Optimiser, SmallNetwork, minimise
from pricing_gym.agents.event_model.recipe import EventModelRecipe

#: The log of the share of a sum that is kept from one episode to the next.
_FORGET = -200.0
_LARGEST_LOG_SUM = 28.0
#: A batch is this many stretches of steps, each from an episode's start.
_STRETCHES = 6
_STRETCH_STEPS = 200
#: A column with more values than this is predicted as a normal variable.
_MANY_VALUES = 200


class Memory(nn.Module):
    """A state is the observation's other columns, and then a function of each sum."""

    def __init__(self, columns: int, history_columns: tuple[int, ...], sums: int) -> None:
        super().__init__()
        self.size = sums if history_columns else 0
        self._history = list(history_columns)
        self.kept = [column for column in range(columns) if column not in history_columns]
        self.state_size = len(self.kept) + self.size
        if self.size:
            self.features = Features(len(history_columns))
            self.gates = SmallNetwork(self.features.size, 2 * sums, 8)

    def _terms(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        """Return the logs of what is added to each sum, and of the factor that multiplies it."""
        add, keep = self.gates(self.features(observations[..., self._history])).chunk(2, -1)
        return add.clamp(max=12), (0.2 * keep).clamp(-8, 8)

    def step(self, sums: Tensor, observations: Tensor) -> Tensor:
        """Return the sums after one more observation, shaped (rows, sums)."""
        if not self.size:
            return sums
        add, keep = self._terms(observations)
        return (keep.exp() * sums + add.exp()).clamp(max=math.exp(_LARGEST_LOG_SUM))

    def unroll(self, observations: Tensor, is_first: Tensor) -> Tensor:
        """Return what `step` gives along the first axis, for all steps at once."""
        add, keep = self._terms(observations)
        kept = torch.where(is_first[..., None], _FORGET, keep).double().cumsum(0)
        return (kept + (add - kept).logcumsumexp(0)).clamp(max=_LARGEST_LOG_SUM).exp().float()

    def state(self, observations: Tensor, sums: Tensor) -> Tensor:
        return torch.cat([observations[..., self.kept], sums.log1p() / 5], -1)

    @torch.no_grad()
    def with_states(self, steps: Experience) -> Experience:
        """Return the steps with states in place of their observations."""
        if not self.size:
            return steps
        sums = self.unroll(steps.states, steps.is_first)
        return steps._replace(
            states=self.state(steps.states, sums),
            next_states=self.state(steps.next_states, self.step(sums, steps.next_states)),
        )

    def fit(self, steps: Experience, recipe: EventModelRecipe, updates: int) -> None:
        """Learn sums that predict whether a step pays or ends, and what else it shows."""
        shown = steps.next_states[:, self._history]
        standardised = (shown - shown.mean(0)) / shown.std(0, correction=0)
        noisy = standardised[:, [len(column.unique()) > _MANY_VALUES for column in shown.T]]
        kinds = torch.where(steps.rewards > 0, 1, 2 * steps.terminated.long())
        if not self.features.scale.any():
            self.features.fit(steps.states[:, self._history])
        decoder = SmallNetwork(self.state_size + steps.actions.shape[1], 3 + 2 * noisy.shape[1], 32)
        starts = torch.where(steps.is_first)[0]

        def loss() -> Tensor:
            first_rows = starts[torch.randint(len(starts), (_STRETCHES,))]
            rows = (first_rows + torch.arange(_STRETCH_STEPS)[:, None]) % len(kinds)
            observations = steps.states[rows]
            states = self.state(observations, self.unroll(observations, steps.is_first[rows]))
            outputs = decoder(torch.cat([3 * states - 2, 3 * steps.actions[rows]], -1))
            mean, log_spread = outputs[..., 3:].unflatten(-1, (2, noisy.shape[1])).unbind(-2)
            spread = log_spread.exp() + 0.1
            of_shown = (((noisy[rows] - mean) / spread).square() / 2 + spread.log()).sum(-1).mean()
            return of_shown + cross_entropy(outputs[..., :3].flatten(0, 1), kinds[rows].flatten())

        optimiser = Optimiser([*self.parameters(), *decoder.parameters()], recipe.whitens)
        minimise(loss, optimiser, updates, recipe.memory_rate)
