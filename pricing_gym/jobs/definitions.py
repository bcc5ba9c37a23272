"""Independent units of work, each of which ends in one result."""

import math
import os
import sys
import warnings
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any, Literal, Protocol, TypeVar

import pricing_gym.agents as agents
import pricing_gym.baselines as baselines
from pricing_gym.agents.runs import RESULT, Run
from pricing_gym.core.files import digest, file_digest
from pricing_gym.envs.settings import Setting, import_users_module
from pricing_gym.evaluation import sb3
from pricing_gym.evaluation.generators import global_generators
from pricing_gym.results.files import (
    BY_PLACE,
    MODEL_FREE_BASELINES,
    Result,
    Training,
    file_name,
    setting_digest,
)
from pricing_gym.results.measuring import holds_model, measure, weights_digest

Made = TypeVar("Made")


class Job(Protocol[Made]):
    @property
    def label(self) -> str: ...

    @property
    def runs_foreign_code(self) -> bool:
        """If so, its process is not used again."""

    def stored(self) -> Made | None:
        """The result of an earlier run of this very job."""

    def run(self) -> Made: ...

    def store(self, result: Made) -> None: ...


@dataclass(frozen=True)
class Entrant:
    """A row's policy: a baseline's name, a run's folder, a zip, or module:name."""

    kind: Literal["baseline", "run", "zip", "factory"]
    source: str
    name: str
    digest: str = ""
    #: Where a factory's module is looked for first.
    folder: str = ""
    #: Whether the user has named its row, which other sources may share.
    is_named: bool = False
    #: Which of that row's seeds it is, unless it is a run whose own record of training is kept.
    member: int | None = None
    #: Of the rule, for one of our baselines.
    revision: int | None = None

    @classmethod
    def factory(cls, source: str) -> "Entrant":
        search = [os.getcwd(), *sys.path]
        spec = None
        # Found without being imported: the module may hang or fail, which is a worker's affair.
        for part in source.partition(":")[0].split("."):
            spec = PathFinder.find_spec(part, search)
            search = list(spec.submodule_search_locations or []) if spec else []
        found = file_digest(Path(spec.origin)) if spec and spec.origin else ""
        return cls("factory", source, source, found, os.getcwd())

    def identity(self, policy: Any) -> dict[str, Any]:
        """Return the fields of a result that say what kind of policy this is."""
        fields: dict[str, Any] = {"kind": "other", "uses_model": holds_model(policy)}
        if self.kind == "baseline":
            fields["kind"] = "baseline" if self.name == self.source else "heuristic"
            fields["uses_model"] = self.source not in MODEL_FREE_BASELINES
            fields["revision"] = self.revision
        elif self.kind == "zip" or sb3.is_model(policy):
            fields["kind"] = "learner"
        elif self.kind == "run":
            fields = policy.provenance()
        if self.member is not None:
            known = fields.get("training")
            where = {"env": known.env, "arguments": known.arguments} if known else {}
            fields["training"] = Training.elsewhere(self.member).model_copy(update=where)
        return fields

    def build(self, env: Any) -> Any:
        if self.kind == "baseline":
            return baselines.make(self.source, env)
        if self.kind != "factory":
            return agents.load(self.source)
        module, _, name = self.source.partition(":")
        return getattr(import_users_module(module, self.folder), name)(env)


@dataclass(frozen=True)
class EvaluationJob:
    setting: Setting
    entrant: Entrant
    episodes: int
    seed: int
    folder: Path | None = None
    rerun: bool = False
    #: Where the result is stored, if not under a name of its own in `folder`.
    path: Path | None = None
    #: The argument that the command sweeps over.
    sweep: str = ""
    #: The suite that the command runs, if any.
    suite: str = ""

    @property
    def label(self) -> str:
        return f"{self.setting.id} {self.entrant.name}"

    @property
    def runs_foreign_code(self) -> bool:
        return self.entrant.kind in ("zip", "factory") or bool(self.setting.module)

    @cached_property
    def _path(self) -> Path | None:
        setting = self.setting
        entrant = self.entrant
        # A named row has a file for each source: retrained weights must not count as a new seed.
        code = (entrant.source if entrant.is_named else entrant.digest) + setting.code_digest()
        key = digest(setting.id, setting.arguments, entrant.name, code, self.episodes, self.seed)
        return self.path or (self.folder and self.folder / file_name(setting.id, entrant.name, key))

    @cached_property
    def _earlier(self) -> Result | None:
        path = None if self.rerun else self._path
        return Result.read(path) if path and path.exists() else None

    def _holds_for(self, policy_digest: str) -> bool:
        earlier = self._earlier
        is_member = self.entrant.member is not None
        if earlier is None or earlier.policy_digest != policy_digest:
            return False
        return is_member == earlier.was_trained_elsewhere

    def stored(self) -> Result | None:
        """A function may load anything, so it is always scored again."""
        holds = self._holds_for(self.entrant.digest) and self.entrant.kind != "factory"
        return self._earlier if holds and self._earlier == self._marked_earlier() else None

    def _marked_earlier(self) -> Result:
        """Return the stored result, with this command's sweep and suite."""
        earlier = self._earlier
        assert earlier
        # A result that two commands have asked for belongs to no suite alone.
        suite = earlier.suite if earlier.suite == self.suite else ""
        return earlier.model_copy(update={"sweep": self.sweep or earlier.sweep, "suite": suite})

    def _is_where_its_curve_was_taken(self, trained: Setting) -> bool:
        """Revenue from other arguments must not be drawn against this table's reference."""
        path = Path(self.entrant.source) / RESULT
        arguments = (Result.read(path) if path.exists() else trained).arguments
        now = setting_digest(self.setting.id, self.setting.arguments)
        return setting_digest(trained.id, arguments) == now

    def run(self) -> Result:
        entrant = self.entrant
        env = self.setting.make()
        with global_generators(self.seed):  # Else they would differ by worker.
            policy = entrant.build(env)
        about = entrant.identity(policy)
        about.update(policy_digest=entrant.digest, sweep=self.sweep, suite=self.suite)
        if entrant.kind == "run" and not self._is_where_its_curve_was_taken(policy.setting):
            about["training"].curve = []
        if entrant.kind != "factory" and self._holds_for(entrant.digest):
            return self._marked_earlier()
        if entrant.kind == "run":
            env = self.setting.make_for_agents(self.episodes)
        result = measure(
            policy,
            env,
            self.setting,
            entrant.name,
            self.episodes,
            self.seed,
            True,
            bool(self.suite),
            **about,
        )
        result.member = entrant.digest if result.training else ""
        if entrant.kind == "factory":  # It may have loaded anything.
            weights = weights_digest(policy)
            outcome = f"{result.mean:.6g} {result.raw_mean:.6g}"
            result.policy_digest = digest(entrant.source, entrant.digest, weights or outcome)
            result.member = (
                (weights or BY_PLACE + digest(entrant.source)) if result.training else ""
            )
            if self._holds_for(result.policy_digest) and self._earlier_has_mean(result.mean):
                return self._marked_earlier()
        if self._earlier:
            warnings.warn("the policy has changed, so its stored result is replaced", stacklevel=1)
        return result

    def _earlier_has_mean(self, mean: float) -> bool:
        return self._earlier is not None and math.isclose(self._earlier.mean, mean, rel_tol=1e-6)

    def store(self, result: Result) -> None:
        if self._path and result != self._earlier:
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
        import_module("pricing_gym.agents.training").execute_run(self.plan, self.tensorboard)
        return Result.read(self.plan.folder / RESULT)

    def store(self, result: Result) -> None:
        """A run writes its own folder."""
