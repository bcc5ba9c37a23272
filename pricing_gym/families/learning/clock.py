"""The arguments about time in a problem whose steps end at random: its unit, ticks and end."""

import math
from typing import Any

from pricing_gym.core import Array, checks
from pricing_gym.core.actions import PriceActions
from pricing_gym.core.problem import Parameters
from pricing_gym.families.learning.kernel import Timing

#: With discounted rewards, the time at which the discount factor has fallen just below 1e-6.
_CUT_OFF = math.log(1e6) + 1e-6


class ClockedParameters(Parameters):
    """The arguments that set a problem's time: its discounting or its deadline, and its clock.

    The unit of time is the mean lifetime 1/α or, with a deadline, the horizon.
    """

    actions: PriceActions
    has_deadline = discounts_reward = False

    def __init__(self, arguments: dict[str, Any]) -> None:
        super().__init__(arguments)
        if self.has_deadline:
            self.discount_rate = 1 / self._take("horizon", checks.number)
        else:
            self.discount_rate = self._take("discount_rate", checks.number)
            discounting = self._take("discounting", checks.choice, ("termination", "reward"))
            self.discounts_reward = discounting == "reward"
        self.tick_rate = self._take("clock", checks.number, 0.01, 10_000)

    @property
    def timing(self) -> Timing:
        end = 1.0 if self.has_deadline else _CUT_OFF * self.discounts_reward
        return Timing(self.tick_rate, self.discounts_reward, 1 / self.discount_rate, end)

    def decode_time(self, observations: Array) -> dict[str, Array]:
        """Return what a batch of observations shows of the time, in the user's unit."""
        if self.has_deadline:
            return {"time_left": observations[:, -1] / self.discount_rate}
        return {"discount_factor": observations[:, -1]} if self.discounts_reward else {}

    @property
    def last_entries(self) -> list[str]:
        """What an observation shows of the time, at its end. Both start at 1."""
        return ["discount_factor"] * self.discounts_reward + ["time_left"] * self.has_deadline
