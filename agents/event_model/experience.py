"""The steps that an agent learns from."""

from typing import NamedTuple

import torch
from torch import Tensor

from pricing_gym.agents.event_model.choices import Choices
from pricing_gym.agents.logs import Log


class Experience(NamedTuple):
    """A row for each step. An episode's steps follow each other, in order."""

    states: Tensor
    #: Each entry is scaled to [−1, 1].
    actions: Tensor
    rewards: Tensor
    next_states: Tensor
    terminated: Tensor
    #: Whether the step begins an episode.
    is_first: Tensor
    #: Which choices were allowed, shaped (rows, choices).
    masks: Tensor

    def rows(self, which: Tensor | slice) -> "Experience":
        return Experience._make(column[which] for column in self)


def logged_experience(log: Log, choices: Choices) -> Experience:
    """Return a log's steps. A log shows no masks, so every choice counts as allowed."""
    return Experience(
        states=torch.tensor(log.observations, dtype=torch.float32),
        actions=choices.from_space(log.actions),
        rewards=torch.tensor(log.rewards, dtype=torch.float32),
        next_states=torch.tensor(log.next_observations, dtype=torch.float32),
        terminated=torch.tensor(log.terminated),
        is_first=torch.tensor(log.is_first),
        masks=torch.ones(len(log.rewards), choices.count, dtype=torch.bool),
    )
