"""Sorts steps into events, by how the state's columns move.

- A *counter*, such as a stock or the periods left, moves by steps of one size.
- A *context* column is drawn afresh at each step, whatever the state and the action.
- A *continuous* column moves in any other way. The rest never move, and identify the task.

An *event* says which way each counter moved, whether the step paid, and whether it ended the
episode for a reason that the counters do not show.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from pricing_gym.agents.event_model.experience import Experience

#: Smaller moves are float32's rounding.
_LEAST_MOVE = 1e-6
_MOST_EVENTS = 48
_FEWEST_STEPS_OF_AN_EVENT = 3
#: The share of the steps that may belong to no event, and so be left out.
_MOST_LEFT_OUT = 0.02
#: A regression explains less than this share of a context column's variance, beyond chance.
_MOST_EXPLAINED = 0.01


def _group_numbers(rows: Tensor) -> Tensor:
    """Return a number for each row, from 0, which equal rows share."""
    # A random projection tells rows apart many times sooner than sorting them whole.
    keys = (rows.double() * torch.rand(rows.shape[1], dtype=torch.float64)).sum(1)
    return keys.unique(return_inverse=True)[1]


def _counter_sizes(moves: Tensor, tasks: Tensor) -> tuple[Tensor, Tensor]:
    """Return which columns are counters, and their steps' sizes, shaped (rows, columns)."""
    sizes = moves.abs()
    index = tasks[:, None].expand_as(sizes)
    largest = torch.zeros(int(tasks.max()) + 1, sizes.shape[1])
    largest = largest.scatter_reduce(0, index, sizes, "amax")[tasks]
    has_moved = sizes > _LEAST_MOVE
    is_whole_step = (largest - sizes) < 0.01 * largest + _LEAST_MOVE
    is_counter = has_moved.any(0) & (is_whole_step | ~has_moved).all(0)
    # A task in which a counter never moved takes the typical step of the others.
    typical = (sizes * has_moved).sum(0) / has_moved.sum(0).clamp(min=1)
    return is_counter, torch.where(largest > _LEAST_MOVE, largest, typical) * is_counter


def _are_unpredictable(steps: Experience) -> Tensor:
    """Return which columns' next values a regression on the step's other facts cannot explain."""
    facts = torch.column_stack([steps.states, steps.actions, steps.rewards != 0]).double()
    facts = pad(facts, (0, 1), value=1)
    targets = steps.next_states.double()
    fitted = facts @ torch.linalg.lstsq(facts, targets, driver="gelsd").solution
    by_chance = 3 * facts.shape[1] / len(facts)
    variance = targets.var(0, correction=0)
    return fitted.var(0, correction=0) < (_MOST_EXPLAINED + by_chance) * variance


def _ending_sets(are_lowest: Tensor, terminated: Tensor) -> Tensor:
    """Return the sets of counters whose running out ends an episode, shaped (sets, columns).

    A set is one counter, such as the time left, or all the others, such as several stocks.
    """
    singles = torch.eye(are_lowest.shape[1], dtype=torch.bool)
    sets = [each for each in singles if _always_end(are_lowest, terminated, each)]
    others = are_lowest[terminated].any(0) & ~sum(sets, torch.zeros(1)).bool()
    if others.any() and _always_end(are_lowest, terminated, others):
        sets.append(others)
    return torch.stack(sets) if sets else singles[:0]


def _always_end(are_lowest: Tensor, terminated: Tensor, columns: Tensor) -> bool:
    have_run_out = are_lowest[:, columns].all(1)
    return bool(have_run_out.any() and terminated[have_run_out].all())


class Events:
    """The kinds of column and the events that some steps show. The commonest event comes first."""

    def __init__(self, steps: Experience, low: Tensor, high: Tensor) -> None:
        """`low` and `high` are the bounds of the state's columns, which may be infinite."""
        moves = steps.next_states - steps.states
        is_moving = (moves.abs() > _LEAST_MOVE).any(0)
        tasks = _group_numbers(steps.states[:, ~is_moving])
        self.is_context = is_moving & _are_unpredictable(steps)
        #: `counter_steps` has the size of each counter's step, in each row's task.
        self.is_counter, self.counter_steps = _counter_sizes(moves * ~self.is_context, tasks)
        self.is_continuous = is_moving & ~self.is_counter & ~self.is_context

        # Counters keep to their bounds, and other columns to the range that has been seen.
        seen = torch.cat([steps.states, steps.next_states])
        self.low = torch.where(self.is_counter, low, seen.amin(0))
        self.high = torch.where(self.is_counter, high, seen.amax(0))
        signs = moves.sign() * (moves.abs() > _LEAST_MOVE) * self.is_counter
        falls = (signs < 0).any(0)
        self._endings = _ending_sets(self._are_lowest(steps.next_states) & falls, steps.terminated)
        #: Which rows' steps ran a counter out. Their rewards may include a final payment.
        self.is_last = self.is_over(steps.next_states)
        ends = steps.terminated & ~self.is_last
        patterns = torch.column_stack([signs, self._have_paid(steps.rewards, signs), ends])
        of_rows = _group_numbers(patterns)
        counts = torch.bincount(of_rows)
        found = patterns.new_zeros(len(counts), patterns.shape[1]).index_put((of_rows,), patterns)
        order = counts.argsort(descending=True, stable=True)
        fewest = min(_FEWEST_STEPS_OF_AN_EVENT, int(counts.max()))
        self.count = min(int((counts >= fewest).sum()), _MOST_EVENTS)
        #: Each row's event. Those from `count` on are too rare to learn.
        self.of_rows = order.argsort()[of_rows]
        #: For each event: which way it moves each counter, and whether it ends the episode.
        self.signs = found[order[: self.count], :-2]
        self.ends = found[order[: self.count], -1] > 0
        if (
            len(counts) > _MOST_EVENTS
            and (self.of_rows >= self.count).float().mean() > _MOST_LEFT_OUT
        ):
            raise ValueError(
                f"event_model learns up to {_MOST_EVENTS} kinds of step, and these steps are of "
                f"{len(counts)}; use actor_critic"
            )

    def _have_paid(self, rewards: Tensor, signs: Tensor) -> Tensor:
        """Return which steps paid although no counter, other than a clock, shows a sale."""
        is_clock = (signs != 0).all(0)
        shows_sale = (signs[:, ~is_clock] != 0).any(1)
        # Where most steps pay or cost, paying is no event.
        is_rare = (rewards != 0).float().mean() < 0.5
        return (rewards > 0) & ~shows_sale & ~self.is_last & is_rare

    def moves(self, steps: Experience) -> Tensor:
        """Return the moves of the continuous columns."""
        return (steps.next_states - steps.states)[:, self.is_continuous]

    def moved(self, states: Tensor, moves: Tensor) -> Tensor:
        """Return the states after such moves."""
        return states + moves @ torch.eye(len(self.is_continuous))[self.is_continuous]

    def is_over(self, states: Tensor) -> Tensor:
        """Return which states have a counter that has run out."""
        return (self._are_lowest(states)[..., None, :] | ~self._endings).all(-1).any(-1)

    def _are_lowest(self, states: Tensor) -> Tensor:
        return states < self.low + 1e-4

    def are_impossible(self, states: Tensor) -> Tensor:
        """Return which events would move a counter past its bounds, shaped (..., events)."""
        is_lowest = self._are_lowest(states).float()
        is_highest = (states > self.high - 1e-4).float()
        return is_lowest @ (self.signs < 0).float().T + is_highest @ (self.signs > 0).float().T > 0
