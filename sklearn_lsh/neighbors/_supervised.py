"""What the classifier and the regressor share: an index, its rows' targets, and their weights."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import MultiOutputMixin
from sklearn.utils import Bunch, get_tags
from sklearn.utils.validation import check_is_fitted

from sklearn_lsh._utils.estimator import atomic
from sklearn_lsh._utils.state import require
from sklearn_lsh.metrics._registry import get_metric
from sklearn_lsh.neighbors._base import HasherHolder
from sklearn_lsh.neighbors._neighbors import LSHNeighbors

#: The parameters that are passed on to the index.
_PASSED = (
    *("n_neighbors", "radius", "metric", "metric_params", "recall", "hasher", "K", "L"),
    *("algorithm", "random_state", "n_jobs", "verbose"),
)
#: The attributes of the index that the estimator shows as its own.
_SHOWN = (
    *("algorithm_", "K_", "L_", "hasher_", "expected_recall_", "effective_metric_"),
    *("n_samples_fit_", "n_features_in_", "feature_names_in_"),
)


class Votes(NamedTuple):
    """The neighbours of all queries in one list: whose each is, its row, and its weight."""

    n_queries: int
    queries: np.ndarray
    rows: np.ndarray
    #: None if all are equal.
    weights: np.ndarray | None


class SupervisedNeighbors(MultiOutputMixin, HasherHolder, ABC):
    """Keeps an ``LSHNeighbors`` as ``_index``, and one target for each of its rows as ``_y``."""

    _rebuilt = ("_index", "_y", *_SHOWN)
    _y: np.ndarray

    def __init__(
        self,
        n_neighbors: int = 5,
        *,
        weights: Any = "uniform",
        radius: float | None = None,
        metric: Any = "jaccard",
        metric_params: dict[str, Any] | None = None,
        recall: float = 0.95,
        hasher: Any = None,
        K: int | str = "auto",
        L: int | str = "auto",
        algorithm: str = "auto",
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.weights = weights
        self.radius = radius
        self.metric = metric
        self.metric_params = metric_params
        self.recall = recall
        self.hasher = hasher
        self.K = K
        self.L = L
        self.algorithm = algorithm
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    @abstractmethod
    def _add_targets(self, y: Any, is_first: bool, classes: Any) -> None:
        """Check targets, and make them ``_y`` or append them to it."""

    @atomic
    def fit(self, X: Any, y: Any) -> Self:
        """Index the rows, and keep their targets.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_rows, n_features)
            The rows. As in scikit-learn, a dense array of floats is not copied, so leave it
            unchanged afterwards.
        y : array-like of shape (n_rows,) or (n_rows, n_outputs)
            Their targets.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._prepare(y, True, None)
        return self._keep(self._new_index().fit(X), 0)

    def _grow(self, X: Any, y: Any, classes: Any = None) -> Self:
        is_first = not self.__sklearn_is_fitted__()
        index, n_before = (self._new_index(), 0) if is_first else (self._search(), len(self._y))
        self._prepare(y, is_first, classes)
        return self._keep(index.partial_fit(X), n_before)

    def kneighbors(
        self, X: Any = None, n_neighbors: int | None = None, return_distance: bool = True
    ) -> Any:
        """Find the nearest fitted rows to each query.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), default=None
            The queries. None means the fitted rows, none of which is its own neighbour.
        n_neighbors : int, default=None
            How many to find. None means the estimator's.
        return_distance : bool, default=True
            Whether to give the distances too.

        Returns
        -------
        distances : ndarray of shape (n_queries, n_neighbors)
            The exact distances, rising along each row. Only if ``return_distance``.
        indices : ndarray of shape (n_queries, n_neighbors)
            The neighbours.
        """
        return self._search().kneighbors(X, n_neighbors, return_distance)

    def search_stats(self, X: Any) -> Bunch:
        """Measure the recall and the work of the search, as :meth:`LSHNeighbors.search_stats` does.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features)
            The queries.

        Returns
        -------
        :class:`~sklearn.utils.Bunch`
            The same figures.
        """
        return self._search().search_stats(X)

    def _new_index(self) -> LSHNeighbors:
        return LSHNeighbors(**{name: getattr(self, name) for name in _PASSED})

    def _search(self) -> LSHNeighbors:
        """Give a shallow copy of the fitted index, with the parameters as they are now."""
        own = self.__dict__
        if "_index" not in own:
            check_is_fitted(self)
        index = object.__new__(LSHNeighbors)
        index.__dict__ = own["_index"].__dict__ | {name: own[name] for name in _PASSED}
        return index

    def _prepare(self, y: Any, is_first: bool, classes: Any) -> None:
        self._check_weights()
        if y is None:
            name = type(self).__name__
            raise ValueError(f"{name} requires y to be passed, but the target y is None.")
        self._add_targets(y, is_first, classes)

    def _keep(self, index: LSHNeighbors, n_before: int) -> Self:
        if index.n_samples_fit_ != len(self._y):
            counts = [index.n_samples_fit_ - n_before, len(self._y) - n_before]
            raise ValueError(f"X and y have inconsistent numbers of samples: {counts}.")
        self.__dict__.pop("feature_names_in_", None)
        self.__dict__.update({n: getattr(index, n) for n in _SHOWN if hasattr(index, n)})
        self._index = index
        return self

    def _check_weights(self) -> None:
        if self.weights is None or callable(self.weights):
            return
        if not (isinstance(self.weights, str) and self.weights in ("uniform", "distance")):
            raise ValueError(
                f"weights must be 'uniform', 'distance' or a function; got {self.weights!r}."
            )
        if self.weights == "distance" and get_metric(self.metric, self.metric_params).least < 0:
            raise ValueError(
                f"weights='distance' divides by the distance, which metric={self.metric!r} can "
                "make negative. Pass 'uniform', or a function of the distances."
            )

    def _votes(self, X: Any) -> Votes:
        """Search, and weigh the neighbours."""
        index = self._search()
        if self.radius is None:
            distances, rows = index.kneighbors(X)
            n_queries, sizes, rows = len(rows), rows.shape[1], rows.ravel()
        else:
            graph = index.radius_neighbors_graph(X, mode="distance")
            n_queries, sizes, rows = graph.shape[0], np.diff(graph.indptr), graph.indices
            distances = graph.data
        queries = np.arange(n_queries).repeat(sizes)
        return Votes(n_queries, queries, rows, self._weigh(distances, queries))

    def _weigh(self, distances: np.ndarray, queries: np.ndarray) -> np.ndarray | None:
        if callable(self.weights):
            weights = np.asarray(self.weights(distances), dtype=np.float64)
            if weights.shape != distances.shape or not np.isfinite(weights).all():
                raise ValueError(
                    f"weights must give one finite number for each distance, in the shape "
                    f"{distances.shape}; it gave {weights!r}."
                )
            return weights.ravel()
        if self.weights is None or self.weights == "uniform":
            return None
        if self.weights != "distance" or self._index._collection.metric.least < 0:
            self._check_weights()
        # As shares of the nearest's, so that none overflows. Rows at 0 take all the weight.
        distances = distances.ravel()
        nearest = distances[queries.searchsorted(queries)]
        is_farther = distances > nearest
        return np.divide(nearest, distances, out=np.ones(len(distances)), where=is_farther)

    def _fitted_state(self) -> dict[str, Any]:
        fitted = super()._fitted_state()
        if self.__sklearn_is_fitted__():
            fitted |= {"search": self._index, "targets": self._y}
        return fitted

    def _restore(self, fitted: dict[str, Any]) -> None:
        super()._restore({n: v for n, v in fitted.items() if n not in ("search", "targets")})
        if fitted:
            index, self._y = fitted["search"], fitted["targets"]
            is_index = type(index) is LSHNeighbors and index.__sklearn_is_fitted__()
            require(is_index, "it holds no fitted index")
            is_array = isinstance(self._y, np.ndarray) and self._y.ndim in (1, 2)
            require(is_array and len(self._y) == index.n_samples_fit_, "a row has no target")
            self._keep(index, 0)

    def __sklearn_is_fitted__(self) -> bool:
        return "_index" in self.__dict__

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags = get_tags(self._new_index()).input_tags
        return tags

    def _ignores_sizes(self) -> bool:
        """Tell whether the metric is blind to how far apart two values are."""
        try:
            domain = get_metric(self.metric, self.metric_params).domain
        except ValueError:  # A bad metric is for `fit` to report.
            return False
        return domain.symbols or not domain.values
