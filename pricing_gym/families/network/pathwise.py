"""An information relaxation, with the pairwise values as the penalty.

In a leg's or a pair's own problem, a request's gain is its share of the fare less the cost of its
seats. The regret there is max(gain, 0) if it is refused, and max(−gain, 0) if it is sold. With V
the pairwise value, and d the number of a leg's pairs, any policy has

    expected revenue = V(start) − E[ Σ pairs' regrets − Σ (d − 1) · legs' regrets ].

No policy has less of that total than a seller who knows the whole season, and whose least total
`hindsight` bounds. Its mean is estimated from sampled seasons.

Where routes are long, V is poor, and the legs' own values may be the better penalty: expected
revenue is also the concave bound less the legs' total regret.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pricing_gym.core import Array
from pricing_gym.core.jit import summing
from pricing_gym.core.progress import track
from pricing_gym.families.network import hindsight, pairwise
from pricing_gym.families.network.concave import LegValues
from pricing_gym.families.network.hindsight import NEVER, SELL, Calls
from pricing_gym.families.network.instance import Instance
from pricing_gym.families.network.pairwise import PairValues, pairs_of

#: The margin, in standard errors. An estimate is low by more once in 30,000 seeds.
_MARGIN = 4
#: A kind of season that is missed as rarely as that may have this chance, times the sample's size.
_UNSEEN = 10
#: The share of the bound that is added for float32's rounding.
_ROUNDING = 2e-6
#: The most entries in the tables of an average season's calls, at eight bytes each.
MAX_ENTRIES = 30_000_000
#: As many seasons are drawn as have these entries in all, within these limits.
_BUDGET = 100_000_000
_FEWEST_SEASONS = 40
_MOST_SEASONS = 500
#: Sweeps stop once one gains less than this share of the bound.
_TOLERANCE = 2e-4
_MOST_SWEEPS = 30
#: Beyond its table, a call takes as long as this many entries.
_CALL_OVERHEAD = 500
_SEED = 0
#: Paths that cost this many fares more than the best do not steer the tolls.
_FAR = 4


class Pathwise(NamedTuple):
    estimate: float
    margin: float
    seasons: int

    @property
    def bound(self) -> float:
        return self.estimate + self.margin


def obstacle(instance: Instance) -> str | None:
    if reason := pairwise.obstacle(instance):
        return reason
    pairs = pairs_of(instance)
    requests = instance.demand_to_come[0, instance.initial_mode]
    calls = instance.incidence[pairs].any(1) @ requests
    if (entries := calls @ (instance.capacities + 1.0)[pairs].prod(1)) <= MAX_ENTRIES:
        return None
    return f"a season's tables would have {entries:,.0f} entries, and the limit is {MAX_ENTRIES:,}"


def _draw_seasons(instance: Instance, count: int) -> tuple[Array, Array]:
    """Draw the modes and the requests of `count` seasons, each shaped (seasons, periods).

    One past the last product stands for no request.
    """
    generator = np.random.default_rng(_SEED)
    modes, requests = np.empty((2, count, instance.periods), dtype=int)
    mode = np.full(count, instance.initial_mode)
    for period in range(instance.periods):
        draws = generator.random((2, count, 1))
        arrivals = instance.arrival_probabilities[period]
        moves = instance.mode_transitions[period]
        modes[:, period] = mode
        requests[:, period] = (arrivals.cumsum(1)[mode] <= draws[0]).sum(1)
        mode = (moves.cumsum(1)[mode, :-1] <= draws[1]).sum(1)
    return modes, requests


@summing
def _fill_gains(
    calls: Calls, by_leg: Array, periods: Array, next_modes: Array, corrections: Array
) -> None:
    """Fill in what each sale gains: its legs' gains, less the fall in the pair's correction, or 0
    where it has no seat.
    """
    for call in range(len(periods)):
        height, width = calls.sizes[call]
        first, second = calls.takes[call]
        table = calls.gains[calls.starts[call] :]
        of_second = by_leg[call, 1]
        for x in range(calls.fewest[call], height):
            row = table[x * width :]
            of_first = by_leg[call, 0, x]
            for y in range(width):
                row[y] = of_first + of_second[y]
        offset = first * width + second
        lowest = max(calls.fewest[call] * width, offset)
        for mode, chance in enumerate(next_modes[call]):
            later = corrections[periods[call] + 1, mode, calls.pair_starts[call] :]
            gain = table[lowest:]
            here = later[lowest:]
            sold = later[lowest - offset :]
            for state in range(height * width - lowest if chance else 0):
                gain[state] -= chance * (here[state] - sold[state])
        table[: first * width] = 0
        table[: second * height * width : width] = 0


class _InformationRelaxation:
    """The information relaxation, decomposed by pairs of legs or, without `paired`, by legs.

    A leg alone is a pair with a *spare* leg that has no seats and is on no route. Tolls on the
    spare leg then depend on the decision only.
    """

    def __init__(self, legs: LegValues, paired: PairValues | None) -> None:
        self.instance = instance = legs.instance
        self._legs = legs
        self._start = (paired or legs).start_value()
        spare = instance.legs
        self._bids = np.diff(legs.waiting, prepend=legs.waiting[..., :1])
        self._sellable = instance.fits(instance.capacities)
        self._sizes = np.append(instance.capacities + 1, 1)
        self._uses = np.column_stack([instance.incidence.T, np.zeros(instance.products)]).astype(
            int
        )
        if paired:
            self._pairs = paired.pairs
            self._tolled = instance.routes
            self._corrections = paired.corrections
            self._next_modes = instance.mode_transitions
        else:
            self._pairs = np.column_stack([np.full(spare, spare), np.arange(spare)])
            self._tolled = np.full((instance.products, 1), spare)
            self._corrections = np.zeros((0, 0, 0), np.float32)
            self._next_modes = instance.mode_transitions[..., :0]
        self._starts = np.append(0, self._sizes[self._pairs].prod(1).cumsum())
        #: By product and pair.
        self._is_called: Any = self._uses[:, self._pairs].any(2)
        #: What each of a leg's pairs bears of its negative regret.
        self._burdens = 1 - 1 / np.bincount(self._pairs.ravel()).clip(1).astype(np.float32)
        self._space = np.zeros((2, 0), np.float32)

    def _calls(self, periods: Array, modes: Array, products: Array) -> Calls:
        requests, pairs = np.nonzero(self._is_called[products])
        period, mode, product = (each[requests, None] for each in (periods, modes, products))
        legs = self._pairs[pairs]
        takes = self._uses[product, legs]
        real = legs % self.instance.legs
        shares = self._legs.shares(period, mode, real, product)[..., None]
        by_leg = ((shares - self._bids[period, mode, real]) * takes[..., None]).astype(np.float32)
        by_leg[..., 0] = 0
        regrets = np.stack([np.maximum(by_leg, 0), np.maximum(-by_leg, 0)], axis=2)
        tolls = -self._burdens[legs, None, None] * regrets
        tolls[takes > 0, SELL, 0] = tolls[~self._sellable[product[:, 0]], 0, SELL] = NEVER
        asked_before = self._uses[products].cumsum(0) - self._uses[products]
        # A sale that does not fit looks at most a row and an entry before its table.
        starts = np.append(self._sizes.max() + 1, self._sizes[legs].prod(1)).cumsum()
        if starts[-1] > self._space.shape[1]:
            self._space = np.zeros((2, starts[-1] * 5 // 4), np.float32)
        calls = Calls(
            ends=np.bincount(requests, minlength=len(products)).cumsum(),
            tolled=self._tolled[products],
            legs=legs,
            sizes=self._sizes[legs],
            takes=takes,
            fewest=(self._sizes - 1 - asked_before).clip(0)[requests, legs[:, 0]],
            starts=starts,
            pair_starts=self._starts[pairs],
            gains=self._space[0],
            tolls=tolls,
        )
        next_modes = self._next_modes[period[:, 0], mode[:, 0]].astype(np.float32)
        _fill_gains(calls, by_leg, period.ravel(), next_modes, self._corrections)
        return calls

    def _least_regret(self, modes: Array, requests: Array) -> float:
        """Return a lower bound on the least total regret in one season whose requests are all
        known.
        """
        periods = np.flatnonzero(requests < self.instance.products)
        calls = self._calls(periods, modes[periods], requests[periods])
        later = self._space[1]
        least = np.empty(self._starts[-1], np.float32)
        work = np.empty((2, 2, self._sizes.max()), np.float32), np.empty_like(least)
        regret = -math.inf
        cap = np.float32(_FAR * self.instance.fare_unit)
        for _ in range(_MOST_SWEEPS):
            hindsight.sweep_backwards(calls, later, least)
            least[:] = NEVER
            least[self._starts[1:] - 1] = 0
            hindsight.sweep_forwards(calls, later, least, cap, work)
            # A forward sweep ends with the length of the shortest path to each state.
            earlier = regret
            regret = np.minimum.reduceat(least, self._starts[:-1]).sum(dtype=float)
            if regret - earlier < _TOLERANCE * self._start:
                break
        return float(regret)

    def estimate(self) -> Pathwise:
        instance = self.instance
        calls = instance.demand_to_come[0, instance.initial_mode] @ self._is_called
        if not (work := calls @ (np.diff(self._starts) + _CALL_OVERHEAD)):
            return Pathwise(self._start, _ROUNDING * self._start, 0)
        count = int(min(max(_BUDGET / work, _FEWEST_SEASONS), _MOST_SEASONS))
        seasons = track(list(zip(*_draw_seasons(instance, count), strict=True)), "sampling seasons")
        regrets = np.array([self._least_regret(*season) for season in seasons])
        # Student's factor keeps the confidence of four standard errors. Where regrets hardly
        # vary, seasons too rare to have been drawn may still have none.
        factor = special.stdtrit(count - 1, special.ndtr(_MARGIN))
        mean = float(regrets.mean())
        margin = max(factor * regrets.std(ddof=1) / math.sqrt(count), _UNSEEN * mean / count)
        return Pathwise(self._start - mean, float(margin) + _ROUNDING * self._start, count)


def solve_pathwise(values: PairValues) -> Pathwise:
    has_long_routes = values.instance.routes.shape[1] > 2
    penalties = [values, None] if has_long_routes else [values]
    estimates = [_InformationRelaxation(values.legs, paired).estimate() for paired in penalties]
    return min(estimates, key=lambda each: each.bound)
