"""The probe of independence: an action may depend neither on other rows nor on earlier episodes.

Episodes that influence each other make an error bar too narrow, and a policy that changes while it
plays has no one score.
"""

import copy
import itertools
import warnings
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pricing_gym.core import Array
from pricing_gym.evaluation.driver import play_episodes
from pricing_gym.evaluation.generators import Generators, generators_of
from pricing_gym.evaluation.policies import Actor, as_numpy, batch_of_one, is_tensor, map_arrays
from pricing_gym.evaluation.probes.equivalence import are_close
from pricing_gym.evaluation.runners import StackRunner
from pricing_gym.evaluation.transitions import Transition

#: Calls on equal rows, and the chance of taking independent noise for shared noise.
_NOISE_CALLS = 8
_FALSE_ALARM = 1e-6
#: The steps that are replayed after a run. Their first half lets a fading memory settle.
_REPLAYED_STEPS = 200
#: A policy has changed if this share of its actions has moved, by this share of their size.
_CHANGED_SHARE = 0.1
_CHANGE = 1e-3


def _numbers(actions: Any, rows: int = 1) -> Array:
    """Flatten actions of any space into an array shaped (rows, entries)."""
    parts: list[Array] = []
    map_arrays(
        lambda part: parts.append(np.array(as_numpy(part), float).reshape(rows, -1)), actions
    )
    return np.hstack(parts)


class RowBehaviour(NamedTuple):
    """How a policy treats the rows of a batch."""

    #: Whether it draws random numbers.
    is_random: bool
    #: Whether it answers alike when it is asked again, with the same draws.
    is_repeatable: bool
    mixes_rows: bool
    shares_noise: bool


class _Sample:
    """Observations and masks from some transitions, from which batches of any rows are made."""

    def __init__(self, transitions: list[Transition], is_single: bool) -> None:
        ends = [transitions[0], transitions[len(transitions) // 2], transitions[-1]]
        self._batches = [(each.observations, each.masks) for each in ends]
        if is_single:
            self._batches = [
                (batch_of_one(seen), None if masks is None else batch_of_one(masks))
                for seen, masks in self._batches
            ]
        self.size = sum(len(each.episodes) for each in ends)

    def rows(self, indices: Array) -> tuple[Any, Any]:
        observations, masks = zip(*self._batches, strict=True)
        return _rows_of(observations, indices), _rows_of(masks, indices)


def _rows_of(batches: Any, indices: Array) -> Any:
    first = batches[0]
    if first is None:
        return None
    if isinstance(first, dict):
        return {key: _rows_of([batch[key] for batch in batches], indices) for key in first}
    if isinstance(first, tuple):
        return tuple(_rows_of(parts, indices) for parts in zip(*batches, strict=True))
    rows = np.concatenate([as_numpy(batch) for batch in batches])[indices]
    return first.new_tensor(rows) if is_tensor(first) else rows


def row_behaviour(
    actor: Actor, transitions: list[Transition], is_single: bool, width: int, generators: Generators
) -> RowBehaviour:
    """Ask the policy about batches of `width` rows, which are made from these transitions."""
    sample = _Sample(transitions, is_single)
    start = generators.states()

    def ask(indices: Array) -> Array:
        observations, masks = sample.rows(indices)
        actor.begin(0, len(indices))
        return _numbers(actor.act_on_batch(observations, len(indices), masks), len(indices))

    def ask_with_same_draws(indices: Array) -> tuple[Array, list[bytes]]:
        generators.restore(start)
        return ask(indices), generators.states()

    last = sample.size - 1
    varied = last - np.arange(width) * sample.size // width
    equal = np.full(width, last)
    first, draws = ask_with_same_draws(varied)
    among_equals, other_draws = ask_with_same_draws(equal)
    is_repeatable = are_close(ask_with_same_draws(varied)[0], first)
    is_random = draws != start
    mixes_rows = is_repeatable and draws == other_draws and not are_close(among_equals[0], first[0])
    shares_noise = False
    if is_random:
        try:
            fewer_draws = ask_with_same_draws(varied[: width // 2])[1]
        except Exception:  # It takes batches of one size only.
            fewer_draws = start
        # A generator that gives as many numbers to half the rows cannot be drawing for each.
        triples = zip(start, draws, fewer_draws, strict=True)
        shares_noise = any(before != after == fewer for before, after, fewer in triples)
    if (is_random or not is_repeatable) and not shares_noise:
        shares_noise = _move_together(np.array([ask(equal) for _ in range(_NOISE_CALLS)]))
    return RowBehaviour(is_random, is_repeatable, mixes_rows, shares_noise)


def _move_together(values: Array) -> bool:
    """Test by analysis of variance if values, shaped (groups, rows, entries), vary by group."""
    groups, rows, _ = values.shape
    between = rows * values.mean(1).var(0, ddof=1).sum()
    within = values.var(1, ddof=1).mean(0).sum()
    critical = special.fdtri(groups - 1, groups * (rows - 1), 1 - _FALSE_ALARM)
    return bool(between > critical * within + 1e-12 * np.square(values).mean())


def check_rounds(scores: Array, round_size: int) -> None:
    """Warn if the episodes that were played side by side have scores that move together."""
    rounds = len(scores) // round_size
    if rounds > 1 and _move_together(scores[: rounds * round_size].reshape(rounds, round_size, 1)):
        warnings.warn(
            "episodes that ran side by side are not independent, so the error bar is too narrow; "
            "the usual cause is noise that a wrapper or the policy shares among its environments: "
            "score with num_envs=1",
            stacklevel=2,
        )


def warn_of_mixed_rows() -> None:
    warnings.warn(
        "the policy's action for one episode depends on the other rows of its batch, so its score "
        "depends on num_envs, and the error bar may be too narrow; the usual cause is normalising "
        "by the batch's own statistics",
        stacklevel=2,
    )


class DriftCheck:
    """Replays a run's first steps after its last, to see whether the policy still acts alike."""

    def __init__(self, actor: Actor, runner: StackRunner, first_seed: int) -> None:
        self._actor = actor
        self._runner = runner
        self._first_seed = first_seed
        self._generators = generators_of(actor.policy)
        self._start = self._generators.states()
        self._actions: list[Any] = []

    def note(self, actions: Any) -> Any:
        """Keep the run's first actions. It is the driver's `override`, and changes none."""
        if len(self._actions) < _REPLAYED_STEPS:
            self._actions.append(
                actions.detach().clone() if is_tensor(actions) else copy.deepcopy(actions)
            )
        return actions

    def _replay(self, episodes: int) -> Array:
        """Return the actions that the policy would now choose along the run's first steps."""
        self._generators.restore(self._start)
        self._runner.recorder.forget_markets()
        recorded: Iterator[Any] = iter(copy.deepcopy(self._actions))
        proposed: list[Array] = []

        def override(actions: Any) -> Any:
            proposed.append(_numbers(actions))
            return next(recorded)

        steps = play_episodes(self._actor, self._runner, self._first_seed, episodes, None, override)
        for _ in itertools.islice(steps, len(self._actions)):
            pass
        return self._later_half(proposed)

    @staticmethod
    def _later_half(actions: Iterable[Array]) -> Array:
        rows = np.vstack(list(actions))
        return rows[len(rows) // 2 :]

    def warn_if_changed(self, episodes: int) -> None:
        end = self._generators.states()
        try:
            before = self._later_half(map(_numbers, self._actions))
            after = self._replay(episodes)
            moved = abs(after - before) > _CHANGE * abs(before).max()
            if moved.mean() <= _CHANGED_SHARE:
                return
            # Randomness from a source that was not found moves the actions between replays too.
            if abs(after - before).mean() <= 10 * abs(self._replay(episodes) - after).mean():
                return
        except Exception:  # An environment with such randomness may refuse the replayed actions.
            return
        finally:
            self._generators.restore(end)
        warnings.warn(
            "the policy's actions changed while these episodes were played, so the score is that "
            "of no fixed policy; the usual cause is running statistics that still move, in it or "
            "in a wrapper: freeze them before scoring",
            stacklevel=2,
        )
