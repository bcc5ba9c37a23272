"""Plays a policy with exploration, and keeps the steps."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from pricing_gym.agents.event_model.experience import Experience
from pricing_gym.agents.event_model.policy import ChoicePolicy
from pricing_gym.core import Array


class StepCollector:
    """Steps a Gymnasium vector environment that resets a lane in the step of its ending."""

    def __init__(self, envs: Any, read_masks: Callable[[], Array] | None, seeds: list[int]) -> None:
        self._envs = envs
        self._read_masks = read_masks
        self._observations = torch.tensor(envs.reset(seed=seeds)[0], dtype=torch.float32)
        self._is_first = torch.ones(envs.num_envs, dtype=torch.bool)
        #: The steps so far, shaped (lanes, steps, ...).
        self._played: Experience | None = None

    def _remembered(self, policy: ChoicePolicy) -> torch.Tensor:
        """Return each lane's sums before its present observation, by the memory as it is now."""
        lanes = self._envs.num_envs
        if self._played is None or not policy.memory.size:
            return torch.zeros(lanes, policy.memory.size)
        observations, is_first = self._played.states, self._played.is_first
        return policy.memory.unroll(observations.transpose(0, 1), is_first.T)[-1]

    @torch.no_grad()
    def collect(self, policy: ChoicePolicy, count: int) -> Experience:
        """Take `count` more steps in each lane, and return all the steps so far."""
        choices = policy.choices
        sums = self._remembered(policy)
        masks = torch.ones(self._envs.num_envs, choices.count, dtype=torch.bool)
        records = []
        for _ in range(count):
            seen = self._observations
            if self._read_masks:
                masks = torch.tensor(self._read_masks())
            sums = policy.memory.step(sums * ~self._is_first[:, None], seen)
            places = policy.explore(policy.memory.state(seen, sums), masks)
            following, rewards, terminated, truncated, info = self._envs.step(
                choices.to_space(places)
            )
            self._observations = torch.tensor(following, dtype=torch.float32)
            ended = terminated | truncated
            next_seen = self._observations.clone()
            if ended.any():
                next_seen[ended] = torch.tensor(
                    np.stack(info["final_obs"][ended]), dtype=torch.float32
                )
            rewards = torch.tensor(rewards, dtype=torch.float32)
            terminated = torch.tensor(terminated)
            records.append(
                (
                    seen,
                    choices.values(places),
                    rewards,
                    next_seen,
                    terminated,
                    self._is_first,
                    masks,
                )
            )
            self._is_first = torch.tensor(ended)
        columns = [torch.stack(column, 1) for column in zip(*records, strict=True)]
        if self._played is not None:
            columns = [torch.cat(pair, 1) for pair in zip(self._played, columns, strict=True)]
        self._played = Experience(*columns)
        return Experience(*(column.flatten(0, 1) for column in columns))
