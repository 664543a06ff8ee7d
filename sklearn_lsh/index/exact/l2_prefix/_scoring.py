"""The rows that passed the filter wait for their whole scores, which take three cache misses each.

The likeliest are scored first, as they lower the limit that the others have to meet.
"""

from typing import NamedTuple

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.heap import offer
from sklearn_lsh._utils.jit import inline
from sklearn_lsh._utils.mixing import STEP, mix
from sklearn_lsh.index._collector import Collector, collect
from sklearn_lsh.index.exact._list_search import Entries

#: Bounds the error of a gap that is summed from float32 directions.
ROUNDING = 2e-6
#: The most columns of a query. Their weights must sum to a byte, each rounded up.
LONGEST = 128
#: So many slots give the longest query no collision at one try in three.
_SLOT_BITS = 13


class Candidates(NamedTuple):
    """Room for the rows of one query. ``is_scored`` has a bit for each row, and is left clear."""

    #: The rows that wait, and the least gap that each can have.
    waiting: np.ndarray
    bounds: np.ndarray
    #: The rows that were scored, and their gaps, rounded down.
    scored: np.ndarray
    gaps: np.ndarray
    is_scored: np.ndarray
    #: A heap of the k least gaps, rounded up, and one with which to pick the likeliest rows.
    best: Collector
    likeliest: np.ndarray
    likeliest_places: np.ndarray

    @classmethod
    def make(cls, n_rows: int, best: Collector) -> "Candidates":
        """Allocate it. Once more rows are in doubt than it holds, other searches are faster."""

        def pairs(size: int) -> tuple[np.ndarray, np.ndarray]:
            return np.empty(size, np.int64), np.empty(size)

        k = len(best.rows)
        room, marks = n_rows // 8 + 16 * k + 1024, np.zeros(n_rows // 8 + 1, np.uint8)
        return cls(*pairs(room), *pairs(room), marks, best, *pairs(2 * k + 8)[::-1])


class Query(NamedTuple):
    """A direction under a perfect hash, so that looking a column up takes no branch."""

    columns: np.ndarray
    values: np.ndarray
    #: For each slot, the place of the only column that can be in it, or 0, whose value is 0.
    places: np.ndarray
    factor: np.ndarray

    @classmethod
    def make(cls) -> "Query":
        """Make room for any query."""
        places, factor = np.zeros(2**_SLOT_BITS, np.uint8), np.zeros(1, np.uint64)
        return cls(np.zeros(LONGEST + 1, np.int64), np.zeros(LONGEST + 1), places, factor)


@inline
def _slot(column: int, factor: np.uint64) -> np.uint64:
    return np.uint64(column) * factor >> np.uint64(64 - _SLOT_BITS)


@inline
def forget(query: Query, n_columns: int) -> None:
    """Empty the slots of a query."""
    for column in query.columns[1 : n_columns + 1]:
        query.places[_slot(column, query.factor[0])] = 0


@inline
def hash_query(columns: np.ndarray, values: np.ndarray, query: Query) -> None:
    """Try odd factors until one gives each of these distinct columns an empty slot."""
    count, state = 0, STEP
    query.factor[0] = STEP
    while count < len(columns):
        slot = _slot(columns[count], query.factor[0])
        if query.places[slot]:
            forget(query, count)
            count, state = 0, state + STEP
            query.factor[0] = mix(state) | np.uint64(1)
        else:
            query.columns[count + 1], query.values[count + 1] = columns[count], values[count]
            query.places[slot], count = count + 1, count + 1


class Progress(NamedTuple):
    """The rows that are scored and in the heap. No row beyond the gap ``limit`` is wanted."""

    n_scored: int
    n_best: int
    limit: float


@inline
def is_scored(candidates: Candidates, row: int) -> int:
    """Give a row's mark."""
    return candidates.is_scored[row >> 3] >> (row & 7) & 1


@inline
def keep_within(candidates: Candidates, n_waiting: int, limit: float) -> int:
    """Drop the waiting rows that no longer have a chance, and count the others."""
    waiting, bounds, kept = candidates.waiting, candidates.bounds, 0
    for i in range(n_waiting):
        waiting[kept], bounds[kept] = waiting[i], bounds[i]
        kept += bounds[kept] <= limit
    return kept


@inline
def likeliest_last(candidates: Candidates, first: int, stop: int, count: int) -> int:
    """Move about ``count`` of some waiting rows, those of least bound, to the end of them.

    Give where they start.
    """
    waiting, bounds, size = candidates.waiting, candidates.bounds, 0
    if stop - first <= count + count // 2:
        return first
    heap, places = candidates.likeliest[:count], candidates.likeliest_places[:count]
    for i in range(first, stop):
        size = offer(heap, places, size, bounds[i], i)
    for i in range(stop - 1, first - 1, -1):
        if bounds[i] <= heap[0]:
            stop -= 1
            waiting[i], waiting[stop] = waiting[stop], waiting[i]
            bounds[i], bounds[stop] = bounds[stop], bounds[i]
    return stop


@inline
def score(
    fitted: Entries, query: Query, rows: np.ndarray, candidates: Candidates, progress: Progress
) -> Progress:
    """Score those of some rows that are new."""
    n_scored, n_best, limit = progress
    scored, factor, k = candidates.scored, query.factor[0], len(candidates.best.rows)
    for row in rows:
        simd.prefetch(fitted.starts, row)
        scored[n_scored] = row
        n_scored += 1 - is_scored(candidates, row)
        candidates.is_scored[row >> 3] |= 1 << (row & 7)
    for i in range(progress.n_scored - 16, n_scored):
        if i + 16 < n_scored:
            for entry in (fitted.starts[scored[i + 16]], fitted.starts[scored[i + 16] + 1] - 1):
                simd.prefetch(fitted.columns, entry)
                simd.prefetch(fitted.values, entry)
        if i < progress.n_scored:
            continue
        span, product = slice(fitted.starts[scored[i]], fitted.starts[scored[i] + 1]), 0.0
        columns, values = fitted.columns[span], fitted.values[span]
        for j in range(len(columns)):
            place = query.places[_slot(columns[j], factor)]
            product += (
                query.values[place * np.uint8(query.columns[place] == columns[j])] * values[j]
            )
        candidates.gaps[i], upper = 2 - 2 * product - ROUNDING, 2 - 2 * product + ROUNDING
        if k and upper <= limit:
            n_best, limit = collect(candidates.best, n_best, limit, upper, i)
    return Progress(n_scored, n_best, limit)
