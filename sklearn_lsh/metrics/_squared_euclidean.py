"""Squared Euclidean distance, which has the neighbours of the Euclidean."""

from typing import Any

import numpy as np

from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh.metrics._aligned import compare
from sklearn_lsh.metrics._base import Points
from sklearn_lsh.metrics._vectors import Euclidean, _squared_gaps


class SquaredEuclidean(Euclidean):
    """The sum of the squared differences. No root is taken, so whole numbers stay whole."""

    def distances(self, queries: Points, points: Points, pairs: Pairs) -> np.ndarray:
        unscaled = np.ones((len(pairs.rows), 2))
        return compare(_squared_gaps, queries.rows, points.rows, pairs, unscaled, unscaled)

    def reach(self, radius: Any) -> Any:
        return np.sqrt(radius)
