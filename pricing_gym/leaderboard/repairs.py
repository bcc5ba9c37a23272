"""Brings results that earlier releases stored up to date, where that needs more than one file."""

import contextlib
import math
from collections.abc import Hashable

from pricing_gym.envs.registry import PROBLEMS, make_problem
from pricing_gym.leaderboard.rows import groups, row_key, tightest
from pricing_gym.results.files import Result


def _fill_in_trainings(results: list[Result]) -> None:
    """Give results of formats 1 and 2 the training arguments that others have for their weights."""
    known = {r.policy_digest: r.training for r in results if r.training and r.training.env}
    for result in results:
        training = result.training
        if training and not training.env and (other := known.get(result.policy_digest)):
            training.env = other.env
            training.arguments = other.arguments


def _number_variants(row: list[Result]) -> None:
    """Tell apart recordings that give one member two outcomes on the same episodes.

    Formats 1 and 2 did not store `deterministic`, so those may be of two ways to play a policy.
    """
    variants: list[dict[Hashable, float]] = []
    for recording in groups(sorted(row, key=lambda r: r.folder), lambda r: r.folder):
        found: dict[Hashable, float] = {
            (r.member, r.seed, r.episodes): r.raw_mean for r in recording if r.is_migrated
        }
        agreeing = (
            number
            for number, known in enumerate(variants)
            if all(
                math.isclose(known.get(k, mean), mean, rel_tol=1e-4) for k, mean in found.items()
            )
        )
        number = next(agreeing, len(variants))
        if number == len(variants):
            variants.append({})
        variants[number].update(found)
        for result in recording:
            result.variant = number


def _renew_reference(result: Result) -> None:
    """Compute the reference, if this version has another kind of it for the result's problem."""
    if result.env in PROBLEMS and result.reference_name != "optimum":
        with contextlib.suppress(ValueError):  # Its arguments may be a later version's.
            solver = make_problem(result.env, result.arguments).solver()
            if solver.reference_name != result.reference_name:
                result.reference = float(solver.reference())
                result.reference_name = solver.reference_name


def repaired(results: list[Result]) -> list[Result]:
    """Return the results, which are changed in place, ready to be ranked."""
    _fill_in_trainings(results)
    for setting in groups(results, lambda result: result.setting):
        best = tightest(setting)
        _renew_reference(best)
        for result in setting:
            result.reference = best.reference
            result.reference_name = best.reference_name
        for row in groups([each for each in setting if each.was_trained_elsewhere], row_key):
            _number_variants(row)
    return results
