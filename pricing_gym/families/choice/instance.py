"""The data of a network whose customers choose by the multinomial logit model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pricing_gym.core import Array, checks
from pricing_gym.families.choice.offer_sets import (
    Groups,
    Segments,
    best_sets,
    find_groups,
    purchase_chances,
)
from pricing_gym.families.network.instance import (
    SLACK,
    Instance,
    check_earnings,
    check_size,
    read_flights,
    read_table,
)

MAX_SEGMENTS = 5000
#: Searching this many entries of listed subsets takes as long as solving an ordinary state.
_ENTRIES_IN_A_STATE = 1000
_FLIGHTS = ("periods", "capacities", "incidence", "fares")
_SEGMENT = ("arrival_probability", "weights", "no_purchase")


@dataclass(frozen=True, kw_only=True)
class ChoiceInstance(Instance):
    """A network whose customers choose among the open products. It has one demand mode.

    `arrival_probabilities` are the sales of a seller with seats to spare.
    """

    segments: Segments
    groups: Groups

    @property
    def effort(self) -> int:
        return 1 + len(self.groups.listings) // _ENTRIES_IN_A_STATE

    def sale_chances(self, offers: Array, period: Array | int = 0, mode: Array | int = 0) -> Array:
        return purchase_chances(self.segments, offers)

    def best_offers(self, costs: Array, seats: Array) -> Array:
        return best_sets(self.groups, (self.fares - costs) * self.fits(seats))[0]

    def best_gain(self, gains: Array, period: Array | int = 0, mode: Array | int = 0) -> Array:
        return best_sets(self.groups, gains)[1].sum(1)

    def as_json(self) -> dict[str, Any]:
        flights = {key: np.asarray(getattr(self, key)).tolist() for key in _FLIGHTS}
        rows = zip(*(part.tolist() for part in self.segments), strict=True)
        return flights | {"segments": [dict(zip(_SEGMENT, row, strict=True)) for row in rows]}


def _read_segments(value: Any, products: int) -> Segments:
    rows = []
    for place, entry in enumerate(checks.items("instance['segments']", value, MAX_SEGMENTS)):
        given = checks.fields(name := f"instance['segments'][{place}]", entry, _SEGMENT, ["name"])
        arrival = checks.number(f"{name}['arrival_probability']", given[_SEGMENT[0]], 0, 1)
        weights = read_table(given, "weights", {"products": products}, checks.HUGE, name)
        if ((weights > 0) & (weights < checks.TINY)).any():
            raise checks.refusal(
                f"{name}['weights']", f"0, or from {checks.TINY:g}", given["weights"]
            )
        rows.append(
            (arrival, weights, checks.number(f"{name}['no_purchase']", given["no_purchase"], 0))
        )
    segments = Segments(*(np.array(column) for column in zip(*rows, strict=True)))
    if segments.arrivals.sum() > 1 + SLACK:
        raise ValueError(
            "instance['segments']: each one's 'arrival_probability' is a chance in one period, so "
            f"they must sum to at most 1, not {segments.arrivals.sum():.9g}"
        )
    return segments


def from_dict(value: Any) -> ChoiceInstance:
    given = checks.fields("instance", value, [*_FLIGHTS, "segments"], ["name"])
    periods, seats, incidence, fares = read_flights(given)
    segments = _read_segments(given["segments"], len(fares))
    check_size(periods, 1, max(segments.weights.shape), len(seats), int(seats.max()))
    groups = find_groups(segments)
    offers, _ = best_sets(groups, fares[None] * ((seats == 0) @ incidence == 0))
    sales = np.broadcast_to(purchase_chances(segments, offers), (periods, 1, len(fares)))
    instance = ChoiceInstance(
        seats, incidence, fares, sales, np.ones((periods, 1, 1)), segments=segments, groups=groups
    )
    check_earnings(instance)
    return instance
