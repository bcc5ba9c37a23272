"""Plays a policy's episodes by the fastest runner that the probes allow."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeVar

from pricing_gym.core import checks
from pricing_gym.core.memory import reuse_freed_arrays
from pricing_gym.core.problem import Problem
from pricing_gym.core.progress import Progress
from pricing_gym.envs.wrapping import is_bare
from pricing_gym.evaluation import sb3, wide_batch
from pricing_gym.evaluation.control_variate import Played, accumulate
from pricing_gym.evaluation.driver import play_episodes
from pricing_gym.evaluation.estimates import stratified
from pricing_gym.evaluation.generators import Generators, generators_of, global_generators
from pricing_gym.evaluation.isolation import batch_norm_frozen, borrowed
from pricing_gym.evaluation.matching import actor_for, native_imitation
from pricing_gym.evaluation.policies import Actor, PolicyLike
from pricing_gym.evaluation.probes import equivalence, independence, seeds
from pricing_gym.evaluation.runners import SingleRunner, StackRunner, stack_runner
from pricing_gym.evaluation.stacks import Stack, library_name
from pricing_gym.evaluation.transitions import Transition
from pricing_gym.evaluation.wide_batch import Imitation, WideRunner, propose_imitation
from pricing_gym.market.streams import EVALUATION, SAMPLING, derive_seed

Result = TypeVar("Result")
Consumer = Callable[[Iterator[Transition]], Result]

MAX_EPISODES = 100_000_000
#: Seeds for someone's own environment start below this: its generator may take only 32 bits.
SEED_RANGE = 2**31
#: The rows in which a policy is probed for the wide batch.
_PROBE_WIDTH = 64
#: The steps from which rows are taken to probe a policy in the user's vector environment.
_SAMPLE_STEPS = 8
_LABEL = "playing episodes"


def enough(episodes: int, problem: Problem | None) -> int:
    """Return `episodes`, or more if an error bar needs more: two for each task."""
    return max(episodes, 2 * len(problem.tasks) if problem else 2)


@contextlib.contextmanager
def held_still(actors: list[Actor], seed: int) -> Iterator[None]:
    """Seed the global generators, and keep playing from changing the policy's networks."""
    with contextlib.ExitStack() as contexts:
        contexts.enter_context(global_generators(seed))
        for actor in [each for each in actors if not each.native]:
            contexts.enter_context(sb3.noise_restored(actor.policy))
            contexts.enter_context(batch_norm_frozen())
        yield


class Evaluation:
    """A policy's episodes in an environment. Episode i has the same seed on every runner."""

    def __init__(
        self, policy: PolicyLike, stack: Stack, episodes: int, seed: int, deterministic: bool = True
    ) -> None:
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
        self.actor = actor_for(policy, stack, deterministic)
        #: How many episodes the user's own environment played side by side, if it was used.
        self.round_size = 0

    def run(self, consume: Consumer[Result], is_detailed: bool = False) -> Result:
        """Return what `consume` makes of the transitions. It is called anew if a probe fails."""
        reuse_freed_arrays()
        label = _LABEL
        with held_still([self.actor], derive_seed(self.seed, SAMPLING)):
            if (imitation := self._imitation()) is not None:
                try:
                    return self._run_wide(imitation, consume, is_detailed)
                except equivalence.BatchDiffers as cause:
                    label = f"{_LABEL} in your own environment (a wide batch is unfit: {cause})"
            return self._run_in_stack(consume, is_detailed, label)

    def _imitation(self) -> Imitation | None:
        actor = self.actor
        stack = self.stack
        if actor.reads_inner_observations:
            return native_imitation(stack)
        if actor.takes_batches is False:
            return None
        # In a wrapped single environment, `predict` may count on one observation at a time.
        may_need_singles = actor.takes_batches is None and not sb3.is_model(actor.policy)
        if stack.is_single and may_need_singles and not is_bare(stack.env):
            return None
        has_other_masks = any(
            hasattr(part, "action_masks") for part in stack.parts if not library_name(part)
        )
        return None if actor.takes_masks and has_other_masks else propose_imitation(stack)

    def _run_wide(
        self, imitation: Imitation, consume: Consumer[Result], is_detailed: bool
    ) -> Result:
        actor = self.actor
        stack = self.stack
        assert stack.problem
        runner = WideRunner(stack.problem, imitation, is_detailed)
        with Progress(_LABEL, self.episodes) as progress:
            play = partial(play_episodes, actor, runner, self.first_seed, self.episodes, progress)
            if actor.native:
                return consume(play())
            with borrowed(stack):
                real = stack_runner(stack, shows_inner_observations=False, is_detailed=True)
                seeds.check_seeding(real, self.first_seed)
                generators = generators_of(actor.policy)
                start = generators.states()
                compared = min(self.episodes, wide_batch.WIDTH)
                reference = equivalence.Reference(actor, real, self.first_seed, compared)
                try:
                    is_random = self._check_rows_for_batch(reference.transitions, generators)
                    with contextlib.closing(
                        equivalence.checked_against(reference, play, is_random)
                    ) as transitions:
                        return consume(transitions)
                except equivalence.BatchDiffers:
                    generators.restore(start)
                    raise

    def _check_rows_for_batch(self, transitions: list[Transition], generators: Generators) -> bool:
        """Raise `BatchDiffers` unless rows are independent. Returns if the policy is random."""
        if sb3.is_model(self.actor.policy):
            self.actor.takes_batches = True
        if not self.actor.takes_batches:
            raise equivalence.BatchDiffers("the policy takes one observation at a time")
        try:
            rows = independence.row_behaviour(
                self.actor, transitions, self.stack.is_single, _PROBE_WIDTH, generators
            )
        except Exception as error:
            raise equivalence.BatchDiffers("the policy takes no batch of another size") from error
        if rows.mixes_rows and self.stack.width == 1:
            independence.warn_of_mixed_rows()
        if rows.mixes_rows or rows.shares_noise or not rows.is_repeatable:
            raise equivalence.BatchDiffers("its episodes would not be independent")
        return rows.is_random

    def _run_in_stack(self, consume: Consumer[Result], is_detailed: bool, label: str) -> Result:
        actor = self.actor
        stack = self.stack
        with borrowed(stack):
            runner = stack_runner(stack, actor.reads_inner_observations, is_detailed=True)
            seeds.check_seeding(runner, self.first_seed)
            shares_noise = (
                stack.width > 1 and not actor.native and self._check_rows_in_stack(runner)
            )
        # Borrowing it anew undoes what the probes did to the wrappers.
        with borrowed(stack), Progress(label, self.episodes) as progress:
            runner = stack_runner(stack, actor.reads_inner_observations, is_detailed)
            if shares_noise or actor.takes_batches is False:
                runner.capacity = 1
            play = partial(play_episodes, actor, runner, self.first_seed, self.episodes, progress)
            if actor.reads_inner_observations:
                return consume(play())
            drift = independence.DriftCheck(actor, runner, self.first_seed)
            result = consume(play(drift.note))
            self.round_size = runner.capacity
            drift.warn_if_changed(self.episodes)
            return result

    def _check_rows_in_stack(self, runner: StackRunner) -> bool:
        """Warn if the policy mixes the rows of a batch. Returns whether they share their noise."""
        actor = self.actor
        if actor.takes_batches is False:
            return False
        generators = generators_of(actor.policy)
        start = generators.states()
        steps = play_episodes(actor, runner, self.first_seed, runner.capacity)
        transitions = list(itertools.islice(steps, _SAMPLE_STEPS))
        rows = None
        if actor.takes_batches:
            rows = independence.row_behaviour(
                actor, transitions, False, self.stack.width, generators
            )
        generators.restore(start)
        if rows and rows.mixes_rows:
            independence.warn_of_mixed_rows()
        return bool(rows and rows.shares_noise)


def play(
    policy: PolicyLike, stack: Stack, episodes: int, seed: int, deterministic: bool = True
) -> Played:
    """Play a policy's episodes, and return each one's plain return and variance-reduced score."""
    evaluation = Evaluation(policy, stack, episodes, seed, deterministic)
    solver = stack.problem.solver() if stack.problem else None
    played = evaluation.run(partial(accumulate, solver, evaluation.episodes))
    if evaluation.round_size > 1:
        independence.check_rounds(stratified(played.scores, played.tasks), evaluation.round_size)
    return played


def single_episodes(
    actor: Actor,
    stack: Stack,
    first_seed: int,
    episodes: int,
    override: Callable[[Any], Any] | None = None,
) -> Iterator[tuple[dict[str, Any], list[Transition]]]:
    """Yield each episode's first `info` and its detailed transitions, from a single environment."""
    with borrowed(stack):
        seeds.check_seeding(stack_runner(stack, False, False), first_seed)
    with held_still([actor], derive_seed(first_seed, SAMPLING)), borrowed(stack):
        runner = SingleRunner(stack, actor.reads_inner_observations, is_detailed=True)
        transitions = []
        for transition in play_episodes(actor, runner, first_seed, episodes, override=override):
            transitions.append(transition)
            if transition.outcome.endings:
                yield runner.reset_info, transitions
                transitions = []
