"""Rational distances between sets, of which Jaccard's is one."""

from typing import Any

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.blocks import SERIAL
from sklearn_lsh._utils.cold_start import may_stand_in
from sklearn_lsh._utils.fingerprints import fingerprints
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import Rows, SparseRows, miss_rate
from sklearn_lsh._utils.validation import SETS
from sklearn_lsh.metrics._base import OverlapMetric, Points
from sklearn_lsh.metrics._intersection import (
    Table,
    clear,
    fetch_row,
    intersect,
    is_unequal,
    scatter,
    scratch_for,
)
from sklearn_lsh.theory._rational import SetSimilarity

#: The hash family of Jaccard, and of every metric that rises with it.
JACCARD = (1.0, 0.0)
#: For a lone query with no more candidates, making a table takes longer than it saves.
_FEW_PAIRS = 16
#: Merges stand in for the larger kernel, while it is not compiled, for so many entries of rows.
_FEW_ENTRIES = 2**18


@inline
def _count_by_blocks(left: np.ndarray, right: np.ndarray) -> int:
    """Count shared columns by a merge that compares eight with eight, and has no branch."""
    shared = i = j = 0
    while i + 8 <= len(left) and j + 8 <= len(right):
        block = simd.load(right, j, 8)
        matches = simd.splat(0, block)
        for step in range(8):
            matches |= simd.equal(block, simd.splat(left[np.uint64(i + step)], block))
        shared -= simd.total(matches)
        a, b = left[np.uint64(i + 7)], right[np.uint64(j + 7)]
        i, j = i + 8 * (a <= b), j + 8 * (b <= a)
    while i < len(left) and j < len(right):
        a, b = left[np.uint64(i)], right[np.uint64(j)]
        shared, i, j = shared + (a == b), i + (a <= b), j + (b <= a)
    return shared


@kernel
def _count_overlaps(
    query_starts: np.ndarray,
    query_columns: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    pairs: Pairs,
    table: Table,
    places: np.ndarray,
    both: np.ndarray,
    differ: np.ndarray,
) -> None:
    """Write the sizes of each pair's intersection and symmetric difference."""
    last = len(pairs.rows) - 1
    for query in range(len(pairs.starts) - 1):
        own = query_columns[query_starts[query] : query_starts[query + 1]]
        first, stop = pairs.starts[query], pairs.starts[query + 1]
        is_scattered = scatter(table, own, stop - first)
        for pair in range(first, stop):
            simd.prefetch(starts, pairs.rows[min(pair + 12, last)])
            fetch_row(starts, columns, pairs.rows[min(pair + 6, last)])
            row = columns[starts[pairs.rows[pair]] : starts[pairs.rows[pair] + 1]]
            is_alike, shared = not is_unequal(len(own), len(row)), 0
            if is_alike and not is_scattered:
                shared = _count_by_blocks(own, row)
            elif is_alike and table.shift == 0:  # Every column has a slot of its own.
                for column in row:
                    shared += table.slots[np.uint64(column)] != 0
            else:
                shared = intersect(table, is_scattered, own, row, places)
            both[pair], differ[pair] = shared, len(own) + len(row) - 2 * shared
        if is_scattered:
            clear(table, own)


@kernel
def _merge_overlaps(
    query_starts: np.ndarray,
    query_columns: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    pair_starts: np.ndarray,
    rows: np.ndarray,
    out: np.ndarray,
) -> None:
    """Do the same by merges alone, which need no scratch arrays."""
    for query in range(len(pair_starts) - 1):
        own = query_columns[query_starts[query] : query_starts[query + 1]]
        for pair in range(pair_starts[query], pair_starts[query + 1]):
            row = columns[starts[rows[pair]] : starts[rows[pair] + 1]]
            shared = _count_by_blocks(own, row)
            out[0, pair], out[1, pair] = shared, len(own) + len(row) - 2 * shared


def count_overlaps(queries: Rows, rows: Rows, pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
    """Count, for each pair of sets, the columns in both and the columns in just one."""
    left, right = queries.to_sparse(), rows.to_sparse()
    both, differ = out = np.empty((2, len(pairs.rows)))
    sides = left.starts, left.columns, right.starts, right.columns
    if (len(pairs.starts) == 2 and len(both) <= _FEW_PAIRS) or (
        len(right.columns) <= _FEW_ENTRIES
        and may_stand_in([_count_overlaps], len(both) * (left.mean_size + right.mean_size))
    ):
        _merge_overlaps(*sides, *pairs, out)
    else:
        _count_overlaps(*sides, pairs, *scratch_for(left.sizes, right.n_features), both, differ)
    return both, differ


class Rational(OverlapMetric):
    """One minus a rational or root similarity, searched through its base distance."""

    domain = SETS

    def __init__(self, similarity: Any, alpha: float = 1.0) -> None:
        self.similarity = SetSimilarity.of(similarity, alpha)
        self.family = self.agreement_weights = self.similarity.base_weights
        self.largest = self.similarity.largest

    def as_sets(self, rows: Rows) -> SparseRows:
        sets = rows.to_sparse()
        if not self.similarity.is_flat:
            return sets
        # Overlaps do not count, so each row becomes one element, which only its ties share.
        names = fingerprints(sets, SERIAL) >> np.uint64(2) if self.largest else np.zeros(len(sets))
        return SparseRows(np.arange(len(sets) + 1), names.astype(np.int64), None, 2**62)

    def universe(self, rows: Rows) -> float:
        return 2.0**62 if self.similarity.is_flat else super().universe(rows)

    def distances(self, queries: Points, points: Points, pairs: Pairs) -> np.ndarray:
        both, differ = count_overlaps(queries.rows, points.rows, pairs)
        return self.similarity.distance(both, differ, points.rows.n_features)

    def reach(self, radius: Any) -> Any:
        return self.similarity.reach(radius)

    def widen(self, radius: float) -> float:
        widened = super().widen(radius)
        return widen_sparingly(radius, widened) if self.similarity.y else widened

    def pair_cost(self, points: Points) -> float:
        size = points.rows.mean_size
        per_column = 0.65 if points.rows.n_features <= 2**11 else 1.05
        return 40 + per_column * size + miss_rate(4 * size * len(points)) * (20 + 0.25 * size)


def widen_sparingly(radius: float, widened: float) -> float:
    """Limit the allowance for rounding: among 2^62 columns, whole distances are below it."""
    return min(widened, radius + radius * 1e-9)


class Jaccard(Rational):
    """The share of two sets' union that is in just one of them."""

    def __init__(self) -> None:
        super().__init__("jaccard")
