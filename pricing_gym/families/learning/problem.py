"""What the store and the chain put together in the same way."""

from pricing_gym.core import Array
from pricing_gym.core.actions import PriceActions
from pricing_gym.core.problem import Problem
from pricing_gym.core.rows import Layout
from pricing_gym.families.learning import kernel
from pricing_gym.families.learning.history import ExposureRecall
from pricing_gym.families.learning.observers import BeliefObserver
from pricing_gym.families.learning.parameters import LearningParameters
from pricing_gym.market.beliefs import Belief
from pricing_gym.market.priors import MOMENT_ROWS


class LearningProblem(Problem):
    """Stores that sell to segments of unknown size."""

    model: LearningParameters
    market: LearningParameters
    actions: PriceActions
    belief_observer: BeliefObserver
    state_layout: Layout[kernel.State]

    @property
    def has_wrong_demand(self) -> bool:
        """Whether the market's chances of a sale differ from the model's, and not just its size."""
        told = self.model.arguments
        true = self.market.arguments
        return any(told[name] != true[name] for name in told if name not in ("prior", "priors"))

    def true_statistics(self, state: Array) -> kernel.Public:
        """Return the public rows, with the exposure computed from the market's true demand."""
        rows = self.state_layout.view(state)
        if self.has_wrong_demand:
            return rows.public._replace(exposure=rows.hidden.true_exposure)
        return rows.public

    def true_belief(self, observations: Array) -> tuple[Array, Belief]:
        """Return the stock, and the belief of a seller who is told the truth, from observations."""
        if self.has_wrong_demand:
            raise ValueError(
                "under a truth about demand or routing, an observation does not determine the "
                "optimum; the `value` in pricing_gym.trace gives it along episodes"
            )
        stock, belief = self.belief_observer.read(observations)
        return stock, self.market.belief(belief.sales, belief.exposure)

    def require_same_exposure(self) -> None:
        if self.has_wrong_demand:
            raise ValueError(
                "a policy's exact value is computed under a wrong prior, but not under wrong "
                "demand or routing, where the seller's exposure is not the market's; use evaluate"
            )

    def _history_observer(self) -> ExposureRecall:
        return ExposureRecall(self.belief_observer)

    def _lay_out_rows(self, price_count: int | None, rate_count: int | None) -> None:
        """Set the layouts. The counts are the sizes of `info`'s entries, or None for scalars."""
        stores, segments = self.model.routing.shape
        by_segment = ["purchases", "exposure", "mean", "dispersion", "arrival_rate"]
        self.state_layout = Layout(
            kernel.State,
            stock=stores,
            appeal=self.actions.slots,
            moment_sums=MOMENT_ROWS,
            **dict.fromkeys(
                [*by_segment, "exposure_speed", "true_speed", "true_exposure"], segments
            ),
        )
        self.report_layout = Layout(
            kernel.Report, price=price_count, sales=price_count, arrival_rate=rate_count
        )

    def _start(self) -> kernel.Start:
        stock = self.model.inventory.astype(float)
        return kernel.Start(stock, stock.sum(), *self.model.first_moments)
