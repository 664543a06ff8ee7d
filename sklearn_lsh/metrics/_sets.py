"""Rational distances between sets, of which Jaccard's is one."""

from typing import Any

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.blocks import SERIAL
from sklearn_lsh._utils.fingerprints import fingerprints
from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import Rows, SparseRows
from sklearn_lsh._utils.validation import SETS
from sklearn_lsh.metrics._base import OverlapMetric, Points
from sklearn_lsh.theory._rational import SetSimilarity

#: The hash family of Jaccard, and of every metric that rises with it.
JACCARD = (1.0, 0.0)


@kernel
def _count_overlaps(
    query_starts: np.ndarray,
    query_columns: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    pair_starts: np.ndarray,
    pair_rows: np.ndarray,
    both: np.ndarray,
    differ: np.ndarray,
) -> None:
    """Write the sizes of each pair's intersection and symmetric difference."""
    last = len(pair_rows) - 1
    for query in range(len(pair_starts) - 1):
        for pair in range(pair_starts[query], pair_starts[query + 1]):
            simd.prefetch(starts, pair_rows[min(pair + 8, last)])
            simd.prefetch(columns, starts[pair_rows[min(pair + 4, last)]])
            i, i_end = query_starts[query], query_starts[query + 1]
            j, j_end = starts[pair_rows[pair]], starts[pair_rows[pair] + 1]
            sizes = i_end - i + j_end - j
            shared = 0
            # A merge that compares eight columns with eight, and has no branch to mispredict.
            while i + 8 <= i_end and j + 8 <= j_end:
                block = simd.load(columns, j, 8)
                matches = simd.splat(0, block)
                for step in range(8):
                    column = query_columns[np.uint64(i + step)]
                    matches |= simd.equal(block, simd.splat(column, block))
                shared -= simd.total(matches)
                left, right = query_columns[np.uint64(i + 7)], columns[np.uint64(j + 7)]
                i += 8 * (left <= right)
                j += 8 * (right <= left)
            while i < i_end and j < j_end:
                left, right = query_columns[np.uint64(i)], columns[np.uint64(j)]
                shared += left == right
                i += left <= right
                j += right <= left
            both[pair], differ[pair] = shared, sizes - 2 * shared


def count_overlaps(queries: Rows, rows: Rows, pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
    """Count, for each pair of sets, the columns in both and the columns in just one."""
    left, right = queries.to_sparse(), rows.to_sparse()
    both, differ = np.empty((2, len(pairs.rows)))
    _count_overlaps(left.starts, left.columns, right.starts, right.columns, *pairs, both, differ)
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

    def reach(self, radius: float) -> float:
        return self.similarity.reach(radius)

    def widen(self, radius: float) -> float:
        widened = super().widen(radius)
        return widen_sparingly(radius, widened) if self.similarity.y else widened

    def pair_cost(self, points: Points) -> float:
        return 40 + points.rows.mean_size


def widen_sparingly(radius: float, widened: float) -> float:
    """Limit the allowance for rounding: among 2^62 columns, whole distances are below it."""
    return min(widened, radius + radius * 1e-9)


class Jaccard(Rational):
    """The share of two sets' union that is in just one of them."""

    def __init__(self) -> None:
        super().__init__("jaccard")
