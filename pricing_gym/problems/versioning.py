"""One stock sold as several versions: the store, with a choice among prices."""

import math
from typing import Any

from pricing_gym import checks
from pricing_gym.market.demand import MAX_VERSIONS, Versions
from pricing_gym.problems.actions import PRICE_DEFAULTS
from pricing_gym.problems.store import Store


class Versioning(Store):
    """Price several versions of one product, from one stock, in a market of unknown size.

    A customer takes version i with probability wᵢ / (1 + Σw), where
    wᵢ = exp(qualityᵢ − sensitivityᵢ · priceᵢ), and otherwise leaves unseen.

    ## Actions
    A price for each version, held until the next sale or tick.

    ## Observations
    As in `DecayBalancing-v0`. Which version sold says nothing about the market's size.

    ## Reward
    The price of the version sold, if any.

    ## Starting state
    A full stock, and the prior.

    ## Episode end
    As in `DecayBalancing-v0`.

    ## Arguments
    - `inventory`, `prior`, `discount_rate`: as in `DecayBalancing-v0`.
    - `sensitivities`, `qualities`: lists with an entry per version.

    ## References
    Farias (2007), doctoral thesis, section 3.2. It gives no parameters: the defaults are ours.
    """

    defaults = {
        "inventory": 10,
        "prior": {"kind": "gamma", "shape": 0.25, "rate": 0.025},
        "sensitivities": [2, 1, 0.5],
        "qualities": [3, 1, -1],
        "discount_rate": 1 / math.e,
        "clock": 4,
        "discounting": "termination",
        **PRICE_DEFAULTS,
    }

    def _read_product(self, arguments: dict[str, Any]) -> int:
        sensitivities = self._take("sensitivities", checks.number_list, MAX_VERSIONS)
        qualities = self._take("qualities", checks.number_list, MAX_VERSIONS, -100, 100)
        checks.same_length({"sensitivities": sensitivities, "qualities": qualities})
        self.demand = Versions(sensitivities, qualities)
        return len(qualities)
