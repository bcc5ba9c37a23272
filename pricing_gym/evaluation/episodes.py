"""Plays a policy's episodes: in a wide batch where that is known to be safe, and else literally."""

import contextlib
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeVar

from pricing_gym.core import checks
from pricing_gym.core.memory import reuse_freed_arrays
from pricing_gym.core.problem import Problem
from pricing_gym.core.progress import Progress
from pricing_gym.evaluation.control_variate import Played, accumulate, check_even_tasks
from pricing_gym.evaluation.driver import play_episodes
from pricing_gym.evaluation.estimates import BLOCKS
from pricing_gym.evaluation.isolation import borrowed, held_still
from pricing_gym.evaluation.matching import actor_for
from pricing_gym.evaluation.policies import Actor, PolicyLike
from pricing_gym.evaluation.runners import Runner, SingleRunner, stack_runner
from pricing_gym.evaluation.seeds import check_seeding
from pricing_gym.evaluation.stacks import Stack
from pricing_gym.evaluation.transitions import Transition
from pricing_gym.evaluation.wide_batch import WIDTH, WideRunner, suits_wide_batch
from pricing_gym.market.streams import EVALUATION, SAMPLING, derive_seed

Result = TypeVar("Result")

MAX_EPISODES = 100_000_000
#: Seeds for someone's own environment start below this: its generator may take only 32 bits.
SEED_RANGE = 2**31
_NOT_STEPPED = (
    "a batched policy may read only its arguments, since a wide batch plays in place of its "
    "environment; pass the policy without batched"
)


def enough(episodes: int, problem: Problem | None) -> int:
    """Return `episodes`, or more if an error bar needs more: two for each task."""
    return max(episodes, 2 * len(problem.tasks) if problem else 2)


class Evaluation:
    """A policy's episodes in an environment. Episode i has the same seed on every runner."""

    def __init__(
        self,
        policy: PolicyLike,
        stack: Stack,
        episodes: int,
        seed: int,
        deterministic: bool = True,
        is_transfer: bool = False,
    ) -> None:
        """`is_transfer` says that an agent meets other arguments than its training's on purpose."""
        self.stack = stack
        self.episodes = checks.integer("episodes", episodes, 2, MAX_EPISODES)
        self.seed = checks.seed("seed", seed)
        self.first_seed = derive_seed(self.seed, EVALUATION)
        if stack.problem:
            fewest = enough(0, stack.problem)
            checks.integer("episodes, at two or more a task,", episodes, fewest, MAX_EPISODES)
            self.first_seed -= self.first_seed % len(stack.problem.tasks)  # Then tasks take turns.
        else:
            self.first_seed %= SEED_RANGE
        self.actor = actor = actor_for(policy, stack, deterministic, is_transfer)
        self.is_wide = suits_wide_batch(actor, stack)
        #: How many successive episodes share the policy's calls and the wrappers' draws, or None
        #: where only our code and the libraries' runs, and episodes are known to be independent.
        self.block_size: int | None = None
        if not (self.is_wide and (actor.native or actor.is_library_model)):
            width = WIDTH if self.is_wide else 1 if actor.takes_batches is False else stack.width
            self.block_size = min(width, max(self.episodes // BLOCKS, 1))

    def _advice(self) -> str:
        """Return how a slow literal loop could be made fast."""
        if self.is_wide:
            return ""
        if self.actor.takes_batches and self.stack.width < math.ceil(self.episodes / BLOCKS):
            return "a vector environment with more lanes would be faster"
        return (
            "" if self.actor.takes_batches else "pricing_gym.batched, or a wider stack, is faster"
        )

    @contextlib.contextmanager
    def _runner(self, is_detailed: bool) -> Iterator[Runner]:
        actor = self.actor
        stack = self.stack
        block_size = self.block_size or WIDTH
        if not self.is_wide:
            check_seeding(stack, self.first_seed)
            with borrowed(stack):
                yield stack_runner(stack, block_size, actor.reads_inner_observations, is_detailed)
        elif self.block_size:
            with stack.example.unreadable(_NOT_STEPPED):
                yield WideRunner(actor, stack, block_size, is_detailed)
        else:
            yield WideRunner(actor, stack, block_size, is_detailed)

    def run(
        self,
        consume: Callable[[Iterator[Transition]], Result],
        is_detailed: bool = False,
        span: range | None = None,
    ) -> Result:
        """Return what `consume` makes of the episodes in `span`, which it sees numbered from 0."""
        reuse_freed_arrays()
        span = span or range(self.episodes)
        with (
            held_still([self.actor], derive_seed(self.seed, SAMPLING) + span.start),
            self._runner(is_detailed) as runner,
            Progress("playing episodes", len(span), self._advice()) as progress,
        ):
            first_seed = self.first_seed + span.start
            return consume(play_episodes(self.actor, runner, first_seed, len(span), progress))

    def play(self, earlier: Played | None = None, total: int | None = None) -> Played:
        """Play the episodes or, given the `earlier` ones, as many more as make `total`."""
        problem = self.stack.problem
        span = range(len(earlier.returns) if earlier else 0, total or self.episodes)
        solver = problem.solver() if problem else None
        played = self.run(partial(accumulate, solver, len(span)), span=span)
        played = earlier.followed_by(played) if earlier else played
        if problem and played.tasks is not None:
            check_even_tasks(played.tasks, len(problem.tasks))
        return played


def single_episodes(
    actor: Actor,
    stack: Stack,
    first_seed: int,
    episodes: int,
    override: Callable[[Any], Any] | None = None,
) -> Iterator[tuple[dict[str, Any], list[Transition]]]:
    """Yield each episode's first `info` and its detailed transitions, from a single environment."""
    with held_still([actor], derive_seed(first_seed, SAMPLING)):
        check_seeding(stack, first_seed)
        with borrowed(stack):
            runner = SingleRunner(stack, 1, actor.reads_inner_observations, is_detailed=True)
            transitions = []
            for transition in play_episodes(actor, runner, first_seed, episodes, override=override):
                transitions.append(transition)
                if transition.endings:
                    yield runner.reset_info, transitions
                    transitions = []
