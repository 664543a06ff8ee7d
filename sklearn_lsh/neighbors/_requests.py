"""From a user's ``n_neighbors``, ``radius`` or ``threshold`` to a checked request."""

from typing import Any

from sklearn_lsh._utils.parameters import check_integer, check_real
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.neighbors._answers import Request

#: What a graph of neighbours can store.
GRAPH_MODES = ("distance", "connectivity")


def planned_request(estimator: Any, metric: Metric) -> Request:
    """Give the request that a neighbour search plans for."""
    # One more than n_neighbors, as `transform` and a search among the fitted rows need.
    nearest = Request(check_integer("n_neighbors", estimator.n_neighbors) + 1)
    return nearest if estimator.radius is None else radius_request(estimator, metric, None)


def radius_request(estimator: Any, metric: Metric, radius: float | None) -> Request:
    """Ask for the rows within a call's radius or, if that is None, the estimator's."""
    radius = estimator.radius if radius is None else radius
    if radius is None:
        name = type(estimator).__name__
        raise ValueError(f"No radius is set; pass one to this call or to {name}.")
    return Request(radius=metric.widen(check_real("radius", radius)))


def threshold_request(estimator: Any, metric: Metric, alternative: str) -> Request:
    """Ask for a deduplicator's pairs. ``alternative`` names a class that takes any metric."""
    if not metric.has_similarity:
        raise ValueError(
            f"metric={estimator.metric!r} has no similarity of 1 - distance, which "
            f"{type(estimator).__name__} needs. Use {alternative} with a radius instead."
        )
    threshold = check_real("threshold", estimator.threshold, 0, 1, "(]")
    return Request(radius=metric.widen(1 - threshold))
