"""What an airline sees: its seats, the time, the demand mode, and perhaps the waiting request."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.jit import inlined, kernel
from pricing_gym.core.per_lane import Shared, at
from pricing_gym.core.problem import NoMemory, Observer
from pricing_gym.core.steps import Events, clear
from pricing_gym.families.network.kernel import NO_REQUEST, Public
from pricing_gym.families.network.parameters import NetworkParameters


class NetworkSituation(NamedTuple):
    """What a batch of sellers knows. `request` is −1 where none is waiting, or none is shown."""

    seats: Array
    period: Array
    mode: Array
    request: Array

    @classmethod
    def of(cls, public: Public) -> "NetworkSituation":
        rows = public.stock.T, public.time, public.mode, public.request
        return cls(*(row.astype(int) for row in rows))


class Settings(NamedTuple):
    #: One over each leg's capacity.
    seat_shares: Array
    periods: int
    #: The number of mode flags: none where there is only one mode.
    flags: Shared[int]
    shows_request: Shared[bool]
    #: Each product's fare over the highest, and its legs.
    fare_shares: Array
    routes: Array


@inlined
def _show(settings: Settings, public: Public, observations: Array, lanes: Iterable[int]) -> None:
    legs = len(public.stock)
    for lane in lanes:
        seat_shares = at(settings.seat_shares, lane)
        for leg in range(legs):
            observations[lane, leg] = public.stock[leg, lane] * seat_shares[leg]
    for lane in lanes:
        periods = at(settings.periods, lane)
        observations[lane, legs] = (periods - public.time[lane]) * (1 / periods)
    for mode in range(settings.flags):
        for lane in lanes:
            observations[lane, legs + 1 + mode] = public.mode[lane] == mode
    if settings.shows_request:
        for lane in lanes:
            shown = observations[lane, legs + 1 + settings.flags :]
            product = int(public.request[lane])
            clear(shown)
            if product != NO_REQUEST:
                shown[0] = at(settings.fare_shares, lane)[product]
                for leg in at(settings.routes, lane)[product]:
                    if leg >= 0:
                        shown[1 + leg] = 1.0
                shown[1 + legs + product] = 1.0


@kernel
def _start(
    settings: Settings, public: Public, memory: NoMemory, observations: Array, lanes: Array
) -> None:
    _show(settings, public, observations, lanes)


@inlined
def _update(
    settings: Settings, public: Public, events: Events, memory: NoMemory, observations: Array
) -> None:
    _show(settings, public, observations, range(len(observations)))


class NetworkObserver(Observer):
    start_kernel = staticmethod(_start)
    update_kernel = staticmethod(_update)
    settings: Settings

    def __init__(self, model: NetworkParameters) -> None:
        self.instance, self.actions = instance, actions = model.instance, model.actions
        self.settings = Settings(
            seat_shares=1 / np.maximum(instance.capacities, 1),
            periods=instance.periods,
            flags=instance.modes if instance.modes > 1 else 0,
            shows_request=actions.mode == "accept",
            fare_shares=instance.fares / actions.top_fare,
            routes=instance.routes,
        )
        names = [f"seats_share_{leg}" for leg in range(instance.legs)] + ["time_left"]
        names += [f"mode_{mode}" for mode in range(self.settings.flags)]
        if self.settings.shows_request:
            names += ["request_fare"] + [f"request_leg_{leg}" for leg in range(instance.legs)]
            names += [f"request_product_{product}" for product in range(instance.products)]
        self.entries = dict.fromkeys(names, (0, 1))

    def read(self, observations: Array) -> NetworkSituation:
        instance = self.instance
        legs = self.instance.legs
        seats = np.rint(np.clip(observations[:, :legs], 0, 1) * instance.capacities).astype(int)
        period = np.rint((1 - observations[:, legs]) * instance.periods).astype(int)
        mode = np.zeros_like(period)
        request = np.full_like(period, NO_REQUEST)
        if instance.modes > 1:
            mode = observations[:, legs + 1 : legs + 1 + instance.modes].argmax(1)
        if self.settings.shows_request:
            flags = observations[:, -instance.products :]
            request = np.where(flags.max(1) > 0.5, flags.argmax(1), NO_REQUEST)
        return NetworkSituation(seats, np.clip(period, 0, instance.periods - 1), mode, request)

    def periods_left(self, observations: Array) -> Array:
        return np.rint(observations[:, self.instance.legs] * self.instance.periods).astype(int)

    def decode(self, observations: Array) -> dict[str, Array]:
        seats, _, mode, request = self.read(observations)
        found = {"stock": seats, "time_left": self.periods_left(observations), "mode": mode}
        return found | ({"request": request} if self.settings.shows_request else {})

    def are_possible(self, observations: Array) -> Array:
        situation = self.read(observations)
        exact = situation._replace(period=self.instance.periods - self.periods_left(observations))
        return abs(self.observe(exact) - observations).max(1) < 1e-6

    def observe(self, situation: NetworkSituation) -> Array:
        """Return the observations of these situations. It inverts `read`."""
        seats, period, mode, request = (np.array(part.T, float, order="C") for part in situation)
        public = Public(period, mode, seats, request)
        observations = self.blank(len(period))
        _start(self.settings, public, NoMemory(), observations, np.arange(len(period)))
        return observations

    def offers_of(
        self, rule: Callable[[Array], Array], seats: Array, period: Array, mode: Array
    ) -> Array:
        """Return which products a memoryless policy would sell, in any action mode."""

        def answer(request: int) -> Array:
            situation = NetworkSituation(seats, period, mode, np.full_like(mode, request))
            return self.actions.offers(rule(self.observe(situation)), seats)

        if self.settings.shows_request:
            return np.hstack([answer(product) for product in range(self.instance.products)])
        return answer(NO_REQUEST)
