"""Exact maximum inner product search, with the norm pruning of LEMP (Teflioudi, Gemulla and
Mykytiuk, "LEMP: Fast Retrieval of Large Entries in a Matrix Product").

Dense rows are sorted by falling norm and cut into tiles. A query takes its float32 products with
one tile after another, until no shorter row could beat its k-th even if it pointed the same way.
"""

from typing import Any

import numpy as np

from sklearn_lsh._utils.rows import DenseRows, Rows
from sklearn_lsh.index._answers import Request
from sklearn_lsh.index._costs import PRODUCTS
from sklearn_lsh.index.exact._bounded_scan import BoundedScan, Side
from sklearn_lsh.index.exact._inner_products import sparse_products
from sklearn_lsh.index.exact._inverted_index import invert
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.metrics._polynomial_bounds import ROUNDING, sum_error
from sklearn_lsh.metrics._products import NORM, OFFSET, ProductMetric

#: The rows of the first tile, and of the largest.
_FIRST_TILE, _LARGEST_TILE = 512, 4096


class MaxInnerProductSearch(BoundedScan):
    """Bounds each distance from a float32 product, and measures the rows that are left in doubt."""

    name = "Maximum inner products with norm pruning (LEMP)"
    build_cost = PRODUCTS.build
    metric: ProductMetric

    @classmethod
    def suits(cls, metric: Metric, points: Points) -> bool:
        return isinstance(metric, ProductMetric)

    @classmethod
    def bid(cls, metric: Metric, points: Points, request: Request) -> float:
        return len(points) * (PRODUCTS.rank + PRODUCTS.blas * points.rows.mean_size)

    def __init__(self, metric: ProductMetric, points: Points) -> None:
        super().__init__(metric, points)
        side, n_rows = self._side(points, 1.0), len(points)
        self._is_sparse = not isinstance(points.rows, DenseRows)
        self.order, self.tiles = np.arange(n_rows), [slice(0, n_rows)]
        if self._is_sparse:
            self._postings = invert(_directions(points.rows, side.norms).to_sparse(), self.order)
        else:
            self.order, self.tiles = np.argsort(-side.norms, kind="stable"), _tiles(n_rows)
            self._vectors = np.empty((n_rows, points.rows.n_features), dtype=np.float32)
            for block in points.rows.blocks(2**20):
                own = self.order[block]
                self._vectors[block] = _directions(points.rows[own], side.norms[own]).values
        self.fitted = side.cut(self.order)

    def _side(self, points: Points, scale: float) -> Side:
        assert points.summary is not None
        offsets, norms = points.summary[:, OFFSET], points.summary[:, NORM]
        error = self.metric.offset_error * norms**2
        return Side(offsets - error, offsets + error, scale * norms)

    def place(self, queries: Points) -> tuple[Side, Any, float]:
        directions = _directions(queries.rows, self._side(queries, 1.0).norms)
        margin = float(sum_error(directions) + 2 * ROUNDING)
        side = self._side(queries, self.metric.query_scale)
        return side, self.metric.query_directions(directions), margin

    def scores(self, placed: Rows, tile: slice) -> tuple[np.ndarray, float]:
        size = tile.stop - tile.start
        if self._is_sparse:
            products, n_read = sparse_products(placed.to_sparse(), self._postings, size, -0.0)
            return products, PRODUCTS.posting * n_read / len(placed) + PRODUCTS.rank * size
        steps = size * (PRODUCTS.rank + PRODUCTS.blas * placed.n_features)
        return placed.to_dense().values @ self._vectors[tile].T, steps


def _tiles(n_rows: int) -> list[slice]:
    tiles = [slice(0, min(_FIRST_TILE, n_rows))]
    while (start := tiles[-1].stop) < n_rows:
        tiles.append(slice(start, min(start + min(2 * start, _LARGEST_TILE), n_rows)))
    return tiles


def _directions(rows: Rows, norms: np.ndarray) -> Any:
    """Divide by the norms, and round to float32 if the rows are dense."""
    divisors = np.where(norms > 0, norms, 1.0)
    if isinstance(rows, DenseRows):
        return DenseRows((rows.values / divisors[:, None]).astype(np.float32))
    rows = rows.trimmed()
    return rows.with_values((rows.weights / np.repeat(divisors, rows.sizes)).astype(np.float32))
