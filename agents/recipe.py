"""A recipe holds all the settings of one training run. It needs no torch."""

import dataclasses
from typing import Any, Self

from pydantic import TypeAdapter, ValidationError

#: The γ of someone's own environment, which may never terminate.
OUTSIDE_GAMMA = 0.99
#: Someone's own environment steps in Python, so it gets fewer steps by default.
OUTSIDE_STEPS = 300_000


@dataclasses.dataclass(frozen=True, kw_only=True)
class Recipe:
    """The settings that every algorithm has.

    A saved agent that lacks a field takes its default. So a new field's default must mean what
    the algorithm did before it had the field.
    """

    steps: int
    #: Whether `steps` is a limit on all the environment steps, any warm-up included.
    keeps_budget: bool = False
    #: Identifies the log that it learns from, if it takes no steps.
    log_digest: str = ""
    log_episodes: int = 0

    def as_json(self) -> dict[str, Any]:
        return TypeAdapter(type(self)).dump_python(self, mode="json")

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> Self:
        try:
            return TypeAdapter(cls).validate_python(fields)
        except ValidationError as error:
            first = error.errors()[0]
            raise ValueError(f"the recipe's {first['loc'][0]}: {first['msg']}") from None
