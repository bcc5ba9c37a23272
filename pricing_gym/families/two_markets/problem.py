"""A hidden market that is one of two, and may switch: two presets of the same problem."""

from typing import Any, ClassVar

from pricing_gym.core.actions import PRICE_DEFAULTS, PriceActions
from pricing_gym.core.problem import Problem
from pricing_gym.core.rows import Layout
from pricing_gym.families.two_markets import kernel
from pricing_gym.families.two_markets.observers import ChanceObserver, ChanceRecall
from pricing_gym.families.two_markets.parameters import TwoMarketsParameters
from pricing_gym.families.two_markets.solver import TwoMarketsSolver


class TwoMarkets(Problem):
    """Sell to a crowd that pays little or to a few who pay much, not knowing which.

    Each of two markets has its own arrival rate and demand curve, and one of them is drawn. Only
    sales are seen, and at a price where both buy as fast, nothing is learnt. So it pays to explore.
    Revenue is discounted at rate α.

    ## Actions
    The price to hold until the next sale or tick.

    ## Observations
    `stock_share`, and `belief`: the chance of the second market. With `discounting="reward"`,
    `discount_factor` follows.

    ## Reward
    The price of the unit sold, if any.

    ## Starting state
    A full stock, and the belief in `weights`.

    ## Episode end
    Terminated on selling out, and at a random time of rate α. The last `info` holds `market`, the
    one that holds at the end, as 0 or 1.

    ## Arguments
    - `inventory`, `discount_rate`: units to sell, and α per unit of time.
    - `markets`: two dicts, each with an `arrival_rate` and a `demand`.
    - `weights`: the chances of starting in each.
    - `switching`: the rate at which each gives way to the other, unseen.

    ## References
    Farias and Van Roy (2010) and Araman and Caldentey (2009) name this problem as open. The model
    is ours, and **we picked the defaults for their gaps**: with most other arguments, the
    heuristics come close to the optimum.
    """

    defaults: ClassVar[dict[str, Any]] = {
        "inventory": 20,
        "markets": [
            {"arrival_rate": 160, "demand": {"kind": "linear", "scale": 1}},
            {"arrival_rate": 40, "demand": {"kind": "linear", "scale": 6}},
        ],
        "weights": [0.8, 0.2],
        "switching": [0, 0],
        "discount_rate": 1,
        "clock": 16,
        "discounting": "termination",
        **PRICE_DEFAULTS,
    }
    parameters_class = TwoMarketsParameters
    solver_class = TwoMarketsSolver
    reset_kernel = staticmethod(kernel.reset)
    step_kernel = staticmethod(kernel.step)
    model: TwoMarketsParameters
    market: TwoMarketsParameters
    actions: PriceActions
    belief_observer: ChanceObserver

    def _lay_out(self) -> None:
        self.observer = ChanceObserver(self.model)
        self.state_layout = Layout(kernel.State, stock=1, purchases=1, rates=2, true_rates=2)
        self.report_layout = Layout(kernel.Report, price=None, sales=None)

    def _history_observer(self) -> ChanceRecall:
        return ChanceRecall(self.belief_observer)

    def kernel_settings(self) -> tuple[kernel.Market, kernel.Model]:
        model = self.model
        market = kernel.Market(self.market.markets, self.market is not self.model)
        return market, kernel.Model(
            model.markets, model.actions.menu, model.timing, float(model.units)
        )


class DriftingMarket(TwoMarkets):
    """Sell to a market that switches, unseen, between a crowd and a few who pay much.

    This is `TwoMarkets-v0` with switching, so what has been learnt goes stale. A switch does not
    end a step.

    ## Reward
    The price of the unit sold, if any.

    ## Starting state
    A full stock, and the belief in `weights`.
    """

    defaults = TwoMarkets.defaults | {"switching": [0.1, 0.4]}
