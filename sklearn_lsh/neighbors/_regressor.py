"""The k-nearest-neighbour regressor over an approximate search."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils import check_array

from sklearn_lsh._utils.caller import warn_caller
from sklearn_lsh._utils.estimator import atomic
from sklearn_lsh._utils.state import require
from sklearn_lsh.neighbors._supervised import SupervisedNeighbors


class LSHNeighborsRegressor(RegressorMixin, SupervisedNeighbors):
    """Predict the mean target of the nearest rows, found at a recall that you name.

    This is k-nearest-neighbour regression over an :class:`LSHNeighbors`. ``fit`` only builds the
    index, which ``partial_fit`` grows and :func:`save` stores. At ``recall=1.0`` it predicts what
    :class:`~sklearn.neighbors.KNeighborsRegressor` does, but for rows at equal distances, of
    which it takes the earlier.

    Parameters
    ----------
    n_neighbors : int, default=5
        The number of neighbours that count.
    weights : {"uniform", "distance"} or callable, default="uniform"
        ``"distance"`` weighs a neighbour by the inverse of its distance; if some are at 0, only
        those count. A function takes an array of distances, and gives as many weights.
    radius : float, default=None
        If set, all rows within this distance count instead. A query with none gets NaN and a
        warning.
    metric : str, FDivergence or callable, default="jaccard"
        Any metric of :class:`LSHNeighbors`. The default reads a row as the set of its non-zero
        columns; that of scikit-learn is ``"euclidean"``.
    metric_params : dict, default=None
        The metric's parameters.
    recall : float, default=0.95
        The expected share of true neighbours found. 1.0 is exact. See :ref:`recall`.
    hasher : estimator, default=None
        The hash family that proposes candidates, whose distances are then exact. None chooses
        one that suits the metric.
    K, L : int or "auto", default="auto"
        The hashes in a key, and the number of tables. If both are set, exactly those tables are
        searched, whatever ``recall`` is.
    algorithm : {"auto", "tables", "sketch", "exact"}, default="auto"
        Where candidates come from. ``"auto"`` takes the cheapest that reaches ``recall``.
    random_state : int, RandomState or Generator, default=None
        Seeds the hashes and the rows that the plan is measured on.
    n_jobs : int, default=None
        The number of threads. None means 1, and -1 all cores.
    verbose : bool, default=False
        Show progress bars.

    Attributes
    ----------
    algorithm_, K_, L_, hasher_, expected_recall_, effective_metric_
        The plan of the search, as in :class:`LSHNeighbors`.
    n_samples_fit_ : int
        The number of fitted rows.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if ``X`` had any.

    See Also
    --------
    LSHNeighborsClassifier : For targets that are classes.
    LSHNeighbors : The search itself.

    References
    ----------
    Stone, "Consistent Nonparametric Regression".

    Examples
    --------
    >>> from sklearn_lsh import LSHNeighborsRegressor
    >>> model = LSHNeighborsRegressor(2, metric="manhattan").fit([[0], [1], [4]], [10, 20, 90])
    >>> model.predict([[0.2], [3]])
    array([15., 55.])
    """

    @atomic
    def partial_fit(self, X: Any, y: Any) -> Self:
        """Append rows and their targets.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_rows, n_features)
            The rows to add. They are copied.
        y : array-like of shape (n_rows,) or (n_rows, n_outputs)
            Their targets.

        Returns
        -------
        self : object
            The estimator. If the call fails or is interrupted, it is as it was.
        """
        return self._grow(X, y)

    def predict(self, X: Any) -> np.ndarray:
        """Give the weighted mean of the neighbours' targets.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), or None
            The queries. None means the fitted rows, each left out of its own neighbours.

        Returns
        -------
        ndarray of shape (n_queries,) or (n_queries, n_outputs)
            The means.
        """
        n_queries, queries, rows, weights = self._votes(X)
        totals = np.bincount(queries, weights, n_queries)
        if (self.radius is not None or callable(self.weights)) and not totals.all():
            warn_caller(
                f"{np.count_nonzero(totals == 0):,} of the queries have no neighbour of any "
                "weight, and get NaN. Raise radius or set it to None, or change weights."
            )
            totals = np.where(totals == 0, np.nan, totals)

        def mean(targets: np.ndarray) -> np.ndarray:
            terms = targets[rows] if weights is None else targets[rows] * weights
            return np.bincount(queries, terms, n_queries) / totals

        return mean(self._y) if self._y.ndim == 1 else np.column_stack(list(map(mean, self._y.T)))

    def _add_targets(self, y: Any, is_first: bool, classes: Any) -> None:
        options = {"ensure_2d": False, "ensure_min_samples": 0, "input_name": "y"}
        y = np.array(check_array(y, dtype=np.float64, **options))
        if not is_first and y.shape[1:] != self._y.shape[1:]:
            raise ValueError(
                f"A target in y has the shape {y.shape[1:]}, but had {self._y.shape[1:]} before."
            )
        self._y = y if is_first else np.concatenate([self._y, y])

    def _check_loaded(self) -> None:
        require(self._y.dtype == np.float64, "the targets are not floats")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = self._ignores_sizes()
        return tags
