"""The ℓp distances other than the Euclidean: Manhattan, Chebyshev and Minkowski."""

from functools import partial

import numpy as np

from sklearn_lsh._utils.jit import float_kernel, inline
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.parameters import check_real
from sklearn_lsh._utils.simd import bits_float, float_bits
from sklearn_lsh._utils.validation import VECTORS
from sklearn_lsh.metrics._aligned import Aligned, compare, merge_cost
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.metrics._vectors import Euclidean


@inline
def _gap(left: float, right: float) -> float:
    return abs(np.float64(left) - np.float64(right))


@float_kernel
def _sums(aligned: Aligned, out: np.ndarray) -> None:
    for pair in range(len(out)):
        left = aligned.left[aligned.left_at[pair] :]
        right = aligned.right[aligned.right_at[pair] :]
        total = 0.0
        for i in range(aligned.lengths[pair]):
            total += _gap(left[i], right[i])
        out[pair] = total


@float_kernel
def _norms(p: float, aligned: Aligned, out: np.ndarray) -> None:
    """Write the ℓp norm of each pair's difference."""
    for pair in range(len(out)):
        left = aligned.left[aligned.left_at[pair] :]
        right = aligned.right[aligned.right_at[pair] :]
        top = np.int64(0)  # Floats from 0 up are ordered as their bits, whose maximum vectorises.
        for i in range(aligned.lengths[pair]):
            top = max(top, float_bits(_gap(left[i], right[i])))
        largest, total = bits_float(top), 0.0
        is_summed = p < np.inf and 0 < largest < np.inf
        # Gaps are taken as shares of the largest, so that no power leaves the range of floats.
        for i in range(aligned.lengths[pair] if is_summed else 0):
            gap = _gap(left[i], right[i])
            total += (gap / largest) ** p if gap else 0.0
        out[pair] = largest * total ** (1 / p) if is_summed else largest


class Minkowski(Metric):
    """``(Σ|x - y|^p)^(1/p)``, and the largest ``|x - y|`` if ``p`` is infinite."""

    domain = VECTORS

    def __init__(self, p: float) -> None:
        self.p = p

    def distances(self, queries: Points, points: Points, pairs: Pairs) -> np.ndarray:
        norms = _sums if self.p == 1 else partial(_norms, float(self.p))
        return compare(norms, queries.rows, points.rows, pairs)

    def pair_cost(self, points: Points) -> float:
        powers = 0.0 if self.p in (1, np.inf) else 20 * points.rows.mean_size
        return merge_cost(points.rows) + powers


def minkowski(p: float = 2.0) -> Metric:
    """Give the metric for a user's ``p``."""
    p = check_real("p", p, ends="(]")
    return Euclidean() if p == 2 else Minkowski(p)
