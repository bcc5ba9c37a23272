"""The instances that come with the package, as `instance` dicts."""

import itertools
from typing import Any

import numpy as np

MAX_SPOKES = 25
#: The arguments of `hub_and_spoke`, by which an `instance` may ask for one.
HUB_DEFAULTS = {"spokes": 4, "capacity": 10, "periods": 300, "seed": 0}
#: The chance of a customer in a period, and the share of them who travel on business.
_ARRIVALS = 0.9
_BUSINESS = 0.3


def _segment(arrival: float, weights: list[float], no_purchase: float) -> dict[str, Any]:
    return {"arrival_probability": arrival, "weights": weights, "no_purchase": no_purchase}


def parallel_flights() -> dict[str, Any]:
    """Return three flights on one route, each with a low and a high fare.

    The example is attributed to Bront, Méndez-Díaz and Vulcano (2009). The parameters are those of
    Stefan Glogger's master's thesis (github.com/gloggerS/RL-and-AI-in-Revenue-Management).
    """
    return {
        "periods": 300,
        "capacities": [18, 30, 24],
        "incidence": [[1, 1, 0, 0, 0, 0], [0, 0, 1, 1, 0, 0], [0, 0, 0, 0, 1, 1]],
        "fares": [400, 800, 500, 1000, 300, 600],
        "segments": [
            _segment(0.1, [0, 5, 0, 10, 0, 1], 5),
            _segment(0.15, [5, 0, 1, 0, 10, 0], 20),
            _segment(0.2, [10, 8, 6, 4, 3, 1], 10),
            _segment(0.05, [8, 10, 4, 6, 1, 3], 5),
        ],
    }


def _trips(spokes: int) -> list[list[tuple[int, ...]]]:
    """Return each trip's itineraries.

    A spoke has four legs: early and late to the hub, and then back.
    """
    inbound = [(4 * spoke, 4 * spoke + 1) for spoke in range(spokes)]
    outbound = [(4 * spoke + 2, 4 * spoke + 3) for spoke in range(spokes)]
    trips: list[list[tuple[int, ...]]] = [[(early,), (late,)] for early, late in inbound + outbound]
    for origin, destination in itertools.permutations(range(spokes), 2):
        (early_in, late_in) = inbound[origin]
        (early_out, late_out) = outbound[destination]
        trips.append([(early_in, early_out), (early_in, late_out), (late_in, late_out)])
    return trips


def hub_and_spoke(spokes: int, capacity: int, periods: int, seed: int) -> dict[str, Any]:
    """Return a hub with two flights a day to and from each spoke, and two fares on each itinerary.

    Each trip has leisure customers, who consider its low fares only, and business customers, who
    consider all and prefer the low ones.
    """
    generator = np.random.default_rng(seed)
    trips = _trips(spokes)
    routes = [route for trip in trips for route in trip * 2]
    fares = list[float]()
    segments = []
    for trip, share in zip(trips, generator.dirichlet(np.full(len(trips), 3.0)), strict=True):
        count = len(trip)
        first = len(fares)
        low = generator.uniform(80, 160) * len(trip[0]) ** 0.7 * generator.uniform(0.9, 1.1, count)
        fares += np.rint([*low, *low * generator.uniform(2, 3)]).tolist()
        leisure, business = np.zeros((2, len(routes)))
        leisure[first : first + count] = generator.uniform(2, 10, count)
        liking = generator.uniform(2, 10, count)
        business[first : first + 2 * count] = [*liking, *liking / 2]
        for weights, part in ((leisure, 1 - _BUSINESS), (business, _BUSINESS)):
            no_purchase = generator.uniform(2, 6)
            segments.append(_segment(_ARRIVALS * share * part, weights.tolist(), no_purchase))
    return {
        "periods": periods,
        "capacities": [capacity] * (4 * spokes),
        "incidence": [[int(leg in route) for route in routes] for leg in range(4 * spokes)],
        "fares": fares,
        "segments": segments,
    }
