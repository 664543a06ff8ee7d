"""From an estimator's parameters to a checked request, and to what its plan must achieve."""

from dataclasses import dataclass
from typing import Any

from sklearn_lsh._utils.parameters import check_integer, check_option, check_real, is_auto
from sklearn_lsh.index._answers import Request
from sklearn_lsh.index._coder import check_hasher
from sklearn_lsh.index._methods import algorithms
from sklearn_lsh.index._plan import MAX_TABLE_HASHES, Plan
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.planning._default_hashers import default_hashers

#: What a graph of neighbours can store.
GRAPH_MODES = ("distance", "connectivity")


@dataclass(frozen=True)
class SearchParameters:
    """The checked parameters that steer the planner. None means "auto"."""

    request: Request
    recall: float
    algorithm: str
    K: int | None
    L: int | None
    hasher: Any
    #: Whether the fitted rows are the queries, of which only those that collide look up.
    is_self_join: bool = False

    @property
    def may_be_exact(self) -> bool:
        """Whether the exact search may bid: the user asked for no kind of hashing."""
        return self.algorithm == "auto" and self.hasher is None

    @classmethod
    def of(cls, estimator: Any, request: Request, metric: Metric) -> "SearchParameters":
        """Read an estimator's parameters, and refuse those that contradict each other."""
        recall = check_real("recall", estimator.recall, 0, 1, "(]")
        algorithm = check_option("algorithm", estimator.algorithm, ("auto", *algorithms()))
        K, L = (
            None if is_auto(name, value) else check_integer(name, value, 1, MAX_TABLE_HASHES)
            for name, value in (("K", estimator.K), ("L", estimator.L))
        )
        hasher = getattr(estimator, "hasher", None)
        is_hashed = K or L or hasher is not None or algorithm in ("tables", "sketch")
        if is_hashed and default_hashers(metric) is None:
            raise ValueError(
                f"No hash suits metric={estimator.metric!r}, so the planner chooses its search. "
                "Leave algorithm, hasher, K and L at their defaults."
            )
        if hasher is not None:
            check_hasher(hasher, metric, estimator.metric)
        if K and L and K * L > MAX_TABLE_HASHES:
            raise ValueError(f"K * L must be at most {MAX_TABLE_HASHES:,}; got {K} * {L}.")
        if (K or L) and algorithm in ("sketch", "exact"):
            raise ValueError(f"K and L describe tables, so algorithm={algorithm!r} takes neither.")
        if hasher is not None and algorithm == "exact":
            raise ValueError("algorithm='exact' hashes nothing, so hasher must be None.")
        if K or L:
            algorithm = "tables"
        if recall == 1 and not (K and L):
            if hasher is not None or algorithm in ("tables", "sketch"):
                raise ValueError(
                    "No tables or sketch can promise recall=1.0. Lower recall, or leave "
                    "algorithm, hasher, K and L at their defaults for an exact search."
                )
            algorithm = "exact"
        return cls(request, recall, algorithm, K, L, hasher, hasattr(estimator, "threshold"))


def is_above_plan(estimator: Any, plan: Plan, recall: float | None) -> bool:
    """Tell whether a call's recall, or else the estimator's present one, needs the exact search."""
    if recall is None:
        recall = estimator.recall
        if plan.recall is None or recall == plan.recall:  # The user's own tables ignore it.
            return False
    return check_real("recall", recall, 0, 1, "(]") > (
        plan.recall or min(plan.expected_recall, 0.999)
    )


def planned_request(estimator: Any, metric: Metric) -> Request:
    """Give the request that a neighbour search plans for."""
    # One more than n_neighbors, as `transform` and a search among the fitted rows need.
    nearest = Request(check_integer("n_neighbors", estimator.n_neighbors) + 1)
    return nearest if estimator.radius is None else radius_request(estimator, metric, None)


def nearest_request(estimator: Any, n_neighbors: int | None, n_live: int, own: bool) -> Request:
    """Ask for a call's neighbours or the estimator's; the queries may be its ``own`` rows."""
    k = check_integer("n_neighbors", estimator.n_neighbors if n_neighbors is None else n_neighbors)
    if k > n_live - own:
        less = " less the removed rows" if n_live < estimator.n_samples_fit_ else ""
        raise ValueError(
            f"Expected n_neighbors {'<' if own else '<='} n_samples_fit, but n_neighbors = {k} and "
            f"n_samples_fit{less} = {n_live}, so a query can have only {n_live - own} neighbours. "
            "Ask for fewer; transform in distance mode needs one more than n_neighbors."
        )
    return Request(k)


def radius_request(estimator: Any, metric: Metric, radius: float | None) -> Request:
    """Ask for the rows within a call's radius or, if that is None, the estimator's."""
    radius = estimator.radius if radius is None else radius
    if radius is None:
        name = type(estimator).__name__
        raise ValueError(f"No radius is set; pass one to this call or to {name}.")
    return Request(radius=metric.widen(check_real("radius", radius, metric.least)))


def threshold_request(estimator: Any, metric: Metric, alternative: str) -> Request:
    """Ask for a deduplicator's pairs. ``alternative`` names a class that takes any metric."""
    if not metric.has_similarity:
        raise ValueError(
            f"metric={estimator.metric!r} has no similarity of 1 - distance, which "
            f"{type(estimator).__name__} needs. Use {alternative} with a radius instead."
        )
    threshold = check_real("threshold", estimator.threshold, 0, 1, "(]")
    return Request(radius=metric.widen(1 - threshold))
