"""Exact search for weighted Jaccard."""

from collections.abc import Iterator

import numpy as np

from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh.index._shared_weights import SharedWeightIndex
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.neighbors._answers import Request
from sklearn_lsh.neighbors.finders._finder import ExactFinder


class WeightedFinder(ExactFinder):
    """Ranks rows by the weight that they share with the query."""

    build_cost = 30.0

    def __init__(self, metric: Metric, points: Points) -> None:
        super().__init__(metric, points)
        self._index = SharedWeightIndex(points.rows.to_sparse())

    def candidates(self, queries: Points, request: Request, steps: np.ndarray) -> Iterator[Pairs]:
        limit = self.metric.reach(request.radius)
        return self._index.search(queries.rows.to_sparse(), request.k, limit, steps)
