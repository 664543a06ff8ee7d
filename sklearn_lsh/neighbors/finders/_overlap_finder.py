"""Exact search for the metrics that count overlaps."""

from collections.abc import Iterator

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import Rows, SparseRows
from sklearn_lsh.index._overlaps import OverlapIndex
from sklearn_lsh.metrics._base import OverlapMetric, Points
from sklearn_lsh.neighbors._answers import Request
from sklearn_lsh.neighbors.finders._finder import ExactFinder


class OverlapFinder(ExactFinder):
    """Ranks rows by their overlap with the query."""

    metric: OverlapMetric
    build_cost = 20.0

    def __init__(self, metric: OverlapMetric, points: Points) -> None:
        super().__init__(metric, points)
        sets, universe = metric.as_sets(points.rows), metric.universe(points.rows)
        self._index = OverlapIndex(sets, metric.agreement_weights, universe)

    def schedule(self, queries: Rows, request: Request, runner: Runner) -> np.ndarray | None:
        # A group scans outwards from one size, and finds its neighbours soonest if all have it.
        if isinstance(queries, SparseRows) and len(queries) > 1024:
            return np.argsort(queries.sizes, kind="stable")
        return None

    def candidates(self, queries: Points, request: Request, steps: np.ndarray) -> Iterator[Pairs]:
        limit = 1.0 if request.k else self.metric.reach(request.radius)
        return self._index.search(self.metric.as_sets(queries.rows), request.k, limit, steps)
