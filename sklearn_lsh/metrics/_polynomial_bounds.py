"""Tight float32 bounds on an f-divergence, from the square roots of the distributions.

With ``a = √p`` and ``b = √q``, a column's term is ``(a - b)² R(s)`` for ``s = (a - b) / (a + b)``.
The Hellinger bounds take the extremes of R. A short polynomial follows R to about a percent, and
costs no more while the rows come from memory, so hardly any candidate too many is measured.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sklearn_lsh._utils.jit import float_kernel
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import DenseRows, Rows
from sklearn_lsh.metrics._aligned import Aligned, compare
from sklearn_lsh.metrics._embedding import LIFT, SCALE, scaled
from sklearn_lsh.metrics._vectors import fetch_next

_DEGREE = 4
#: For what lies between the points at which R is measured.
_SLACK = 1e-3
_TINY = np.float32(1e-30)
#: The most that rounding to float32 moves a unit vector, with room to spare.
ROUNDING = 2.0**-22


@float_kernel
def _weighted_gaps(
    weights: np.ndarray, aligned: Aligned, summary: np.ndarray, out: np.ndarray
) -> None:
    """The left rows are square roots already, and ``summary`` is that of the right ones."""
    w0, w1, w2, w3, w4 = weights[0], weights[1], weights[2], weights[3], weights[4]
    for pair in range(len(out)):
        fetch_next(aligned, pair)
        left = aligned.left[aligned.left_at[pair] :]
        right = aligned.right[aligned.right_at[pair] :]
        total, lift, scale = np.float32(0), summary[pair, LIFT], summary[pair, SCALE]
        for i in range(aligned.lengths[pair]):
            a, b = np.float32(left[i]), np.sqrt(np.float32(scaled(right[i], lift, scale)))
            gap = a - b
            s = gap / max(a + b, _TINY)
            total += gap * gap * (w0 + s * (w1 + s * (w2 + s * (w3 + s * w4))))
        out[pair] = total


class PolynomialBounds(NamedTuple):
    """A polynomial, and the least and greatest ratio of R to it."""

    weights: np.ndarray
    low: float
    high: float

    @classmethod
    def fit(
        cls, terms: Callable[[np.ndarray, np.ndarray], np.ndarray], span: float
    ) -> "PolynomialBounds":
        """Follow the R of ``terms(p, q)`` for ``|s|`` up to ``span``."""
        s = span * np.cos(np.linspace(0, np.pi, 1000))
        a, b = (1 + s) / 2, (1 - s) / 2
        shape = terms(a * a, b * b) / (s * s)
        weights = np.polynomial.polynomial.polyfit(s, shape, _DEGREE, w=1 / shape)
        if np.polynomial.polynomial.polyval(s, weights).min() < np.abs(weights).sum() / 100:
            weights = np.eye(_DEGREE + 1)[0]  # Its terms would cancel, so take a constant.
        ratios = shape / np.polynomial.polynomial.polyval(s, weights)
        scale = np.abs(weights).sum()
        return cls(
            (weights / scale).astype(np.float32),
            scale * ratios.min() * (1 - _SLACK),
            scale * ratios.max() * (1 + _SLACK),
        )

    def bounds(
        self, queries: Rows, rows: Rows, pairs: Pairs, summary: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Bound the sum of terms of each pair of non-empty rows. ``queries`` are square roots, and
        ``summary`` has that of each pair's other row."""
        sums = compare(partial(_weighted_gaps, self.weights), queries, rows, pairs, summary)
        roots, error = np.sqrt(sums), min(sum_error(queries), 1.0)
        lower = np.maximum(roots - 4 * ROUNDING, 0) ** 2 * (self.low * (1 - error))
        return lower, (roots + 4 * ROUNDING) ** 2 * (self.high * (1 + 2 * error))


def sum_error(vectors: Rows) -> float:
    """Bound the relative error of a float32 sum over the entries of a row."""
    longest = vectors.n_features if isinstance(vectors, DenseRows) else vectors.sizes.max()
    return float(longest + 16) * 2.0**-24
