"""One network for the events' chances, and for how each event moves the continuous columns."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from pricing_gym.agents.event_model.networks import Optimiser, SmallNetwork, minimise
from pricing_gym.agents.event_model.recipe import EventModelRecipe

#: The logit that an impossible event loses.
_RULED_OUT = 20.0
#: The least variance of a move, in its typical size. Without it, an exact column would take over.
_LEAST_VARIANCE = 3e-4
#: Brings a typical gradient to the size at which the optimiser clips it.
_LOSS_SCALE = 10
_MOST_FOR_NOVELTY = 100_000


class Examples(NamedTuple):
    """What the network is fitted to, with a row for each step."""

    #: The state's features, and then the action's.
    inputs: Tensor
    #: Shaped (rows, events).
    are_impossible: Tensor
    happened: Tensor
    #: Shaped (rows, columns), in units of the event's typical move, and which of them count.
    moves: Tensor
    is_learnt: Tensor


class Prediction(NamedTuple):
    #: Shaped (..., events).
    logits: Tensor
    #: Of the moves, shaped (..., events, columns).
    means: Tensor
    spreads: Tensor


class Dynamics:
    """A network that is fitted to some examples as it is made."""

    def __init__(
        self,
        examples: Examples,
        state_features: int,
        is_tied: Tensor,
        recipe: EventModelRecipe,
        updates: int,
    ) -> None:
        """`is_tied` marks the columns whose moves the events' odds may scale with."""
        self._recipe = recipe
        self._state_features = state_features
        self._is_tied = is_tied
        counts = torch.bincount(examples.happened)
        self._events = len(counts)
        columns = examples.moves.shape[1]
        self._network = SmallNetwork(
            examples.inputs.shape[1], self._events * (1 + 3 * columns), recipe.model_width
        )
        self._network.biases[: self._events] = (counts / counts.sum()).log()
        self._ties = torch.zeros(columns, self._events, requires_grad=True)

        # Half of each batch is of rare events, with weights that undo the bias.
        is_rare = examples.happened > 0
        groups = [torch.where(each)[0] for each in (~is_rare, is_rare) if each.any()]
        size = recipe.batch_size // len(groups)
        weights = torch.cat(
            [torch.full((size,), len(rows) / len(is_rare) / size) for rows in groups]
        )

        def loss() -> Tensor:
            rows = torch.cat([group[torch.randint(len(group), (size,))] for group in groups])
            batch = Examples._make(column[rows] for column in examples)
            return _LOSS_SCALE * (self._loss(batch, weights) + self._prior_cost() / len(is_rare))

        optimiser = Optimiser([*self._network.parameters(), self._ties], recipe.whitens)
        minimise(loss, optimiser, updates, recipe.model_rate)
        with torch.no_grad():
            seen = self._network.last_inputs(examples.inputs[:_MOST_FOR_NOVELTY]).double()
            gram = seen.T @ seen * len(is_rare) / len(seen) + torch.eye(seen.shape[1]) / 10
            self._inverse_root = torch.linalg.cholesky(gram.inverse()).float()

    def __call__(self, inputs: Tensor, are_impossible: Tensor) -> Prediction:
        outputs = self._network(inputs)
        moves = outputs[..., self._events :].unflatten(-1, (self._events, -1))
        means, spreads, log_scales = moves.chunk(3, -1)
        # A mean and a spread share a scale, since moves differ a thousandfold in size.
        scales = log_scales.clamp(-9, 4).exp()
        means = means * scales
        # A rare event's odds may scale with the commonest event's moves, as a sale's do with a
        # step's length. Those moves are known from all the steps, and the odds only from a few.
        log_sizes = (means[..., 0, :].detach().square() + 1e-4).log() / 2 * self._is_tied
        logits = outputs[..., : self._events] + log_sizes @ self._ties - _RULED_OUT * are_impossible
        return Prediction(logits, means, (spreads + 0.7).abs() * scales)

    def novelty(self, inputs: Tensor) -> Tensor:
        """Return the standard error of a regression on the network's last layer, at unit noise.

        It is large where the examples held few inputs like these.
        """
        return (self._network.last_inputs(inputs) @ self._inverse_root).norm(dim=-1)

    def _loss(self, batch: Examples, weights: Tensor) -> Tensor:
        """Return the negative log-likelihoods of the events, and of their moves as normal ones."""
        logits, means, spreads = self(batch.inputs, batch.are_impossible)
        of_events = weights @ cross_entropy(logits, batch.happened, reduction="none")
        if not batch.is_learnt.any():
            return of_events
        own = torch.arange(len(logits)), batch.happened
        means, spreads = means[own], spreads[own]
        variances = spreads.square() + (0.1 * means.detach()).square() + _LEAST_VARIANCE
        of_moves = ((batch.moves - means).square() / variances + variances.log()) / 2
        return of_events + self._recipe.move_weight * (of_moves * batch.is_learnt).sum(1).mean()

    def _prior_cost(self) -> Tensor:
        """Return the prior's negative log-density.

        A rare event has been seen only a few thousand times. So the prior expects few of the
        state's features to matter to its log-odds, and those to be straight.
        """
        network = self._network
        width = self._recipe.model_width
        of_logits = network.last.matrix[: self._events]
        slopes = of_logits[:, width : width + self._state_features]
        hidden = (
            network.first.matrix[:, :-1].square().sum()
            + network.second.matrix[:, :-1].square().sum()
        )
        bends = of_logits[:, :width].square().sum()
        sparsity = (slopes.square() + 1e-4).sqrt().sum()
        strength = self._recipe.prior
        return 10 * strength * sparsity + 150 * strength**2 * bends + 0.3 * hidden
