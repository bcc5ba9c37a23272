"""A leaderboard row from policies that were trained elsewhere."""

import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pricing_gym.baselines.catalogue import reserved_names
from pricing_gym.core import checks
from pricing_gym.core.files import PathLike, digest, write_together
from pricing_gym.core.locks import exclusive_lock
from pricing_gym.envs.registry import find_problem
from pricing_gym.envs.settings import Setting
from pricing_gym.evaluation import sb3
from pricing_gym.evaluation.policies import NativePolicy, PolicyLike
from pricing_gym.evaluation.results import (
    CurvePoint,
    Result,
    Training,
    behaviour_digest,
    file_name,
    measure,
)
from pricing_gym.evaluation.scores import Score
from pricing_gym.evaluation.stacks import Layers, innermost

MAX_SEEDS = 10_000
MAX_CURVE_POINTS = 100_000
_MAX_STEPS = 10**15
#: The start of a member that is known only by its place in the list.
BY_PLACE = "place-"


def record(
    policies: PolicyLike | Sequence[PolicyLike],
    env: Any,
    *,
    name: str,
    out: PathLike,
    steps: int | None = None,
    episodes: int = 2000,
    seed: int = 0,
    deterministic: bool = True,
    overwrite: bool = False,
    curves: Sequence[Sequence[tuple[int, Score | float]]] | None = None,
    uses_model: bool = False,
) -> list[Score]:
    """Score one method's training seeds, and store them as one row for `pricing-gym report`.

    Args:
        policies: A list with a policy for each training seed, as for `evaluate`, or one policy.
        env: As for `evaluate`, and made from an id. Or a list, with one for each policy.
        name: The row's name. It may not be a baseline's.
        out: A folder. It may hold other rows, and this one in other environments.
        steps: The environment steps that each seed was trained for. Give 0 for a heuristic that
            was not trained. Without it, the row is called neither a learner nor a heuristic.
        episodes: How many each policy plays.
        seed: Which markets they meet. Leave both as the leaderboard has them, for paired ranks.
        deterministic: As for `evaluate`.
        overwrite: Whether to replace this row in `out`.
        curves: For each policy, its learning curve as `(steps, score)` pairs. A score is a `Score`,
            or a revenue in the environment's money.
        uses_model: Whether the method uses the problem's arguments, equations, solvers or
            baselines.

    Returns:
        Each policy's `Score`.

    Examples:
        >>> seeds = [pricing_gym.batched(lambda seen, a=a: a + 0 * seen[:, 0]) for a in (0.3, 0.4)]
        >>> env = gym.make("FiniteHorizon-v0")
        >>> len(pricing_gym.record(seeds, env, name="flat", out="runs/flat", steps=0))
        2
    """
    listed = policies if isinstance(policies, list | tuple) else [policies]
    listed = checks.items("policies", listed, MAX_SEEDS)
    envs = list(env) if isinstance(env, list | tuple) else [env] * len(listed)
    checks.same_length({"policies": listed, "env": envs})
    setting, *others = (Setting.inside(innermost(each), "record") for each in envs)
    if any(other != setting for other in others):
        raise ValueError("one row needs one id and one set of arguments; record each on its own")
    if not (isinstance(name, str) and name.strip()):
        raise checks.refusal("name", "some text", name)
    if name.strip() in reserved_names(setting.id):
        raise ValueError(f"{name} is a baseline's name; give your row another")
    steps = None if steps is None else checks.integer("steps", steps, 0, _MAX_STEPS)
    points = _curves(curves, len(listed))
    uses_model = checks.flag("uses_model", uses_model)
    folder = Path(out)
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"out must be a folder, and {folder} is a file")
    row = digest(setting.id, setting.arguments, name, checks.seed("seed", seed))

    with exclusive_lock(folder / f".{row}.lock", f"the row {name} in {folder}"):
        earlier = set(folder.glob(file_name(setting.id, name, f"{row}-*")))
        if setting.arguments.get("tasks"):
            # Tasks drawn on another processor differ in their last bits, and so in file names.
            rest = set(folder.glob(file_name(setting.id, name, "*-*"))) - earlier
            earlier |= {path for path in rest if _is_of_row(Result.read(path), setting, name, seed)}
        if earlier and not overwrite:
            raise FileExistsError(
                f"{folder} already holds {name}; pass overwrite=True to replace it"
            )
        results: dict[Path, Result] = {}
        for place, member in enumerate(_members(listed, envs, deterministic)):
            policy = listed[place]
            provenance = policy.provenance() if isinstance(policy, NativePolicy) else {}
            training = Training.elsewhere(place, steps or 0)
            training.curve = points[place]
            training.env, training.arguments = _trained_on(policy, provenance)
            is_learner = steps or curves or provenance or sb3.is_model(policy)
            about: dict[str, Any] = {
                "kind": "learner" if is_learner else "heuristic" if steps == 0 else "other",
                "uses_model": uses_model or provenance.get("uses_model", False),
                "member": member,
                "policy_digest": member,
                "training": training,
            }
            result = measure(
                policy, envs[place], setting, name, episodes, seed, deterministic, **about
            )
            _warn_of_shares(result, training.curve)
            results[folder / file_name(setting.id, name, f"{row}-{place}")] = result
        write_together({path: result.as_text() for path, result in results.items()}, earlier)
    return [result.as_score() for result in results.values()]


def _is_of_row(result: Result, setting: Setting, name: str, seed: int) -> bool:
    """Return whether a stored result has this row's name, seed and setting."""
    is_same_policy = (result.policy, result.seed) == (name, seed)
    return is_same_policy and setting.matches(result.env, result.arguments)


def _members(policies: Sequence[PolicyLike], envs: list[Any], deterministic: bool) -> list[str]:
    """Return each training seed's identity, which depends on how it acts, not on its place."""
    members: dict[tuple[int, int], str] = {}
    alike = Counter[str]()
    for place, (policy, env) in enumerate(zip(policies, envs, strict=True)):
        if (id(policy), id(env)) in members:
            continue
        behaviour, again = (behaviour_digest(policy, env, deterministic) for _ in range(2))
        alike[behaviour] += 1
        is_repeatable = behaviour == again
        member = digest(behaviour, alike[behaviour]) if is_repeatable else f"{BY_PLACE}{place}"
        members[id(policy), id(env)] = member
    if len(members) < len(policies):
        warnings.warn(
            f"the same policy was given more than once, so these count as {len(members)} training "
            f"seed(s), and not as {len(policies)}",
            stacklevel=3,
        )
    elif len(alike) < len(policies):
        warnings.warn(
            "some of these policies act exactly alike; unless each was trained from a seed of its "
            "own, the row's interval is too narrow",
            stacklevel=3,
        )
    return [members[id(policy), id(env)] for policy, env in zip(policies, envs, strict=True)]


def _trained_on(policy: Any, provenance: dict[str, Any]) -> tuple[str, dict[str, Any] | None]:
    """Return the id and the arguments of a policy's training, where the policy knows them."""
    if provenance:
        return provenance["training"].env, provenance["training"].arguments
    if sb3.is_model(policy) and policy.get_env() is not None:
        found = Layers(policy.get_env())
        if (found.singles or found.is_native) and (problem := find_problem(innermost(found.env))):
            return problem.id, problem.arguments
    return "", None


def _curves(curves: Any, count: int) -> list[list[CurvePoint]]:
    if curves is None:
        return [[] for _ in range(count)]
    if not (checks.is_list(curves) and len(curves) == count):
        raise checks.refusal("curves", f"a list of {count} curve(s), one for each policy", curves)
    checked = []
    for place, curve in enumerate(curves):
        label = f"curves[{place}]"
        points = [_point(label, each) for each in checks.items(label, curve, MAX_CURVE_POINTS)]
        checked.append(sorted(points, key=lambda point: point.steps))
    return checked


def _point(label: str, pair: Any) -> CurvePoint:
    if not (checks.is_list(pair) and len(pair) == 2):
        raise checks.refusal(f"each entry of {label}", "a pair (steps, score)", pair)
    steps = checks.integer(f"the steps in {label}", pair[0], 0, _MAX_STEPS)
    if isinstance(score := pair[1], Score):
        return CurvePoint(steps=steps, seconds=0, mean=score.mean, std_error=score.std_error)
    revenue = checks.number(f"a score in {label}", score, -1e30, 1e30)
    return CurvePoint(steps=steps, seconds=0, mean=revenue, std_error=0)


def _warn_of_shares(result: Result, curve: list[CurvePoint]) -> None:
    if not (curve and result.reference):
        return
    last = curve[-1].mean
    share = result.mean / result.reference
    is_far = abs(last - result.mean) > 0.3 * abs(result.mean)
    if is_far and min(abs(last - share), abs(last / 100 - share)) < 0.05:
        warnings.warn(
            f"a curve ends at {last:.4g}, which looks like a share, and its policy earns "
            f"{result.mean:.4g}; give curves in the environment's money, or as Scores",
            stacklevel=3,
        )
