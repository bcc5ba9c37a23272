"""A training run's folder. This much of it can be read without torch."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import PositiveFloat, model_validator

from pricing_gym import checks
from pricing_gym.evaluation.recipes import problem_for, recipe_for
from pricing_gym.evaluation.results import CurvePoint
from pricing_gym.files import Document, Record

DESCRIPTION, WEIGHTS, RESULT = "agent.json", "weights.safetensors", "result.json"
MAX_STEPS = 10**12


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
    algorithm: Literal["value", "ppo", "sac", "dqn"]
    recipe: dict[str, Any]
    normalisation: Normalisation
    seed: int
    steps: int
    seconds: float
    curve: list[CurvePoint] = []
    versions: dict[str, str]


@dataclass(frozen=True)
class Run:
    """What to train, and where."""

    env: str
    arguments: dict[str, Any]
    algorithm: str
    recipe: dict[str, Any]
    seed: int
    folder: Path
    name: str
    episodes: int = 2000

    @classmethod
    def plan(
        cls,
        env: str,
        arguments: dict[str, Any],
        algorithm: str,
        folder: Path,
        steps: Any,
        seed: int,
    ) -> Self:
        problem = problem_for(algorithm, env, arguments)
        recipe = recipe_for(algorithm, problem)
        if steps is not None:
            recipe["steps"] = checks.integer("steps", steps, 1, MAX_STEPS)
        folder, seed = folder.resolve(), checks.seed("seed", seed)
        return cls(env, problem.arguments, algorithm, recipe, seed, folder, folder.name)

    def is_finished(self) -> bool:
        """Raises if the folder holds anything but this very run."""
        advice = "choose another folder, or ask to overwrite it (--overwrite)"
        if (self.folder / DESCRIPTION).exists():
            saved = Description.read(self.folder / DESCRIPTION)
            for key in ("env", "arguments", "algorithm", "recipe", "seed"):
                if getattr(saved, key) != getattr(self, key):
                    raise FileExistsError(
                        f"{self.folder} already holds a run with another {key}; {advice}"
                    )
            if not saved.curve:
                raise FileExistsError(f"{self.folder} already holds a saved agent; {advice}")
        elif self.folder.is_file() or _run_files(self.folder):
            raise FileExistsError(
                f"{self.folder} already exists, and holds something else; {advice}"
            )
        return (self.folder / RESULT).exists()

    def interrupted_steps(self) -> int:
        path = self.folder / DESCRIPTION
        return Description.read(path).steps if path.exists() else 0


def _run_files(folder: Path) -> list[Path]:
    names = RESULT, DESCRIPTION, WEIGHTS
    return [
        path for name in names for inner in ("", "seed-*/") for path in folder.glob(inner + name)
    ]


def clear_runs(folder: Path) -> None:
    """Remove the runs' own files, and nothing else."""
    for path in _run_files(folder):
        path.unlink()


def find_runs(folder: Path) -> list[Path]:
    """The folder itself if it holds a run, or else its folders of one run per seed."""
    if (folder / DESCRIPTION).exists():
        return [folder]
    runs = sorted(path.parent for path in folder.glob(f"seed-*/{DESCRIPTION}"))
    if not runs:
        problem = f"has no {DESCRIPTION}" if folder.exists() else "does not exist"
        raise ValueError(f"{folder} is no saved agent: it {problem}")
    return runs


def file_digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()[:12]
