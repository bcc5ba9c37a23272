"""The reader of Topaloglu's (2009) hub-and-spoke test problems."""

import math
from pathlib import Path
from typing import Any

from pricing_gym.core.text import read_text
from pricing_gym.families.network.instance import (
    MAX_LEGS,
    MAX_PERIODS,
    MAX_PRODUCTS,
    MAX_SEATS,
    SLACK,
)

MAX_BYTES = 200_000_000
_HUB = 0


class _Lines:
    """The file's lines of data, as words, and errors that name the current one."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.number = 1
        self._lines = enumerate(read_text(path, MAX_BYTES).split("\n"), 1)

    def error(self, cause: str) -> ValueError:
        return ValueError(f"{self.path}, line {self.number}: {cause}")

    def words(self) -> list[str]:
        for number, line in self._lines:
            if words := line.partition("#")[0].replace("[", " [ ").replace("]", " ] ").split():
                self.number = number
                return words
        return []

    def take(self, what: str, count: int) -> list[str]:
        words = self.words()
        if not words:
            raise self.error(f"the file ends before {what}; is it truncated?")
        if len(words) != count:
            hint = "; is the file truncated?" if len(words) < count else ""
            raise self.error(f"{what} should have {count} entries, not {len(words)}{hint}")
        return words

    def whole(self, word: str, what: str, low: int = 0, high: int = 10**9) -> int:
        value = self.real(word, what)
        if not (low <= value <= high and value.is_integer()):
            raise self.error(f"{what} must be a whole number from {low} to {high:,}, not {word}")
        return int(value)

    def real(self, word: str, what: str) -> float:
        try:
            value = float(word)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"{what} must be a number, not {word[:40]!r}")
        if value < 0:
            raise self.error(f"{what} is negative: {word}")
        return value

    def count(self, what: str, most: int) -> int:
        return self.whole(self.take(what, 1)[0], what, 1, most)


def read(path: Path) -> dict[str, Any]:
    """Read a test problem's file, and return it as an `instance` dict."""
    lines = _Lines(path)
    periods = lines.count("the number of periods", MAX_PERIODS)
    legs = _read_legs(lines)
    products, routes = _read_products(lines, legs)
    arrivals = [[_read_period(lines, period, list(products))] for period in range(periods)]
    if lines.words():
        raise lines.error(f"there is more data after the {periods} periods that the file declares")
    return {
        "periods": periods,
        "capacities": list(legs.values()),
        "incidence": [[int(leg in route) for route in routes] for leg in legs],
        "fares": list(products.values()),
        "arrival_probabilities": arrivals,
    }


def _read_legs(lines: _Lines) -> dict[tuple[int, ...], int]:
    legs: dict[tuple[int, ...], int] = {}
    for _ in range(lines.count("the number of legs", MAX_LEGS)):
        *ends, seats = lines.take("a leg (origin, destination, seats)", 3)
        leg = tuple(lines.whole(word, "a location") for word in ends)
        if leg in legs:
            raise lines.error(f"the leg from {leg[0]} to {leg[1]} is listed twice")
        legs[leg] = lines.whole(seats, "a leg's seats", 0, MAX_SEATS)
    return legs


def _read_products(
    lines: _Lines, legs: dict[tuple[int, ...], int]
) -> tuple[dict[tuple[int, ...], float], list[list[tuple[int, int]]]]:
    products: dict[tuple[int, ...], float] = {}
    routes = []
    for _ in range(lines.count("the number of products", MAX_PRODUCTS)):
        *label, fare = lines.take("a product (origin, destination, class, fare)", 4)
        product = tuple(lines.whole(word, "a location or class") for word in label)
        if product in products:
            raise lines.error(f"the product {' '.join(label)} is listed twice")
        route = [leg for leg in ((product[0], _HUB), (_HUB, product[1])) if leg != (_HUB, _HUB)]
        for origin, destination in route or [(_HUB, _HUB)]:
            if (origin, destination) not in legs:
                raise lines.error(
                    f"the product needs the leg from {origin} to {destination}, which is missing"
                )
        products[product] = lines.real(fare, "a fare")
        routes.append(route)
    return products, routes


def _read_period(lines: _Lines, period: int, products: list[tuple[int, ...]]) -> list[float]:
    words = lines.take(f"period {period}", 1 + 6 * len(products))
    if lines.whole(words[0], "a period") != period:
        raise lines.error(f"expected period {period}, not {words[0]}")
    chances = []
    for i, product in enumerate(products):
        *label, chance = words[1 + 6 * i : 7 + 6 * i]
        if label != (expected := ["[", *map(str, product), "]"]):
            raise lines.error(f"expected the product {' '.join(expected)}, not {' '.join(label)}")
        chances.append(lines.real(chance, "a probability"))
    if sum(chances) > 1 + SLACK:
        raise lines.error(f"the probabilities sum to {sum(chances):.9g}, which is more than 1")
    return chances
