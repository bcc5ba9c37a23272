"""One round of learning from steps, whether they were played or logged."""

import torch
from gymnasium import spaces

from pricing_gym.agents.event_model.events import Events
from pricing_gym.agents.event_model.experience import Experience
from pricing_gym.agents.event_model.model import EventModel
from pricing_gym.agents.event_model.planning import Planner
from pricing_gym.agents.event_model.policy import ChoicePolicy
from pricing_gym.agents.event_model.recipe import EventModelRecipe


class RoundLearner:
    """Fits a new model in each round, and goes on planning from where the last round ended."""

    def __init__(self, policy: ChoicePolicy, space: spaces.Box, recipe: EventModelRecipe) -> None:
        """`space` is that of the observations."""
        self._policy = policy
        self._recipe = recipe
        self._planner: Planner | None = None
        sums = torch.full((policy.memory.size,), torch.inf)
        self._low = torch.cat([torch.tensor(space.low)[policy.memory.kept], -sums])
        self._high = torch.cat([torch.tensor(space.high)[policy.memory.kept], sums])

    def learn(self, observed: Experience, effort: float, is_last: bool) -> None:
        """Learn from all the steps so far, with this share of the recipe's updates."""
        policy = self._policy
        recipe = self._recipe
        if not observed.rewards.isfinite().all():
            raise ValueError("the environment gave a reward that is not finite")
        # The last round leaves the state's meaning as it is.
        if policy.memory.size and not (is_last and policy.is_trained):
            policy.memory.fit(observed, recipe, round(min(3 * effort, 1) * recipe.memory_updates))
        steps = policy.memory.with_states(observed)
        events = Events(steps, self._low, self._high)
        model = EventModel(steps, events, policy.choices, recipe, effort)
        if not policy.is_trained:
            policy.start_from(steps)
        self._planner = self._planner or Planner(policy, steps, model, recipe)
        self._planner.improve(model, steps, max(round(effort * recipe.iterations), 1))
        policy.is_trained.fill_(True)
        policy.has_claim.fill_(is_last)
        if is_last:
            policy.claim.fill_(self._planner.expected_return(model, steps))
