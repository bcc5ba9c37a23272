"""The three ways of saying which requests to accept."""

from typing import Any

import numpy as np
from gymnasium import spaces

from pricing_gym.core import Array, checks
from pricing_gym.core.actions import Actions
from pricing_gym.families.network.instance import Instance

MODES = ("offer_set", "bid_prices", "accept")
OFFER_SET, BID_PRICES, ACCEPT = range(3)
#: A fare sells if it is within this share of the highest fare of its bid prices. Marginal
#: products tie by construction, and float32 rounding would otherwise refuse half of them.
TIE = 1e-6


class NetworkActions(Actions):
    modes: tuple[str, ...] = MODES

    def __init__(self, mode: Any, instance: Instance) -> None:
        self.mode = checks.choice("actions", mode, self.modes)
        self.instance = instance
        self.top_fare = float(instance.fares.max())
        legs, products = instance.incidence.shape
        self.choices = 0 if self.mode == "bid_prices" else 2
        if self.mode == "offer_set":
            self.space = spaces.MultiBinary(products)
        elif self.mode == "bid_prices":
            self.space = spaces.Box(-1, 1, (legs,), np.float32)
        else:
            self.space = spaces.Discrete(2)

    def open_at(self, costs: Array, seats: Array) -> Array:
        """Return which products to open at these opportunity costs, both shaped (lanes, products).

        A tie sells.
        """
        return self.instance.best_offers(costs - TIE * self.top_fare, seats)

    def encode_offers(self, offers: Array, requests: Array) -> Array:
        """Return the actions that open these products.

        `requests` is each lane's waiting product, or −1.
        """
        if self.mode == "accept":
            offers = offers[np.arange(len(offers)), requests] & (requests >= 0)
        return self._typed(offers)

    def encode_bids(
        self, bids: Array, seats: Array, requests: Array, refuses_ties: bool = False
    ) -> Array:
        bids = np.clip(bids, 0, self.top_fare) + refuses_ties * 2 * TIE * self.top_fare
        if self.mode == "bid_prices":
            return self._typed(np.minimum(2 * bids / self.top_fare - 1, 1))
        return self.encode_offers(self.open_at(bids @ self.instance.incidence, seats), requests)

    def bids(self, rows: Array) -> Array:
        return (np.clip(rows, -1, 1) + 1) / 2 * self.top_fare

    def posted(self, rows: Array) -> Array | None:
        return self.bids(rows) if self.mode == "bid_prices" else None

    def offers(self, rows: Array, seats: Array) -> Array:
        """Return which products these actions open. Accepting opens whichever one is waiting."""
        bids = self.posted(rows)
        return rows > 0 if bids is None else self.open_at(bids @ self.instance.incidence, seats)
