"""The share of columns whose values differ."""

from typing import Any

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.blocks import SERIAL, Runner
from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.mixing import STEP, draw, mix
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import DenseRows, Rows, SparseRows, frozen
from sklearn_lsh._utils.validation import SYMBOLS
from sklearn_lsh.metrics._aligned import Aligned, compare, merge_cost
from sklearn_lsh.metrics._base import OverlapMetric, Points
from sklearn_lsh.metrics._byte_fingerprints import Fingerprinted, byte_fingerprints, shortlist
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


@kernel
def _name_values(values: np.ndarray, elements: np.ndarray) -> None:
    """Write one 62-bit name for each column and its value; both zeros get the same."""
    for row in range(len(values)):
        for column in range(values.shape[1]):
            value = mix(np.uint64(simd.float_bits(values[row, column] + 0.0)))
            elements[row, column] = mix(draw(STEP, column) + value) >> np.uint64(2)


def with_bytes(points: Points) -> Fingerprinted:
    """Give dense points with their byte fingerprints."""
    assert isinstance(points.rows, DenseRows) and points.summary is not None
    return Fingerprinted(points.rows.values, frozen(points.summary))


def most_unequal(radius: float, n_columns: int) -> int:
    """Give the most columns in which rows within a radius may differ, allowing for rounding."""
    return int(min(radius * (1 + 1e-12), 1.0) * n_columns)


class Hamming(OverlapMetric):
    """SciPy's Hamming distance on values. The summary of a dense row is its byte fingerprints."""

    domain = SYMBOLS
    family = agreement_weights = HAMMING
    largest = 1.0

    def prepare(self, rows: Rows, runner: Runner = SERIAL) -> Points:
        return Points(
            rows, None, byte_fingerprints(rows, runner) if isinstance(rows, DenseRows) else None
        )

    def shortlist(
        self, queries: Points, points: Points, pairs: Pairs, k: int, radius: float
    ) -> Pairs:
        is_short = len(pairs.rows) <= 2 * k * pairs.n_queries
        if is_short or queries.summary is None or points.summary is None:
            return pairs
        limit = most_unequal(radius, points.rows.n_features)
        return shortlist(with_bytes(queries), with_bytes(points), pairs, k, limit)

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


class DenseHamming(Hamming):
    """The same distance, with sets that are half as large for rows that have few zeros."""

    def as_sets(self, rows: Rows) -> SparseRows:
        values = rows.to_dense().values
        elements = np.empty(values.shape, dtype=np.int64)
        _name_values(values, elements)
        return SparseRows(np.arange(len(rows) + 1) * rows.n_features, elements.ravel(), None, 2**62)
