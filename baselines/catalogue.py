"""Which baselines an environment has: its family's, and any that were registered with it."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from pricing_gym.baselines.base import NotApplicable, baselines_of
from pricing_gym.baselines.outside import RandomActions
from pricing_gym.baselines.tasks import PerTask
from pricing_gym.core import checks
from pricing_gym.core.discovery import import_submodules
from pricing_gym.core.problem import Problem
from pricing_gym.envs.registry import find_problem, registration, registration_of
from pricing_gym.envs.single import PricingEnv
from pricing_gym.envs.wrapping import layers

import_submodules("pricing_gym.baselines")


def _made_for_task(factory: Callable[..., Any], task: Problem, **keywords: Any) -> Any:
    """Call a finite problem's registered baseline on one task, as the seller is told it."""
    return factory(PricingEnv(task.without_truth), **keywords)


class Catalogue:
    def __init__(self, env: Any) -> None:
        problem = find_problem(env)
        entry = registration_of(env)
        self.problem = problem
        self._env = layers(env)[-1]
        self._subject = problem or self._env
        self._id = problem.id if problem else env.spec.id
        #: Users' functions. Listing does not call them, since they may be slow, or fail.
        self.registered = entry.baselines if entry else {}
        ours: dict[str, Any] = (
            baselines_of(problem.tasks[0]) if problem else {"random": RandomActions}
        )
        self._ours = {name: kind for name, kind in ours.items() if name not in self.registered}

    def _build(self, kind: Callable[..., Any], keywords: dict[str, Any]) -> Any:
        if self.problem and self.problem.is_task_list:
            return PerTask(self.problem, lambda task: kind(task, **keywords))
        return kind(self._subject, **keywords)

    def names(self) -> list[str]:
        found = []
        for name, kind in self._ours.items():
            try:
                self._build(kind, {})
            except NotApplicable:
                continue
            found.append(name)
        return [*self.registered, *found]

    def benchmark(self) -> str:
        """Return the name of our best baseline, which others are compared with."""
        return next(name for name in self.names() if name not in self.registered)

    def is_slow(self, name: str) -> bool:
        """Return whether the baseline is so slow that a leaderboard has it only on request."""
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
        if name in self.registered and self.problem and self.problem.variable_names:
            return self._build(partial(_made_for_task, factory), keywords)
        if name in self.registered:
            return factory(self._env, **keywords)
        try:
            policy = self._build(factory, keywords)
        except NotApplicable as reason:
            raise NotApplicable(f"the baseline {name} does not apply here: {reason}") from None
        if seed is not None:
            policy.reseed(checks.seed("seed", seed))
        return policy


def reserved_names(env_id: str) -> set[str]:
    """Return the names of all our baselines, and of those that were registered with this id."""
    listings: Any = baselines_of.registry.values()
    ours = {name for listing in listings for name in listing(None)}
    return ours | registration(env_id).baselines.keys()
