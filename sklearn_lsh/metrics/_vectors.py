"""Metrics that sum a term over the columns, and that a Euclidean distance bounds."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.blocks import SERIAL, Runner
from sklearn_lsh._utils.jit import float_kernel, inline, template
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import DenseRows, Rows
from sklearn_lsh._utils.validation import VECTORS
from sklearn_lsh.metrics._aligned import SQUARES, SUM, Aligned, Compared, compare_folded, merge_cost
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.metrics._embedding import (
    COSINE,
    EUCLIDEAN,
    LIFT,
    SCALE,
    normalise,
    scaled,
    summarise,
)


@template
def fetch_next(aligned: Aligned, pair: int) -> None:
    """Start loading a coming pair's fitted row; the processor follows on from its first 2 KB."""
    coming, line = min(pair + 8, len(aligned.lengths) - 1), 64 // aligned.right.itemsize
    for offset in range(0, min(aligned.lengths[coming], 32 * line), line):
        simd.prefetch(aligned.right, aligned.right_at[coming] + offset)


@template
def sum_terms(
    term: Callable[..., float],
    parameter: float,
    aligned: Aligned,
    left_summary: np.ndarray,
    right_summary: np.ndarray,
    out: np.ndarray,
) -> None:
    """Sum ``term(p, q, parameter)`` over the columns of each pair of scaled rows."""
    for pair in range(len(out)):
        fetch_next(aligned, pair)
        left = aligned.left[aligned.left_at[pair] :]
        right = aligned.right[aligned.right_at[pair] :]
        left_lift, left_scale = left_summary[pair, LIFT], left_summary[pair, SCALE]
        right_lift, right_scale = right_summary[pair, LIFT], right_summary[pair, SCALE]
        total = 0.0
        for i in range(aligned.lengths[pair]):
            p = scaled(left[i], left_lift, left_scale)
            total += term(p, scaled(right[i], right_lift, right_scale), parameter)
        out[pair] = total


@inline
def _squared_gap(p: float, q: float, _: float) -> float:
    return (p - q) * (p - q)


@float_kernel
def _squared_gaps(aligned: Aligned, left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    sum_terms(_squared_gap, 0.0, aligned, left, right, out)


class EmbeddedMetric(Metric):
    """A metric whose base distance is Euclidean, between the points that its family names.

    For sparse rows, ``Points.vectors`` are the directions of those points, in float32. Dense rows
    have none, since they would be a second copy of the data.
    """

    domain = VECTORS
    family: str
    #: The distance of rows that share no column, if it is always the same.
    apart: float | None = None

    def prepare(self, rows: Rows, runner: Runner = SERIAL) -> Points:
        if isinstance(rows, DenseRows):
            return Points(rows, None, summarise(rows, self.family, np.empty(0, np.float32), runner))
        return Points(rows, *normalise(rows, self.family, runner=runner))

    def directions(self, points: Points) -> Rows:
        """Give the directions, which for dense rows are made now."""
        return normalise(points.rows, self.family)[0] if points.vectors is None else points.vectors

    def lengths(self, points: Points) -> np.ndarray:
        """Give the length of each point. On the unit sphere an empty row counts as 1."""
        return np.ones(len(points))

    def pair_cost(self, points: Points) -> float:
        return merge_cost(points.rows)


def summaries(queries: Points, points: Points, pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
    """Give the summaries of both rows of each pair."""
    assert queries.summary is not None and points.summary is not None
    return queries.summary.repeat(pairs.sizes, axis=0), points.summary.take(pairs.rows, axis=0)


def _with_rests(compared: Compared, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Add the squares that were folded away, scaled as their rows are."""
    if not np.any(compared.left_rest) and not np.any(compared.right_rest):
        return compared.values
    with np.errstate(under="ignore"):
        a, b = (
            rest * summary[:, LIFT] * summary[:, SCALE] * summary[:, LIFT] * summary[:, SCALE]
            for rest, summary in ((compared.left_rest, left), (compared.right_rest, right))
        )
    return compared.values + (a + b)


class SphericalMetric(EmbeddedMetric):
    """A metric on rows that are scaled to sum or length 1."""

    apart: float
    #: How the values that just one of two sparse rows has are folded.
    _fold = SUM

    def _sum(self, aligned: Aligned, left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
        """Write the sum of each pair's terms."""
        raise NotImplementedError

    def _finish(self, sums: np.ndarray) -> np.ndarray:
        """Turn sums of terms into distances."""
        return sums

    def distances(self, queries: Points, points: Points, pairs: Pairs) -> np.ndarray:
        left, right = summaries(queries, points, pairs)
        rows = queries.rows, points.rows
        compared = compare_folded(self._fold, self._sum, *rows, pairs, left, right)
        found = self._finish(_with_rests(compared, left, right))
        # Rows that share nothing must tie exactly, whatever the rounding of their sums.
        is_apart = np.abs(found - self.apart) <= 4e-15 * self.apart
        is_apart |= compared.is_disjoint | ((left[:, SCALE] == 0) != (right[:, SCALE] == 0))
        return np.where(is_apart, self.apart, np.minimum(found, self.largest))


class Cosine(SphericalMetric):
    """One minus the cosine, as half the squared chord, which keeps small angles accurate."""

    family = COSINE
    largest, apart = 2.0, 1.0
    has_similarity = True
    _fold = SQUARES

    def _sum(self, aligned: Aligned, left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
        _squared_gaps(aligned, left, right, out)

    def _finish(self, sums: np.ndarray) -> np.ndarray:
        return sums / 2

    def reach(self, radius: Any) -> Any:
        return np.sqrt(2 * np.minimum(radius, 2.0))


class Euclidean(EmbeddedMetric):
    """The length of the difference."""

    family = EUCLIDEAN

    def lengths(self, points: Points) -> np.ndarray:
        assert points.summary is not None
        lift, scale = points.summary.T
        with np.errstate(over="ignore"):
            return np.divide(1, scale, out=np.zeros(len(scale)), where=scale > 0) / lift

    def distances(self, queries: Points, points: Points, pairs: Pairs) -> np.ndarray:
        left, right = summaries(queries, points, pairs)
        # One power of two for both rows keeps the squares within the range of floats.
        lifts = np.minimum(left[:, LIFT], right[:, LIFT])
        common = np.column_stack([lifts, np.ones(len(lifts))])
        rows = queries.rows, points.rows
        compared = compare_folded(SQUARES, _squared_gaps, *rows, pairs, common, common)
        sums = _with_rests(compared, common, common)
        with np.errstate(over="ignore"):
            return np.sqrt(sums) / lifts

    def reach(self, radius: Any) -> Any:
        return radius
