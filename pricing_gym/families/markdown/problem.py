"""Markdowns down a ladder, in a market of unknown size."""

from typing import Any

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.problem import Problem
from pricing_gym.core.rows import Layout
from pricing_gym.families.markdown import kernel
from pricing_gym.families.markdown.observers import BeliefObserver, ExposureRecall
from pricing_gym.families.markdown.parameters import LadderActions, MarkdownParameters
from pricing_gym.families.markdown.solver import MarkdownSolver
from pricing_gym.market.poisson import POISSON_ROWS


class Markdown(Problem):
    """Clear a stock in a few periods, with prices from a ladder that may only fall.

    The season's expected number of customers is hidden, and drawn from a prior for each episode.
    Traffic and willingness to pay change from period to period. A period's sales are Poisson, cut
    off at the stock. A markdown cannot be undone, so it pays to wait and learn.

    ## Actions
    The rung to post for one period, with 0 the highest price. With `markdown_only`, asking for a
    higher price than the last keeps the last, and `action_masks()` rules those rungs out.

    ## Observations
    `stock_share` and `time_left`; the `last_rung`, from 0 at the top to 1 at the bottom,
    and `last_sales`, as a share of the first stock; then the belief about the whole season's
    customers. A period that sells out does not update the belief.

    ## Reward
    The price less the unit cost, times the units sold. The last period adds the salvage.

    ## Starting state
    A full stock, a whole season, the prior, and a free choice of rung.

    ## Episode end
    Terminated on selling out or at the deadline. The last `info` holds `arrival_rate`, the
    expected customers of the whole season.

    ## Arguments
    - `inventory`, `periods`: units to sell, and periods in which to sell them.
    - `ladder`: the allowed prices, in any order.
    - `markdown_only`: whether prices may only fall.
    - `prior`: on the expected customers of the whole season. One point is a known market.
    - `demand`: the chance that a customer buys, at a willingness of 1.
    - `traffic`, `willingness`: each is a list with an entry for each period, a straight line from
      `start` to `end`, or None for a constant. Traffic is scaled to sum to 1, and may have zeros.
      A customer buys at a price as `demand` says of that price over the period's willingness.
    - `salvage`: paid for each unit left at the deadline. A cost of disposal is negative.
    - `unit_cost`: paid on each unit sold.
    - `actions`: only `"discrete"`.

    ## References
    It joins the periodic prices of Abazari and Zakeri to the prior of Farias and Van Roy (2010).
    The defaults are ours, and their prior was picked for the gap that it leaves to the heuristics.
    """

    defaults = {
        "inventory": 100,
        "periods": 10,
        "ladder": [100, 85, 70, 60, 50, 30],
        "markdown_only": True,
        "prior": {"kind": "gamma", "shape": 2, "rate": 0.008},
        "demand": {"kind": "weibull", "scale": 80, "shape": 2},
        "traffic": {"start": 16, "end": 5},
        "willingness": {"start": 1, "end": 0.65},
        "salvage": 10,
        "unit_cost": 0,
        "actions": "discrete",
    }
    parameters_class = MarkdownParameters
    has_irreversible_choices = True
    solver_class = MarkdownSolver
    reset_kernel = staticmethod(kernel.reset)
    step_kernel = staticmethod(kernel.step)
    model: MarkdownParameters
    market: MarkdownParameters
    actions: LadderActions
    belief_observer: BeliefObserver
    state_layout: Layout[kernel.State]

    def _lay_out(self) -> None:
        self.observer = BeliefObserver(self.model)
        self.state_layout = Layout(kernel.State, poisson=POISSON_ROWS)
        self.report_layout = Layout(kernel.Report)

    def _history_observer(self) -> ExposureRecall:
        return ExposureRecall(self.belief_observer)

    def kernel_settings(self) -> tuple[kernel.Market, kernel.Model]:
        market = kernel.Market(self.market.prior.table, self.market.terms.exposures)
        return market, kernel.Model(self.model.terms, self.model.ladder, self.actions.choices)

    def action_masks(self, state: Array) -> Array:
        highest = self.state_layout.view(state).public.rung * self.model.markdown_only
        return np.arange(self.actions.choices) >= highest[:, None]

    def posted_prices(self, actions: Array, info: dict[str, Any]) -> Array:
        return np.array([info["price"]])
