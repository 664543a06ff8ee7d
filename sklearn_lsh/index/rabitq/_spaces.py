"""Rows and queries as rotated points of Euclidean space, in which the codes are made."""

from typing import Any

import numpy as np

from sklearn_lsh._utils.mixing import choose_rows
from sklearn_lsh._utils.rows import DenseRows
from sklearn_lsh.index.rabitq._rotation import rotate, rotated_width
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.metrics._embedding import EUCLIDEAN, embed
from sklearn_lsh.metrics._products import OFFSET, ProductMetric


class Space:
    """The space of a metric's family, about the centre and in the unit of its fitted hasher."""

    def __init__(self, metric: Metric, hasher: Any) -> None:
        self._metric, self._hasher = metric, hasher
        self.width = rotated_width(len(hasher.centre_))
        #: How far rounding moves a point before it is rotated.
        self.rounding = 0.0 if hasher._family == EUCLIDEAN else min(2.0**-22 / hasher.lift_, 1e18)

    def rows(self, points: Points) -> np.ndarray:
        """Place fitted rows."""
        hasher = self._hasher
        embedded = embed(points.rows.to_dense(), hasher._family, np.float32).to_dense()
        return rotate(embedded.values, hasher.centre_, 1 / hasher.lift_, hasher._seed)

    def queries(self, points: Points) -> np.ndarray:
        """Place queries."""
        return self.rows(points)

    def reaches(self, queries: Points, radii: Any) -> Any:
        """Give how far from each query a row within its radius can be placed."""
        return self._metric.reach(radii) / self._hasher.lift_


class LiftedSpace(Space):
    """The unit sphere, on which a larger inner product is a smaller distance.

    See Bachrach et al., "Speeding Up the Xbox Recommender System Using a Euclidean Transformation
    for Inner-Product Spaces". Rows are centred and scaled into the ball, and one more coordinate
    lifts them to its surface. Queries lie on the equator. Another coordinate turns a row's own term
    of the distance, as Kreĭn features have, into a product.
    """

    def __init__(self, metric: ProductMetric, points: Points) -> None:
        self._products, self.rounding = metric, 0.0
        self.width = rotated_width(points.rows.n_features + 2)
        sample = points[choose_rows(0, "centre", len(points), 512)]
        values, offsets = sample.rows.to_dense().values, _offsets(sample)
        self._centre, self._offset = values.mean(axis=0, dtype=np.float64), offsets.mean()
        spread = np.sqrt(np.square(values - self._centre).sum(axis=1).mean())
        #: The query's side of that product, which makes the rows' side as wide as their values.
        #: It is 0 if all rows have one term, so that the length of a query changes nothing.
        weight = np.abs(offsets - self._offset).mean() / (spread or 1.0) or spread or 1.0
        self._weight = float(weight) if np.ptp(_offsets(points)) else 0.0
        lengths = (_lengths(self._moved(points[b])).max() for b in points.rows.blocks(2**17))
        self._radius = float(max(lengths)) or 1.0

    def _moved(self, points: Points) -> np.ndarray:
        moved = np.zeros((len(points), len(self._centre) + 2))
        np.subtract(points.rows.to_dense().values, self._centre, out=moved[:, :-2])
        moved[:, -2] = (_offsets(points) - self._offset) / (self._weight or 1.0)
        return moved

    def _vectors(self, queries: Points) -> np.ndarray:
        values = queries.rows.to_dense().values * np.float64(self._products.query_scale)
        vectors = np.zeros((len(queries), len(self._centre) + 2))
        vectors[:, :-2] = self._products.query_directions(DenseRows(values)).to_dense().values
        vectors[:, -2] = -self._weight
        return vectors

    def rows(self, points: Points) -> np.ndarray:
        moved = self._moved(points)
        moved[:, -1] = self._radius * np.sqrt(
            np.maximum(1 - (_lengths(moved) / self._radius) ** 2, 0)
        )
        return rotate(moved, np.zeros(moved.shape[1]), 1 / self._radius, 0)

    def queries(self, points: Points) -> np.ndarray:
        vectors = self._vectors(points)
        vectors /= np.maximum(_lengths(vectors), 1e-300)[:, None]
        return rotate(vectors, np.zeros(vectors.shape[1]), 1.0, 0)

    def reaches(self, queries: Points, radii: Any) -> Any:
        vectors = self._vectors(queries)
        centred = (vectors[:, :-2] * self._centre).sum(axis=1)
        terms = _offsets(queries), self._offset, -centred, -radii
        least = sum(terms) - 1e-14 * sum(map(np.abs, terms))
        cosines = least / np.maximum(_lengths(vectors) * self._radius, 1e-300)
        return np.sqrt(2 - 2 * np.clip(cosines, -1, 1))


def _offsets(points: Points) -> np.ndarray:
    assert points.summary is not None
    return points.summary[:, OFFSET]


def _lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
