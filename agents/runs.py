"""A training run's folder. This much of it can be read without torch."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import gymnasium as gym
from pydantic import PositiveFloat, field_validator, model_validator

from pricing_gym.agents.algorithms import ALGORITHMS, recipe_for, recipe_with_log, setting_for
from pricing_gym.agents.logs import Log, read_log
from pricing_gym.agents.recipe import Recipe
from pricing_gym.core import checks
from pricing_gym.core.documents import Document, Record
from pricing_gym.envs.registry import check_stored_arguments
from pricing_gym.envs.settings import Setting
from pricing_gym.evaluation.episodes import enough
from pricing_gym.evaluation.matching import check_observations, check_spaces
from pricing_gym.results.files import STEP_ROUNDING, CurvePoint, Result

DESCRIPTION = "agent.json"
WEIGHTS = "weights.safetensors"
RESULT = "result.json"
#: A run's scores in the other tasks of a suite that share its training.
FURTHER_RESULT = "result.{task}.json"
#: What `train --play` and `compete` write. They hold no leaderboard rows.
TRAINING_RECORD = "competition.json"
PAIRINGS = "pairings.json"
_EPISODES = 2000
ADVICE = "choose another folder, or ask to overwrite it (--overwrite)"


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

    @model_validator(mode="after")
    def _opens_no_other_file(self) -> Self:
        check_stored_arguments(self.env, self.arguments)
        return self

    def typed_recipe(self) -> Recipe:
        return ALGORITHMS[self.algorithm].recipe_class.from_json(self.recipe)

    def setting(self, folder: Path) -> Setting:
        if self.env not in gym.registry:
            # A file never names a module to import: opening one must run no code.
            raise ValueError(
                f"{folder} was trained on {self.env}, which is not registered here; first import "
                f"the module that registers it or, in a command, write module:{self.env}"
            )
        return Setting(self.env, self.arguments)


def _as_test_of(trained: Setting, test: Setting) -> Setting:
    """Return the test setting in the training's action mode. Raises if the spaces differ."""
    then = trained.problem()
    now = test.problem()
    try:
        if then and now:
            check_observations(then.arguments, now.arguments)
            if not test.names("actions"):
                test = test.changed(actions=then.actions.mode)
        env = test.make()
        check_spaces(trained.make(), env.observation_space, env.action_space)
    except ValueError as error:
        raise ValueError(f"the agent could not be scored in the test: {error}") from None
    return test.in_full()


@dataclass(frozen=True)
class Run:
    """What to train, and where."""

    setting: Setting
    algorithm: str
    recipe: Recipe
    seed: int
    folder: Path
    name: str
    #: Where it is scored, which may be where it is trained.
    test: Setting
    episodes: int
    #: The suite that it is trained for, if any.
    suite: str = ""
    #: What it learns from, in place of steps.
    log: Log | None = field(default=None, compare=False, repr=False)

    @classmethod
    def plan(
        cls,
        setting: Setting,
        algorithm: str,
        folder: Path,
        steps: Any,
        seed: int,
        test: Setting | None = None,
    ) -> Self:
        """Check what is asked for. Training never takes more than `steps`, if they are given."""
        setting = setting_for(algorithm, setting)
        recipe = recipe_for(algorithm, setting, steps)
        folder = folder.resolve()
        seed = checks.seed("seed", seed)
        test = setting if test is None else _as_test_of(setting, test)
        episodes = enough(_EPISODES, test.problem())
        return cls(setting, algorithm, recipe, seed, folder, folder.name, test, episodes)

    def with_log(self, log: Any) -> Self:
        """Return the run that learns from a log, as `Task.log` gives it, in place of steps."""
        if self.recipe.keeps_budget:
            raise ValueError("a run learns from a log or from steps; give only one of them")
        checked = read_log(log, self.setting)
        return replace(
            self, recipe=recipe_with_log(self.algorithm, self.setting, checked), log=checked
        )

    def _refuse_other(self, folder: Path, *keys: str) -> Description:
        saved = Description.read(folder / DESCRIPTION)
        if not self.setting.matches(saved.env, saved.arguments):
            key = "arguments" if saved.env == self.setting.id else "env"
            raise FileExistsError(f"{folder} already holds a run with another {key}; {ADVICE}")
        recipe = saved.typed_recipe()
        if "seed" not in keys:  # Each seed of a row has a log of its own.
            recipe = replace(recipe, log_digest=self.recipe.log_digest)
        for key in ("algorithm", "recipe", *keys):
            if (recipe if key == "recipe" else getattr(saved, key)) != getattr(self, key):
                raise FileExistsError(f"{folder} already holds a run with another {key}; {ADVICE}")
        if (folder / RESULT).exists():
            scored = Result.read(folder / RESULT)
            if not self.test.in_full().matches(scored.env, scored.arguments):
                raise FileExistsError(f"{folder} already holds a run with another test; {ADVICE}")
        return saved

    def _has_only_its_score(self) -> bool:
        """Return whether the folder holds this run's score, whose weights were not kept."""
        if not (self.folder / RESULT).exists() or (self.folder / WEIGHTS).exists():
            return False
        training = Result.read(self.folder / RESULT).training
        steps = self.recipe.steps
        if training is None or abs(training.steps - steps) > STEP_ROUNDING * steps:
            return False
        if (training.algorithm, training.seed) != (self.algorithm, self.seed):
            return False
        return self.setting.matches(training.env, training.arguments or {})

    def is_finished(self) -> bool:
        """Return whether the run has its score. Raises if its folder holds anything else."""
        if (self.folder / DESCRIPTION).exists():
            if not self._refuse_other(self.folder, "seed").curve:
                raise FileExistsError(f"{self.folder} already holds a saved agent; {ADVICE}")
        elif self.folder.is_file() or (run_files(self.folder) and not self._has_only_its_score()):
            raise FileExistsError(
                f"{self.folder} already exists, and holds something else; {ADVICE}"
            )
        return (self.folder / RESULT).exists()

    def check_siblings(self) -> None:
        """Refuse other runs in the folder that differ by more than their seed: they form a row."""
        if self.folder.match("seed-*"):
            for path in self.folder.parent.glob(f"seed-*/{DESCRIPTION}"):
                if path.parent != self.folder:
                    self._refuse_other(path.parent)

    def interrupted_steps(self) -> int:
        path = self.folder / DESCRIPTION
        return Description.read(path).steps if path.exists() else 0


def run_files(folder: Path) -> list[Path]:
    names = RESULT, DESCRIPTION, WEIGHTS, FURTHER_RESULT.format(task="*")
    return [
        path for name in names for inner in ("", "seed-*/") for path in folder.glob(inner + name)
    ]


def find_runs(folder: Path) -> list[Path]:
    """The folder itself if it holds a run, or else its folders of one run per seed."""
    if (folder / DESCRIPTION).exists():
        return [folder]
    runs = sorted(path.parent for path in folder.glob(f"seed-*/{DESCRIPTION}"))
    if not runs:
        problem = f"has no {DESCRIPTION}" if folder.exists() else "does not exist"
        raise ValueError(f"{folder} is no saved agent: it {problem}")
    return runs
