"""A policy's exact value, by following the chance of every state that it can reach."""

import numpy as np

from pricing_gym.core.solver import Rule
from pricing_gym.families.markdown.kernel import Public
from pricing_gym.families.markdown.observers import BeliefObserver
from pricing_gym.families.markdown.parameters import MarkdownParameters
from pricing_gym.families.markdown.sales import sales_chances

#: States with less chance than this are dropped.
_LEAST_CHANCE = 1e-12
#: The most that one period may have of states times numbers of sales.
MAX_OUTCOMES = 30_000_000


def policy_value(market: MarkdownParameters, observer: BeliefObserver, rule: Rule) -> float:
    """Return the expected profit in `market` of a rule that sees what `observer` shows."""
    terms = market.terms
    told = observer.model.terms.exposures
    state = observer.read(observer.settings.first[None])
    chance = np.ones(1)
    # States that posted the same rungs share a path, and so its exposures: the model's, and the
    # true.
    path = np.zeros(1, dtype=int)
    path_exposures = np.zeros((1, 2))
    value = 0.0
    for period in range(market.periods):
        asked = rule(observer.observe(state))[:, 0].astype(int)
        rung = np.maximum(asked, state.rung * terms.markdown_only)
        # Once the rule has acted, the last period's sales no longer tell states apart.
        paths, path = np.unique(path * len(terms.margins) + rung, return_inverse=True)
        earlier, path_rungs = np.divmod(paths, len(terms.margins))
        merged, members = np.unique(path * (terms.units + 1) + state.stock, return_inverse=True)
        path, stock = np.divmod(merged, terms.units + 1)
        if len(stock) * (terms.units + 1) > MAX_OUTCOMES:
            raise ValueError("this policy reaches too many states for an exact value; use evaluate")
        added = np.column_stack([told[period, path_rungs], terms.exposures[period, path_rungs]])
        before = path_exposures[earlier]
        outcomes = sales_chances(market.prior, terms.units, stock, before[path, 1], added[path, 1])
        outcomes *= np.bincount(members, chance)[:, None]
        counts = np.arange(outcomes.shape[1])
        value += float((terms.margins[path_rungs[path]] - terms.salvage) @ outcomes @ counts)
        source, sales = np.nonzero((outcomes > _LEAST_CHANCE) & (counts < stock[:, None]))
        if not len(source):
            break
        chance = outcomes[source, sales]
        path = path[source]
        path_exposures = before + added
        time = np.full(len(path), period + 1)
        state = Public(
            time, stock[source] - sales, path_rungs[path], sales, path_exposures[path, 0]
        )
    return value + terms.salvage * terms.units
