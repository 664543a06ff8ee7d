"""Exact search for weighted Jaccard, term at a time over an inverted index.

For one query, Σmin is summed for all rows at once in float32: a common column is a dense
vector, and a rare one a list of rows. Rows are ranked by their share, Σmin over the sum of both
rows' weights, and every row that rounding leaves in doubt is listed too.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.pairs import BUFFER, Pairs, buffered
from sklearn_lsh._utils.rows import SparseRows, sizes_of
from sklearn_lsh.index._answers import Request
from sklearn_lsh.index._collector import Allowed, Collector, admits, collect
from sklearn_lsh.index._costs import WEIGHTED
from sklearn_lsh.index._method import ExactMethod
from sklearn_lsh.index.exact._inverted_index import Postings, find_slot, invert
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.metrics._weighted import WeightedJaccard

#: A column gets a dense vector if more than one row in so many has it.
_COMMON = 8
#: Weights are scaled so that the largest fitted one is near 2^60, and clipped to this range.
_TOP, _TINY, _HUGE = 60, 2.0**-120, 2.0**61
#: Shares this close may give distances that float64 rounds to a tie.
_TIE = 1e-15
#: The rows that are tested at once for any that matters.
_GROUP = 64


class _Columns(NamedTuple):
    postings: Postings
    #: The vector of each slot of the postings, or -1 if its column is rare.
    vector_of: np.ndarray
    #: Of shape (n_common, n_rows).
    vectors: np.ndarray
    #: The scaled sum of each row's weights, and the rows that have none.
    totals: np.ndarray
    empty: np.ndarray


class _Scratch(NamedTuple):
    #: Σmin for each row, zero between queries.
    shared: np.ndarray
    #: Has the best lower bounds on a share, negated.
    best: Collector


@inline
def _accumulate(
    columns: np.ndarray, weights: np.ndarray, index: _Columns, shared: np.ndarray
) -> float:
    """Add each row's Σmin with a query to ``shared``, and give the steps that this took."""
    postings, work = index.postings, 0.0
    for entry in range(len(columns)):
        slot, weight = find_slot(postings.keys, columns[entry]), weights[entry]
        if index.vector_of[slot] >= 0:
            vector = index.vectors[index.vector_of[slot]]
            for row in range(len(shared)):
                shared[row] += min(vector[row], weight)
            work += WEIGHTED.column + WEIGHTED.dense * len(shared)
        else:
            span = slice(postings.starts[slot], postings.starts[slot + 1])
            rows, values = postings.rows[span], postings.values[span]
            for i in range(len(rows)):
                shared[rows[i]] += min(values[i], weight)
            work += WEIGHTED.column + WEIGHTED.entry * len(rows)
    return work


@inline
def _list_best(
    size: int, total: float, cut: float, totals: np.ndarray, scratch: _Scratch, found: np.ndarray
) -> tuple[int, float]:
    """List the overlapping rows whose share may reach ``cut``, which a full heap raises.

    Give their number and the final cut.
    """
    shared, k = scratch.shared, len(scratch.best.rows)
    # Each term and each addition rounds once, and clipping can only raise a tiny weight.
    slack, raised = math.exp((size + 4) * 2.0**-23), 2 * size * _TINY
    count = n_kept = 0
    for first in range(0, len(shared), _GROUP):
        sums, others = shared[first : first + _GROUP], totals[first : first + _GROUP]
        needed, n_passing = cut / slack, 0
        for i in range(len(sums)):
            n_passing += sums[i] > needed * (total + others[i])
        for i in range(len(sums) if n_passing else 0):
            if sums[i] > needed * (total + others[i]) and admits(scratch.best, first + i):
                found[count] = first + i
                count += 1
                if k and sums[i] / slack > raised:
                    least = (sums[i] / slack - raised) / (total + others[i])
                    n_kept, _ = collect(scratch.best, n_kept, 0.0, -least, first + i)
        if k and n_kept == k:
            cut = max(-scratch.best.values[0] - _TIE, 0.0)
    n_listed, count = count, 0
    for row in found[:n_listed]:
        found[count] = row
        count += shared[row] > cut / slack * (total + totals[row])
    return count, cut


@kernel
def _search(
    queries: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    least_share: float,
    index: _Columns,
    scratch: _Scratch,
    work: np.ndarray,
    first: int,
    starts: np.ndarray,
    rows: np.ndarray,
) -> int:
    """List a superset of each query's best rows, or of those that reach ``least_share``."""
    query_starts, columns, weights, totals = queries
    shared, k, out = scratch.shared, len(scratch.best.rows), 0
    for query in range(first, len(work)):
        span, found = slice(query_starts[query], query_starts[query + 1]), rows[out:]
        size = span.stop - span.start
        work[query] += _accumulate(columns[span], weights[span], index, shared)
        work[query] += WEIGHTED.rank * len(shared)
        count, cut = _list_best(size, totals[query], least_share, index.totals, scratch, found)
        if size == 0:
            for row in index.empty[: k or len(shared)]:
                found[count], shared[row] = row, 1.0
                count += 1
        if cut == 0:  # Rows that share nothing are wanted too; among such ties the lowest win.
            for at in range(k or len(shared)):
                found[count] = row = scratch.best.lowest[at] if k else at
                count += shared[row] == 0
        for row in range(len(shared)):
            shared[row] = 0
        out += count
        starts[query - first + 1] = out
        if out >= BUFFER:
            return query - first + 1
    return len(work) - first


class WeightedOverlapSearch(ExactMethod):
    """Finds the rows with the least ``1 - Σmin / Σmax`` to a query."""

    name = "Term-at-a-time weighted overlaps"
    filters = True
    build_cost = WEIGHTED.build

    @classmethod
    def suits(cls, metric: Metric, points: Points) -> bool:
        return isinstance(metric, WeightedJaccard)

    def among(self, allowed: Allowed) -> Self:
        empty = self._index.empty[allowed.marks[self._index.empty]]
        return self.with_attributes(allowed=allowed, _index=self._index._replace(empty=empty))

    def __init__(self, metric: Metric, points: Points) -> None:
        super().__init__(metric, points)
        rows = points.rows.to_sparse()
        self._exponent = _TOP - math.frexp(rows.trimmed().weights.max(initial=0.0))[1]
        scaled, totals = self._scale(rows)
        postings = invert(scaled, np.arange(len(rows)))
        common = np.flatnonzero(sizes_of(postings.starts[:-1]) > len(rows) // _COMMON + 4)
        vector_of = np.full(len(postings.keys), -1, dtype=np.int32)
        vector_of[common] = np.arange(len(common))
        vectors = np.zeros((len(common), len(rows)), dtype=np.float32)
        for vector, slot in zip(vectors, common.tolist(), strict=True):
            span = slice(postings.starts[slot], postings.starts[slot + 1])
            vector[postings.rows[span]] = postings.values[span]
        self._index = _Columns(
            postings, vector_of, vectors, totals, np.flatnonzero(rows.sizes == 0)
        )

    def _scale(self, rows: SparseRows) -> tuple[SparseRows, np.ndarray]:
        """Give the rows with float32 weights, and their sums before clipping."""
        rows = rows.trimmed()
        with np.errstate(over="ignore", under="ignore"):
            # A query beyond this bound is at distance 1 from every row, and sums stay finite.
            weights = np.minimum(np.ldexp(rows.weights, self._exponent), 2.0**900)
        totals, sizes = np.zeros(len(rows)), rows.sizes
        totals[sizes > 0] = np.add.reduceat(weights, rows.starts[:-1][sizes > 0])
        return rows.with_values(np.clip(weights, _TINY, _HUGE).astype(np.float32)), totals

    def candidates(self, queries: Points, request: Request, steps: np.ndarray) -> Iterator[Pairs]:
        k, limit = request.k, self.metric.reach(request.radius)
        n_rows, (scaled, totals) = len(self._index.totals), self._scale(queries.rows.to_sparse())
        arrays = scaled.starts, scaled.columns, scaled.weights, totals
        least_share = 0.0 if k else max((1 - limit) / (2 - limit) - _TIE, 0.0)
        scratch = _Scratch(np.zeros(n_rows, np.float32), self.allowed.collector(k))
        return buffered(
            lambda *buffer: _search(arrays, least_share, self._index, scratch, steps, *buffer),
            len(queries),
            n_rows,
        )
