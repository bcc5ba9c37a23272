"""Which baselines an environment has: its family's, and any that were registered with it."""

import inspect
import pkgutil
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

from pricing_gym.baselines.base import NotApplicable, baselines_of
from pricing_gym.baselines.outside import RandomActions
from pricing_gym.baselines.tasks import PerTask
from pricing_gym.core import checks
from pricing_gym.envs.registry import find_problem, registration_of
from pricing_gym.envs.wrapping import layers
from pricing_gym.families.tasks.problem import TaskList

# Importing a family's module registers its baselines, so a new one needs no line here.
for _module in pkgutil.iter_modules([str(Path(__file__).parent)]):
    import_module(f"{__package__}.{_module.name}")


class Catalogue:
    def __init__(self, env: Any) -> None:
        problem, entry = find_problem(env), registration_of(env)
        self.problem, self._env = problem, layers(env)[-1]
        self._subject = problem or self._env
        self._id = problem.id if problem else env.spec.id
        #: Users' functions. Listing does not call them, since they may be slow, or fail.
        self.registered = entry.baselines if entry else {}
        family = problem.tasks[0] if isinstance(problem, TaskList) else problem
        ours: dict[str, Any] = baselines_of(family) if family else {"random": RandomActions}
        self._ours = {name: kind for name, kind in ours.items() if name not in self.registered}

    def _build(self, kind: Callable[..., Any], keywords: dict[str, Any]) -> Any:
        if isinstance(self._subject, TaskList):
            return PerTask(self._subject, lambda task: kind(task, **keywords))
        return kind(self._subject, **keywords)

    def names(self) -> list[str]:
        found = list(self.registered)
        for name, kind in self._ours.items():
            try:
                self._build(kind, {})
            except NotApplicable:
                continue
            found.append(name)
        return found

    def is_slow(self, name: str) -> bool:
        """If so, it joins a leaderboard only when asked for."""
        return name in self._ours and self._build(self._ours[name], {}).by_request

    def revision(self, name: str) -> int:
        return getattr(self._ours.get(name), "revision", 0)

    def make(self, name: str, keywords: dict[str, Any]) -> Any:
        if not isinstance(name, str) or name not in self._ours | self.registered:
            checks.choice(f"a baseline for {self._id}", name, self.names())
        factory: Callable[..., Any] = (self._ours | self.registered)[name]
        taken = list(inspect.signature(factory).parameters)[1:]
        checks.known_keys(f"the baseline {name}", keywords, ["seed", *taken], "keyword")
        seed = None if "seed" in taken else keywords.pop("seed", None)
        if name in self.registered:
            return factory(self._env, **keywords)
        try:
            policy = self._build(factory, keywords)
        except NotApplicable as reason:
            raise NotApplicable(f"the baseline {name} does not apply here: {reason}") from None
        if seed is not None:
            policy.reseed(checks.seed("seed", seed))
        return policy
