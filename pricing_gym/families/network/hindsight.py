"""A lower bound on the least total regret in a season whose requests are all known.

Each pair of legs decides alone, as a shortest path over requests and seats. It pays tolls that
depend on a leg's seats and on the decision. They sum to the same over that leg's pairs whatever
they are, so the paths' total length is a lower bound. Sweeps move the tolls so as to raise it,
until the pairs agree (sequential tree-reweighted message passing, Kolmogorov 2006).

A *call* is one pair's part in one request. Tables over a pair's seats are flat, row by row.
"""

from typing import NamedTuple

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.jit import summing

REFUSE, SELL = range(2)
#: The cost of what cannot happen. Sums of it stay finite in float32.
NEVER = np.float32(1e30)
_ZERO = np.float32(0)


class Calls(NamedTuple):
    """An entry for each request of a season and each pair of legs that it touches.

    They are in the order of time, so those of one request lie together.
    """

    #: By request: where its calls end, and the legs whose tolls move, padded with −1.
    ends: Array
    tolled: Array
    #: By call and side: the leg, its table's size, and whether a sale takes one of its seats.
    legs: Array
    sizes: Array
    takes: Array
    #: The fewest seats that the first leg can have left by then.
    fewest: Array
    #: Where the call's table starts in `gains`, and its pair's among the pairs' tables.
    starts: Array
    pair_starts: Array
    #: What a sale gains in the pair's own problem, by its seats.
    gains: Array
    #: By call, side, decision and that side's seats.
    tolls: Array


@summing
def sweep_backwards(calls: Calls, later: Array, least: Array) -> None:
    """Fill in each pair's `least` cost from the start, and its least `later` than each call."""
    least[:] = 0
    for call in range(len(calls.legs) - 1, -1, -1):
        height, width = calls.sizes[call]
        offset = calls.takes[call, 0] * width + calls.takes[call, 1]
        tolls = calls.tolls[call]
        refusing = tolls[1, REFUSE]
        selling = tolls[1, SELL]
        table = least[calls.pair_starts[call] :]
        after = later[calls.starts[call] :]
        first = max(calls.fewest[call] - calls.takes[call, 0], 0) * width
        table = table[first:]
        after = after[first:]
        for state in range(height * width - first):
            after[state] = table[state]
        for x in range(calls.fewest[call], height):
            at = calls.starts[call] + x * width
            row = least[calls.pair_starts[call] + x * width :]
            gain = calls.gains[at:]
            kept = later[at:]
            sold = later[at - offset :]
            refusal = tolls[0, REFUSE, x]
            sale = tolls[0, SELL, x]
            for y in range(width):
                cheaper = min(
                    kept[y] + refusing[y] + refusal, sold[y] + selling[y] + sale - gain[y]
                )
                row[y] = max(gain[y], _ZERO) + cheaper


@summing
def _find_least_costs(
    calls: Calls, call: int, side: int, so_far: Array, later: Array, out: Array
) -> None:
    """Fill `out` with the cost of the shortest path through each decision and each number of seats
    on one leg of a pair.
    """
    height, width = calls.sizes[call]
    offset = calls.takes[call, 0] * width + calls.takes[call, 1]
    tolls = calls.tolls[call]
    out[:] = NEVER
    for decision, sign in ((REFUSE, np.float32(1)), (SELL, np.float32(-1))):
        least = out[decision]
        by_second = tolls[1, decision]
        for x in range(calls.fewest[call], height):
            at = calls.starts[call] + x * width
            before = so_far[calls.pair_starts[call] + x * width :]
            gain = calls.gains[at:]
            after = later[at - decision * offset :]
            toll = tolls[0, decision, x]
            if side == 0:
                best = NEVER
                for y in range(width):
                    best = min(
                        best, before[y] + max(sign * gain[y], _ZERO) + by_second[y] + after[y]
                    )
                least[x] = best + toll
            else:
                for y in range(width):
                    cost = before[y] + max(sign * gain[y], _ZERO) + by_second[y] + after[y] + toll
                    least[y] = min(least[y], cost)


@summing
def _advance(calls: Calls, call: int, so_far: Array, sold: Array) -> None:
    height, width = calls.sizes[call]
    offset = calls.takes[call, 0] * width + calls.takes[call, 1]
    tolls = calls.tolls[call]
    refusing = tolls[1, REFUSE]
    selling = tolls[1, SELL]
    for x in range(calls.fewest[call], height):
        row = so_far[calls.pair_starts[call] + x * width :]
        gain = calls.gains[calls.starts[call] + x * width :]
        refusal = tolls[0, REFUSE, x]
        sale = tolls[0, SELL, x]
        after_sale = sold[x * width :]
        for y in range(width):
            after_sale[y] = row[y] + max(-gain[y], _ZERO) + selling[y] + sale
            row[y] += max(gain[y], _ZERO) + refusing[y] + refusal
    first = max(calls.fewest[call] * width, offset)
    fewer = so_far[calls.pair_starts[call] + first - offset :]
    arriving = sold[first:]
    for state in range(height * width - first):
        fewer[state] = min(fewer[state], arriving[state])


@summing
def sweep_forwards(
    calls: Calls, later: Array, so_far: Array, cap: np.float32, work: tuple[Array, Array]
) -> None:
    """Go through the requests in order, and move each leg's tolls until its pairs' least costs
    agree.

    A cost that is more than `cap` above the least counts as that, which keeps the tolls finite.
    """
    costs, sold = work
    found = costs[0]
    mean = costs[1]
    for request in range(len(calls.ends)):
        request_calls = range(calls.ends[request - 1] if request else 0, calls.ends[request])
        for leg in calls.tolled[request]:
            mean[:] = 0
            count = 0
            for call in request_calls:
                for side in range(2):
                    if calls.legs[call, side] == leg:
                        _find_least_costs(calls, call, side, so_far, later, found)
                        best = NEVER
                        for x in range(calls.sizes[call, side]):
                            best = min(best, min(found[REFUSE, x], found[SELL, x]))
                        for decision in range(2):
                            for x in range(calls.sizes[call, side]):
                                cost = min(found[decision, x] - best, cap)
                                calls.tolls[call, side, decision, x] -= cost
                                mean[decision, x] += cost
                        count += 1
            for call in request_calls:
                for side in range(2):
                    if calls.legs[call, side] == leg:
                        for decision in range(2):
                            for x in range(calls.sizes[call, side]):
                                calls.tolls[call, side, decision, x] += mean[
                                    decision, x
                                ] / np.float32(count)
        for call in request_calls:
            _advance(calls, call, so_far, sold)
