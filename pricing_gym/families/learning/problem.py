"""What the store and the chain put together in the same way."""

from pricing_gym.core.actions import PriceActions
from pricing_gym.core.problem import Problem
from pricing_gym.core.rows import Layout
from pricing_gym.families.learning import kernel
from pricing_gym.families.learning.history import LastStepObserver
from pricing_gym.families.learning.observers import BeliefObserver
from pricing_gym.families.learning.parameters import LearningParameters
from pricing_gym.market.priors import MOMENT_ROWS


class LearningProblem(Problem):
    """Stores that sell to segments of unknown size, with discounting and no deadline."""

    model: LearningParameters
    market: LearningParameters
    actions: PriceActions
    belief_observer: BeliefObserver

    @property
    def buys_otherwise(self) -> bool:
        """Whether the market's chances of a sale differ from the model's, and not just its size."""
        told, true = self.model.arguments, self.market.arguments
        return any(told[name] != true[name] for name in told if name not in ("prior", "priors"))

    def _history_observer(self) -> LastStepObserver:
        return LastStepObserver(self.belief_observer)

    def _lay_out_rows(self, price_count: int | None, rate_count: int | None) -> None:
        """The counts are the sizes of the entries of `info`, or None for plain numbers."""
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

    def _timing(self) -> kernel.Timing:
        model = self.model
        return kernel.Timing(model.tick_rate, model.discounts_reward, 1 / model.discount_rate)

    def _start(self) -> kernel.Start:
        means, dispersions = self.model.first_belief().segment_moments
        return kernel.Start(self.model.inventory.astype(float), means[0], dispersions[0])
