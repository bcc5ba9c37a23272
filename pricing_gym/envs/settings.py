"""An id with its arguments: all that another process needs to make the same environment."""

import contextlib
import dataclasses
import functools
import inspect
import json
import os
import re
import sys
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import gymnasium as gym

from pricing_gym.core.files import digest, file_digest
from pricing_gym.envs.registry import find_problem, make_problem, registration
from pricing_gym.envs.sampling import with_rounded_tasks
from pricing_gym.envs.wrapping import is_bare

if TYPE_CHECKING:
    from pricing_gym.core.problem import Problem

_MOST_LANES = 32


def source_digest(code: Any) -> str:
    """A fingerprint of the file that defines a class or a function, or "" if it has none."""
    while isinstance(code, functools.partial):
        code = code.func
    with contextlib.suppress(TypeError, OSError):
        return file_digest(Path(inspect.getfile(code)))
    return ""


def _is_users(kind: type) -> bool:
    return not kind.__module__.startswith("pricing_gym.")


def import_users_module(name: str, folder: str) -> Any:
    """Import a module that is looked for in `folder` first."""
    if folder not in sys.path:
        sys.path.insert(0, folder)
    with contextlib.redirect_stdout(sys.stderr):  # What it prints must not spoil --json.
        return import_module(name)


@dataclasses.dataclass(frozen=True)
class Setting:
    id: str
    #: Those beyond the registered ones.
    arguments: dict[str, Any] = dataclasses.field(default_factory=dict)
    #: The module that registers the id, if it is not ours, and where to look for it first.
    module: str = ""
    folder: str = ""
    #: The name of the file that its `instance` came from, for tables.
    file: str = dataclasses.field(default="", compare=False)

    @classmethod
    def named(cls, name: str, arguments: dict[str, Any]) -> Self:
        """Return the setting for an id, or for Gymnasium's `module:Id`, importing the module."""
        module, _, env_id = name.rpartition(":")
        setting = cls(env_id, arguments, module, os.getcwd())
        setting.load()
        return setting

    @classmethod
    def of(cls, env: Any, purpose: str) -> Self:
        """Return the setting that makes this environment again. Wrappers are refused."""
        if not is_bare(env, *([] if find_problem(env) else [gym.wrappers.TimeLimit])):
            raise ValueError(f"{purpose} makes its own environments, and cannot honour wrappers")
        return cls.inside(env, purpose)

    @classmethod
    def inside(cls, env: Any, purpose: str) -> Self:
        """The setting of the environment within any wrappers."""
        if problem := find_problem(env):
            return cls(problem.id, problem.arguments)
        if env.spec is None:
            raise ValueError(f"{purpose} needs an id: use pricing_gym.register, and gym.make")
        registered = registration(env.spec.id).arguments
        used = env.spec.kwargs | {"max_episode_steps": env.spec.max_episode_steps}
        defaults = {"max_episode_steps": None} | registered
        given = {k: v for k, v in used.items() if k not in defaults or repr(v) != repr(defaults[k])}
        try:
            is_plain = json.loads(json.dumps(given, allow_nan=False)) == given
        except (TypeError, ValueError):
            is_plain = False
        if not is_plain:
            raise ValueError(
                f"{purpose} stores arguments, and {', '.join(given)} must then be plain JSON; "
                "register them as a preset, and pass its id"
            )
        return cls(env.spec.id, given)

    def load(self) -> None:
        """Import the module, and check that the id then exists."""
        if self.module:
            try:
                import_users_module(self.module, self.folder)
            except (Exception, SystemExit) as error:
                cause = f"{type(error).__name__}: {error}"
                raise ValueError(f"importing {self.module} failed: {cause}") from error
        registration(self.id)

    @property
    def is_outside(self) -> bool:
        self.load()
        return registration(self.id).is_outside

    def changed(self, **arguments: Any) -> Self:
        return dataclasses.replace(self, arguments=self.arguments | arguments)

    def matches(self, env_id: str, arguments: dict[str, Any]) -> bool:
        """Whether a stored id and arguments are these, but for the rounding of drawn tasks."""
        is_same = with_rounded_tasks(arguments) == with_rounded_tasks(self.arguments)
        return env_id == self.id and is_same

    def names(self, argument: str) -> bool:
        """Whether the user, or the preset, has chosen this argument."""
        return argument in self.arguments or argument in registration(self.id).arguments

    def problem(self) -> "Problem | None":
        return None if self.is_outside else make_problem(self.id, self.arguments)

    def in_full(self) -> Self:
        """Check the arguments, and return the setting with our problems' defaults filled in."""
        if problem := self.problem():
            # One that the problem leaves out is at its default, and is needed only to undo a
            # preset.
            registered = registration(self.id).arguments
            kept = {
                k: v for k, v in self.arguments.items() if k in problem.arguments or k in registered
            }
            return dataclasses.replace(self, arguments=kept | problem.arguments)
        self.make().close()
        return self

    def make(self) -> gym.Env[Any, Any]:
        if not self.is_outside:
            return gym.make(self.id, **self.arguments)
        try:
            with contextlib.redirect_stdout(sys.stderr):
                return gym.make(self.id, **self.arguments)
        except Exception as error:
            raise ValueError(f"making {self.id} failed: {type(error).__name__}: {error}") from error

    def make_for_agents(self, episodes: int) -> Any:
        """Make the environment in the form in which our agents play this many episodes fastest."""
        if not self.is_outside:
            return self.make()
        # Episodes are played in ten rounds or more, and lanes beyond a round's would step in vain.
        return gym.vector.SyncVectorEnv([self.make] * min(max(episodes // 10, 1), _MOST_LANES))

    def code_digest(self) -> str:
        """For someone's own environment or problem, a fingerprint of its code and registration.

        An edit may change what it earns, so results from before and after must be kept apart.
        """
        self.load()
        entry = registration(self.id)
        if entry.users_definition:
            return digest(
                [source_digest(kind) for kind in entry.users_definition.__mro__ if _is_users(kind)]
            )
        if not entry.is_outside:
            return ""
        # An object's repr may hold its address, which differs between processes.
        shown = re.sub(r" at 0x\w+", "", repr(sorted(entry.arguments.items())))
        return digest(source_digest(entry.load()), source_digest(entry.bound), shown)
