"""The table of metrics."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from sklearn_lsh._utils.parameters import check_option
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.metrics._callable import SCIPY_METRICS, from_function
from sklearn_lsh.metrics._containment import Containment
from sklearn_lsh.metrics._correlation import Correlation
from sklearn_lsh.metrics._divergences import (
    GeneralisedJensenShannon,
    Hellinger,
    JensenShannon,
    Triangular,
)
from sklearn_lsh.metrics._f_divergence import FDivergence, UserDivergence
from sklearn_lsh.metrics._hamming import Hamming
from sklearn_lsh.metrics._mil import MutualInformationLoss
from sklearn_lsh.metrics._minkowski import minkowski
from sklearn_lsh.metrics._products import InnerProduct, Krein
from sklearn_lsh.metrics._sets import Jaccard, Rational
from sklearn_lsh.metrics._squared_euclidean import SquaredEuclidean
from sklearn_lsh.metrics._vectors import Cosine, Euclidean
from sklearn_lsh.metrics._weighted import WeightedJaccard

METRICS: dict[str, Callable[..., Metric]] = {
    "jaccard": Jaccard,
    "weighted_jaccard": WeightedJaccard,
    "dice": lambda: Rational("dice"),
    "sokalsneath": lambda: Rational("sokalsneath"),
    "rogerstanimoto": lambda: Rational("rogerstanimoto"),
    "rational": Rational,
    "containment": Containment,
    "hamming": Hamming,
    "mil": MutualInformationLoss,
    "cosine": Cosine,
    "correlation": Correlation,
    "euclidean": Euclidean,
    "sqeuclidean": SquaredEuclidean,
    "hellinger": Hellinger,
    "jensenshannon": JensenShannon,
    "gjs": GeneralisedJensenShannon,
    "triangular": Triangular,
    "inner_product": InnerProduct,
    "krein": Krein,
    "manhattan": lambda: minkowski(1),
    "chebyshev": lambda: minkowski(float("inf")),
    "minkowski": minkowski,
    **SCIPY_METRICS,
}
_SYNONYMS = {"tanimoto": "jaccard", "l2": "euclidean", "l1": "manhattan", "cityblock": "manhattan"}


def effective_metric(metric: Any) -> Any:
    """Give the name in ``METRICS`` for a synonym, and anything else as it is."""
    return _SYNONYMS.get(metric, metric) if isinstance(metric, str) else metric


def plain_metrics() -> dict[str, Metric]:
    """Build each metric that needs no parameters."""
    built = {}
    for name in METRICS:
        with contextlib.suppress(ValueError):
            built[name] = get_metric(name)
    return built


def get_metric(metric: Any, params: Any = None) -> Metric:
    """Build the metric that a user's ``metric`` and ``metric_params`` name."""
    if params is not None and not isinstance(params, Mapping):
        raise ValueError(f"metric_params must be a dict or None; got {params!r}.")
    if isinstance(metric, FDivergence):
        build: Callable[..., Metric] = functools.partial(UserDivergence, metric)
    elif callable(metric) and not isinstance(metric, type):
        build = functools.partial(from_function, metric)
    else:
        build = METRICS[effective_metric(check_option("metric", metric, [*METRICS, *_SYNONYMS]))]
    signature = inspect.signature(build)
    try:
        signature.bind(**(params or {}))
    except TypeError as error:
        known = ", ".join(signature.parameters) or "none"
        raise ValueError(
            f"Wrong metric_params for metric={metric!r}, which takes {known}: {error}."
        ) from None
    return build(**(params or {}))
