"""The best set to offer, given what each sale would gain.

Products that no chain of segments links are independent, so each linked *group* is solved apart.
With one segment, the best set is the products above some gain. With more, the problem is NP-hard,
and the group's subsets are listed.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pricing_gym.core import Array
from pricing_gym.core.jit import inlined, kernel

#: The most products in a group of several segments, and the most entries of all listed subsets.
MAX_GROUP = 16
MAX_LISTED = 50_000_000


class Segments(NamedTuple):
    arrivals: Array
    #: Segments × products.
    weights: Array
    no_purchase: Array


class Groups(NamedTuple):
    #: Each product's group, and all products by group, each group's from its entry in `starts`.
    of_product: Array
    members: Array
    starts: Array
    #: Listed groups' chances of a sale, each from its `listing_starts`, by member and subset.
    listings: Array
    listing_starts: Array
    #: For groups of one segment: its weight by product, and its other two numbers by group.
    weights: Array
    arrivals: Array
    no_purchase: Array


def purchase_chances(segments: Segments, offers: Array) -> Array:
    """Return the chance of selling each product in a period.

    Both it and `offers` are shaped (sets, products).
    """
    totals = offers @ segments.weights.T + segments.no_purchase
    return segments.arrivals / np.where(totals > 0, totals, 1) @ segments.weights * offers


def find_groups(segments: Segments) -> Groups:
    arrivals, weights, no_purchase = segments
    considers = sparse.csr_array((weights > 0) & (arrivals > 0)[:, None], dtype=float)
    count, of_product = connected_components(considers.T @ considers, directed=False)
    members = np.argsort(of_product, kind="stable")
    starts = np.searchsorted(of_product[members], np.arange(count + 1))
    of_segment = np.where(considers.sum(1), of_product[weights.argmax(1)], -1)
    # A product that nobody considers is open if it gains, as if to a segment that never comes.
    lone = Segments(np.zeros(count), np.ones(len(of_product)), np.zeros(count))
    listings = [np.zeros(0)]
    sizes = np.zeros(count + 1, dtype=int)
    for group in range(count):
        products = members[starts[group] : starts[group + 1]]
        group_segments = np.flatnonzero(of_segment == group)
        if len(group_segments) == 1:
            lone.weights[products] = weights[group_segments[0], products]
            lone.arrivals[group] = arrivals[group_segments[0]]
            lone.no_purchase[group] = no_purchase[group_segments[0]]
        elif len(group_segments):
            _check_listing(products, sizes.sum())
            subsets = np.arange(2 ** len(products))[:, None] >> np.arange(len(products)) & 1
            linked = Segments(
                arrivals[group_segments],
                weights[np.ix_(group_segments, products)],
                no_purchase[group_segments],
            )
            parts = np.array_split(subsets, 1 + len(subsets) * len(group_segments) // 2**22)
            listings.append(np.vstack([purchase_chances(linked, part) for part in parts]).T.ravel())
            sizes[group + 1] = subsets.size
    listed = np.concatenate(listings), sizes.cumsum()
    return Groups(
        of_product.astype(int),
        members,
        starts,
        *listed,
        lone.weights,
        lone.arrivals,
        lone.no_purchase,
    )


def _check_listing(products: Array, listed_before: int) -> None:
    if len(products) > MAX_GROUP:
        raise ValueError(
            f"instance['segments'] overlap so as to link a group of {len(products)} products, from "
            f"product {products[0]} on, which is too large to enumerate: the limit is {MAX_GROUP}"
        )
    if listed_before + len(products) * 2 ** len(products) > MAX_LISTED:
        raise ValueError(
            "instance['segments'] link too many large groups to enumerate: their subsets times "
            f"their products are limited to {MAX_LISTED:,} in all"
        )


def scratch_for(groups: Groups) -> Array:
    """Return an array that is long enough for the values of all the subsets of any one group."""
    return np.empty((np.diff(groups.listing_starts) // np.diff(groups.starts)).max() + 1)


@inlined
def _best_listed(
    members: Array, listing: Array, gains: Array, offers: Array, values: Array
) -> float:
    count = 1 << len(members)
    values[:count] = 0.0
    for place, product in enumerate(members):
        chances = listing[place * count :]
        gain = gains[product]
        for subset in range(count if gain > 0 else 0):
            values[subset] += chances[subset] * gain
    best = 0
    most = 0.0
    for subset in range(count):
        if values[subset] > most:
            best = subset
            most = values[subset]
    # A product that gains nothing only draws customers away.
    for place, product in enumerate(members):
        offers[product] = (best >> place & 1 == 1) & (gains[product] > 0)
    return most


@inlined
def _best_nested(
    members: Array, weights: Array, no_purchase: float, gains: Array, offers: Array
) -> float:
    """Drop the products that gain less than the set's average, until that stops rising."""
    threshold = 0.0
    most = 0.0
    while True:
        total = no_purchase
        earned = 0.0
        for product in members:
            if gains[product] > most:
                total = total + weights[product]
                earned = earned + weights[product] * gains[product]
        if not (earned > 0 and earned / total > most):
            break
        threshold = most
        most = earned / total
    for product in members:
        offers[product] = gains[product] > threshold
    return most


@kernel
def best_set(groups: Groups, group: int, gains: Array, offers: Array, scratch: Array) -> float:
    """Fill in a group's `offers`, by product, and return its expected gain in a period."""
    members = groups.members[groups.starts[group] : groups.starts[group + 1]]
    listing = groups.listings[groups.listing_starts[group] : groups.listing_starts[group + 1]]
    if len(listing):
        return _best_listed(members, listing, gains, offers, scratch)
    per_customer = _best_nested(members, groups.weights, groups.no_purchase[group], gains, offers)
    return groups.arrivals[group] * per_customer


@kernel
def _best_sets(
    groups: Groups, chosen: Array, gains: Array, offers: Array, earned: Array, scratch: Array
) -> None:
    for place, group in enumerate(chosen):
        for lane in range(len(gains)):
            earned[lane, place] = best_set(groups, group, gains[lane], offers[lane], scratch)


def best_sets(groups: Groups, gains: Array, chosen: Array | None = None) -> tuple[Array, Array]:
    """Return the best offers for each row of `gains`, and what each group then expects to gain.

    They are shaped (rows, products) and (rows, groups). `chosen` limits the groups.
    """
    chosen = np.arange(len(groups.arrivals)) if chosen is None else chosen
    offers = np.zeros(gains.shape, dtype=bool)
    earned = np.empty((len(gains), len(chosen)))
    _best_sets(groups, chosen, np.ascontiguousarray(gains), offers, earned, scratch_for(groups))
    return offers, earned
