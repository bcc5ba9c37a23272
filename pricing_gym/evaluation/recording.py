"""A leaderboard row from policies that were trained elsewhere."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pricing_gym.core import checks
from pricing_gym.core.files import PathLike, digest, write_together
from pricing_gym.envs.settings import Setting
from pricing_gym.evaluation.policies import PolicyLike
from pricing_gym.evaluation.results import Result, Training, behaviour_digest, file_name, measure
from pricing_gym.evaluation.scores import Score
from pricing_gym.evaluation.stacks import Stack

MAX_SEEDS = 10_000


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
) -> list[Score]:
    """Score one method's training seeds, and store them as one row for `pricing-gym report`.

    Args:
        policies: A list with a policy for each training seed, as for `evaluate`, or one policy.
        env: As for `evaluate`, and made from an id. Or a list, with one for each policy.
        name: The row's name.
        out: A folder. It may hold other rows, and this one in other environments.
        steps: The environment steps that each seed was trained for.
        episodes: How many each policy plays.
        seed: Which markets they meet. Leave both as the leaderboard has them, for paired ranks.
        deterministic: As for `evaluate`.
        overwrite: Whether to replace this row in `out`.

    Returns:
        Each policy's `Score`.

    Example:
        >>> seeds = [pricing_gym.batched(lambda seen, a=a: a + 0 * seen[:, 0]) for a in (0.3, 0.4)]
        >>> env = gym.make("FiniteHorizon-v0")
        >>> len(pricing_gym.record(seeds, env, name="flat", out="runs/flat", steps=0))
        2
    """
    policies = checks.items("policies", _listed(policies), MAX_SEEDS)
    envs = list(env) if isinstance(env, list | tuple) else [env] * len(policies)
    checks.same_length({"policies": policies, "env": envs})
    if not (isinstance(name, str) and name.strip()):
        raise checks.refusal("name", "some text", name)
    steps = 0 if steps is None else checks.integer("steps", steps, 0, 10**15)
    setting, *others = (Setting.inside(Stack(each).example, "record") for each in envs)
    if any(other != setting for other in others):
        raise ValueError("one row needs one id and one set of arguments; record each on its own")
    folder, seed = Path(out), checks.seed("seed", seed)
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"out must be a folder, and {folder} is a file")
    row = digest(setting.id, setting.arguments, name, seed)
    earlier = set(folder.glob(file_name(setting.id, name, f"{row}-*")))
    if earlier and not overwrite:
        raise FileExistsError(f"{folder} already holds {name}; pass overwrite=True to replace it")

    results: dict[Path, Result] = {}
    for number, (policy, own_env) in enumerate(zip(policies, envs, strict=True)):
        about: dict[str, Any] = {"training": Training.elsewhere(number, steps)}
        result = measure(policy, own_env, setting, name, episodes, seed, deterministic, **about)
        result.policy_digest = digest(number, behaviour_digest(policy, own_env))
        results[folder / file_name(setting.id, name, f"{row}-{number}")] = result
    write_together({path: result.as_text() for path, result in results.items()}, earlier)
    return [result.as_score() for result in results.values()]


def _listed(policies: Any) -> Sequence[Any]:
    return policies if isinstance(policies, list | tuple) else [policies]
