"""Jaccard distance for rows of non-negative weights."""

from typing import Any

import numpy as np

from sklearn_lsh._utils.jit import float_kernel
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import frozen
from sklearn_lsh._utils.validation import WEIGHTS
from sklearn_lsh.metrics._aligned import SUM, Aligned, compare_folded, merge_cost
from sklearn_lsh.metrics._base import Metric, Points

#: The hash family of weighted Jaccard.
WEIGHTED_JACCARD = "weighted_jaccard"


@float_kernel
def _unshared_weight(aligned: Aligned, out: np.ndarray) -> None:
    """Write Σ|x - y| / Σmax, which does not cancel as 1 - Σmin / Σmax does; -1 on overflow."""
    for pair in range(len(out)):
        left = aligned.left[aligned.left_at[pair] :]
        right = aligned.right[aligned.right_at[pair] :]
        both = differ = 0.0
        for i in range(aligned.lengths[pair]):
            both += min(left[i], right[i])
            differ += abs(left[i] - right[i])
        union = both + differ
        out[pair] = -1.0 if union == np.inf else differ / union if differ else 0.0


def _distances(aligned: Aligned, out: np.ndarray) -> None:
    _unshared_weight(aligned, out)
    if len(huge := np.flatnonzero(out < 0)):
        left, right = (frozen(side * np.float64(2.0**-64)) for side in aligned[:2])
        again = np.empty(len(huge))
        _unshared_weight(Aligned(left, right, *(array[huge] for array in aligned[2:])), again)
        out[huge] = again


class WeightedJaccard(Metric):
    """``1 - Σmin / Σmax``."""

    domain = WEIGHTS
    family = WEIGHTED_JACCARD
    largest = 1.0
    has_similarity = True

    def distances(self, queries: Points, points: Points, pairs: Pairs) -> np.ndarray:
        return compare_folded(SUM, _distances, queries.rows, points.rows, pairs).values

    def reach(self, radius: Any) -> Any:
        return np.minimum(radius, 1.0)

    def pair_cost(self, points: Points) -> float:
        return merge_cost(points.rows)
