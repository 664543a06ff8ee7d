"""One query's sweep through the tiles, term at a time, which leaves a shortlist of rows.

As in MaxScore (Turtle and Flood, "Query evaluation: strategies and optimizations"), the longest
lists stay unread while they could not by themselves lift a row to the k-th best score so far.
"""

import math
from typing import NamedTuple

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.heap import is_worse
from sklearn_lsh._utils.jit import inline
from sklearn_lsh._utils.rows import count_below
from sklearn_lsh.index._collector import Collector, admits, collect
from sklearn_lsh.index._costs import MAX_SCORE
from sklearn_lsh.index.exact.max_score._blocked_lists import (
    STRETCH,
    TILE,
    WINDOW,
    BlockedLists,
    add_dense,
    add_run,
    collect_run,
    collect_stretch,
    probe_run,
)
from sklearn_lsh.index.exact.max_score._bounds import (
    SETS,
    SPHERE,
    UNIT,
    gap,
    least_score,
    share_of_bound,
)
from sklearn_lsh.index.exact.max_score._terms import Query, Terms

#: Sums are found again through their runs if there are this many positions for each entry.
_FEW = 32
#: Hits are ranked once there are this many, so that their cache misses overlap.
_BATCH = 16
#: The lists that are read must give this share of the needed score, or of a perfect one.
_OF_NEEDED, _OF_PERFECT = 0.6, 0.33
#: Those shares are multiplied by a caution, which eases from tile to tile unless the extra rows on
#: the shortlist cost more than ``_WASTE`` times what the unread lists would have.
_FIRST_CAUTION, _LEAST_CAUTION, _EASING, _WASTE = 1.3, 0.8, 0.88, 0.4
#: A run of fewer steps is worth joining to others.
_SHORT = 3 * MAX_SCORE.tile


class Layout(NamedTuple):
    """The fitted rows by position. On the sphere the arrays are empty, as nothing is moved."""

    geometry: int
    n_rows: int
    rows: np.ndarray
    lengths: np.ndarray
    #: The first length of each stretch, and then the last of all.
    marks: np.ndarray
    #: The steps to work out one row's whole score.
    score_cost: float


class Shortlist(NamedTuple):
    """Rows that may be wanted, with their lengths and the least and greatest gap of each."""

    rows: np.ndarray
    lengths: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    #: Has the k least upper bounds.
    best: Collector


class Progress(NamedTuple):
    """The rows on the shortlist and in its heap. None beyond ``(limit, last_row)`` is wanted."""

    count: int  # type: ignore[assignment]
    n_best: int
    limit: float
    last_row: int


@inline
def length_at(layout: Layout, position: int) -> float:
    """Give the length of the row at a position, mostly without leaving the cache."""
    if layout.geometry == SPHERE:
        return 1.0
    low = layout.marks[position // STRETCH]
    return low if low == layout.marks[position // STRETCH + 1] else layout.lengths[position]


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
def _make_room(short: Shortlist, progress: Progress, n_more: int) -> Progress:
    """Prune the shortlist if it cannot take more rows. A count of -1 says that too few went."""
    count, n_best, limit, last_row = progress
    if count + n_more > len(short.rows):
        count = prune(short, count, limit, last_row)
        count = -1 if 2 * count + n_more > len(short.rows) else count
    return Progress(count, n_best, limit, last_row)


@inline
def _least(score: float) -> int:
    return max(math.ceil(min(score, 2.0**15 - 1)), 1)


@inline
def _needed(layout: Layout, length: float, start: int, stop: int, limit: float) -> float:
    """Give the least score that can bring a row between these positions within ``limit``."""
    low = high = 1.0
    if layout.geometry != SPHERE:
        low, high = layout.marks[start // STRETCH], layout.marks[-(-stop // STRETCH)]
    return least_score(layout.geometry, length, low, high, limit)


@inline
def _unread(
    geometry: int, terms: Terms, query: Query, needed: float, spare: float
) -> tuple[int, float]:
    """Leave terms unread that count for less than ``spare``. Give how many, and what they count."""
    if spare <= 0:
        return 0, 0.0
    most = min(spare, math.sqrt(spare * needed))
    n_unread = count_below(terms.most[1 : max(query.n_terms, 1)], most)
    unread = terms.most[n_unread]
    return n_unread, unread if geometry == SETS else unread * share_of_bound(needed, unread)


@inline
def _reading_cost(terms: Terms, read: slice, tiles: slice, size: int) -> float:
    """Give the steps to sum some terms over some tiles."""
    cost = 0.0
    for term in range(read.start, read.stop):
        n_entries = terms.edges[tiles.stop, term] - terms.edges[tiles.start, term]
        own = MAX_SCORE.dense * size if terms.vectors[term] >= 0 else MAX_SCORE.entry * n_entries
        cost += 3 + own + MAX_SCORE.run * (n_entries > 0)
    return cost


@inline
def _span(terms: Terms, term: int, tiles: slice) -> slice:
    return slice(terms.edges[tiles.start, term], terms.edges[tiles.stop, term])


@inline
def _longest_run(terms: Terms, read: slice, tiles: slice) -> int:
    """Give the term with the most entries that has no dense vector, or -1."""
    longest, most = -1, 0
    for term in range(read.start, read.stop):
        size = terms.edges[tiles.stop, term] - terms.edges[tiles.start, term]
        if size > most and terms.vectors[term] < 0:
            longest, most = term, size
    return longest


@inline
def _accumulate(
    lists: BlockedLists, terms: Terms, read: slice, last: int, tiles: slice, sums: np.ndarray
) -> int:
    """Sum the terms that are ``read``, except ``last``, over tiles of one window.

    Give the number of additions.
    """
    n_added, n_dense, edges = 0, 0, terms.edges
    for term in range(read.start, read.stop):
        start, stop = edges[tiles.start, term], edges[tiles.stop, term]
        for at in range(start, min(stop, start + 64) if terms.vectors[term] < 0 else 0, 16):
            simd.prefetch(lists.entries, at)
    for term in range(read.start, read.stop):
        run = lists.entries[_span(terms, term, tiles)]
        if terms.vectors[term] >= 0:
            terms.chosen[n_dense, 0], terms.chosen[n_dense, 1] = (
                terms.vectors[term],
                terms.factors[term],
            )
            n_dense += 1
        elif term != last:
            add_run(sums, run, terms.factors[term])
            n_added += len(run)
    if n_dense:
        terms.chosen[n_dense, 0], terms.chosen[n_dense, 1] = terms.chosen[n_dense - 1, 0], 0
        first = tiles.start * TILE
        own = sums[first % WINDOW :][: (tiles.stop - tiles.start) * TILE]
        add_dense(own, lists.dense, first, terms.chosen[: n_dense + n_dense % 2])
    return n_added + n_dense * WINDOW


@inline
def _rank(
    layout: Layout,
    length: float,
    first: int,
    hits: np.ndarray,
    doubt: tuple[float, float],
    short: Shortlist,
    progress: Progress,
) -> tuple[Progress, int]:
    """Put a tile's hits on the shortlist, if their scores plus ``doubt[1]`` are high enough.

    Also count those that enter the heap, by their scores less ``doubt[0]``.
    """
    count, n_best, limit, last_row = progress
    geometry, k, n_offered = layout.geometry, len(short.best.rows), 0
    for hit in hits[: 0 if geometry == SPHERE else 2 * _BATCH]:
        simd.prefetch(layout.rows, first + (hit & 0xFFFF))
    for hit in hits:
        position, score = first + (hit & 0xFFFF), np.float64(hit >> 16)
        other = length_at(layout, position)
        lower = gap(geometry, length, other, score + doubt[1], -1.0)
        if lower > limit:
            continue
        row = position if geometry == SPHERE else np.int64(layout.rows[position])
        if is_worse(lower, row, limit, last_row) or not admits(short.best, row):
            continue
        upper = gap(geometry, length, other, score - doubt[0], 1.0)
        short.rows[count], short.lengths[count] = row, other
        short.lower[count], short.upper[count] = lower, upper
        count += 1
        if k and upper <= limit:
            n_best, limit = collect(short.best, n_best, limit, upper, row)
            n_offered, last_row = n_offered + 1, short.best.rows[0] if n_best == k else last_row
    return Progress(count, n_best, limit, last_row), n_offered


@inline
def _next_tiles(layout: Layout, n_tiles: int, home: int, n_done: int, most: int) -> slice:
    """Go from the home tile up to the last, and then from it down to the first.

    Up to ``most`` tiles go together, if they share a window and their rows are of like length.
    """
    is_rising = home + n_done < n_tiles
    low = high = home + n_done if is_rising else n_tiles - 1 - n_done
    while high - low + 1 < most:
        lower, higher = low - (not is_rising), high + is_rising
        if higher == n_tiles or lower * TILE // WINDOW != higher * TILE // WINDOW:
            break
        last = min(higher * TILE + TILE, layout.n_rows) - 1
        if length_at(layout, last) > 1.15 * length_at(layout, lower * TILE):
            break
        low, high = lower, higher
    return slice(low, high + 1)


@inline
def sweep(
    lists: BlockedLists,
    layout: Layout,
    terms: Terms,
    query: Query,
    limit: float,
    sums: np.ndarray,
    hits: np.ndarray,
    short: Shortlist,
) -> tuple[int, float, float]:
    """List the rows with a positive score that may be within ``limit``, which a full heap lowers.

    Give their number, or -1 if there is no room for them, and the last limit and the steps.
    """
    length, n_terms, n_tiles, k = (
        query.length,
        query.n_terms,
        len(terms.edges) - 1,
        len(short.best.rows),
    )
    progress, steps = Progress(0, 0, limit, layout.n_rows), 0.0
    home, perfect = 0, UNIT
    if layout.geometry == SETS:  # The nearest sets are mostly of the query's own size.
        home = min(count_below(layout.marks, length) * STRETCH // TILE, n_tiles - 1)
        perfect = length
    n_done, most, caution = 0, 1, _FIRST_CAUTION if k else 1.0
    while n_done < n_tiles:
        tiles = _next_tiles(layout, n_tiles, home, n_done, most)
        first, stop = tiles.start * TILE, min(tiles.stop * TILE, layout.n_rows)
        n_done, window = n_done + tiles.stop - tiles.start, first // WINDOW * WINDOW
        needed = _needed(layout, length, first, stop, progress.limit) - query.under
        if needed == math.inf:
            continue
        spare = needed - caution * min(_OF_NEEDED * needed, _OF_PERFECT * perfect)
        n_unread, allowed = _unread(layout.geometry, terms, query, needed, spare)
        read = slice(n_unread, n_terms)
        doubt = query.over + terms.most[n_unread] * query.is_signed, query.under + allowed
        # Until the heap is full any row is a hit, and only a scan can raise the bar as it goes.
        is_full, least = progress.n_best == k, _least(needed - allowed)
        last = _longest_run(terms, read, tiles) if is_full and not query.is_signed else -1
        n_added, n_hits = _accumulate(lists, terms, read, last, tiles, sums), 0
        cost = _reading_cost(terms, read, tiles, stop - first)
        if last >= 0:
            run = lists.entries[_span(terms, last, tiles)]
            n_hits = probe_run(sums, run, terms.factors[last], least, hits)
            steps -= 0.4 * MAX_SCORE.entry * len(run)
        at, n_listed = first, 0
        if is_full and n_added * _FEW < stop - first:
            for term in range(n_unread, n_terms):
                if term != last:
                    run = lists.entries[_span(terms, term, tiles)]
                    n_hits = collect_run(sums, run, least, hits, n_hits)
            at, steps = (
                stop,
                steps + MAX_SCORE.entry * n_added + MAX_SCORE.run * (n_terms - n_unread) / 2,
            )
        steps += MAX_SCORE.tile + cost + MAX_SCORE.scan * (stop - at)
        while at < stop or n_hits:
            while at < stop and n_hits < _BATCH:
                n_hits, at = collect_stretch(sums, at - window, least, hits, n_hits), at + STRETCH
            before = _make_room(short, progress, n_hits)
            if before.count < 0:
                for place in range(len(sums)):
                    sums[place] = 0
                return -1, limit, steps
            progress, n_offered = _rank(layout, length, window, hits[:n_hits], doubt, short, before)
            n_listed += progress.count - before.count - n_offered
            steps, n_hits = steps + MAX_SCORE.hit * n_hits + MAX_SCORE.heap * n_offered, 0
            if at < stop:
                needed = _needed(layout, length, at, stop, progress.limit) - query.under
                least = _least(needed - allowed)
        # Leave more lists unread for as long as that saves much more than its extra rows cost.
        saved = _reading_cost(terms, slice(0, n_unread), tiles, stop - first)
        is_wasteful = n_unread > 0 and (n_listed - 1) * layout.score_cost > _WASTE * saved
        caution = caution / _EASING if is_wasteful else max(caution * _EASING, _LEAST_CAUTION)
        # Short runs are joined, once the limit has settled.
        are_short = cost < _SHORT * (n_terms - n_unread) * (tiles.stop - tiles.start)
        most = (n_done // 2 + 1 if k else n_tiles) if are_short else 1
    return prune(short, progress.count, progress.limit, progress.last_row), progress.limit, steps
