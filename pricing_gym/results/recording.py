"""A leaderboard row from policies that were trained elsewhere."""

import warnings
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
from pricing_gym.evaluation.policies import NativePolicy, PolicyLike, undeclared
from pricing_gym.evaluation.scores import Score
from pricing_gym.evaluation.stacks import Layers, innermost
from pricing_gym.results.files import BY_PLACE, CurvePoint, Result, Training, file_name
from pricing_gym.results.measuring import claim_for, holds_model, measure, own_steps, weights_digest

MAX_SEEDS = 10_000
MAX_CURVE_POINTS = 100_000
_MAX_STEPS = 10**15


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
    training_seeds: Sequence[int] | None = None,
    from_logs: bool = False,
    claims: Sequence[float] | None = None,
) -> list[Score]:
    """Score one method's training seeds, and store them as one row for `pricing-gym report`.

    Args:
        policies: A list with a policy for each training seed, as for `evaluate`, or one policy.
        env: As for `evaluate`, and made from an id. Or a list, with one for each policy.
        name: The row's name. It may not be a baseline's.
        out: A folder. It may hold other rows, and this one in other environments.
        steps: The environment steps that each seed was trained for. Give 0 for a heuristic that
            was not trained. A larger count that a model keeps of its own overrules it.
        episodes: How many each policy plays.
        seed: Which markets they meet. Leave both as the leaderboard has them, for paired ranks.
        deterministic: As for `evaluate`.
        overwrite: Whether to replace this row in `out`.
        curves: For each policy, its learning curve as `(steps, score)` pairs. A score is a `Score`,
            or a revenue in the environment's money.
        uses_model: Whether the method uses the problem's arguments, equations, solvers or
            baselines. Our own baselines and value agents always do.
        training_seeds: Each policy's seed, by which it is known in other recordings. By default,
            a policy is known by its torch weights or, if it holds none, by its place in the list.
        from_logs: Whether each policy learnt from a log alone, and took no steps. In the practice
            suite, training seed i learns from `task.log(i)`.
        claims: For each policy, the return that its maker expected of it, in the environment's
            money. The tables show the claims' errors beside the share.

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
    steps = max(steps or 0, *map(own_steps, listed)) or steps
    from_logs = checks.flag("from_logs", from_logs) or all(map(_learnt_from_a_log, listed))
    if from_logs and steps:
        raise ValueError(
            f"a row from logs takes no steps, and this one has {steps:,}; leave out from_logs or "
            "steps. Steps in a simulator that was fitted to the log do not count, so hand over "
            "such a model as a function"
        )
    claimed = _claims(claims, listed, setting)
    points = _curves(curves, len(listed))
    uses_model = checks.flag("uses_model", uses_model) or any(map(holds_model, listed))
    numbers = _seed_numbers(training_seeds, len(listed))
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
        results = []
        seeds = zip(listed, envs, numbers, points, claimed, strict=True)
        for policy, each_env, number, curve, claim in seeds:
            training = Training.elsewhere(number, steps or 0)
            training.curve = curve
            training.from_logs = from_logs
            training.claim = claim
            if known := _known_training(policy):
                training.log_episodes = known.log_episodes
            about = _describe(undeclared(policy), training, steps, uses_model)
            result = measure(
                policy, each_env, setting, name, episodes, seed, deterministic, **about
            )
            if curve:
                _refuse_share(result, curve[-1].mean, "a curve ends at")
            if claims is not None and claim is not None:
                _refuse_share(result, claim, "a claim is")
            results.append(result)
        _name_members(results, are_told=training_seeds is not None or from_logs)
        paths = (folder / file_name(setting.id, name, f"{row}-{i}") for i in range(len(results)))
        write_together(dict(zip(paths, map(Result.as_text, results), strict=True)), earlier)
    return [result.as_score() for result in results]


def _known_training(policy: PolicyLike) -> Training | None:
    """Return the training of one of our own agents."""
    own = undeclared(policy)
    return own.provenance().get("training") if isinstance(own, NativePolicy) else None


def _learnt_from_a_log(policy: PolicyLike) -> bool:
    training = _known_training(policy)
    return bool(training and training.from_logs)


def _claims(claims: Any, policies: Sequence[PolicyLike], setting: Setting) -> list[float | None]:
    """Return each policy's claim: the given one, or else that of an agent of ours."""
    if claims is None:
        return [
            claim_for(each, setting) if each else None for each in map(_known_training, policies)
        ]
    given = [claims] if checks.is_number(claims) else claims
    if not (checks.is_list(given) and len(given) == len(policies)):
        wanted = f"a list of {len(policies)} number(s), one for each policy"
        raise checks.refusal("claims", wanted, claims)
    return [checks.number("a claim", claim, -1e30, 1e30) for claim in given]


def _seed_numbers(training_seeds: Any, count: int) -> list[int]:
    if training_seeds is None:
        return list(range(count))
    given = list(training_seeds) if isinstance(training_seeds, range) else training_seeds
    numbers = [
        checks.seed("a training seed", n) for n in checks.items("training_seeds", given, MAX_SEEDS)
    ]
    if not len(numbers) == len(set(numbers)) == count:
        raise checks.refusal("training_seeds", f"{count} different number(s)", training_seeds)
    return numbers


def _describe(
    policy: Any, training: Training, steps: int | None, uses_model: bool
) -> dict[str, Any]:
    """Return the fields of a result that say what kind of policy this is."""
    provenance = policy.provenance() if isinstance(policy, NativePolicy) else {}
    training.env, training.arguments = _trained_on(policy, provenance)
    is_learner = steps or training.curve or training.from_logs or provenance or sb3.is_model(policy)
    return {
        "kind": "learner" if is_learner else "heuristic" if steps == 0 else "other",
        "uses_model": uses_model,
        "policy_digest": weights_digest(policy),
        "training": training,
    }


def _is_of_row(result: Result, setting: Setting, name: str, seed: int) -> bool:
    """Return whether a stored result has this row's name, seed and setting."""
    is_same_policy = (result.policy, result.seed) == (name, seed)
    return is_same_policy and setting.matches(result.env, result.arguments)


def _name_members(results: list[Result], are_told: bool) -> None:
    """Say which training seed each result is of. Copies of one policy are one seed."""
    weights = [result.policy_digest for result in results]
    originals: dict[tuple[str, float, float], str] = {}
    for result in results:
        assert result.training
        # Policies that share their weights, and differ otherwise, are not told apart by them.
        has_own_weights = result.policy_digest and weights.count(result.policy_digest) == 1
        result.member = f"{BY_PLACE}{result.training.seed}"
        if not are_told:
            member = result.policy_digest if has_own_weights else result.member
            outcome = result.policy_digest, result.mean, result.raw_mean
            result.member = originals.setdefault(outcome, member)
    if not are_told and len(originals) < len(results):
        warnings.warn(
            f"some of these policies act exactly alike, so they count as {len(originals)} training "
            f"seed(s), and not as {len(results)}; if each was trained apart, pass training_seeds",
            stacklevel=3,
        )


def _trained_on(policy: Any, provenance: dict[str, Any]) -> tuple[str, dict[str, Any] | None]:
    """Return the id and the arguments of a policy's training, where the policy knows them."""
    if provenance:
        return provenance["training"].env, provenance["training"].arguments
    if sb3.is_model(policy) and policy.get_env() is not None:
        found = Layers(policy.get_env())
        if found.is_local and (problem := find_problem(found.example)):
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


def _refuse_share(result: Result, amount: float, subject: str) -> None:
    """Refuse an amount that should be near the result's revenue, and is near its share instead."""
    if not result.reference:
        return
    share = result.mean / result.reference
    is_far = abs(amount - result.mean) > 0.3 * abs(result.mean)
    is_tiny = 0 < amount < min(1.5, abs(result.mean) / 20)
    if is_tiny or (is_far and min(abs(amount - share), abs(amount / 100 - share)) < 0.05):
        raise ValueError(
            f"{subject} {amount:.4g}, which looks like a share, and its policy earns "
            f"{result.mean:.4g}; give it in the environment's money"
        )
