"""What a trained agent keeps: its memory, and a score for each choice."""

import torch
from torch import Tensor, nn

from pricing_gym.agents.event_model.choices import Choices
from pricing_gym.agents.event_model.experience import Experience
from pricing_gym.agents.event_model.memory import Memory
from pricing_gym.agents.event_model.networks import Features, SmallNetwork
from pricing_gym.agents.event_model.recipe import EventModelRecipe

#: Where the peaks start, from the mean action. The best price can jump, and one peak cannot.
_FIRST_PEAKS = (-0.15, 0.35)
#: A peak's centre moves this much for each unit of the network's output.
_CENTRE_SCALE = 0.2


class ChoicePolicy(nn.Module):
    """Takes each entry's allowed choice of the highest score.

    An entry's scores are the log of a mixture of two peaks, so that neighbouring choices are learnt
    together. Discrete choices need have no order, so each also has a score of its own.
    """

    #: The return that the model expects of it.
    claim: Tensor
    has_claim: Tensor
    is_trained: Tensor

    def __init__(self, columns: int, choices: Choices, recipe: EventModelRecipe) -> None:
        super().__init__()
        self.choices = choices
        self._recipe = recipe
        self.memory = Memory(columns, recipe.history_columns, recipe.running_sums)
        self.features = Features(self.memory.state_size)
        #: A centre, a width and a height, for each peak of each entry.
        self._peaks_shape = torch.Size([3, len(_FIRST_PEAKS), len(choices.sizes)])
        outputs = self._peaks_shape.numel() + choices.count * (not choices.is_continuous)
        self.actor = SmallNetwork(self.features.size, outputs, recipe.width)
        self.register_buffer("claim", torch.zeros((), dtype=torch.float64))
        self.register_buffer("has_claim", torch.zeros((), dtype=torch.bool))
        self.register_buffer("is_trained", torch.zeros((), dtype=torch.bool))

    def start_from(self, steps: Experience) -> None:
        """Take the scales from the steps, and begin near the mean action of those that paid."""
        self.features.fit(steps.states)
        weights = steps.rewards.clamp(min=0) + 1e-9
        mean_action = weights @ steps.actions / weights.sum()
        centres = mean_action + torch.tensor(_FIRST_PEAKS)[:, None]
        self.actor.biases[: centres.numel()] = centres.flatten() / _CENTRE_SCALE

    def scores(self, features: Tensor) -> Tensor:
        """Return the scores, shaped (rows, choices), from the features of some states."""
        choices = self.choices
        outputs = self.actor(features)
        peaks = outputs[:, : self._peaks_shape.numel()].unflatten(1, self._peaks_shape)
        centres, log_widths, heights = peaks[..., choices.entries].unbind(1)
        widths = 0.04 + 0.15 * (0.3 * log_widths).clamp(max=5).exp()
        distances = (choices.all_values - _CENTRE_SCALE * centres) / widths
        scores = torch.logaddexp(*(heights - distances.square() / 2).unbind(1))
        return scores if choices.is_continuous else scores + outputs[:, -choices.count :]

    def best(self, states: Tensor, masks: Tensor | None) -> Tensor:
        """Return the places of the best allowed choices, shaped (rows, entries)."""
        return self.choices.best(self.scores(self.features(states)), masks)

    def explore(self, states: Tensor, masks: Tensor | None) -> Tensor:
        """Return allowed places near the best, at a random distance, and now and then any place."""
        choices = self.choices
        last = choices.last_places
        shape = (len(states), len(last))
        wanted = torch.rand(shape) * (last + 1) - 0.5
        if self.is_trained:
            spread = self._recipe.noise * last * torch.rand(len(states), 1) ** 2
            nearby = self.best(states, masks) + spread * torch.randn(shape)
            wanted = torch.where(torch.rand(shape) < self._recipe.random_share, wanted, nearby)
        return choices.best(-(choices.places - wanted[:, choices.entries]).abs(), masks)
