"""Divergences between distributions, all searched through the Hellinger distance."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from sklearn_lsh._utils.jit import float_kernel, inline
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import DenseRows, frozen
from sklearn_lsh._utils.validation import COUNTS
from sklearn_lsh.metrics._aligned import Aligned
from sklearn_lsh.metrics._base import Points
from sklearn_lsh.metrics._embedding import HELLINGER, SCALE
from sklearn_lsh.metrics._entropy import gjs_term
from sklearn_lsh.metrics._polynomial_bounds import PolynomialBounds
from sklearn_lsh.metrics._vectors import SphericalMetric, sum_terms, summaries
from sklearn_lsh.theory._divergences import gjs_bounds


@inline
def _hellinger_term(p: float, q: float, _: float) -> float:
    gap = math.sqrt(p) - math.sqrt(q)
    return gap * gap / 2


@inline
def _triangular_term(p: float, q: float, _: float) -> float:
    return (p - q) * (p - q) / max(p + q, 1e-300)


@float_kernel
def _hellinger(aligned: Aligned, left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    sum_terms(_hellinger_term, 0.0, aligned, left, right, out)


@float_kernel
def _triangular(aligned: Aligned, left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    sum_terms(_triangular_term, 0.0, aligned, left, right, out)


@float_kernel
def _gjs(
    weight: float, aligned: Aligned, left: np.ndarray, right: np.ndarray, out: np.ndarray
) -> None:
    sum_terms(gjs_term, weight, aligned, left, right, out)


class Divergence(SphericalMetric):
    """An f-divergence that is at least ``lower`` times H², or the square root of one."""

    domain = COUNTS
    family = HELLINGER
    lower: float
    #: The distance is the square root of the divergence.
    is_root = False
    #: The largest ``|√p - √q| / (√p + √q)`` that the data can have.
    span = 1.0

    def _finish(self, sums: np.ndarray) -> np.ndarray:
        return np.sqrt(sums) if self.is_root else sums

    def reach(self, radius: Any) -> Any:
        divergence = np.square(np.minimum(radius, 1.0)) if self.is_root else radius
        return np.sqrt(2 * np.minimum(divergence, self.lower) / self.lower)

    def pair_cost(self, points: Points) -> float:
        per_column = 0.3 if isinstance(points.rows, DenseRows) else 1.3
        return super().pair_cost(points) + 15 + per_column * points.rows.mean_size

    def widen(self, radius: float) -> float:
        # Scaling to sum 1 rounds, and a row must still be within 0 of three times itself.
        return radius * (1 + 1e-14) + (1e-15 if self.is_root else 1e-30)

    def _terms(self, p: np.ndarray, q: np.ndarray) -> np.ndarray:
        """Give the term of each column."""
        at, ones, out = np.arange(len(p)), np.ones((len(p), 2)), np.empty(len(p))
        self._sum(Aligned(frozen(p), frozen(q), at, at, np.ones_like(at)), ones, ones, out)
        return out

    @cached_property
    def _bounds(self) -> PolynomialBounds:
        return PolynomialBounds.fit(self._terms, self.span)

    def screen(
        self, queries: Points, points: Points, pairs: Pairs
    ) -> tuple[np.ndarray, np.ndarray] | None:
        # Most of the work on sparse rows is aligning them, which a bound would only repeat.
        if not isinstance(points.rows, DenseRows) or points.rows.n_features < 16:
            return None
        left, right = summaries(queries, points, pairs)
        sums = self._bounds.bounds(self.directions(queries), points.rows, pairs, right)
        lower, upper = map(self._finish, sums)
        has_empty = (left[:, SCALE] == 0) | (right[:, SCALE] == 0)
        lower[has_empty], upper[has_empty] = 0.0, np.inf
        return lower, upper


class Hellinger(Divergence):
    """``‖√P - √Q‖ / √2``."""

    lower = largest = apart = 1.0
    is_root = has_similarity = True

    def _sum(self, aligned: Aligned, left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
        _hellinger(aligned, left, right, out)


class Triangular(Divergence):
    """``Σ (p - q)² / (p + q)``."""

    lower = largest = apart = 2.0

    def _sum(self, aligned: Aligned, left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
        _triangular(aligned, left, right, out)


class GeneralisedJensenShannon(Divergence):
    """The entropy of a mixture less that of its parts; the query has the ``weight``."""

    def __init__(self, weight: float = 0.5) -> None:
        self.lower, _ = gjs_bounds(weight)
        self.weight = w = float(weight)
        entropy = -w * math.log(w) - (1 - w) * math.log1p(-w)
        self.largest = self.apart = math.sqrt(entropy) if self.is_root else entropy

    def _sum(self, aligned: Aligned, left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
        _gjs(self.weight, aligned, left, right, out)


class JensenShannon(GeneralisedJensenShannon):
    """The square root of the Jensen-Shannon divergence, in nats."""

    is_root = True

    def __init__(self) -> None:
        super().__init__(0.5)
