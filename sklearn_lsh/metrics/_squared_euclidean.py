"""Squared Euclidean distance, which has the neighbours of the Euclidean."""

from typing import Any

import numpy as np

from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh.metrics._aligned import SQUARES, compare_folded
from sklearn_lsh.metrics._base import Points
from sklearn_lsh.metrics._vectors import Euclidean, _squared_gaps


class SquaredEuclidean(Euclidean):
    """The sum of the squared differences. No root is taken, so whole numbers stay whole."""

    def distances(self, queries: Points, points: Points, pairs: Pairs) -> np.ndarray:
        unscaled = np.ones((len(pairs.rows), 2))
        rows = queries.rows, points.rows
        compared = compare_folded(SQUARES, _squared_gaps, *rows, pairs, unscaled, unscaled)
        return compared.values + (compared.left_rest + compared.right_rest)

    def reach(self, radius: Any) -> Any:
        return np.sqrt(radius)
