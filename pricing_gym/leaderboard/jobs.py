"""Independent units of work, each of which ends in one result."""

import os
import random
import re
import sys
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any, Literal, Protocol

import numpy as np

import pricing_gym.agents as agents
import pricing_gym.baselines as baselines
from pricing_gym.agents.runs import RESULT, Run
from pricing_gym.core.files import digest, file_digest
from pricing_gym.envs.settings import Setting, import_users_module
from pricing_gym.evaluation.results import Result, measure


class Job(Protocol):
    @property
    def label(self) -> str: ...

    @property
    def runs_foreign_code(self) -> bool:
        """If so, its process is not used again."""

    def stored(self) -> Result | None:
        """The result of an earlier run of this very job."""

    def run(self) -> Result: ...

    def store(self, result: Result) -> None: ...


@dataclass(frozen=True)
class Entrant:
    """A row's policy: a baseline's name, a run's folder, a zip, or module:name."""

    kind: Literal["baseline", "run", "zip", "factory"]
    source: str
    name: str
    digest: str = ""
    #: Where a factory's module is looked for first.
    folder: str = ""

    @classmethod
    def factory(cls, source: str) -> "Entrant":
        search, spec = [os.getcwd(), *sys.path], None
        # Found without being imported: the module may hang or fail, which is a worker's affair.
        for part in source.partition(":")[0].split("."):
            spec = PathFinder.find_spec(part, search)
            search = list(spec.submodule_search_locations or []) if spec else []
        found = file_digest(Path(spec.origin)) if spec and spec.origin else ""
        return cls("factory", source, source, found, os.getcwd())

    def build(self, env: Any) -> Any:
        if self.kind == "baseline":
            return baselines.make(self.source, env)
        if self.kind != "factory":
            return agents.load(self.source)
        module, _, name = self.source.partition(":")
        return getattr(import_users_module(module, self.folder), name)(env)


@dataclass(frozen=True)
class Evaluation:
    setting: Setting
    entrant: Entrant
    episodes: int
    seed: int
    folder: Path | None = None

    @property
    def label(self) -> str:
        return f"{self.setting.id} {self.entrant.name}"

    @property
    def runs_foreign_code(self) -> bool:
        return self.entrant.kind in ("zip", "factory") or bool(self.setting.module)

    @cached_property
    def _path(self) -> Path | None:
        setting, entrant = self.setting, self.entrant
        code = entrant.digest + setting.code_digest()
        key = digest(setting.id, setting.arguments, entrant.name, code, self.episodes, self.seed)
        env, name = (
            re.sub(r"[^A-Za-z0-9_-]+", "_", text)[:40] for text in (setting.id, entrant.name)
        )
        return self.folder and self.folder / f"{env}.{name}.{key}.json"

    def stored(self) -> Result | None:
        return Result.read(self._path) if self._path and self._path.exists() else None

    def run(self) -> Result:
        # A user's policy may draw from the global generators, which would differ by worker.
        random.seed(self.seed)
        np.random.seed(self.seed % 2**32)
        env = self.setting.make()
        policy = self.entrant.build(env)
        about = policy.provenance() if self.entrant.kind == "run" else {}
        about["policy_digest"] = self.entrant.digest
        name = self.entrant.name
        return measure(policy, env, self.setting, name, self.episodes, self.seed, **about)

    def store(self, result: Result) -> None:
        if self._path:
            result.write(self._path)


@dataclass(frozen=True)
class TrainingJob:
    plan: Run
    tensorboard: bool = False

    @property
    def runs_foreign_code(self) -> bool:
        return bool(self.plan.setting.module)

    @property
    def label(self) -> str:
        return f"{self.plan.setting.id} {self.plan.algorithm}, seed {self.plan.seed}"

    def stored(self) -> Result | None:
        return Result.read(self.plan.folder / RESULT) if self.plan.is_finished() else None

    def run(self) -> Result:
        import_module("pricing_gym.agents.training").carry_out(self.plan, self.tensorboard)
        return Result.read(self.plan.folder / RESULT)

    def store(self, result: Result) -> None:
        """A run writes its own folder."""
