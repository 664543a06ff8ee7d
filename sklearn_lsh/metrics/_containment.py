"""Containment (Broder, "On the Resemblance and Containment of Documents")."""

from typing import Any

import numpy as np

from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.parameters import check_option
from sklearn_lsh._utils.validation import SETS
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.metrics._sets import count_overlaps

#: The family of this metric alone. It is not symmetric, so no hasher suits it.
CONTAINMENT = "containment"


class Containment(Metric):
    """The share of the query, or of the fitted row, that the other lacks; 1 if it is empty."""

    domain = SETS
    family = CONTAINMENT
    largest = 1.0

    def __init__(self, of: str = "query") -> None:
        self.of_query = check_option("metric_params['of']", of, ("query", "row")) == "query"

    def distances(self, queries: Points, points: Points, pairs: Pairs) -> np.ndarray:
        both, _ = count_overlaps(queries.rows, points.rows, pairs)
        side, which = (queries, pairs.queries) if self.of_query else (points, pairs.rows)
        starts = side.rows.to_sparse().starts
        sizes = np.maximum(starts[which + 1] - starts[which], 1)
        return (sizes - both) / sizes

    def reach(self, radius: Any) -> Any:
        return radius

    def pair_cost(self, points: Points) -> float:
        return 40 + points.rows.mean_size

    def widen(self, radius: float) -> float:
        return super().widen(radius) + 5e-16  # As for a similarity: a radius is often 1 - share.
