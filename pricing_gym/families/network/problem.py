"""Airline network capacity control: any network, and the thesis's three generators."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.problem import NoMasks, Problem
from pricing_gym.core.rows import Layout
from pricing_gym.families.network import kernel, parameters
from pricing_gym.families.network.actions import MODES, NetworkActions
from pricing_gym.families.network.observers import NetworkObserver, NetworkSituation
from pricing_gym.families.network.parameters import NetworkParameters
from pricing_gym.families.network.seat_solver import SeatSolver
from pricing_gym.families.network.solver import NetworkSolver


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
    - `instance`: the path of a file in JSON or in Topaloglu's format, or a dict with `periods`,
      `capacities`, `incidence` (legs × products, 0 or 1), `fares`, `arrival_probabilities` (periods
      × modes × products) and, optionally, `mode_transitions` (periods × modes × next modes) and
      `initial_mode`. None is a small built-in network of two legs.

    ## References
    Farias (2007), doctoral thesis, chapter 4. Topaloglu (2009), Using Lagrangian relaxation to
    compute capacity-dependent bid prices in network revenue management.
    """

    defaults: ClassVar[dict[str, Any]] = {"instance": None, "actions": "offer_set"}
    #: Of the files that a folder of instances holds.
    file_suffix: ClassVar[str] = ".txt"
    parameters_class: ClassVar[type[NetworkParameters]] = NetworkParameters
    solver_class: ClassVar[type[SeatSolver]] = NetworkSolver
    reset_kernel: ClassVar[Callable[..., None]] = staticmethod(kernel.reset)
    step_kernel: Callable[..., bool] = staticmethod(kernel.step)
    model: NetworkParameters
    market: NetworkParameters
    actions: NetworkActions
    belief_observer: NetworkObserver
    state_layout: Layout[kernel.State]

    def _lay_out(self) -> None:
        self.observer = NetworkObserver(self.model)
        self.state_layout = Layout(kernel.State, stock=self.model.instance.legs)
        self.report_layout = Layout(kernel.Report)

    def kernel_settings(self) -> tuple[Any, Any]:
        return self._kernel_market(self.market.instance.arrival_probabilities), self._kernel_model()

    def _kernel_market(self, arrivals: Array) -> kernel.Market:
        market = self.market.instance
        return kernel.Market(
            arrivals.cumsum(2), market.mode_transitions.cumsum(2), market.initial_mode
        )

    def _kernel_model(self) -> kernel.Model:
        model = self.model.instance
        return kernel.Model(
            fares=model.fares,
            routes=model.routes,
            capacities=model.capacities,
            top_fare=self.actions.top_fare,
            action_mode=MODES.index(self.actions.mode),
        )

    def public_arguments(self) -> dict[str, Any]:
        arguments = super().public_arguments() | {"instance": self.model.instance.as_json()}
        if "periods" in arguments:
            arguments["periods"] = self.model.instance.periods
        return arguments

    def action_masks(self, state: Array) -> Array:
        """Return the masks.

        Closing or refusing is always allowed, and opening or accepting where the product has its
        seats.
        """
        if self.actions.mode == "bid_prices":
            raise NoMasks("bid prices have no masks; use actions='offer_set' or 'accept'")
        seats, _, _, request = NetworkSituation.of(self.state_layout.view(state).public)
        allowed = self.actions.encode_offers(self.model.instance.fits(seats), request) > 0
        return np.stack([np.ones_like(allowed), allowed], -1).reshape(len(seats), -1)


_GENERATED = """{summary}

    A hub with a leg to and a leg from each spoke. The products are each leg, and each pair of a leg
    in and a leg out. Fares and the mix of requests are drawn from `instance_seed`.
    {demand}

    Legs 0 to `spokes` − 1 lead to the hub, and the others away from it. An offer set has a bit for
    each leg's own product, in the order of the legs, and then one for each connection: from the
    first leg in to each leg out in turn, then from the second, and so on.

    ## Reward
    The fare of the request sold, if any.

    ## Starting state
    All seats free{start}.

    ## Episode end
    Terminated after the last period, or when no seat is left.

    ## Arguments
    - `spokes`, `capacity`, `periods`: the network's size, the seats on each leg, and the season.
    - `load_factor`: in place of `periods`, the seats that requests are expected to ask for, over
      all seats. The season gets the whole number of periods that comes nearest.
    - `instance_seed`: which network. The same seed gives the same one everywhere.

    ## References
    Farias (2007), doctoral thesis, chapter 4, model {model}. It gives no fares, periods or seeds.
    """


class M1(Network):
    alternatives = ("periods", "load_factor")
    parameters_class = parameters.M1Parameters
    __doc__ = _GENERATED.format(
        summary="An airline network with steady demand.",
        demand="A period has a request with chance 0.3.",
        start="",
        model="M1",
    )
    defaults = {
        "spokes": 3,
        "capacity": 5,
        "periods": 124,
        "load_factor": None,
        "instance_seed": 12,
        "actions": "offer_set",
    }


class M2(Network):
    alternatives = M1.alternatives
    parameters_class = parameters.M2Parameters
    __doc__ = _GENERATED.format(
        summary="An airline network whose demand turns high or low in mid-season.",
        demand="Modes 0, 1 and 2 are medium, high and low: request chances of 0.45, 0.9, 0.3.\n"
        "    After period `periods` // 2, medium turns high or low for good, at even odds.",
        start=", in the medium mode",
        model="M2",
    )
    defaults = M1.defaults | {"periods": 76}


class M3(Network):
    alternatives = M1.alternatives
    parameters_class = parameters.M3Parameters
    __doc__ = _GENERATED.format(
        summary="An airline network whose demand turns high or low at a random time.",
        demand="Modes 0, 1 and 2 are medium, high and low: request chances of 0.45, 0.9, 0.3.\n"
        "    Each period, medium turns high or low for good with chance 2 / `periods`.",
        start=", in the medium mode",
        model="M3",
    )
    defaults = M2.defaults
