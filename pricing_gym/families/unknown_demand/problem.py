"""A deadline, and a demand curve that must be learnt from sales."""

from pricing_gym.core.actions import PRICE_DEFAULTS, PriceActions
from pricing_gym.core.problem import Problem
from pricing_gym.core.rows import Layout
from pricing_gym.families.unknown_demand import kernel
from pricing_gym.families.unknown_demand.observers import BinObserver, LastPeriodObserver
from pricing_gym.families.unknown_demand.parameters import UnknownDemandParameters
from pricing_gym.families.unknown_demand.solver import UnknownDemandSolver
from pricing_gym.market.poisson import POISSON_ROWS


class UnknownDemand(Problem):
    """Sell a stock before a deadline without knowing the demand curve.

    Each episode draws a curve λ(p), a·e^(−bp) or max(a − bp, 0). In a market of size n, a period
    of the unit-length season sells a Poisson count with mean n·λ(p) / periods, up to the stock.

    ## Actions
    The period's price. The price range is part of the model.

    ## Observations
    `time_left`, `stock_share`, `last_price` and `last_sales`; then, for each of ten equal price
    bins, its share of the periods, its mean price and its mean sales. Prices show as their place in
    the range, and sales s as ln(1 + s · periods / stock at the start). No data shows as 0.

    ## Reward
    The price times the period's sales.

    ## Starting state
    A full stock, and no data.

    ## Episode end
    Terminated on selling out or at the deadline. The last `info` holds the curve's `intercept`
    and `sensitivity`, and its fluid `bound`: the paper's regret is 1 − revenue / bound.

    ## Arguments
    - `market_size`: n.
    - `inventory_ratio`: the stock over n.
    - `periods`: the number of equal periods.
    - `curves`: the family, and uniform ranges for a and b. Equal ends fix a parameter.

    ## References
    Besbes and Zeevi (2009), Dynamic pricing without knowing the demand function. The defaults, the
    periods and the observation are ours.
    """

    defaults = {
        "market_size": 1000,
        "inventory_ratio": 10,
        "periods": 100,
        "curves": {"kind": "exponential", "intercept": [20, 60], "sensitivity": [0.2, 1]},
        **PRICE_DEFAULTS,
    }
    parameters_class = UnknownDemandParameters
    solver_class = UnknownDemandSolver
    reset_kernel = staticmethod(kernel.reset)
    step_kernel = staticmethod(kernel.step)
    model: UnknownDemandParameters
    market: UnknownDemandParameters
    actions: PriceActions
    belief_observer: BinObserver
    state_layout: Layout[kernel.State]

    def _lay_out(self) -> None:
        self.observer = BinObserver(self.model)
        self.state_layout = Layout(kernel.State, poisson=POISSON_ROWS)
        self.report_layout = Layout(kernel.Report)

    def _history_observer(self) -> LastPeriodObserver:
        return LastPeriodObserver(self.belief_observer)

    def kernel_settings(self) -> tuple[kernel.Market, kernel.Model]:
        market = self.market
        model = self.model
        ranges = tuple(market.intercepts), tuple(market.sensitivities)
        customers = kernel.Market(market.market_size, market.linear, *ranges)
        return customers, kernel.Model(
            model.actions.menu, model.units, model.periods, 1 / model.periods
        )
