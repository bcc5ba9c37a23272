"""Result files: one policy's score in one environment, with all that is needed to repeat it."""

import functools
import json
import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from pricing_gym.core.documents import Document, Record
from pricing_gym.core.files import digest
from pricing_gym.core.problem import problem_arguments
from pricing_gym.envs.registry import PROBLEMS, check_stored_arguments
from pricing_gym.envs.sampling import with_rounded_tasks
from pricing_gym.envs.settings import Setting
from pricing_gym.evaluation.episodes import MAX_EPISODES
from pricing_gym.evaluation.exact import has_fewer_prices
from pricing_gym.evaluation.scores import Score

#: Episodes are stored as the means of this many blocks, which is enough to pair two results.
BLOCKS = 100
#: How a baseline's digest starts. One of ours has none until its rule is revised.
BASELINE = "baseline-"
REVISION = f"{BASELINE}revision-"
#: Our algorithms that learn from the problem's equations, and the baselines that ignore them.
MODEL_BASED_ALGORITHMS = ("value",)
MODEL_FREE_BASELINES = ("random", "accept_all", "offer_all")
NAIVE_POLICIES = ("fixed_price", "accept_all", "offer_all")
#: The baselines that are exact solutions, and so no heuristics.
OPTIMAL_POLICIES = ("optimal", "best_response", "equilibrium")
#: The start of a member that is known only by a number or a source, and not by its weights.
BY_PLACE = "place-"
#: A baseline is ours or was registered, a learner was trained, and a heuristic was recorded as
#: untrained. Of any other policy, nobody has said.
Kind = Literal["baseline", "heuristic", "learner", "other"]
#: Whole rollouts make a run's steps differ from those of its recipe, by this share at most.
STEP_ROUNDING = 0.15
#: Far beyond any real score, and small enough that a report's sums cannot overflow.
_LARGEST_AMOUNT, _LARGEST_SHARE = 1e60, 1e30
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
    #: What `train` was given as its steps, or None for the recipe's.
    asked_steps: Steps | None = None
    #: The recipe's steps, if `train` was given none.
    default_steps: Steps = 0
    #: The steps of a warm-up that an earlier release left out of `steps`.
    uncounted_steps: Steps = 0
    #: Whether it learnt from a log alone, and that log's episodes if they are known.
    from_logs: bool = False
    log_episodes: Steps = 0
    #: The return that its maker expected of it.
    claim: float | None = Field(default=None, ge=-_LARGEST_AMOUNT, le=_LARGEST_AMOUNT)
    seconds: float = Field(ge=0, le=_LARGEST_AMOUNT)
    curve: list[CurvePoint] = []
    #: The id and the full arguments that it was trained on, where they are known.
    env: str = ""
    arguments: dict[str, Any] | None = None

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
    #: Of someone's own finite problem: its code, and its optimum.
    definition_digest: str = ""


class TaskScore(Record):
    mean: float
    std_error: NonNegativeFloat
    raw_mean: float
    raw_std_error: NonNegativeFloat
    reference: PositiveFloat
    reference_name: str
    episodes: int


class Result(Document):
    """One policy's score in one environment. Files of earlier formats are migrated when read."""

    KIND = "result"
    VERSION = 4
    format_version: int = 4
    env: str
    arguments: dict[str, Any]
    policy: str
    kind: Kind
    #: Of the rule, for one of our baselines.
    revision: int | None = None
    uses_model: bool
    deterministic: bool = True
    #: Which of its row's training seeds it is. Results with equal members are of one policy.
    member: str = ""
    #: Tells whether a stored result is still the policy's: a digest of its weights or its source.
    policy_digest: str = ""
    seed: int
    episodes: int = Field(ge=2, le=MAX_EPISODES)
    #: Fewer than `episodes`, where rare episodes called for more.
    asked_episodes: int
    mean: float
    std_error: NonNegativeFloat
    raw_mean: float
    raw_std_error: NonNegativeFloat
    reference: PositiveFloat | None
    reference_name: str | None
    block_means: list[float]
    #: The part of `std_error` that the spread of `block_means` does not show.
    extra_error: float = Field(0.0, ge=0, le=_LARGEST_AMOUNT)
    notes: list[str] = []
    training: Training | None = None
    versions: dict[str, str]
    registered: Registered | None = None
    by_task: list[TaskScore] = []
    #: The name of a network's file, whose data are among the arguments.
    file: str = ""
    #: The argument that the command swept over, as a dotted key.
    sweep: str = ""
    #: The suite that the command ran, if any. Suites share tasks, and rank them by different rules.
    suite: str = ""
    #: These are not stored: the folder that it was read from, whether it had format 1 or 2, and
    #: for such results, which of several ways to play one policy it is of.
    folder: str = Field("", exclude=True)
    is_migrated: bool = Field(False, exclude=True)
    variant: int = Field(0, exclude=True)

    @model_validator(mode="before")
    @classmethod
    def _migrate(cls, data: Any) -> Any:
        version = data.get("format_version", cls.VERSION) if isinstance(data, dict) else cls.VERSION
        if version < 3:
            data = data | _identity_before_format_3(data) | {"is_migrated": True}
        if version < 4:
            data = data | _counts_before_format_4(data) | {"format_version": cls.VERSION}
        return data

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
            raise ValueError(f"it holds an impossibly large amount, {max(largest, reference):g}")
        json.dumps(self.arguments, allow_nan=False)
        check_stored_arguments(self.env, self.arguments)
        if self.training:
            check_stored_arguments(self.training.env, self.training.arguments or {})
        return self

    def as_score(self) -> Score:
        limited = self.has_fewer_prices
        parts = tuple(Score(**each.model_dump(), has_fewer_prices=limited) for each in self.by_task)
        fields = self.model_dump(include=set(TaskScore.model_fields))
        return Score(**fields, by_task=parts, has_fewer_prices=limited, notes=tuple(self.notes))

    @property
    def knows_truth(self) -> bool:
        """Whether the reference is that of a seller who is told what this one was not."""
        tasks = self.arguments.get("tasks")
        every = [self.arguments, *(tasks if isinstance(tasks, list) else [])]
        if self.arguments.get("task_features") is False and not self.code_digest:
            return True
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
        return self.kind == "baseline"

    @property
    def was_trained_elsewhere(self) -> bool:
        return bool(self.training and not self.training.algorithm)

    @property
    def from_logs(self) -> bool:
        return bool(self.training and self.training.from_logs)

    @property
    def action_mode(self) -> str | None:
        return None if self.code_digest else self.arguments.get("actions")

    @property
    def training_steps(self) -> int:
        """All the steps that its training took, or 0 if they are not known."""
        return self.training.steps + self.training.uncounted_steps if self.training else 0

    @property
    def changed(self) -> list[str]:
        """The arguments that differ from the id's defaults."""
        if self.registered:
            return self.registered.changed
        return (
            changed_arguments(self.env, self.arguments)
            if self.env in PROBLEMS
            else list(self.arguments)
        )

    @property
    def problem_arguments(self) -> dict[str, Any]:
        """All but our action modes. In someone's own environment, any argument may matter."""
        return dict(self.arguments) if self.code_digest else problem_arguments(self.arguments)

    @property
    def setting(self) -> str:
        """Equal for results that may be ranked together."""
        code = self.code_digest + (self.registered.definition_digest if self.registered else "")
        return digest(self.env + code, with_rounded_tasks(self.problem_arguments))


def _identity_before_format_3(data: dict[str, Any]) -> dict[str, Any]:
    """Return the fields that formats 1 and 2 left to be read from a name and a digest."""
    name, policy_digest = (str(data.get(key, "")) for key in ("policy", "policy_digest"))
    training = data["training"] if isinstance(data.get("training"), dict) else {}
    if training or (policy_digest and not policy_digest.startswith(BASELINE)):
        is_learner = training.get("algorithm") or training.get("steps")
        return {
            "kind": "learner" if is_learner else "other",
            "uses_model": "(model)" in name or training.get("algorithm") in MODEL_BASED_ALGORITHMS,
            "member": policy_digest,
        }
    found = re.fullmatch(f"(?:{REVISION}([0-9]{{1,9}}))?", policy_digest)
    return {
        "kind": "baseline",
        "revision": int(found[1] or 0) if found else None,
        "uses_model": name not in MODEL_FREE_BASELINES,
    }


def _counts_before_format_4(data: dict[str, Any]) -> dict[str, Any]:
    """Return the fields that say what was asked for, and what was left uncounted."""
    counts = {"asked_episodes": data.get("episodes")}
    training = data.get("training")
    if isinstance(training, dict) and training.get("algorithm"):
        # Only the actor-critic, and the one suite that had budgets, counted the warm-up.
        has_counted = training["algorithm"] == "actor_critic" or data.get("suite") == "challenge"
        steps = {
            "asked_steps": training.get("steps"),
            "uncounted_steps": 25_600 * (not has_counted),
        }
        counts["training"] = training | steps
    return counts


def setting_digest(env_id: str, arguments: dict[str, Any]) -> str:
    """`Result.setting` for one of our problems, from its arguments in full."""
    return digest(env_id, with_rounded_tasks(problem_arguments(arguments)))


def slug(text: str, most: int) -> str:
    """A user's text, as part of a file's name."""
    return re.sub(r"[^A-Za-z0-9_-]+", "_", text)[:most]


def file_name(env_id: str, policy: str, key: str) -> str:
    return f"{slug(env_id, 40)}.{slug(policy, 40)}.{key}.json"


@functools.cache
def _our_defaults(env_id: str) -> dict[str, Any]:
    return Setting(env_id).in_full().arguments


def changed_arguments(env_id: str, arguments: dict[str, Any]) -> list[str]:
    if Setting(env_id).is_outside:
        return list(arguments)
    defaults = _our_defaults(env_id) if env_id in PROBLEMS else Setting(env_id).in_full().arguments
    return [key for key, value in arguments.items() if value != defaults.get(key)]
