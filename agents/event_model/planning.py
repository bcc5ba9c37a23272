"""Policy iteration in the event model, from states that have been visited."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import softplus

from pricing_gym.agents.event_model.experience import Experience
from pricing_gym.agents.event_model.model import EventModel, Outcomes
from pricing_gym.agents.event_model.networks import Features, Optimiser, SmallNetwork
from pricing_gym.agents.event_model.policy import ChoicePolicy
from pricing_gym.agents.event_model.recipe import EventModelRecipe

#: Values are in units of a typical return over this. Errors count relative to √(value + _SMALL).
_VALUES_PER_RETURN = 3
_SMALL = 0.1
_CRITIC_BATCH = 384
_ACTOR_BATCH = 192
#: The actor imitates the choices whose regret is within about this share of the median one's.
_TEMPERATURE = 0.05
#: A new policy stays as it is for this share of its first iterations.
_CRITIC_FIRST = 0.3
_CLAIM_EPISODES = 1000
#: The claim follows episodes for this many steps at most, and then takes the critic's word.
_CLAIM_STEPS = 1000
#: Rollouts stop once their mean chance of having gone on falls to this.
_CUT_OFF = 0.01


class Imagined(NamedTuple):
    """The states of rollouts in the model, shaped (steps, rollouts, ...)."""

    states: Tensor
    counter_steps: Tensor
    #: The estimate of each state's value.
    targets: Tensor
    #: The chance that the episode has gone on so far.
    weights: Tensor


class Labels(NamedTuple):
    """What the actor learns from, each shaped (states, choices)."""

    #: How much less a choice is worth than its entry's best.
    regrets: Tensor
    #: Weights on the choices near an entry's best, which add up to what is at stake in it.
    preferences: Tensor
    masks: Tensor


class Planner:
    """Holds a critic, and improves it and the policy in any model that it is given."""

    def __init__(
        self, policy: ChoicePolicy, steps: Experience, model: EventModel, recipe: EventModelRecipe
    ) -> None:
        self._policy = policy
        self._recipe = recipe
        # Blind to the context, the critic is the value before the next one is drawn.
        self._features = Features(steps.states.shape[1]).fit(steps.states, model.events.is_context)
        self._critic = SmallNetwork(self._features.size, 1, recipe.width)
        self._critic_optimiser = Optimiser(self._critic.parameters(), recipe.whitens)
        self._actor_optimiser = Optimiser(policy.actor.parameters(), recipe.whitens)
        self._never_loses = bool((steps.rewards >= 0).all())
        length = min(len(steps.rewards) / int(steps.is_first.sum()), 1 / (1 - recipe.gamma + 1e-9))
        typical_return = float(steps.rewards.abs().mean()) * length
        self._unit = typical_return / _VALUES_PER_RETURN or 1.0

    def _values_from(self, outputs: Tensor) -> Tensor:
        return softplus(outputs) if self._never_loses else outputs

    def _values(self, states: Tensor) -> Tensor:
        return self._values_from(2 * self._critic(self._features(states))[..., 0])

    def _look_ahead(
        self,
        model: EventModel,
        states: Tensor,
        counter_steps: Tensor,
        actions: Tensor,
        caution: float,
    ) -> tuple[Tensor, Outcomes]:
        """Return the actions' values, shaped (rows, actions), and the outcomes behind them."""
        outcomes = model.outcomes(states, counter_steps, actions)
        rewards = outcomes.reward
        if caution:
            rewards = rewards - caution * model.uncertainty(states, actions)
        later = (outcomes.chances * self._values(outcomes.next_states)).sum(-1)
        return rewards / self._unit + self._recipe.gamma * later, outcomes

    def _actions(self, model: EventModel, states: Tensor) -> Tensor:
        return self._policy.choices.values(self._policy.best(states, model.masks(states)))

    @torch.no_grad()
    def _imagine(
        self, model: EventModel, states: Tensor, counter_steps: Tensor, depth: int, caution: float
    ) -> Imagined:
        """Follow the policy in the model. Targets add up expected errors, so have little noise."""
        rows = torch.arange(len(states))
        weights = torch.ones(len(states))
        path = []
        for _ in range(depth):
            actions = self._actions(model, states)[:, None]
            values, outcomes = self._look_ahead(model, states, counter_steps, actions, caution)
            chances = outcomes.chances[:, 0]
            goes_on = self._recipe.gamma * chances.sum(1)
            path.append((states, values[:, 0], goes_on, weights))
            branches = torch.multinomial(chances + 1e-12, 1)[:, 0]
            is_running = chances[rows, branches] > 0
            states = torch.where(
                is_running[:, None], outcomes.next_states[rows, 0, branches], states
            )
            weights = weights * goes_on
            if weights.mean() < _CUT_OFF:
                break
        states, action_values, goes_on, weights = map(torch.stack, zip(*path, strict=True))
        values = self._values(states)
        errors = action_values - values
        for step in reversed(range(len(path) - 1)):
            errors[step] += goes_on[step] * errors[step + 1]
        return Imagined(states, counter_steps.expand_as(states), values + errors, weights)

    def _improve_critic(
        self, states: Tensor, targets: Tensor, weights: Tensor, rate: float
    ) -> None:
        recipe = self._recipe
        inputs = self._features(states)
        targets = targets.clamp(min=0) if self._never_loses else targets
        drawn = torch.multinomial(weights, recipe.critic_updates * _CRITIC_BATCH, replacement=True)
        for rows in drawn.view(recipe.critic_updates, -1):
            outputs = 2 * self._critic(inputs[rows])[:, 0]
            values = self._values_from(outputs.detach())
            # Unlike a squared error, this loss keeps its gradient where softplus is flat.
            slopes = (values - targets[rows]) / (values.abs() + _SMALL).sqrt()
            self._critic_optimiser.step((outputs * slopes).mean(), rate)

    @torch.no_grad()
    def _labels(self, model: EventModel, states: Tensor, counter_steps: Tensor) -> Labels:
        """Try each choice of each entry, with the other entries as the policy has them."""
        choices = self._policy.choices
        alternatives = choices.alternatives(self._actions(model, states))
        action_values, _ = self._look_ahead(
            model, states, counter_steps, alternatives, self._recipe.caution
        )
        action_values = action_values / (self._values(states)[:, None].abs() + _SMALL).sqrt()
        masks = model.masks(states)
        regrets = []
        preferences = []
        for values, allowed in zip(
            action_values.split(choices.sizes, 1), masks.split(choices.sizes, 1), strict=True
        ):
            allowed = allowed | ~allowed.any(1, keepdim=True)
            best = values.masked_fill(~allowed, -torch.inf).amax(1, keepdim=True)
            regret = (best - values).masked_fill(~allowed, torch.nan)
            stake = regret.nanquantile(0.5, 1, keepdim=True) + 1e-9
            regrets.append(regret.nan_to_num(0))
            preferences.append(
                stake * (-regret / (_TEMPERATURE * stake)).nan_to_num(-torch.inf).softmax(1)
            )
        total_stake = torch.cat(preferences, 1).sum(1).mean()
        return Labels(
            torch.cat(regrets, 1) / total_stake, torch.cat(preferences, 1) / total_stake, masks
        )

    def _improve_actor(self, states: Tensor, labels: Labels, rate: float) -> None:
        policy = self._policy
        inputs = policy.features(states)
        for rows in torch.randint(len(states), (self._recipe.actor_updates, _ACTOR_BATCH)):
            scores = policy.scores(inputs[rows]).masked_fill(~labels.masks[rows], -1e4)
            parts = scores.split(policy.choices.sizes, 1)
            log_chances = torch.cat([part.log_softmax(1) for part in parts], 1)
            regret = (log_chances.exp() * labels.regrets[rows]).sum(1).mean()
            imitation = -(log_chances * labels.preferences[rows]).sum(1).mean()
            self._actor_optimiser.step(regret + self._recipe.imitation_weight * imitation, rate)

    def improve(self, model: EventModel, steps: Experience, iterations: int) -> None:
        """Alternate between the critic and the actor, on rollouts from the steps' states."""
        recipe = self._recipe
        for done in range(iterations):
            share = min(1, 2 * (1 - done / iterations))
            starts = torch.randint(len(steps.states), (recipe.rollouts,))
            imagined = self._imagine(
                model,
                steps.states[starts],
                model.events.counter_steps[starts],
                recipe.depth,
                recipe.caution,
            )
            states, counter_steps, targets, weights = (part.flatten(0, 1) for part in imagined)
            weights = weights + 1e-9
            self._improve_critic(states, targets, weights, share * recipe.critic_rate)
            if done < _CRITIC_FIRST * iterations and not self._policy.is_trained:
                continue  # An actor that follows an untrained critic gets stuck on poor prices.
            rows = torch.multinomial(weights, recipe.labelled_states, replacement=True)
            labels = self._labels(model, states[rows], counter_steps[rows])
            self._improve_actor(states[rows], labels, share * recipe.actor_rate)

    def expected_return(self, model: EventModel, steps: Experience) -> float:
        """Return what the policy earns in the model, from the states that began episodes."""
        firsts = torch.where(steps.is_first)[0]
        starts = firsts[torch.randint(len(firsts), (_CLAIM_EPISODES,))]
        imagined = self._imagine(
            model, steps.states[starts], model.events.counter_steps[starts], _CLAIM_STEPS, caution=0
        )
        return self._unit * float(imagined.targets[0].mean())
