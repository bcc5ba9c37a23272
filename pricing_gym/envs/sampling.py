"""Random lists of tasks."""

import copy
import json
import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from pricing_gym.core import checks
from pricing_gym.core.descriptions import MAX_TASKS

#: The significant digits to which two tasks must agree to count as the same.
_COMPARED_DIGITS = 10


def sample_tasks(
    ranges: Mapping[str, Any], count: int, seed: int = 0, base: Mapping[str, Any] | None = None
) -> list[dict[str, Any]]:
    """Draw overrides of an environment's arguments, for its argument `tasks`.

    Args:
        ranges: By argument, `[low, high]`. Two `int` ends give uniform whole numbers, ends
            included, and others a log-uniform draw. A dotted key, such as `"prior.rate"`,
            `"truth.prior.rate"` or `"inventory.0"`, changes one entry of a nested argument.
        count: How many tasks.
        seed: The same one gives the same tasks, and a longer list starts with a shorter one.
        base: Arguments that every task starts from. A dotted key needs its argument here. One
            under `truth` starts from the task's own argument, unless `base` has that truth.

    Returns:
        A list of dicts, in plain JSON if `base` is.

    Examples:
        >>> base = {"prior": {"kind": "gamma", "shape": 4, "rate": 0.1}}
        >>> tasks = pricing_gym.sample_tasks({"prior.rate": [0.01, 1]}, count=8, base=base)
        >>> gym.make("DecayBalancing-v0", tasks=tasks).observation_space.shape
        (16,)
    """
    count = checks.integer("count", count, 1, MAX_TASKS)
    seed = checks.seed("seed", seed)
    if not (isinstance(ranges, Mapping) and ranges and all(isinstance(k, str) for k in ranges)):
        raise checks.refusal("ranges", "a dict from arguments' names to ranges", ranges)
    if not isinstance(base, Mapping | None):
        raise checks.refusal("base", "a dict of arguments", base)
    tasks = [copy.deepcopy(dict(base or {})) for _ in range(count)]
    # A truth may start from a drawn argument, so it comes last.
    for key in sorted(ranges, key=lambda key: key.startswith("truth.")):
        # A stream for each key: adding one leaves the others' draws as they were.
        shares = np.random.default_rng([seed, *key.encode()]).random(count)
        for task, value in zip(tasks, _values(key, ranges[key], shares), strict=True):
            put_dotted(task, key, value, f"ranges[{key!r}]", "base")
    return tasks


def _values(key: str, ends: Any, shares: Any) -> list[Any]:
    low, high = checks.interval(f"ranges[{key!r}]", ends, -checks.HUGE, equal_ends=True)
    if all(isinstance(end, numbers.Integral) for end in ends):
        return [int(low) + math.floor(share * (high - low + 1)) for share in shares]
    if low <= 0:
        raise checks.refusal(f"ranges[{key!r}]", "positive, for a log-uniform draw", ends)
    return np.clip(low * (high / low) ** shares, low, high).tolist()


def rounded_task(task: Any) -> Any:
    """Return a task in plain JSON with its numbers rounded, to compare it with another.

    numpy's powers differ in the last bit between processors, and so do log-uniform draws.
    """

    def rounded(number: str) -> float:
        return float(f"{float(number):.{_COMPARED_DIGITS}g}")

    return json.loads(json.dumps(task), parse_float=rounded)


def with_rounded_tasks(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return an environment's arguments with any `tasks` rounded, to compare them with others."""
    tasks = arguments.get("tasks")
    if not isinstance(tasks, list):
        return dict(arguments)
    return {**arguments, "tasks": list(map(rounded_task, tasks))}


def put_dotted(task: dict[str, Any], key: str, value: Any, label: str, source: str) -> None:
    """Set the entry of nested arguments that a dotted key names. The last two word an error."""
    *outer, last = path = key.split(".")
    if outer[:1] == ["truth"]:
        task["truth"] = truth = task.get("truth") or {}
        if not isinstance(truth, dict):
            raise checks.refusal(f"the truth in {source}", "a dict of arguments", truth)
        if len(outer) > 1 and outer[1] in task:
            truth.setdefault(outer[1], copy.deepcopy(task[outer[1]]))
    holder: Any = task
    try:
        for name in outer:
            place = int(name) if checks.is_list(holder) else name
            # A new container each time: `base` may hold one object twice, or a tuple.
            inner = holder[place]
            holder[place] = holder = list(inner) if checks.is_list(inner) else dict(inner)
        holder[int(last) if checks.is_list(holder) else last] = value
    except (KeyError, IndexError, TypeError, ValueError):
        missing = ".".join(path[:-1]).removeprefix("truth.")
        raise ValueError(f"{label} changes an entry of {missing}, which {source} lacks") from None
