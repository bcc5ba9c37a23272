"""The optimum of a season of markdowns, its clairvoyant bound, and each step's advantage."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.progress import track
from pricing_gym.core.rows import Layout
from pricing_gym.core.solver import Rule, Solver, shared
from pricing_gym.families.markdown import any_policy
from pricing_gym.families.markdown.kernel import State
from pricing_gym.families.markdown.observers import BeliefObserver
from pricing_gym.families.markdown.optimum import MarkdownOptimum
from pricing_gym.families.markdown.parameters import MarkdownParameters
from pricing_gym.market.priors import Prior

if TYPE_CHECKING:
    from pricing_gym.families.markdown.problem import Markdown

#: The known markets that stand for each Gamma in the clairvoyant bound.
_NODES = 401


class MarkdownSolver(Solver):
    problem: "Markdown"
    market: MarkdownParameters
    observer: BeliefObserver
    state_layout: Layout[State]
    accuracy = 1e-5

    def bounds(self) -> dict[str, Callable[[], float]]:
        return {
            "optimum": lambda: float(self.optimum.first_values().max()),
            "clairvoyant": lambda: self.clairvoyant,
        }

    def start_value(self) -> float:
        if (optimum := self.reference()) <= 0:
            raise ValueError(
                f"the best policy in this season earns {optimum:.6g}, so a score cannot be a share "
                "of it; bound and expected_value still give its values in money"
            )
        return optimum

    @shared
    def optimum(self) -> MarkdownOptimum:
        return MarkdownOptimum(self.market.terms, self.market.prior)

    def known_market(self, customers: float) -> MarkdownOptimum:
        """Return the optimum of a seller who knows the season's expected customers."""
        return MarkdownOptimum(self.market.terms, Prior(1, 0, customers))

    @shared
    def clairvoyant(self) -> float:
        sizes, weights = self.market.prior.nodes(_NODES)
        known = track(sizes.tolist(), "solving each known market")
        return float(weights @ [self.known_market(size).first_values().max() for size in known])

    def true_state(self, state: Array) -> tuple[Array, Array, Array, Array]:
        """Return the time, stock, rung and exposure, as a seller who is told the truth has them."""
        _, public, hidden, _ = self.state_layout.view(state)
        return public.time, public.stock, public.rung, hidden.true_exposure

    def value(self, state: Array) -> Array:
        return self.optimum.values(*self.true_state(state))

    def advantage(self, before: Array, actions: Array, after: Array) -> Array:
        time, stock, _, exposure = self.true_state(before)
        posted = self.state_layout.view(after).public.rung
        return self.optimum.lookaheads(time, stock, posted, exposure) - self.value(before)

    def optimal_values(self, observations: Array) -> Array:
        if not np.array_equal(self.market.terms.exposures, self.observer.model.terms.exposures):
            raise ValueError(
                "under a truth about demand, traffic or willingness, an observation does not "
                "determine the optimum; the `value` in pricing_gym.trace gives it along episodes"
            )
        seen = self.observer.read(observations)
        return self.optimum.values(seen.time, seen.stock, seen.rung, seen.exposure)

    def policy_value(self, rule: Rule) -> float:
        return any_policy.policy_value(self.market, self.observer, rule)
