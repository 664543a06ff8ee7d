"""One query's sweep through the tiles, term at a time, which leaves a shortlist of rows.

As in MaxScore (Turtle and Flood, "Query evaluation: strategies and optimizations"), the longest
lists stay unread while they could not lift a row to the k-th best score found so far by themselves.
"""

import math
from typing import NamedTuple

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.heap import is_worse, offer, replace_top
from sklearn_lsh._utils.jit import inline
from sklearn_lsh._utils.rows import count_below
from sklearn_lsh.index.exact._inverted_index import find_slot, home_slot
from sklearn_lsh.index.exact.max_score._blocked_lists import (
    ELEMENT,
    START_MASK,
    STRETCH,
    TILE,
    TILE_SHIFT,
    BlockedLists,
    add_dense,
    add_run,
    collect_run,
    collect_stretch,
    impact,
)
from sklearn_lsh.index.exact.max_score._bounds import SETS, SPHERE, UNIT, gap, least_score

#: The steps for an entry of a list, a run, a position of a dense vector, a position that is looked
#: through, and a hit.
ENTRY_COST, RUN_COST, DENSE_COST, SCAN_COST, HIT_COST = 0.7, 15.0, 0.04, 0.025, 8.0
#: Sums are found again through their runs if there are this many positions for each entry.
_FEW = 28
#: The share of the needed score that unread lists may make up at first, and at most.
_FIRST_SHARE, _MOST_SHARE = 0.4, 0.9
_LISTED_COST = 60.0


class Layout(NamedTuple):
    """The fitted rows by position. On the sphere both arrays are empty, as nothing is moved."""

    geometry: int
    n_rows: int
    rows: np.ndarray
    lengths: np.ndarray


class Terms(NamedTuple):
    """A query's lists, from that which is best left unread to the rarest."""

    #: The column's place in the query, and what reading its list costs for its weight, negated.
    places: np.ndarray
    prices: np.ndarray
    #: What its impacts are multiplied by, and its dense vector or -1.
    factors: np.ndarray
    vectors: np.ndarray
    #: Term ``i`` has ``entries[edges[t, i]:edges[t + 1, i]]`` in tile ``t``.
    edges: np.ndarray
    #: The most that the first ``i`` terms add to a score, and how much of that is allowed for.
    most: np.ndarray
    allowed: np.ndarray


class Shortlist(NamedTuple):
    """Rows that may be wanted, with their lengths and the least and greatest gap of each."""

    rows: np.ndarray
    lengths: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    #: A heap of the k least upper bounds.
    best: np.ndarray
    best_rows: np.ndarray


@inline
def length_at(layout: Layout, position: int) -> float:
    """Give the length of the row at a position."""
    return 1.0 if layout.geometry == SPHERE else layout.lengths[position]


@inline
def order_terms(
    lists: BlockedLists, columns: np.ndarray, values: np.ndarray, slack: float, terms: Terms
) -> int:
    """Fill in the terms of a query, whose ``values`` are empty if it is a set, and count them."""
    for column in columns:
        simd.prefetch(lists.keys, home_slot(lists.keys, column))
        simd.prefetch(lists.first_runs, home_slot(lists.keys, column))
    for column in columns:
        simd.prefetch(lists.runs, lists.first_runs[find_slot(lists.keys, column)])
    n_terms, prices, places = 0, terms.prices, terms.places
    for place in range(len(columns)):
        slot = find_slot(lists.keys, columns[place])
        start = lists.runs[lists.first_runs[slot]] & START_MASK
        size = (lists.runs[lists.first_runs[slot + 1]] & START_MASK) - start
        cost = min(size * ENTRY_COST, lists.dense.shape[1] * DENSE_COST + 1e-3 * size)
        weight = np.float64(values[place]) ** 2 + 1e-30 if len(values) else 1.0
        if size:
            n_terms = offer(prices, places, n_terms, -cost / weight, place)
    for last in range(n_terms - 1, 0, -1):
        cheapest = prices[0], places[0]
        replace_top(prices, places, last, prices[last], places[last])
        prices[last], places[last] = cheapest
    # Sets often have all of a query's common columns, where vectors seldom reach their bound.
    slack = slack if len(values) else slack / 6
    squares = terms.most[0] = terms.allowed[0] = 0.0
    for term in range(n_terms):
        slot, tile = find_slot(lists.keys, columns[places[term]]), 0
        for run in lists.runs[lists.first_runs[slot] : lists.first_runs[slot + 1]]:
            while tile <= run >> TILE_SHIFT:
                terms.edges[tile, term] = run & START_MASK
                tile += 1
        for rest in range(tile, len(terms.edges)):
            terms.edges[rest, term] = lists.runs[lists.first_runs[slot + 1]] & START_MASK
        at = count_below(lists.common, slot)
        terms.vectors[term] = at if at < len(lists.common) and lists.common[at] == slot else -1
        terms.factors[term], most = -ELEMENT, term + 1.0
        if len(values):
            value = np.float64(values[places[term]])
            squares += value * value
            terms.factors[term], most = -impact(value), math.sqrt(squares) * UNIT
        terms.most[term + 1], terms.allowed[term + 1] = most, most / (1 + slack)
    return n_terms


@inline
def prune(short: Shortlist, count: int, limit: float, last_row: int) -> int:
    """Drop the rows that are surely beyond ``limit``, or at it and after ``last_row``."""
    kept = 0
    for i in range(count):
        row, lower = short.rows[i], short.lower[i]
        short.rows[kept], short.lengths[kept] = row, short.lengths[i]
        short.lower[kept], short.upper[kept] = lower, short.upper[i]
        kept += not is_worse(lower, row, limit, last_row)
    return kept


@inline
def _accumulate(
    lists: BlockedLists, terms: Terms, read: slice, tile: int, sums: np.ndarray
) -> tuple[int, float]:
    """Sum the terms that are ``read`` over a tile. Give the number of additions, and the steps."""
    n_added, steps = 0, 2.0 * (read.stop - read.start)
    for term in range(read.start, read.stop):
        start, stop = terms.edges[tile, term], terms.edges[tile + 1, term]
        if start == stop:
            continue
        if terms.vectors[term] >= 0:
            impacts = lists.dense[terms.vectors[term]][tile * TILE : tile * TILE + TILE]
            add_dense(sums, impacts, terms.factors[term])
            n_added, steps = n_added + TILE, steps + RUN_COST + DENSE_COST * len(impacts)
        else:
            for ahead in range(0, min(stop - start, 128) + 16, 16):
                simd.prefetch(lists.entries, stop + ahead)
            add_run(sums, lists.entries[start:stop], terms.factors[term])
            n_added, steps = n_added + stop - start, steps + RUN_COST + ENTRY_COST * (stop - start)
    return n_added, steps


@inline
def sweep(
    lists: BlockedLists,
    layout: Layout,
    terms: Terms,
    n_terms: int,
    length: float,
    is_signed: bool,
    limit: float,
    sums: np.ndarray,
    hits: np.ndarray,
    short: Shortlist,
) -> tuple[int, float, float]:
    """List the rows with a positive score that may be within ``limit``, which a full heap lowers.

    Give their number, or -1 if there is no room for them, and the last limit and the steps.
    """
    geometry, n_rows, k = layout.geometry, layout.n_rows, len(short.best)
    n_tiles, count, n_best, last_row, steps = len(terms.edges) - 1, 0, 0, n_rows, 0.0
    # Rounding moves each impact by at most 1, and raises each term by at most 1.
    under = 0.0 if geometry == SETS else math.sqrt(n_terms) + 1
    over = 0.0 if geometry == SETS else under + n_terms
    # The nearest sets are mostly of the query's own size, and finding them first saves work.
    home = min(count_below(layout.lengths, length) // TILE, n_tiles - 1) if geometry == SETS else 0
    share = _FIRST_SHARE
    for turn in range(n_tiles):
        tile = home + turn if home + turn < n_tiles else n_tiles - 1 - turn
        first, size = tile * TILE, min(TILE, n_rows - tile * TILE)
        high = length_at(layout, first + size - 1)
        needed = least_score(geometry, length, length_at(layout, first), high, limit)
        if needed == math.inf:
            continue
        n_unread = count_below(terms.allowed[1 : n_terms + 1], share * (needed - under))
        n_unread = min(n_unread, max(n_terms - 1, 0))
        raised = terms.allowed[n_unread] + under
        lowered = over + terms.most[n_unread] * is_signed
        n_added, cost = _accumulate(lists, terms, slice(n_unread, n_terms), tile, sums)
        is_few, n_listed = n_added * _FEW < size, 0
        steps += cost + (cost if is_few else SCAN_COST * size) + 30
        least = max(math.ceil(needed - raised), 1)
        for stretch in range(0, 1 if is_few else size, STRETCH):
            n_hits = 0 if is_few else collect_stretch(sums, stretch, least, hits)
            for term in range(n_unread, n_terms if is_few else 0):
                run = lists.entries[terms.edges[tile, term] : terms.edges[tile + 1, term]]
                n_hits = collect_run(sums, run, least, hits, n_hits)
            if n_hits == 0:
                continue
            if count + n_hits > len(short.rows):
                count = prune(short, count, limit, last_row)
                if 2 * count + n_hits > len(short.rows):
                    for at in range(len(sums)):
                        sums[at] = 0
                    return -1, limit, steps
            for hit in hits[:n_hits]:
                position, score = first + (hit & 0xFFFF), np.float64(hit >> 16)
                other = length_at(layout, position)
                lower = gap(geometry, length, other, score + raised, -1.0)
                if lower > limit:
                    continue
                row = position if geometry == SPHERE else layout.rows[position]
                if is_worse(lower, row, limit, last_row):
                    continue
                upper = gap(geometry, length, other, score - lowered, 1.0)
                short.rows[count], short.lengths[count] = row, other
                short.lower[count], short.upper[count] = lower, upper
                count, n_listed = count + 1, n_listed + 1
                if k and upper <= limit:
                    n_best, steps = (
                        offer(short.best, short.best_rows, n_best, upper, row),
                        steps + 25,
                    )
                    if n_best == k:
                        limit, last_row = short.best[0], short.best_rows[0]
            steps += HIT_COST * n_hits
            needed = least_score(geometry, length, length_at(layout, first + stretch), high, limit)
            least = max(math.ceil(min(needed - raised, 32767.0)), 1)
        if n_unread:
            # Leave more lists unread for as long as that saves more than its extra rows cost.
            term = n_unread - 1
            saved = ENTRY_COST * (terms.edges[tile + 1, term] - terms.edges[tile, term])
            saved = DENSE_COST * size if terms.vectors[term] >= 0 else saved
            share = share * 0.85 if n_listed * _LISTED_COST > saved + 120 else share * 1.08
        else:
            share *= 1.04
        share = min(share, _MOST_SHARE)
    return prune(short, count, limit, last_row), limit, steps
