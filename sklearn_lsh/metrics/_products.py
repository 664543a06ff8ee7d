"""Distances that reduce to an inner product: maximum inner product search, and Kreĭn features.

Both are ``max(least, offset(q) + offset(x) - <query_vector(q), x>)``. For Kreĭn features that is
the reduction in section 4.2 of Chen, Esfandiari, Fu and Mirrokni, "Locality-Sensitive Hashing for
f-Divergences and Kreĭn Kernels".
"""

import numpy as np

from sklearn_lsh._utils.blocks import SERIAL, Runner
from sklearn_lsh._utils.jit import float_kernel, kernel
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.parameters import check_integer
from sklearn_lsh._utils.rows import DenseRows, Rows, SparseRows
from sklearn_lsh._utils.validation import Domain
from sklearn_lsh.metrics._aligned import COUNT, Aligned, compare, compare_folded, merge_cost
from sklearn_lsh.metrics._base import Metric, Points

#: The columns of a summary: the row's own term of the distance, and its Euclidean norm.
OFFSET, NORM = range(2)
_LARGEST_VALUE = 1e140


def _refuse_overflow(rows: Rows) -> Rows:
    values = rows.values if isinstance(rows, DenseRows) else rows.trimmed().weights
    if values.dtype != np.float32 and (top := _largest(values)) > _LARGEST_VALUE:
        raise ValueError(
            f"X holds a value of size {top:g}, whose products may not fit a float; scale the rows "
            f"down to at most {_LARGEST_VALUE:g}."
        )
    return rows


def _largest(values: np.ndarray) -> float:
    return float(max(values.max(initial=0), -values.min(initial=0)))


def _squares(rows: Rows, split: int) -> tuple[np.ndarray, np.ndarray]:
    """Sum the squares of each row's values before a column, and from it on."""
    if isinstance(rows, DenseRows):
        halves = rows.values[:, :split], rows.values[:, split:]
        first, second = (np.einsum("ij,ij->i", half, half, dtype=np.float64) for half in halves)
        return first, second
    rows = rows.trimmed()
    cells = 2 * np.repeat(np.arange(len(rows)), rows.sizes) + (rows.columns >= split)
    sums = np.bincount(cells, np.square(rows.weights), 2 * len(rows)).astype(np.float64)
    return sums[::2], sums[1::2]


class ProductMetric(Metric):
    """A distance that falls as an inner product rises. Its summary has ``OFFSET`` and ``NORM``."""

    domain = Domain(convert=_refuse_overflow)
    #: The norm of a query's vector over that of the query.
    query_scale = 1.0
    #: Bounds the rounding of an offset, as a share of the squared norm.
    offset_error = 0.0

    def query_directions(self, directions: Rows) -> Rows:
        """Turn the directions of queries into those of their vectors, in the same type."""
        return directions

    def pair_cost(self, points: Points) -> float:
        return merge_cost(points.rows)


@float_kernel
def _dot(aligned: Aligned, out: np.ndarray) -> None:
    for pair in range(len(out)):
        left = aligned.left[aligned.left_at[pair] :]
        right = aligned.right[aligned.right_at[pair] :]
        total = 0.0
        for i in range(aligned.lengths[pair]):
            total += np.float64(left[i]) * np.float64(right[i])
        out[pair] = total


class InnerProduct(ProductMetric):
    """``1 - <x, y>``, as in hnswlib. A row need not be its own nearest."""

    least = -np.inf

    def prepare(self, rows: Rows, runner: Runner = SERIAL) -> Points:
        norms = np.sqrt(_squares(rows, rows.n_features)[0])
        return Points(rows, None, np.column_stack([np.full(len(rows), 0.5), norms]))

    def distances(self, queries: Points, points: Points, pairs: Pairs) -> np.ndarray:
        return 1.0 - compare_folded(COUNT, _dot, queries.rows, points.rows, pairs).values

    def widen(self, radius: float) -> float:
        return radius + 1e-14 * abs(radius) + 5e-16


@float_kernel
def _dense_gaps(split: int, aligned: Aligned, out: np.ndarray) -> None:
    """Write each pair's squared distance before column ``split``, less that from it on."""
    for pair in range(len(out)):
        left = aligned.left[aligned.left_at[pair] :]
        right = aligned.right[aligned.right_at[pair] :]
        added = subtracted = 0.0
        for i in range(split):
            added += (np.float64(left[i]) - np.float64(right[i])) ** 2
        left, right = left[split:], right[split:]
        for i in range(aligned.lengths[pair] - split):
            subtracted += (np.float64(left[i]) - np.float64(right[i])) ** 2
        out[pair] = added - subtracted


@kernel
def _sparse_gaps(split: int, a: tuple, b: tuple, pairs: Pairs, out: np.ndarray) -> None:
    """The same by a merge. Each side is the starts, columns and values of sparse rows."""
    (a_starts, a_columns, a_values), (b_starts, b_columns, b_values) = a, b
    for query in range(len(pairs.starts) - 1):
        for pair in range(pairs.starts[query], pairs.starts[query + 1]):
            i, i_end = a_starts[query], a_starts[query + 1]
            j, j_end = b_starts[pairs.rows[pair]], b_starts[pairs.rows[pair] + 1]
            added = subtracted = 0.0
            while i < i_end or j < j_end:
                in_a = j == j_end or (i < i_end and a_columns[i] <= b_columns[j])
                in_b = i == i_end or (j < j_end and b_columns[j] <= a_columns[i])
                gap = (a_values[i] if in_a else 0.0) - (b_values[j] if in_b else 0.0)
                if (a_columns[i] if in_a else b_columns[j]) < split:
                    added += gap * gap
                else:
                    subtracted += gap * gap
                i, j = i + in_a, j + in_b
            out[pair] = added - subtracted


def _arrays(rows: SparseRows) -> tuple[np.ndarray, ...]:
    return rows.starts, rows.columns, rows.weights


class Krein(ProductMetric):
    """The squared distance over the columns before ``split``, less that over the rest, or 0."""

    query_scale, offset_error = 2.0, 1e-12

    def __init__(self, split: int | None = None) -> None:
        self.split = None if split is None else check_integer("split", split, 0, 2**63 - 1)

    def _border(self, n_features: int) -> int:
        if self.split is None and n_features % 2:
            raise ValueError(
                f"metric='krein' cuts the columns in half, but n_features = {n_features} is odd. "
                "Pass metric_params={'split': n}, where the first n columns are those that add."
            )
        if self.split is not None and self.split > n_features:
            raise ValueError(f"split is {self.split}, beyond n_features = {n_features}.")
        return n_features // 2 if self.split is None else self.split

    def fitted(self, rows: Rows) -> "Krein":
        self._border(rows.n_features)
        return self

    def prepare(self, rows: Rows, runner: Runner = SERIAL) -> Points:
        added, subtracted = _squares(rows, self._border(rows.n_features))
        summary = np.column_stack([added - subtracted, np.sqrt(added + subtracted)])
        return Points(rows, None, summary)

    def query_directions(self, directions: Rows) -> Rows:
        split, signs = self._border(directions.n_features), np.array([1, -1], dtype=np.float32)
        if isinstance(directions, DenseRows):
            return DenseRows(
                directions.values * signs.repeat([split, directions.n_features - split])
            )
        rows = directions.trimmed()
        return rows.with_values(rows.weights * signs.take(rows.columns >= split))

    def distances(self, queries: Points, points: Points, pairs: Pairs) -> np.ndarray:
        left, right, split = queries.rows, points.rows, self._border(points.rows.n_features)
        if isinstance(left, DenseRows) and isinstance(right, DenseRows):
            gaps = compare(lambda *chunk: _dense_gaps(split, *chunk), left, right, pairs)
        else:
            gaps = np.empty(len(pairs.rows))
            _sparse_gaps(split, _arrays(left.to_sparse()), _arrays(right.to_sparse()), pairs, gaps)
        return np.maximum(gaps, 0.0)
