"""Known demand and a deadline."""

from pricing_gym.core.actions import PRICE_DEFAULTS, PriceActions
from pricing_gym.core.problem import Problem
from pricing_gym.core.rows import Layout
from pricing_gym.families.season import kernel
from pricing_gym.families.season.observers import SeasonObserver
from pricing_gym.families.season.parameters import SeasonParameters
from pricing_gym.families.season.solver import SeasonSolver
from pricing_gym.market.poisson import POISSON_ROWS


class Season(Problem):
    """Sell a stock before a deadline, to a market that is known.

    Customers arrive at a known Poisson rate and buy with the chance that `demand` gives the
    price. Nothing is discounted, and what is left at the deadline is worthless.

    ## Actions
    The price to hold until the next sale or tick or, with `periods`, for a whole period.

    ## Observations
    `stock_share` and `time_left`, both as shares of their starting values.

    ## Reward
    The price times the units sold in the step.

    ## Starting state
    A full stock and a whole season.

    ## Episode end
    Terminated on selling out or at the deadline.

    ## Arguments
    - `inventory`: units to sell.
    - `arrival_rate`, `demand`: customers per unit of time, and the chance that one buys.
    - `horizon`: the season's length.
    - `periods`: None to reprice at every sale and tick, or the number of equal periods with one
      price each. The reference is then the optimum of that periodic problem.
    - `ticks`: the number of evenly spaced chances to reprice, without `periods`.

    ## References
    Gallego and van Ryzin's model, as studied by Abazari and Zakeri, A comparison of fixed and
    dynamic pricing policies in revenue management. The default is their linear example.
    """

    defaults = {
        "inventory": 5,
        "arrival_rate": 2,
        "demand": {"kind": "linear", "scale": 2},
        "horizon": 10,
        "periods": None,
        "ticks": 50,
        **PRICE_DEFAULTS,
    }
    parameters_class = SeasonParameters
    solver_class = SeasonSolver
    reset_kernel = staticmethod(kernel.reset)
    step_kernel = staticmethod(kernel.step)
    model: SeasonParameters
    market: SeasonParameters
    actions: PriceActions
    belief_observer: SeasonObserver

    def _lay_out(self) -> None:
        self.observer = SeasonObserver(self.model)
        self.state_layout = Layout(kernel.State, poisson=POISSON_ROWS)
        self.report_layout = Layout(kernel.Report)
        if not self.model.periodic:
            self.step_kernel = kernel.step_without_periods

    def kernel_settings(self) -> tuple[kernel.Market, kernel.Model]:
        market = self.market
        model = self.model
        return kernel.Market(market.demand.curve, market.customers / model.steps), kernel.Model(
            menu=model.actions.menu,
            units=model.units,
            steps=model.steps,
            step_length=model.horizon / model.steps,
            periodic=model.periodic,
        )
