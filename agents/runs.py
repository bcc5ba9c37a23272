"""A training run's folder. This much of it can be read without torch."""

import contextlib
import dataclasses
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import gymnasium as gym
from pydantic import PositiveFloat, field_validator, model_validator

from pricing_gym.agents.recipes import ALGORITHMS, Recipe, recipe_for, setting_for
from pricing_gym.core import checks
from pricing_gym.core.documents import Document, Record
from pricing_gym.core.files import write_together
from pricing_gym.core.progress import say
from pricing_gym.envs.settings import Setting
from pricing_gym.evaluation.results import CurvePoint

DESCRIPTION, WEIGHTS, RESULT = "agent.json", "weights.safetensors", "result.json"
#: Within a folder of runs: their replacement, until that is whole.
STAGING = ".replacement"
_LOCK = ".lock"
#: A writer whose command has just been stopped needs a moment to notice.
_LOCK_SECONDS = 3.0
MAX_STEPS = 10**12
_ADVICE = "choose another folder, or ask to overwrite it (--overwrite)"


class Normalisation(Record):
    """A network sees (input − mean) / spread, and learns from reward / reward_unit."""

    mean: list[float]
    spread: list[PositiveFloat]
    reward_unit: PositiveFloat = 1.0

    @model_validator(mode="after")
    def _same_length(self) -> Self:
        if len(self.mean) != len(self.spread):
            raise ValueError("mean and spread differ in length")
        return self


class Description(Document):
    KIND = "agent description"
    env: str
    arguments: dict[str, Any]
    algorithm: str
    recipe: dict[str, Any]
    normalisation: Normalisation
    seed: int
    steps: int
    seconds: float
    curve: list[CurvePoint] = []
    versions: dict[str, str]

    @field_validator("algorithm")
    @classmethod
    def _is_known(cls, algorithm: str) -> str:
        return checks.choice("it", algorithm, ALGORITHMS)

    def setting(self, folder: Path) -> Setting:
        if self.env not in gym.registry:
            # A file never names a module to import: opening one must run no code.
            raise ValueError(
                f"{folder} was trained on {self.env}, which is not registered here; first import "
                f"the module that registers it or, in a command, write module:{self.env}"
            )
        return Setting(self.env, self.arguments)


@dataclass(frozen=True)
class Run:
    """What to train, and where."""

    setting: Setting
    algorithm: str
    recipe: Recipe
    seed: int
    folder: Path
    name: str
    episodes: int = 2000

    @classmethod
    def plan(cls, setting: Setting, algorithm: str, folder: Path, steps: Any, seed: int) -> Self:
        setting = setting_for(algorithm, setting)
        recipe = recipe_for(algorithm, setting)
        if steps is not None:
            recipe["steps"] = checks.integer("steps", steps, 1, MAX_STEPS)
        folder, seed = folder.resolve(), checks.seed("seed", seed)
        return cls(setting, algorithm, recipe, seed, folder, folder.name)

    def _refuse_other(self, folder: Path, *keys: str) -> Description:
        saved = Description.read(folder / DESCRIPTION)
        planned = vars(self) | {"env": self.setting.id, "arguments": self.setting.arguments}
        for key in ("env", "arguments", "algorithm", "recipe", *keys):
            if getattr(saved, key) != planned[key]:
                raise FileExistsError(f"{folder} already holds a run with another {key}; {_ADVICE}")
        return saved

    def is_finished(self) -> bool:
        """Raises if the folder holds anything but this very run."""
        if (self.folder / DESCRIPTION).exists():
            if not self._refuse_other(self.folder, "seed").curve:
                raise FileExistsError(f"{self.folder} already holds a saved agent; {_ADVICE}")
        elif self.folder.is_file() or _run_files(self.folder):
            raise FileExistsError(
                f"{self.folder} already exists, and holds something else; {_ADVICE}"
            )
        return (self.folder / RESULT).exists()

    def check_siblings(self) -> None:
        """The seeds in one folder are read as one row, so they may differ in nothing else."""
        if self.folder.match("seed-*"):
            for path in self.folder.parent.glob(f"seed-*/{DESCRIPTION}"):
                if path.parent != self.folder:
                    self._refuse_other(path.parent)

    def interrupted_steps(self) -> int:
        path = self.folder / DESCRIPTION
        return Description.read(path).steps if path.exists() else 0


def _run_files(folder: Path) -> list[Path]:
    names = RESULT, DESCRIPTION, WEIGHTS
    return [
        path for name in names for inner in ("", "seed-*/") for path in folder.glob(inner + name)
    ]


@contextlib.contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """The system frees this lock when its process ends, however that happens."""
    from filelock import FileLock, Timeout

    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / _LOCK, timeout=_LOCK_SECONDS, is_singleton=True)
    try:
        lock.acquire()
    except Timeout:
        raise FileExistsError(f"another process is writing to {folder}; stop it first") from None
    try:
        yield
    finally:
        if lock.lock_counter == 1:
            with contextlib.suppress(OSError):
                (folder / _LOCK).unlink()
        lock.release()


class Claim:
    """Runs that may go into the folder `out` with nothing lost.

    Those that replace others are trained beside them, and take their place only in `settle`.
    """

    def __init__(self, out: Path, runs: list[Run], overwrite: bool) -> None:
        self.out = out = out.resolve()
        if out.is_file():
            raise FileExistsError(f"{out} is a file, and a run needs a folder")
        self._staging = out / STAGING
        for lock in [*out.glob(_LOCK), *out.glob(f"*/{_LOCK}"), *self._staging.glob(f"*/{_LOCK}")]:
            with sole_writer(lock.parent):
                pass
        if not overwrite or runs[0].folder == out:  # Else the siblings are replaced too.
            runs[0].check_siblings()
        self._replaces = overwrite and bool(_run_files(out))
        self.runs = self._staged(runs) if self._replaces else runs
        if self._replaces:
            return
        if len(runs) > 1 and (out / DESCRIPTION).exists():
            raise FileExistsError(f"{out} already holds a run; {_ADVICE}")
        if all([run.is_finished() for run in runs]):
            raise FileExistsError(f"{out} already holds this run; to train it again, {_ADVICE}")

    def _staged(self, runs: list[Run]) -> list[Run]:
        places = [self._staging / run.folder.relative_to(self.out) for run in runs]
        staged = [dataclasses.replace(r, folder=p) for r, p in zip(runs, places, strict=True)]
        try:
            for run in staged:  # Seeds that an interrupted replacement finished are kept.
                run.is_finished()
        except (FileExistsError, ValueError):
            shutil.rmtree(self._staging)
        return staged

    def settle(self) -> None:
        if not self._replaces:
            return
        if not all(run.is_finished() for run in self.runs):
            say(f"note: {self.out} keeps its earlier runs, since their replacement is not whole")
            return
        new = [run.folder / name for run in self.runs for name in (WEIGHTS, DESCRIPTION, RESULT)]
        new += [path for run in self.runs for path in run.folder.glob("tensorboard/*")]
        moved = {self.out / path.relative_to(self._staging): path.read_bytes() for path in new}
        old = _run_files(self.out)
        with contextlib.ExitStack() as locks:
            for folder in {path.parent for path in old}:
                locks.enter_context(sole_writer(folder))
            write_together(moved, removing=old)
        shutil.rmtree(self._staging)
        for folder in self.out.glob("seed-*"):
            with contextlib.suppress(OSError):
                folder.rmdir()  # Only if it is now empty.


def find_runs(folder: Path) -> list[Path]:
    """The folder itself if it holds a run, or else its folders of one run per seed."""
    if (folder / DESCRIPTION).exists():
        return [folder]
    runs = sorted(path.parent for path in folder.glob(f"seed-*/{DESCRIPTION}"))
    if not runs:
        problem = f"has no {DESCRIPTION}" if folder.exists() else "does not exist"
        raise ValueError(f"{folder} is no saved agent: it {problem}")
    return runs
