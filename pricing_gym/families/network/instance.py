"""An airline network's data: given as a dict, or drawn by the thesis's generators."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pricing_gym.core import Array, checks

MAX_LEGS = 200
MAX_PRODUCTS = 5_000
MAX_MODES = 100
MAX_SEATS = 10_000
MAX_PERIODS = 100_000
#: The most entries in a table over periods, modes, and products or seats.
MAX_CELLS = 100_000_000
#: Rounding may put a period's probabilities this far above 1.
SLACK = 1e-6
_FARE_RANGE = 100

_REQUIRED = ("periods", "capacities", "incidence", "fares", "arrival_probabilities")
_MODES = ("mode_transitions", "initial_mode")
_NOTES = ("name", "model", "modes", "values")


@dataclass(frozen=True)
class Instance:
    capacities: Array
    #: Legs × products: 1 where a product takes a seat.
    incidence: Array
    fares: Array
    #: Periods × modes × products.
    arrival_probabilities: Array
    #: Periods × modes × next modes.
    mode_transitions: Array
    initial_mode: int = 0

    @property
    def periods(self) -> int:
        return len(self.arrival_probabilities)

    @property
    def modes(self) -> int:
        return self.mode_transitions.shape[1]

    @property
    def legs(self) -> int:
        return len(self.capacities)

    @property
    def products(self) -> int:
        return len(self.fares)

    @cached_property
    def routes(self) -> Array:
        """Each product's legs, padded with −1."""
        routes = np.full((self.products, int(self.incidence.sum(0).max())), -1)
        for route, column in zip(routes, self.incidence.T, strict=True):
            route[: int(column.sum())] = np.flatnonzero(column)
        return routes

    @cached_property
    def mode_chances(self) -> Array:
        """The chance of each mode in each period."""
        chances = np.zeros((self.periods, self.modes))
        chances[0, self.initial_mode] = 1
        for period in range(self.periods - 1):
            chances[period + 1] = chances[period] @ self.mode_transitions[period]
        return chances

    @cached_property
    def demand_to_come(self) -> Array:
        """Each product's expected requests from a period on, given that period's mode."""
        demand = self.arrival_probabilities.copy()
        for period in reversed(range(self.periods - 1)):
            demand[period] += self.mode_transitions[period] @ demand[period + 1]
        return demand

    @cached_property
    def fare_unit(self) -> float:
        """The solvers' unit: the highest fare, unless that would make the usual ones vanish."""
        requests = np.einsum("nm,nmf->f", self.mode_chances, self.arrival_probabilities)
        usual = np.average(self.fares, weights=requests * self.fits(self.capacities))
        return float(min(self.fares.max(), _FARE_RANGE * usual))

    @property
    def load_factor(self) -> float:
        """The seats that a season's requests are expected to ask for, over all seats."""
        requests = self.demand_to_come[0, self.initial_mode]
        return float((self.incidence @ requests).sum() / self.capacities.sum())

    def fits(self, seats: Array) -> Array:
        """Return which products have a seat on each of their legs, shaped (lanes, products)."""
        return (seats == 0) @ self.incidence == 0

    @property
    def effort(self) -> int:
        """How many ordinary states take as long to solve as one of these."""
        return 1

    def sale_chances(self, offers: Array, period: Array | int, mode: Array | int) -> Array:
        """Return the chance of selling each product, when those that are open and fit
        are `offers`.
        """
        return offers * self.arrival_probabilities[period, mode]

    def best_offers(self, costs: Array, seats: Array) -> Array:
        """Return which products to open, given each sale's opportunity cost.

        Both are shaped (lanes, products).
        """
        return self.fares >= costs

    def best_gain(self, gains: Array, period: Array | int, mode: Array | int) -> Array:
        """Return the most that a period can add in each lane, given each sale's gain, which is 0
        where it has no seat.
        """
        return (np.maximum(gains, 0) * self.arrival_probabilities[period, mode]).sum(1)

    def as_json(self) -> dict[str, Any]:
        return {key: np.asarray(getattr(self, key)).tolist() for key in _REQUIRED + _MODES}


def check_size(periods: int, modes: int, products: int, legs: int, most_seats: int) -> None:
    width = max(products, legs * (most_seats + 1), modes)
    name = "periods × modes × (products, or legs × seats)"
    checks.integer(name, periods * modes * width, 1, MAX_CELLS)


def generate(
    spokes: int, capacity: int, seed: int, intensities: list[float], transitions: Array
) -> Instance:
    """Draw the thesis's hub, with a leg to and a leg from each spoke, under these demand modes."""
    legs = 2 * spokes
    (periods, modes, _) = transitions.shape
    check_size(periods, modes, legs + spokes**2, legs, capacity)
    single = np.eye(legs)
    pairs = [single[i] + single[spokes + j] for i in range(spokes) for j in range(spokes)]
    incidence = np.ascontiguousarray(np.vstack([single, *pairs]).T)
    generator = np.random.default_rng(seed)
    fares = generator.uniform(50, 50 + 100 * incidence.sum(0))
    mix = generator.dirichlet(np.ones(len(fares)), size=modes)
    arrivals = np.tile(mix * np.array(intensities)[:, None], (periods, 1, 1))
    return Instance(np.full(legs, capacity), incidence, fares, arrivals, transitions)


def built_in() -> dict[str, Any]:
    """Return the default network: two legs in a row, with a low and a high fare on each trip.

    High fares book late.
    """
    early = [0.22, 0.02, 0.18, 0.02, 0.2, 0.01]
    late = [0.08, 0.12, 0.06, 0.1, 0.06, 0.1]
    return {
        "periods": 60,
        "capacities": [12, 10],
        "incidence": [[1, 1, 0, 0, 1, 1], [0, 0, 1, 1, 1, 1]],
        "fares": [60, 180, 80, 220, 110, 320],
        "arrival_probabilities": [[early]] * 30 + [[late]] * 30,
    }


def read_table(
    given: dict[str, Any], key: str, axes: dict[str, int], high: float, owner: str = "instance"
) -> Array:
    name = f"{owner}[{key!r}]"
    wanted = "numbers shaped " + " × ".join(f"{size} {axis}" for axis, size in axes.items())
    try:
        table = np.asarray(given[key])
    except ValueError as error:
        raise ValueError(f"{name} must be {wanted}, but its rows differ in length") from error
    if table.dtype.kind not in "fiub":
        raise checks.refusal(name, wanted, given[key])
    if table.shape != tuple(axes.values()):
        raise ValueError(f"{name} must be {wanted}, not shaped {table.shape}")
    for index in np.argwhere(~((table >= 0) & (table <= high)))[:1]:
        place = "".join(f"[{i}]" for i in index)
        raise checks.refusal(name + place, f"from 0 to {high:g}", table[tuple(index)].item())
    return np.array(table, dtype=float, order="C")


def read_flights(given: dict[str, Any]) -> tuple[int, Array, Array, Array]:
    """Check and return what every network has: its periods, capacities, incidence and fares."""
    periods = checks.integer("instance['periods']", given["periods"], 1, MAX_PERIODS)
    seats = checks.items("instance['capacities']", given["capacities"], MAX_LEGS)
    seats = [
        checks.integer(f"instance['capacities'][{i}]", count, 0, MAX_SEATS)
        for i, count in enumerate(seats)
    ]
    fares = checks.number_list("instance['fares']", given["fares"], MAX_PRODUCTS, 0)
    incidence = read_table(given, "incidence", {"legs": len(seats), "products": len(fares)}, 1)
    if not np.isin(incidence, (0, 1)).all():
        raise ValueError("instance['incidence'] must hold only 0 and 1")
    for product in np.flatnonzero(incidence.sum(0) == 0):
        raise ValueError(f"instance['incidence'] puts product {product} on no leg")
    return periods, np.array(seats), incidence, np.array(fares)


def from_dict(value: Any) -> Instance:
    given = checks.fields("instance", value, _REQUIRED, _MODES + _NOTES)
    periods, seats, incidence, fares = read_flights(given)
    rows = checks.items("instance['arrival_probabilities']", given[_REQUIRED[-1]], MAX_PERIODS)
    modes = len(checks.items("instance['arrival_probabilities'][0]", rows[0], MAX_MODES))
    check_size(periods, modes, len(fares), len(seats), int(seats.max()))
    axes = {"periods": periods, "modes": modes}
    arrivals = read_table(
        given, "arrival_probabilities", axes | {"products": len(fares)}, 1 + SLACK
    )
    for period, mode in np.argwhere(arrivals.sum(2) > 1 + SLACK):
        raise ValueError(
            f"instance['arrival_probabilities'][{period}][{mode}] must sum to at most 1, "
            f"not {arrivals[period, mode].sum():.9g}"
        )
    transitions = np.tile(np.eye(modes), (periods, 1, 1))
    if "mode_transitions" in given:
        transitions = read_table(given, "mode_transitions", axes | {"next modes": modes}, 1)
        for period, mode in np.argwhere(abs(transitions.sum(2) - 1) > SLACK):
            name = f"instance['mode_transitions'][{period}][{mode}]"
            checks.sum_to_one(name, transitions[period, mode])
    first = checks.integer("instance['initial_mode']", given.get("initial_mode", 0), 0, modes - 1)
    instance = Instance(seats, incidence, fares, arrivals, transitions, first)
    check_earnings(instance)
    return instance


def check_earnings(instance: Instance) -> None:
    demand = np.einsum("nm,nmf->f", instance.mode_chances, instance.arrival_probabilities)
    if not (demand * instance.fares)[instance.fits(instance.capacities)].any():
        raise ValueError("instance can earn nothing: no product has a fare, seats and requests")
