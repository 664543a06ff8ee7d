"""The share of columns whose values differ."""

from typing import Any

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.mixing import STEP, draw, mix
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import Rows, SparseRows
from sklearn_lsh._utils.validation import SYMBOLS
from sklearn_lsh.metrics._aligned import Aligned, compare, merge_cost
from sklearn_lsh.metrics._base import OverlapMetric, Points
from sklearn_lsh.metrics._sets import widen_sparingly

#: The hash family of Hamming distance, and of the set metrics that rise with it. A hasher of values
#: sees sets as zeros and ones, and a hasher of sets agrees at least as often as one of values.
HAMMING = (1.0, 1.0)


@kernel
def _count_unequal(aligned: Aligned, out: np.ndarray) -> None:
    for pair in range(len(out)):
        left = aligned.left[aligned.left_at[pair] :]
        right = aligned.right[aligned.right_at[pair] :]
        count = 0
        for i in range(aligned.lengths[pair]):
            count += left[i] != right[i]
        out[pair] = count


@kernel
def _name_entries(columns: np.ndarray, values: np.ndarray, elements: np.ndarray) -> None:
    """Write two 62-bit names for each entry: one for its column, one for column and value."""
    for i in range(len(columns)):
        name = draw(STEP, columns[i])
        elements[2 * i] = name >> np.uint64(2)
        value = mix(np.uint64(simd.float_bits(values[i])))
        elements[2 * i + 1] = mix(name + value) >> np.uint64(2)


class Hamming(OverlapMetric):
    """SciPy's Hamming distance on values."""

    domain = SYMBOLS
    family = agreement_weights = HAMMING
    largest = 1.0

    def as_sets(self, rows: Rows) -> SparseRows:
        """Give unsorted sets that differ by two elements for each column that differs.

        A zero against a value differs in both of its names; two unequal values share the
        column's name and differ in one name each.
        """
        entries = rows.to_sparse().trimmed()
        elements = np.empty(2 * len(entries.columns), dtype=np.int64)
        _name_entries(entries.columns, entries.weights, elements)
        return SparseRows(2 * entries.starts, elements, None, 2**62)

    def universe(self, rows: Rows) -> float:
        return 2.0 * rows.n_features

    def distances(self, queries: Points, points: Points, pairs: Pairs) -> np.ndarray:
        return compare(_count_unequal, queries.rows, points.rows, pairs) / points.rows.n_features

    def reach(self, radius: Any) -> Any:
        return np.minimum(radius, 1.0)

    def widen(self, radius: float) -> float:
        return widen_sparingly(radius, super().widen(radius))

    def pair_cost(self, points: Points) -> float:
        return merge_cost(points.rows)
