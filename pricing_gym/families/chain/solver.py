"""Several stores: the optimum for two segments or for any that pool, else the clairvoyant bound."""

import functools
import math
from collections.abc import Callable

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.progress import track
from pricing_gym.core.solver import Rule
from pricing_gym.families.chain import two_segments
from pricing_gym.families.chain.parameters import ChainParameters
from pricing_gym.families.learning.constant_price import discounted_sales
from pricing_gym.families.learning.known_rate import fit_saturations
from pricing_gym.families.learning.optimum import Optimum
from pricing_gym.families.learning.pooled import Pooled
from pricing_gym.families.learning.solver import PROBE_SPACING, LearningSolver
from pricing_gym.families.price_search import best_price
from pricing_gym.market.priors import Prior

MAX_STOCK_VECTORS = 10_001


class ChainSolver(LearningSolver):
    market: ChainParameters

    @functools.cached_property
    def _pools(self) -> bool:
        """Return whether the segments act as one: they are routed alike, and share a prior rate."""
        rates = [prior.rates[0] for prior in self.market.priors]
        return bool(
            max(np.ptp(self.market.routing, axis=1).max(), np.ptp(rates) / rates[0]) <= 1e-12
        )

    @functools.cached_property
    def obstacle(self) -> str | None:
        """Return why the optimum is not computed, if it is not."""
        market = self.market
        if self._pools:
            if math.prod((market.inventory + 1).tolist()) > MAX_STOCK_VECTORS:
                return f"is computed for at most {MAX_STOCK_VECTORS:,} stock vectors"
        elif len(market.priors) > 2:
            return "needs two segments, or else all to be routed alike and to share a prior rate"
        elif two_segments.count_entries(market) > two_segments.MAX_ENTRIES:
            return f"needs tables of more than the limit of {two_segments.MAX_ENTRIES:,} entries"
        return None

    @property
    def reference_name(self) -> str:
        return "clairvoyant" if self.obstacle else "optimum"

    def _new_table(self) -> Optimum:
        if self.obstacle:
            raise ValueError(f"a chain's optimum {self.obstacle}; use the 'clairvoyant' bound")
        if not self._pools:
            return two_segments.TwoSegments(self.market)
        priors = self.market.priors
        total = Prior(1, sum(prior.shapes[0] for prior in priors), priors[0].rates[0])
        return Pooled(self.market, total, self.market.routing[:, 0].copy(), keeps_costs=True)

    def _solve_clairvoyant(self) -> float:
        stock = self.market.inventory[None]
        belief = self.market.first_belief()
        return float(self.known_rate.expected(stock, belief).sum())

    def start_value(self) -> float:
        if self.obstacle:
            return self.clairvoyant
        # A score needs the table's own value, where the optimum may be extrapolated from it.
        return float(self.table.value(self.market.inventory[None], self.market.first_belief())[0])

    def _true_rates(self, state: Array) -> Array:
        """Return each store's hidden arrival rate, shaped (lanes, stores).

        A score may use it, though no policy may.
        """
        return self.state_layout.view(state).hidden.arrival_rate.T @ self.market.routing.T

    def value(self, state: Array) -> Array:
        if not self.obstacle:
            return super().value(state)
        values = self.known_rate.value(self.problem.stock(state), self._true_rates(state))
        return values.sum(1) * self.state_layout.view(state).public.discount

    def advantage(self, before: Array, actions: Array, after: Array) -> Array:
        """Return each step's advantage, shaped (lanes,).

        Where the optimum is not computed, V is the value of a seller who knows the hidden rates.
        """
        if not self.obstacle:
            return super().advantage(before, actions, after)
        stock = self.problem.stock(before)
        rates = self._true_rates(before)
        chances, revenues = self.market.outcome(self.actions.decode(actions)[0])
        here = self.known_rate.value(stock, rates)
        there = self.known_rate.value(np.maximum(stock - 1, 0), rates)
        flow = (rates * (revenues + chances * (there - here)) - here) * (stock > 0)
        start, end = (self.state_layout.view(state).public for state in (before, after))
        if self.market.discounts_reward:
            return flow.sum(1) * (start.discount - end.discount)
        return flow.sum(1) * (end.time - start.time)

    def policy_value(self, rule: Rule) -> float:
        if self.obstacle:
            raise ValueError(
                f"the exact value of a policy in a chain {self.obstacle}; use evaluate"
            )

        def segment_blind(observations: Array) -> Array:
            stock, belief = self.observer.read(observations[::PROBE_SPACING].astype(float))
            shifted = belief.moved(sales=belief.sales[:, ::-1] - belief.sales)
            ours, theirs = (
                self.actions.decode(rule(self.observer.observe(stock, each)))[0]
                for each in (belief, shifted)
            )
            if not np.allclose(ours, theirs, rtol=0, atol=1e-4 * self.actions.high):
                raise ValueError(
                    "this policy's prices depend on which segments bought, so it has no exact "
                    "value here; use evaluate"
                )
            return rule(observations)

        return super().policy_value(segment_blind if self._pools else rule)

    def _store_values(self, store: int) -> Callable[[Array], Array]:
        """Return one store's value as a function of its constant prices. Stores do not interact."""
        stock = int(self.market.inventory[store])
        known = self.known_rate
        if stock == 0:
            return np.zeros_like
        sold, _ = discounted_sales(stock, known.rates[::2])
        coefficients = fit_saturations(known.scales, known.rates[::2], sold[None])[0]

        def values(prices: Array) -> Array:
            scales = self.market.demand.chance(prices)[:, None] * known.scales
            terms = self.market.first_belief().saturation(store, scales.ravel())
            return prices * (terms.reshape(scales.shape) @ coefficients)

        return values

    def constant_value(self, prices: Array) -> float:
        return float(sum(self._store_values(i)(prices[[i]])[0] for i in range(len(prices))))

    def best_constant_prices(self) -> Array:
        stores = track(range(len(self.market.inventory)), "pricing stores")
        actions = self.actions
        return np.array([best_price(self._store_values(store), actions) for store in stores])
