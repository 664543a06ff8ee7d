"""A query's posting lists, put in the order in which they are best left unread."""

import math
from typing import NamedTuple

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.heap import offer, sort_heap
from sklearn_lsh._utils.jit import inline
from sklearn_lsh._utils.rows import count_below
from sklearn_lsh.index._costs import MAX_SCORE
from sklearn_lsh.index.exact._inverted_index import find_slot, home_slot
from sklearn_lsh.index.exact.max_score._blocked_lists import (
    ELEMENT,
    FULL,
    START_MASK,
    TILE_SHIFT,
    BlockedLists,
    impact,
    list_size,
)
from sklearn_lsh.index.exact.max_score._bounds import UNIT


class Terms(NamedTuple):
    """One entry for each list, the rarest last."""

    #: The column's place in the query, and what reading its list costs for its weight, negated.
    places: np.ndarray
    prices: np.ndarray
    #: What its impacts are multiplied by, and its dense vector or -1.
    factors: np.ndarray
    vectors: np.ndarray
    #: Term ``i`` has ``entries[edges[t, i]:edges[t + 1, i]]`` in tile ``t``.
    edges: np.ndarray
    #: The most that the first ``i`` terms add to a score.
    most: np.ndarray
    #: Room for the dense vectors that are read, each with its factor.
    chosen: np.ndarray


class Query(NamedTuple):
    """What a sweep needs to know of a query, beside its terms."""

    length: float
    n_terms: int
    #: Whether a shared column can lower a score.
    is_signed: bool
    #: How far rounding can put a score below the truth, and above it.
    under: float
    over: float


@inline
def _sort(lists: BlockedLists, columns: np.ndarray, values: np.ndarray, terms: Terms) -> int:
    """Sort the columns that have a list by price, and count them."""
    for column in columns:
        simd.prefetch(lists.keys, home_slot(lists.keys, column))
        simd.prefetch(lists.first_runs, home_slot(lists.keys, column))
    for column in columns:
        slot = find_slot(lists.keys, column)
        simd.prefetch(lists.runs, lists.first_runs[slot])
        simd.prefetch(lists.runs, lists.first_runs[slot + 1])
    n_terms, prices, places = 0, terms.prices, terms.places
    for place in range(len(columns)):
        size = list_size(lists, find_slot(lists.keys, columns[place]))
        cost = min(size * MAX_SCORE.entry, lists.dense.shape[1] * MAX_SCORE.dense + 1e-3 * size)
        value = np.float64(values[place]) if len(values) else 1.0
        if size:
            n_terms = offer(prices, places, n_terms, -cost / (value * value + 1e-30), place)
    sort_heap(prices, places, n_terms)
    return n_terms


@inline
def read_query(
    lists: BlockedLists,
    columns: np.ndarray,
    values: np.ndarray,
    length: float,
    terms: Terms,
) -> Query:
    """Fill in the terms of a query, whose ``values`` are empty if it is a set."""
    n_terms, is_signed, is_set = (
        _sort(lists, columns, values, terms),
        lists.is_signed,
        not len(values),
    )
    squares = coarse = terms.most[0] = 0.0
    for term in range(n_terms):
        slot, tile = find_slot(lists.keys, columns[terms.places[term]]), 0
        for run in lists.runs[lists.first_runs[slot] : lists.first_runs[slot + 1]]:
            while tile <= run >> TILE_SHIFT:
                terms.edges[tile, term] = run & START_MASK
                tile += 1
        for rest in range(tile, len(terms.edges)):
            terms.edges[rest, term] = lists.runs[lists.first_runs[slot + 1]] & START_MASK
        value = 1.0 if is_set else np.float64(values[terms.places[term]])
        factor, at = ELEMENT if is_set else impact(value), count_below(lists.common, slot)
        squares, is_signed, terms.vectors[term] = (
            squares + value * value,
            is_signed | (factor < 0),
            -1,
        )
        if at < len(lists.common) and lists.common[at] == slot:
            scaled = (abs(factor) * lists.scales[at] + 255) >> 8
            if scaled <= FULL:
                coarse += abs(factor) * lists.scales[at] / 2**16 + 0.5
                terms.vectors[term], factor = at, scaled if factor > 0 else -scaled
        terms.factors[term] = -factor
        terms.most[term + 1] = squares if is_set else math.sqrt(squares) * UNIT
    if is_set:
        return Query(length, n_terms, False, 0.0, 0.0)
    # Impacts are rounded away from zero, and then each term of a score is rounded up.
    rounding = math.sqrt(n_terms) + coarse
    return Query(length, n_terms, is_signed, 1 + rounding * is_signed, 1 + rounding + n_terms)
