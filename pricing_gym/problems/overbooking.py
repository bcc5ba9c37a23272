"""Selling more tickets than there are seats."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from pricing_gym import mdp


@dataclass(frozen=True)
class Overbooking(mdp.FiniteMDP):
    """Price one flight, and decide how far to oversell it, with cancellations and no-shows.

    A period brings a sale, a cancellation or neither. Willingness to pay is exponential, with a
    mean that rises in a straight line until departure. The defaults were picked for their gaps.

    ## Actions
    The `price`. The last on its list is infinite, and closes sales.

    ## Observations
    The tickets `booked`, and `time_left`.

    ## Reward
    Each ticket's price, less refunds. At departure, each passenger too many costs `bump_cost`.

    ## Starting state
    No bookings.

    ## Episode end
    Terminated at departure.

    ## Arguments
    - `seats`, `booking_limit`, `periods`: the seats, the most bookings, and the steps to departure.
    - `prices`, `request_chance`: the allowed prices, and the chance of a customer in a period.
    - `early_willingness`, `late_willingness`: its mean in the first and in the last period.
    - `cancel_chance`, `refund`: for each booking, in each period.
    - `show_chance`, `bump_cost`: for each booking, at departure.

    ## References
    The model and its defaults are ours.
    """

    seats: int = 30
    booking_limit: int = 45
    periods: int = 200
    prices: tuple[float, ...] = (60, 80, 100, 125, 150, 180, 220, 270, 330, 400)
    request_chance: float = 0.7
    early_willingness: float = 80
    late_willingness: float = 200
    cancel_chance: float = 0.002
    refund: float = 50
    show_chance: float = 0.85
    bump_cost: float = 600

    def states(self) -> dict[str, Any]:
        return {"booked": range(self.booking_limit + 1)}

    def actions(self) -> dict[str, Any]:
        return {"price": [*self.prices, np.inf]}

    def start(self) -> dict[str, Any]:
        return {"booked": 0}

    def outcomes(self, state: Any, action: Any) -> Iterator[mdp.Outcome]:
        elapsed = state.period / max(self.periods - 1, 1)
        willingness = (1 - elapsed) * self.early_willingness + elapsed * self.late_willingness
        is_open = state.booked < self.booking_limit
        sale = self.request_chance * np.exp(-action.price / willingness) * is_open
        cancellation = self.cancel_chance * state.booked
        yield mdp.Outcome(sale, action.price, booked=state.booked + 1)
        yield mdp.Outcome(cancellation, -self.refund, booked=state.booked - 1)
        yield mdp.Outcome(1 - sale - cancellation)

    def final_reward(self, state: Any) -> Any:
        shows = np.arange(self.booking_limit + 1)
        chances = stats.binom.pmf(shows, state.booked[..., None], self.show_chance)
        return -self.bump_cost * chances @ np.maximum(shows - self.seats, 0)


def sell_up_to(env: Any, limit: int) -> Any:
    """Return the policy that is optimal for `limit` sure seats, and never sells more."""
    problem = mdp.definition(env)
    limit = min(limit, problem.booking_limit)
    solution = mdp.solve(replace(problem, seats=limit, booking_limit=limit))

    def price(state: Any) -> dict[str, Any]:
        best = solution.action(state, booked=np.minimum(state.booked, limit))
        return {"price": np.where(state.booked < limit, best["price"], np.inf)}

    return mdp.rule(price, env)


def no_overbooking(env: Any) -> Any:
    return sell_up_to(env, mdp.definition(env).seats)


def virtual_capacity(env: Any) -> Any:
    problem = mdp.definition(env)
    return sell_up_to(env, int(problem.seats / max(problem.show_chance, 1e-9) + 1e-9))


BASELINES = {"virtual_capacity": virtual_capacity, "no_overbooking": no_overbooking}
