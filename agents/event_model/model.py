"""Learns each event's chance, reward and next state."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, pad

from pricing_gym.agents.event_model.choices import Choices
from pricing_gym.agents.event_model.dynamics import Dynamics, Examples
from pricing_gym.agents.event_model.events import Events
from pricing_gym.agents.event_model.experience import Experience
from pricing_gym.agents.event_model.networks import Features, Optimiser, SmallNetwork, minimise
from pricing_gym.agents.event_model.recipe import EventModelRecipe

_BATCH = 256
_FINAL_UPDATES = 500
_MASK_UPDATES = 200
#: A reward's regression is exact if its errors are below this share of a typical reward.
_EXACT = 1e-3


class Outcomes(NamedTuple):
    """What may follow some states and actions. A branch is an event, or one side of an event."""

    #: The expected reward, shaped (...).
    reward: Tensor
    #: Shaped (..., branches, columns).
    next_states: Tensor
    #: The chance of each next state, which is 0 if the episode is over there.
    chances: Tensor


def _ridge(terms: Tensor, targets: Tensor) -> Tensor:
    terms = terms.double()
    gram = terms.T @ terms + 1e-3 * torch.eye(terms.shape[1])
    return torch.linalg.solve(gram, terms.T @ targets.double()).float()


class EventModel:
    """A model that is fitted to some steps as it is made.

    A reward is a regression on the state and the action, which is exact for a price times a sale.
    `Dynamics` gives the events' chances, the continuous columns' moves, and whatever the
    regression leaves of the reward. A further network gives what running out adds to it.
    """

    def __init__(
        self,
        steps: Experience,
        events: Events,
        choices: Choices,
        recipe: EventModelRecipe,
        effort: float,
    ) -> None:
        self.events = events
        self._choices = choices
        self._recipe = recipe
        self._features = Features(steps.states.shape[1]).fit(steps.states)
        self._contexts = steps.states * events.is_context
        self._fit_masks(steps)

        is_known = events.of_rows < events.count
        steps = steps.rows(is_known)
        happened = events.of_rows[is_known]
        is_last = events.is_last[is_known]
        typical_reward = steps.rewards.abs().sum() / steps.rewards.count_nonzero().clamp(min=1)
        self._reward_spread = float(steps.rewards.std(correction=0))
        self._exact_below = _EXACT * float(typical_reward)
        left_over = self._fit_rewards(steps, happened, is_last)
        self._fit_final_rewards(steps.rows(is_last), left_over[is_last], effort)
        self._fit_dynamics(steps, happened, left_over, is_last, effort)
        self._lay_out_branches(steps.rows(happened == 0))

    def _inputs(self, states: Tensor, actions: Tensor) -> Tensor:
        # This brings the usual prices, which lie low in the range, to about a standard scale.
        return torch.cat([self._features(states), 3 * actions + 1], -1)

    def _reward_terms(self, states: Tensor, actions: Tensor) -> Tensor:
        products = (
            pad(states, (0, 1), value=1)[..., None] * pad(actions, (0, 1), value=1)[..., None, :]
        )
        return torch.cat([products.flatten(-2), self._choices.indicators(actions)], -1)

    def _fit_rewards(self, steps: Experience, happened: Tensor, is_last: Tensor) -> Tensor:
        """Fit a ridge regression for each event, and return what it leaves of each reward."""
        terms = self._reward_terms(steps.states, steps.actions)
        smooth_terms = terms.shape[1] - self._choices.indicators(steps.actions[:1]).shape[1]
        self._reward_coefficients = torch.zeros(terms.shape[1], self.events.count)
        for event, coefficients in enumerate(self._reward_coefficients.T):
            rows = (happened == event) & ~is_last
            own_terms, rewards = terms[rows], steps.rewards[rows]
            coefficients[:] = _ridge(own_terms, rewards)
            # A term for each choice makes a list of prices exact. Any noise, it would only copy.
            if (own_terms @ coefficients - rewards).abs().mean() > self._exact_below:
                coefficients[:] = 0
                coefficients[:smooth_terms] = _ridge(own_terms[:, :smooth_terms], rewards)
        fitted = (terms @ self._reward_coefficients).gather(1, happened[:, None])[:, 0]
        return steps.rewards - fitted

    def _fit_final_rewards(self, steps: Experience, left_over: Tensor, effort: float) -> None:
        """Learn what the regression leaves of the rewards of steps that run a counter out."""
        self._final = None
        self._final_unit = float(left_over.square().mean().sqrt()) if len(left_over) else 0.0
        if self._final_unit <= 10 * self._exact_below:
            return
        counted = torch.where(self.events.is_counter, steps.next_states, steps.states)
        self._final_features = Features(counted.shape[1]).fit(counted)
        inputs = torch.cat([self._final_features(counted), steps.actions], -1)
        final = self._final = SmallNetwork(inputs.shape[1], 1, self._recipe.width)

        def loss() -> Tensor:
            rows = torch.randint(len(inputs), (_BATCH,))
            return (final(inputs[rows])[:, 0] - left_over[rows] / self._final_unit).square().mean()

        optimiser = Optimiser(final.parameters(), self._recipe.whitens)
        minimise(loss, optimiser, round(effort * _FINAL_UPDATES), self._recipe.model_rate / 2)

    def _fit_masks(self, steps: Experience) -> None:
        """Learn which choices a state allows, since imagined states come with no masks."""
        self._mask_network = None
        if steps.masks.all():
            return
        inputs = self._features(steps.states)
        network = self._mask_network = SmallNetwork(inputs.shape[1], self._choices.count, 16)

        def loss() -> Tensor:
            rows = torch.randint(len(inputs), (_BATCH,))
            return binary_cross_entropy_with_logits(
                network(inputs[rows]), steps.masks[rows].float()
            )

        optimiser = Optimiser(network.parameters(), self._recipe.whitens)
        minimise(loss, optimiser, _MASK_UPDATES, 2 * self._recipe.model_rate)

    def masks(self, states: Tensor) -> Tensor:
        """Return which choices these states allow, shaped (rows, choices)."""
        if self._mask_network is None:
            return torch.ones(len(states), self._choices.count, dtype=torch.bool)
        return self._mask_network(self._features(states)) > 0

    def _fit_dynamics(
        self, steps: Experience, happened: Tensor, left_over: Tensor, is_last: Tensor, effort: float
    ) -> None:
        """Learn the chances and the moves. What is left of the reward counts as one more column."""
        events = self.events
        moves = torch.column_stack([events.moves(steps), left_over * ~is_last])
        #: Each event's typical move in each column, or 0 where there is nothing to learn.
        self._units = torch.stack([moves[happened == k].abs().mean(0) for k in range(events.count)])
        self._units[events.ends, :-1] = 0
        self._units[:, -1] *= self._units[:, -1] > self._exact_below
        self._units *= self._units > 1e-7
        is_learnt = self._units[happened] > 0
        is_learnt[:, -1] &= ~is_last
        examples = Examples(
            self._inputs(steps.states, steps.actions),
            events.are_impossible(steps.states),
            happened,
            moves / self._units[happened].clamp(min=1e-7) * is_learnt,
            is_learnt,
        )
        is_tied = (self._units[0] > 0) & self._recipe.ties_odds_to_moves
        is_tied[-1] = False
        updates = round(effort * self._recipe.model_updates)
        self._dynamics = Dynamics(examples, self._features.size, is_tied, self._recipe, updates)

    @torch.no_grad()
    def _lay_out_branches(self, commonest: Experience) -> None:
        """List the branches, and keep which way the columns deviate from their means together."""
        branches = []
        for event in torch.where(~self.events.ends)[0].tolist():
            has_sides = event == 0 and self._units[event, :-1].any()
            branches += [(event, 1), (event, -1)] if has_sides else [(event, 0)]
        self._branch_events, self._sides = torch.tensor(branches or [(0, 0)]).T
        self._branch_shares = (1 - self._sides.abs() / 2) * bool(branches)
        sample = commonest.rows(torch.randint(len(commonest.states), (4096,)))
        predicted = self._dynamics(self._inputs(sample.states, sample.actions), torch.zeros(1))
        means = predicted.means[:, 0, :-1] * self._units[0, :-1]
        self._deviations = (self.events.moves(sample) - means).sign()

    def uncertainty(self, states: Tensor, actions: Tensor) -> Tensor:
        """Return about how far off the rewards of `outcomes` may be, shaped (rows, actions)."""
        inputs = self._inputs(states[:, None].expand(-1, actions.shape[1], -1), actions)
        return self._reward_spread * self._dynamics.novelty(inputs)

    def outcomes(self, states: Tensor, counter_steps: Tensor, actions: Tensor) -> Outcomes:
        """Return what follows states shaped (rows, columns), for actions (rows, actions, entries).

        A row's actions and branches share their random draws, so they differ by no noise.
        """
        events = self.events
        rows, count, _ = actions.shape
        each_state = states[:, None].expand(-1, count, -1)
        are_impossible = events.are_impossible(states)[:, None]
        logits, mean, spread = self._dynamics(self._inputs(each_state, actions), are_impossible)
        chances = logits.softmax(-1)
        rewards = self._reward_terms(each_state, actions) @ self._reward_coefficients
        counted = states[:, None] + events.signs * counter_steps[:, None]
        is_last = events.is_over(counted)[:, None]
        rewards = rewards + mean[..., -1] * self._units[:, -1] * ~is_last
        if self._final and is_last.any():
            place = is_last.expand_as(rewards).nonzero(as_tuple=True)
            inputs = [self._final_features(counted)[place[0], place[2]], actions[place[:2]]]
            rewards[place] += self._final_unit * self._final(torch.cat(inputs, -1))[:, 0]

        branches = self._branch_events
        drawn = self._deviations[torch.randint(len(self._deviations), (rows, 1, 1))]
        deviations = drawn * self._sides[:, None]
        units = self._units[branches, :-1]
        centres = events.moved(counted[:, None, branches], mean[:, :, branches, :-1] * units)
        centres = centres.clamp(events.low, events.high)
        # A side that was cut off at a bound would shift the mean, and so make stock from nothing.
        room = torch.minimum(centres - events.low, events.high - centres)[..., events.is_continuous]
        next_states = events.moved(
            centres, deviations * room.minimum(spread[:, :, branches, :-1] * units)
        )
        contexts = self._contexts[torch.randint(len(self._contexts), (rows, 1, 1))]
        next_states = torch.where(events.is_context, contexts, next_states)
        onward = (chances * ~is_last)[..., branches] * self._branch_shares
        return Outcomes((chances * rewards).sum(-1), next_states, onward)
