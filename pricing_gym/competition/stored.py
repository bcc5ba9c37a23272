"""The files that the games' commands write."""

from typing import Any

from pricing_gym.competition.assessment import Outcome
from pricing_gym.core.documents import Document, Record


class Checkpoint(Record):
    steps: int
    outcome: Outcome


class TrainingRecord(Document):
    """How agents were trained against each other. The curve's last point is the final outcome."""

    KIND = "competition record"
    env: str
    arguments: dict[str, Any]
    play: str
    steps: int
    seed: int
    curve: list[Checkpoint]


class Pairing(Record):
    #: Seller 0's policy, and that of every other seller.
    policy: str
    rivals: str
    outcome: Outcome


class Pairings(Document):
    KIND = "table of pairings"
    env: str
    arguments: dict[str, Any]
    pairings: list[Pairing]
