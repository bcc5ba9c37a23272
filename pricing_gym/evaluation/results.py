"""Result files: one policy's score in one environment, with all that is needed to repeat it."""

import contextlib
import dataclasses
import json
import re
import warnings
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from pricing_gym.core.documents import Document, Record
from pricing_gym.core.files import digest, library_versions
from pricing_gym.core.problem import INTERFACE
from pricing_gym.envs.registry import PROBLEMS, make_problem
from pricing_gym.envs.settings import Setting
from pricing_gym.evaluation.episodes import MAX_EPISODES, enough, play
from pricing_gym.evaluation.exact import reference_of
from pricing_gym.evaluation.policies import PolicyLike
from pricing_gym.evaluation.scores import (
    Score,
    ScoreOverTasks,
    has_fewer_prices,
    noting_price_limits,
    summarise,
)
from pricing_gym.evaluation.stacks import Stack

#: Episodes are stored as the means of this many blocks, which is enough to pair two results.
BLOCKS = 100
#: How a baseline's digest starts. One of ours has none until its rule is revised.
BASELINE = "baseline-"
REVISION = f"{BASELINE}revision-"
#: Far beyond any real score, and small enough that a report's sums cannot overflow.
_LARGEST_AMOUNT, _LARGEST_SHARE = 1e60, 1e30
_PROBE_EPISODES, _PROBE_SEED = 100, 1_000_033
_SINCE_VERSION_2 = {"registered", "by_task", "file"}
Steps = Annotated[int, Field(ge=0, le=10**18)]


class CurvePoint(Record):
    steps: Steps
    seconds: float
    mean: float
    std_error: NonNegativeFloat


class Training(Record):
    algorithm: str
    seed: int
    steps: Steps
    seconds: float = Field(ge=0, le=_LARGEST_AMOUNT)
    curve: list[CurvePoint] = []

    @classmethod
    def elsewhere(cls, number: int, steps: int = 0) -> Self:
        """One of a row's seeds, of which little more is known. A zero stands for unknown."""
        return cls(algorithm="", seed=number, steps=steps, seconds=0)


class Registered(Record):
    """What a report must know of an id that is not ours, since it may not be registered there."""

    #: The arguments that differ from the registered ones.
    changed: list[str]
    #: Of someone's own environment, and "" for a preset.
    code_digest: str


class TaskScore(Record):
    mean: float
    std_error: NonNegativeFloat
    raw_mean: float
    raw_std_error: NonNegativeFloat
    reference: PositiveFloat
    reference_name: str
    episodes: int


class Result(Document):
    """Version 2 adds `registered`, `by_task` and `file`, and lets the reference be null."""

    KIND, VERSION = "result", 2
    env: str
    arguments: dict[str, Any]
    policy: str
    #: Tells apart different policies of one name: a digest of the weights or of the source.
    policy_digest: str = ""
    seed: int
    episodes: int = Field(ge=2, le=MAX_EPISODES)
    mean: float
    std_error: NonNegativeFloat
    raw_mean: float
    raw_std_error: NonNegativeFloat
    reference: PositiveFloat | None
    reference_name: str | None
    block_means: list[float]
    training: Training | None = None
    versions: dict[str, str]
    registered: Registered | None = None
    by_task: list[TaskScore] = []
    #: The name of a network's file, whose data are among the arguments.
    file: str = ""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if len(self.block_means) != min(BLOCKS, self.episodes):
            raise ValueError(f"there must be {min(BLOCKS, self.episodes)} block_means")
        if self.reference is None and not self.registered:
            raise ValueError("it lacks its reference")
        curve = self.training.curve if self.training else []
        amounts = [self.mean, self.std_error, self.raw_mean, self.raw_std_error, *self.block_means]
        largest = max(map(abs, [*amounts, *(point.mean for point in curve)]))
        reference = self.reference or 0.0
        if max(largest, reference) > _LARGEST_AMOUNT or 0 < reference < largest / _LARGEST_SHARE:
            raise ValueError(f"no score holds an amount of {max(largest, reference):g}")
        json.dumps(self.arguments, allow_nan=False)
        return self

    def as_json(self) -> dict[str, Any]:
        """In the oldest format that can hold it, so that earlier releases open what they can."""
        if any(getattr(self, name) for name in _SINCE_VERSION_2):
            return super().as_json() | {"format_version": 2}
        return self.model_dump(mode="json", exclude=_SINCE_VERSION_2) | {"format_version": 1}

    def todays_reference(self) -> tuple[float | None, str | None]:
        """Its own, unless this version has another kind for its problem, which is then computed."""
        if self.env in PROBLEMS and self.reference_name != "optimum":
            with contextlib.suppress(ValueError):  # Its arguments may be a later version's.
                solver = make_problem(self.env, self.arguments).solver()
                if solver.reference_name != self.reference_name:
                    return float(solver.reference()), solver.reference_name
        return self.reference, self.reference_name

    def as_score(self) -> Score:
        fields = self.model_dump(include=set(TaskScore.model_fields))
        parts = tuple(Score(**each.model_dump()) for each in self.by_task)
        score = ScoreOverTasks(**fields, parts=parts) if parts else Score(**fields)
        return noting_price_limits(score, {} if self.code_digest else self.arguments)

    @property
    def knows_truth(self) -> bool:
        """Whether the reference is that of a seller who is told what this one was not."""
        tasks = self.arguments.get("tasks")
        every = [self.arguments, *(tasks if isinstance(tasks, list) else [])]
        return not self.code_digest and any(isinstance(a, dict) and a.get("truth") for a in every)

    @property
    def has_fewer_prices(self) -> bool:
        """Whether the policy had a grid or a range of prices that the reference ignores."""
        return not self.code_digest and has_fewer_prices(self.arguments, self.reference_name)

    @property
    def code_digest(self) -> str:
        return self.registered.code_digest if self.registered else ""

    @property
    def is_baseline(self) -> bool:
        is_users = self.policy_digest and not self.policy_digest.startswith(BASELINE)
        return not (self.training or is_users)

    @property
    def revision(self) -> int | None:
        """Of the rule, if this is one of our baselines."""
        found = re.fullmatch(f"(?:{REVISION}([0-9]{{1,9}}))?", self.policy_digest)
        return int(found[1] or 0) if found and not self.training else None

    @property
    def action_mode(self) -> str | None:
        return None if self.code_digest else self.arguments.get("actions")

    @property
    def changed(self) -> list[str]:
        """The arguments that differ from the id's defaults."""
        if self.registered:
            return self.registered.changed
        return _changed(self.env, self.arguments) if self.env in PROBLEMS else list(self.arguments)

    @property
    def problem_arguments(self) -> dict[str, Any]:
        """All but our action modes. In someone's own environment, any argument may matter."""
        return {k: v for k, v in self.arguments.items() if self.code_digest or k not in INTERFACE}

    @property
    def setting(self) -> str:
        """Equal for results that may be ranked together."""
        return digest(self.env + self.code_digest, self.problem_arguments)


def setting_digest(env_id: str, arguments: dict[str, Any]) -> str:
    """`Result.setting` for one of our problems, from its arguments in full."""
    return digest(env_id, {key: value for key, value in arguments.items() if key not in INTERFACE})


def slug(text: str, most: int) -> str:
    """A user's text, as part of a file's name."""
    return re.sub(r"[^A-Za-z0-9_-]+", "_", text)[:most]


def file_name(env_id: str, policy: str, key: str) -> str:
    return f"{slug(env_id, 40)}.{slug(policy, 40)}.{key}.json"


def _changed(env_id: str, arguments: dict[str, Any]) -> list[str]:
    problem = Setting(env_id).problem()
    return [k for k, v in arguments.items() if not problem or v != problem.arguments.get(k)]


def behaviour_digest(policy: PolicyLike, env: Any) -> str:
    """A fingerprint of how a policy acts, for one whose weights cannot be read."""
    with warnings.catch_warnings(action="ignore"):  # Scoring it says the same.
        stack = Stack(env)
        scores = play(policy, stack, enough(_PROBE_EPISODES, stack.problem), _PROBE_SEED).scores
    return digest(f"{scores.mean():.7g}", f"{scores.std():.3g}")


def measure(
    policy: PolicyLike,
    env: Any,
    setting: Setting,
    name: str,
    episodes: int,
    seed: int,
    deterministic: bool = True,
    **about: Any,
) -> Result:
    """Score a policy in `env`, whose innermost environment `setting` made."""
    played = play(policy, stack := Stack(env), episodes, seed, deterministic)
    score, estimates = summarise(played, reference_of(stack.example))
    arguments = setting.in_full().arguments
    if setting.id not in PROBLEMS:
        changed = _changed(setting.id, arguments)
        about["registered"] = Registered(changed=changed, code_digest=setting.code_digest())
    fields = {name: getattr(score, name) for name in TaskScore.model_fields}
    blocks = np.array_split(estimates, min(BLOCKS, episodes))
    return Result(
        env=setting.id,
        arguments=arguments,
        policy=name,
        file=setting.file,
        seed=seed,
        block_means=[float(f"{block.mean():.9g}") for block in blocks],
        by_task=[TaskScore(**dataclasses.asdict(each)) for each in score.by_task],
        **fields,
        **{"versions": library_versions(), **about},
    )
