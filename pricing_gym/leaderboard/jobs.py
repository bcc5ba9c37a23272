"""Independent units of work, each of which ends in one result."""

import os
import random
import re
import sys
from dataclasses import dataclass
from importlib import import_module
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any, Literal, Protocol

import gymnasium as gym
import numpy as np

from pricing_gym import baselines
from pricing_gym.evaluation.results import Result, digest, measure
from pricing_gym.evaluation.runs import RESULT, Run, file_digest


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
            return import_module("pricing_gym.agents").load(self.source)
        sys.path.insert(0, self.folder)
        module, _, name = self.source.partition(":")
        return getattr(import_module(module), name)(env)


@dataclass(frozen=True)
class Evaluation:
    env: str
    arguments: dict[str, Any]
    entrant: Entrant
    episodes: int
    seed: int
    folder: Path | None = None

    @property
    def label(self) -> str:
        return f"{self.env} {self.entrant.name}"

    @property
    def runs_foreign_code(self) -> bool:
        return self.entrant.kind in ("zip", "factory")

    @property
    def _path(self) -> Path | None:
        entrant = self.entrant
        key = digest(
            self.env, self.arguments, entrant.name, entrant.digest, self.episodes, self.seed
        )
        slug = re.sub(r"[^A-Za-z0-9_-]+", "_", entrant.name)[:40]
        return self.folder and self.folder / f"{self.env}.{slug}.{key}.json"

    def stored(self) -> Result | None:
        return Result.read(self._path) if self._path and self._path.exists() else None

    def run(self) -> Result:
        # A user's policy may draw from the global generators, which would differ by worker.
        random.seed(self.seed)
        np.random.seed(self.seed % 2**32)
        env = gym.make(self.env, **self.arguments)
        policy = self.entrant.build(env)
        about = policy.provenance() if self.entrant.kind == "run" else {}
        about["policy_digest"] = self.entrant.digest
        return measure(policy, env, self.entrant.name, self.episodes, self.seed, **about)

    def store(self, result: Result) -> None:
        if self._path:
            result.write(self._path)


@dataclass(frozen=True)
class TrainingJob:
    plan: Run
    tensorboard: bool = False
    runs_foreign_code = False

    @property
    def label(self) -> str:
        return f"{self.plan.env} {self.plan.algorithm}, seed {self.plan.seed}"

    def stored(self) -> Result | None:
        return Result.read(self.plan.folder / RESULT) if self.plan.is_finished() else None

    def run(self) -> Result:
        import_module("pricing_gym.agents.training").carry_out(self.plan, self.tensorboard)
        return Result.read(self.plan.folder / RESULT)

    def store(self, result: Result) -> None:
        """A run writes its own folder."""
