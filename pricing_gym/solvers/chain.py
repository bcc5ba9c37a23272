"""Several stores: the exact optimum where the segments pool, and else the clairvoyant bound."""

import functools
import math
from collections.abc import Callable

import numpy as np

from pricing_gym.checks import Array
from pricing_gym.market.priors import Prior
from pricing_gym.problems.base import TIME
from pricing_gym.problems.chain import Chain
from pricing_gym.problems.learning import DISCOUNT
from pricing_gym.solvers.base import Rule, shared
from pricing_gym.solvers.constant_price import best_price, discounted_sales
from pricing_gym.solvers.known_rate import fit_saturations
from pricing_gym.solvers.learning import LearningSolver
from pricing_gym.solvers.pooled import Pooled

MAX_STOCK_VECTORS = 10_001


class Solver(LearningSolver):
    problem: Chain

    @functools.cached_property
    def obstacle(self) -> str | None:
        """Why the optimum is not computed, if it is not."""
        problem = self.problem
        rates = [prior.rates[0] for prior in problem.priors]
        if np.ptp(problem.routing, axis=1).max() > 1e-12 or np.ptp(rates) > 1e-12 * rates[0]:
            return "needs all segments to be routed alike and to share a prior rate"
        if math.prod((problem.inventory + 1).tolist()) > MAX_STOCK_VECTORS:
            return f"is computed for at most {MAX_STOCK_VECTORS:,} stock vectors"
        return None

    def bounds(self) -> dict[str, Callable[[], float]]:
        return {"optimum": lambda: self.pooled.optimum(), "clairvoyant": lambda: self.clairvoyant}

    @property
    def reference_name(self) -> str:
        return "clairvoyant" if self.obstacle else "optimum"

    def _pool(self) -> Pooled:
        if self.obstacle:
            raise ValueError(f"a chain's optimum {self.obstacle}; use the 'clairvoyant' bound")
        priors = self.problem.priors
        total = Prior(1, sum(prior.shapes[0] for prior in priors), priors[0].rates[0])
        return Pooled(self.problem, total, self.problem.routing[:, 0].copy(), keeps_costs=True)

    @shared
    def clairvoyant(self) -> float:
        stock, belief = self.problem.inventory[None], self.problem.first_belief()
        return float(self.known_rate.expected(stock, belief).sum())

    def value(self, state: Array) -> Array:
        if not self.obstacle:
            return super().value(state)
        stock, rates = self.problem.stock(state), self.problem.hidden_rates(state)
        return self.known_rate.value(stock, rates).sum(1) * state[DISCOUNT]

    def advantage(self, before: Array, actions: Array, after: Array) -> Array:
        """Without an optimum, V is the clairvoyant's value at the hidden rates: no drift."""
        if not self.obstacle:
            return super().advantage(before, actions, after)
        problem = self.problem
        stock, rates = problem.stock(before), problem.hidden_rates(before)
        chances, revenues = problem.outcome(problem.actions.decode(actions)[0])
        here = self.known_rate.value(stock, rates)
        there = self.known_rate.value(np.maximum(stock - 1, 0), rates)
        flow = (rates * (revenues + chances * (there - here)) - here) * (stock > 0)
        if problem.discounts_reward:
            return flow.sum(1) * (before[DISCOUNT] - after[DISCOUNT])
        return flow.sum(1) * (after[TIME] - before[TIME])

    def policy_value(self, rule: Rule) -> float:
        if self.obstacle:
            raise ValueError(
                f"the exact value of a policy in a chain {self.obstacle}; use evaluate"
            )
        problem = self.problem

        def segment_blind(observations: Array) -> Array:
            stock, belief = problem.read(observations[::97].astype(float))
            shifted = belief.moved(sales=belief.sales[:, ::-1] - belief.sales)
            ours, theirs = (
                problem.actions.decode(rule(problem.observe(stock, each)))[0]
                for each in (belief, shifted)
            )
            if not np.allclose(ours, theirs, rtol=0, atol=1e-4 * problem.actions.high):
                raise ValueError(
                    "this policy's prices depend on which segments bought, so it has no exact "
                    "value here; use evaluate"
                )
            return rule(observations)

        return super().policy_value(segment_blind)

    def _store_values(self, store: int) -> Callable[[Array], Array]:
        """One store's value as a function of its constant prices. Stores do not interact."""
        stock, known = int(self.problem.inventory[store]), self.known_rate
        if stock == 0:
            return np.zeros_like
        sold, _ = discounted_sales(stock, known.rates[::2])
        coefficients = fit_saturations(known.scales, known.rates[::2], sold[None])[0]

        def values(prices: Array) -> Array:
            scales = self.problem.demand.chance(prices)[:, None] * known.scales
            terms = self.problem.first_belief().saturation(store, scales.ravel())
            return prices * (terms.reshape(scales.shape) @ coefficients)

        return values

    def constant_value(self, prices: Array) -> float:
        return float(sum(self._store_values(i)(prices[[i]])[0] for i in range(len(prices))))

    def best_constant_prices(self) -> Array:
        stores, actions = range(len(self.problem.inventory)), self.problem.actions
        return np.array([best_price(self._store_values(store), actions) for store in stores])
