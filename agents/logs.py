"""A log of steps that an agent learns from, checked against its environment's spaces."""

import hashlib
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from pricing_gym.agents.adapters import adapter_for
from pricing_gym.core import Array, checks
from pricing_gym.core.tables import numeric_column
from pricing_gym.envs.settings import Setting


class Log(NamedTuple):
    """A row for each step. An episode's steps follow each other, in order."""

    observations: Array
    actions: Array
    rewards: Array
    next_observations: Array
    terminated: Array
    is_first: Array

    @property
    def episodes(self) -> int:
        return int(self.is_first.sum())

    def digest(self) -> str:
        return hashlib.sha256(b"".join(column.tobytes() for column in self)).hexdigest()[:12]


def _in_space(log: Any, name: str, space: Any) -> Array:
    """Return a column of observations or actions as flat rows, if they all lie in the space."""
    rows = numeric_column(log, name, axes=2)
    rows = rows.reshape(len(rows), -1)
    if rows.shape[1] != np.prod(space.shape):
        raise ValueError(f"the log's {name} has {rows.shape[1]} entries, and must lie in {space}")
    if isinstance(space, spaces.Box):
        is_inside = (rows >= space.low - 1e-5) & (rows <= space.high + 1e-5)
    else:
        sizes = 2 if isinstance(space, spaces.MultiBinary) else getattr(space, "nvec", None)
        is_inside = (
            (rows == rows.round()) & (rows >= 0) & (rows < (space.n if sizes is None else sizes))
        )
    if not is_inside.all():
        row = is_inside.all(1).argmin()
        raise ValueError(
            f"row {row} of the log, from 0, has the {name} {rows[row].tolist()}, which is not in "
            f"{space}; give it as the environment has it, and not in real units"
        )
    return rows


def read_log(log: Any, setting: Setting) -> Log:
    """Check a dict of columns, as `Task.log` gives it, and put each episode's steps in order."""
    if not hasattr(log, "keys"):
        raise checks.refusal("log", "a dict of columns, as Task.log gives it", log)
    if setting.is_outside:
        raise ValueError(
            f"only our problems and finite ones are learnt from a log, not {setting.id}"
        )
    adapter = adapter_for(setting)
    columns = {
        "observation": _in_space(log, "observation", adapter.inputs),
        "action": _in_space(log, "action", adapter.outputs),
        "reward": numeric_column(log, "reward"),
        "next_observation": _in_space(log, "next_observation", adapter.inputs),
        "terminated": numeric_column(log, "terminated") != 0,
        "step": numeric_column(log, "step"),
        "episode": numeric_column(log, "episode"),
    }
    checks.same_length({f"the log's {name}": column for name, column in columns.items()})
    order = np.lexsort([columns["step"], columns["episode"]])
    *ordered, steps, episodes = (column[order] for column in columns.values())
    is_first = np.diff(episodes, prepend=np.nan) != 0
    is_wrong = steps != np.where(is_first, 0, np.roll(steps, 1) + 1)
    if is_wrong.any():
        raise ValueError(
            f"the steps of the log's episode {episodes[is_wrong][0]:g} are not 0, 1, 2 and so on"
        )
    return Log._make([*ordered, is_first])
