"""A deadline, and a market of unknown size."""

from pricing_gym.core.actions import PRICE_DEFAULTS
from pricing_gym.families.season_learning.observers import SeasonBeliefObserver
from pricing_gym.families.season_learning.parameters import SeasonLearningParameters
from pricing_gym.families.season_learning.solver import SeasonLearningSolver
from pricing_gym.families.store.problem import OneStore


class SeasonLearning(OneStore):
    """Sell a stock before a deadline, to a market of unknown size.

    Customers arrive at a hidden Poisson rate λ, drawn from a Gamma prior for each episode. Only
    sales are seen. Nothing is discounted, and what is left at the deadline is worthless.

    ## Actions
    The price to hold until the next sale or tick.

    ## Observations
    The share of the stock left, the belief about λ, and `time_left`.

    ## Reward
    The price of the unit sold, if any.

    ## Starting state
    A full stock, a whole season, and the prior.

    ## Episode end
    Terminated on selling out or at the deadline. The last `info` holds `arrival_rate`.

    ## Arguments
    - `inventory`, `demand`: units to sell, and the chance that a customer buys.
    - `prior`: a single Gamma.
    - `horizon`: the season's length.
    - `clock`: ticks in a season, and more while the belief moves fast.

    ## References
    Farias and Van Roy (2010), Dynamic pricing with a prior on market response, leave this problem
    open. The defaults are ours.
    """

    defaults = {
        "inventory": 10,
        "prior": {"kind": "gamma", "shape": 0.25, "rate": 0.005},
        "demand": {"kind": "exponential", "scale": 1},
        "horizon": 1,
        "clock": 16,
        **PRICE_DEFAULTS,
    }
    parameters_class = SeasonLearningParameters
    solver_class = SeasonLearningSolver
    model: SeasonLearningParameters
    market: SeasonLearningParameters
    belief_observer: SeasonBeliefObserver

    def _lay_out(self) -> None:
        self.observer = SeasonBeliefObserver(self.model)
        self._lay_out_rows(None, None)
