"""Airline network capacity control: any network, and the thesis's three generators."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pricing_gym import checks
from pricing_gym.checks import Array
from pricing_gym.problems import network_instance, network_kernel, topaloglu
from pricing_gym.problems.base import TIME, Field, Problem
from pricing_gym.problems.network_actions import MODES, NetworkActions
from pricing_gym.problems.network_instance import MAX_PERIODS, MAX_SEATS, Instance
from pricing_gym.problems.network_kernel import MODE, REQUEST, SEATS

MAX_SPOKES = 50


class Situation(NamedTuple):
    """What a batch of sellers knows. `request` is −1 where none is waiting, or none is shown."""

    seats: Array
    period: Array
    mode: Array
    request: Array


class Network(Problem):
    """Decide which booking requests to accept on a network of flights.

    Each leg has a number of seats, and each product pays a fixed fare for one seat on each of its
    legs. A period brings at most one request, with chances that depend on the period and on a
    demand mode, which follows a Markov chain and is seen. There is no overbooking.

    ## Actions
    `"offer_set"` opens or closes each product. `"bid_prices"` maps [−1, 1] onto [0, highest fare]
    for each leg, and sells a fare that covers its legs' sum, ties included. `"accept"` answers the
    waiting request. A product that does not fit is not sold. `action_masks()` rules those out.

    ## Observations
    Each leg's `seats_share`, `time_left` and, if there are several, a flag per mode. With
    `"accept"`, the waiting request follows: its fare over the highest, its legs and its product.

    ## Reward
    The fare of the request sold, if any.

    ## Starting state
    All seats free, in the initial mode.

    ## Episode end
    Terminated after the last period, or when no seat is left.

    ## Arguments
    - `instance`: the path of a file in Topaloglu's format, or a dict with `periods`, `capacities`,
      `incidence` (legs × products, 0 or 1), `fares`, `arrival_probabilities` (periods × modes ×
      products) and, optionally, `mode_transitions` (periods × modes × next modes) and
      `initial_mode`. None is a small built-in network of two legs.

    ## References
    Farias (2007), doctoral thesis, chapter 4. Topaloglu (2009), Using Lagrangian relaxation to
    compute capacity-dependent bid prices in network revenue management.
    """

    family = "network"
    defaults: ClassVar[dict[str, Any]] = {"instance": None, "actions": "offer_set"}
    reset_kernel = staticmethod(network_kernel.reset)
    step_kernel = staticmethod(network_kernel.step)
    actions: NetworkActions

    def _build(self, arguments: dict[str, Any]) -> None:
        self.instance = instance = self._read_instance(arguments)
        self.actions = NetworkActions(arguments["actions"], instance)
        self.legs, self.products = instance.incidence.shape
        #: Each product's legs, padded with −1.
        self.routes = np.full((self.products, int(instance.incidence.sum(0).max())), -1)
        for route, column in zip(self.routes, instance.incidence.T, strict=True):
            route[: int(column.sum())] = np.flatnonzero(column)
        settings = [MODES.index(self.actions.mode), instance.initial_mode, self.actions.top_fare]
        self.constants = (
            np.concatenate([settings, instance.capacities]),
            instance.fares,
            self.routes,
            instance.arrival_probabilities.cumsum(2),
            instance.mode_transitions.cumsum(2),
        )
        self.state_height = SEATS + self.legs
        names = [f"seats_share_{leg}" for leg in range(self.legs)] + ["time_left"]
        if instance.modes > 1:
            names += [f"mode_{mode}" for mode in range(instance.modes)]
        if self.actions.mode == "accept":
            names += ["request_fare"] + [f"request_leg_{leg}" for leg in range(self.legs)]
            names += [f"request_product_{product}" for product in range(self.products)]
        self.layout = dict.fromkeys(names, (0, 1))
        self.fields = [Field("price"), Field("sales", type=int)]
        self.money_unit = float(instance.fares.mean())

    def _read_instance(self, arguments: dict[str, Any]) -> Instance:
        given = arguments["instance"]
        if given is None:
            return network_instance.from_dict(network_instance.built_in())
        if isinstance(given, str | os.PathLike):
            given = topaloglu.read(Path(given))
        instance = network_instance.from_dict(given)
        # The data itself, so that stored results and agents outlive the file.
        arguments["instance"] = instance.as_json()
        return instance

    def stock(self, state: Array) -> Array:
        return state[SEATS:].T.astype(int)

    def situation(self, state: Array) -> Situation:
        period, mode, request = state[[TIME, MODE, REQUEST]].astype(int)
        if self.actions.mode != "accept":
            request = np.full_like(request, -1)
        return Situation(self.stock(state), period, mode, request)

    def read(self, observations: Array) -> Situation:
        instance, legs = self.instance, self.legs
        seats = np.rint(np.clip(observations[:, :legs], 0, 1) * instance.capacities).astype(int)
        period = np.rint((1 - observations[:, legs]) * instance.periods).astype(int)
        mode, request = np.zeros_like(period), np.full_like(period, -1)
        if instance.modes > 1:
            mode = observations[:, legs + 1 : legs + 1 + instance.modes].argmax(1)
        if self.actions.mode == "accept":
            flags = observations[:, -self.products :]
            request = np.where(flags.max(1) > 0.5, flags.argmax(1), -1)
        return Situation(seats, np.clip(period, 0, instance.periods - 1), mode, request)

    def observe(self, situation: Situation) -> Array:
        """The inverse of `read`."""
        instance, (seats, period, mode, request) = self.instance, situation
        time_left = (instance.periods - period) / instance.periods
        parts = [seats / np.maximum(instance.capacities, 1), time_left[:, None]]
        if instance.modes > 1:
            parts.append(np.eye(instance.modes)[mode])
        if self.actions.mode == "accept":
            waiting = request[:, None] == np.arange(self.products)
            fares = waiting @ instance.fares / self.actions.top_fare
            parts += [fares[:, None], waiting @ instance.incidence.T, waiting]
        return np.concatenate(parts, axis=1, dtype=np.float32)

    def offers_of(
        self, rule: Callable[[Array], Array], seats: Array, period: Array, mode: Array
    ) -> Array:
        """Which products a memoryless policy would sell, in any action mode."""

        def answer(request: int) -> Array:
            situation = Situation(seats, period, mode, np.full_like(mode, request))
            return self.actions.offers(rule(self.observe(situation)))

        if self.actions.mode == "accept":
            return np.hstack([answer(product) for product in range(self.products)])
        return answer(-1)

    def action_masks(self, state: Array) -> Array:
        """Closing or refusing is always allowed; opening or accepting, where the product fits."""
        if self.actions.mode == "bid_prices":
            raise ValueError("bid prices have no masks; use actions='offer_set' or 'accept'")
        seats, _, _, request = self.situation(state)
        allowed = self.actions.encode_offers(self.instance.fits(seats), request) > 0
        return np.stack([np.ones_like(allowed), allowed], -1).reshape(len(seats), -1)


class _Generated(Network):
    model: ClassVar[str]

    def _read_instance(self, arguments: dict[str, Any]) -> Instance:
        spokes = self._take("spokes", checks.integer, 1, MAX_SPOKES)
        capacity = self._take("capacity", checks.integer, 1, MAX_SEATS)
        periods = self._take("periods", checks.integer, 1 if self.model == "M1" else 2, MAX_PERIODS)
        seed = self._take("instance_seed", checks.seed)
        return network_instance.generate(self.model, spokes, capacity, periods, seed)


_GENERATED = """{summary}

    A hub with a leg to and a leg from each spoke. The products are each leg, and each pair of a leg
    in and a leg out. Fares and the mix of requests are drawn from `instance_seed`.
    {demand}

    ## Actions
    As in `AirlineNetwork-v0`.

    ## Observations
    As in `AirlineNetwork-v0`.

    ## Reward
    The fare of the request sold, if any.

    ## Starting state
    All seats free{start}.

    ## Episode end
    Terminated after the last period, or when no seat is left.

    ## Arguments
    - `spokes`, `capacity`, `periods`: the network's size, the seats on each leg, and the season.
    - `instance_seed`: which network. The same seed gives the same one everywhere.

    ## References
    Farias (2007), doctoral thesis, chapter 4, model {model}. It gives no fares, periods or seeds.
    """


class M1(_Generated):
    model = "M1"
    __doc__ = _GENERATED.format(
        summary="An airline network with steady demand.",
        demand="A period has a request with chance 0.3.",
        start="",
        model=model,
    )
    defaults = {
        "spokes": 3,
        "capacity": 5,
        "periods": 124,
        "instance_seed": 12,
        "actions": "offer_set",
    }


class M2(_Generated):
    model = "M2"
    __doc__ = _GENERATED.format(
        summary="An airline network whose demand turns high or low in mid-season.",
        demand="The modes are medium, high and low, with request chances 0.45, 0.9 and 0.3.\n"
        "    After period `periods` // 2, medium turns high or low for good, at even odds.",
        start=", in the medium mode",
        model=model,
    )
    defaults = M1.defaults | {"periods": 76}


class M3(_Generated):
    model = "M3"
    __doc__ = _GENERATED.format(
        summary="An airline network whose demand turns high or low at a random time.",
        demand="The modes are those of `AirlineNetworkM2-v0`. Each period, medium turns high or\n"
        "    low for good with chance 2 / `periods`.",
        start=", in the medium mode",
        model=model,
    )
    defaults = M2.defaults
