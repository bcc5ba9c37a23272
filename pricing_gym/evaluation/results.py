"""Result files: one policy's score in one environment, with all that is needed to repeat it."""

import hashlib
import json
from typing import Any, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from pricing_gym.envs.registry import problem_of
from pricing_gym.evaluation.episodes import play
from pricing_gym.evaluation.scores import summarise
from pricing_gym.files import Document, Record, library_versions
from pricing_gym.problems.base import INTERFACE

#: Episodes are stored as the means of this many blocks, which is enough to pair two results.
BLOCKS = 100


class CurvePoint(Record):
    steps: int
    seconds: float
    mean: float
    std_error: NonNegativeFloat


class Training(Record):
    algorithm: str
    seed: int
    steps: int
    seconds: NonNegativeFloat
    curve: list[CurvePoint] = []


class Result(Document):
    KIND = "result"
    env: str
    arguments: dict[str, Any]
    policy: str
    #: Tells apart different policies of one name: a digest of the weights or of the source.
    policy_digest: str = ""
    seed: int
    episodes: int = Field(ge=2)
    mean: float
    std_error: NonNegativeFloat
    raw_mean: float
    raw_std_error: NonNegativeFloat
    reference: PositiveFloat
    reference_name: str
    block_means: list[float]
    training: Training | None = None
    versions: dict[str, str]

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if len(self.block_means) != min(BLOCKS, self.episodes):
            raise ValueError(f"there must be {min(BLOCKS, self.episodes)} block_means")
        json.dumps(self.arguments, allow_nan=False)
        return self

    @property
    def setting(self) -> str:
        """Equal for results that may be ranked together, whatever their action modes."""
        return digest(self.env, {k: v for k, v in self.arguments.items() if k not in INTERFACE})


def digest(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:12]


def measure(policy: Any, env: Any, name: str, episodes: int, seed: int, **about: Any) -> Result:
    problem, tally = problem_of(env), play(policy, env, episodes, seed)
    blocks = np.array_split(tally.scores, min(BLOCKS, episodes))
    return Result(
        env=problem.id,
        arguments=problem.arguments,
        policy=name,
        seed=seed,
        block_means=[float(f"{block.mean():.9g}") for block in blocks],
        **vars(summarise(tally)),
        **{"versions": library_versions(), **about},
    )
