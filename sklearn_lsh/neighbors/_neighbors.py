"""Approximate nearest neighbours at a named recall, as a scikit-learn estimator."""

import warnings
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Bunch

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.estimator import atomic
from sklearn_lsh._utils.output import make_csr
from sklearn_lsh._utils.parameters import check_integer, check_option
from sklearn_lsh._utils.rows import DenseRows, Rows
from sklearn_lsh._utils.validation import validate_rows
from sklearn_lsh.index._answers import Answers, Request
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.neighbors._base import GrowingEstimator
from sklearn_lsh.neighbors._merging import merged
from sklearn_lsh.neighbors._segment_search import search
from sklearn_lsh.neighbors._segments import Collection
from sklearn_lsh.neighbors._stats import measure_search
from sklearn_lsh.planning._parameters import (
    GRAPH_MODES,
    SearchParameters,
    nearest_request,
    planned_request,
    radius_request,
)


class LSHNeighbors(ClassNamePrefixFeaturesOutMixin, TransformerMixin, GrowingEstimator):
    """Find nearest neighbours at a recall that you name, with exact distances.

    This is approximate nearest-neighbour search by locality-sensitive hashing. ``fit`` chooses,
    by counted work, among LSH tables, an inverted file (IVF) of binary codes and several exact
    searches. Each query then searches until its own k-th distance allows it to stop.
    Every candidate is verified, so a reported distance is never an estimate. Neighbours come
    sorted by distance, and ties go to the lower index.

    Parameters
    ----------
    n_neighbors : int, default=5
        The number of neighbours to plan for, and to give when a call names none.
    radius : float, default=None
        If set, plan for this radius instead, and let ``transform`` give the rows within it.
        A row exactly on the radius is inside.
    metric : str or FDivergence, default="jaccard"
        - Sets of non-zero columns: ``"jaccard"`` (or ``"tanimoto"``), ``"dice"``,
          ``"sokalsneath"`` and ``"rogerstanimoto"`` as in SciPy, and ``"rational"``, their
          general form. Dense values other than 0 and 1 draw a ``DataConversionWarning``.
        - ``"containment"``: 1 - (shared elements) / (size of the query). It is not symmetric,
          an empty set is at 1, and the search is always exact.
        - Values: ``"hamming"`` (also for a hasher's codes), ``"cosine"``, ``"correlation"``,
          ``"euclidean"`` (or ``"l2"``), ``"sqeuclidean"`` and ``"weighted_jaccard"``.
        - Distributions, each row scaled to sum 1: ``"hellinger"``, ``"jensenshannon"``,
          ``"gjs"`` (the generalised divergence), ``"triangular"``, or any
          :class:`~sklearn_lsh.FDivergence`.
        - Joint counts: ``"mil"``, the mutual information that merging two rows loses.
    metric_params : dict, default=None
        ``similarity=(x, y, z, z')`` and ``alpha`` for ``"rational"``; the query's ``weight``
        for ``"gjs"``; for ``"mil"`` the ``total`` count, by default that of the first fit;
        ``of="row"`` for ``"containment"``, to divide by the size of the fitted row.
    recall : float, default=0.95
        In a radius search, the least chance of finding each true pair. In a k-neighbour
        search, the expected share of true neighbours found. 1.0 is always exact. See
        :ref:`recall`.
    hasher : estimator, default=None
        The hash family for the tables or the sketch. It is cloned, given the ``n_hashes`` that
        the plan needs, and seeded if it has no seed. None chooses one that suits the metric.
    K : int or "auto", default="auto"
        The number of hashes in a key. More gives fewer candidates and a lower recall.
    L : int or "auto", default="auto"
        The number of tables. More gives more candidates and a higher recall. If one of ``K``
        and ``L`` is set, the other is planned. If both are, exactly those tables are searched
        and ``recall`` only feeds :meth:`score`.
    algorithm : {"auto", "tables", "sketch", "exact"}, default="auto"
        Where candidates come from. ``"auto"`` takes the cheapest that reaches ``recall``.
    mode : {"distance", "connectivity"}, default="distance"
        What ``transform`` stores for each neighbour: its distance, or 1.
    random_state : int, RandomState or Generator, default=None
        Seeds the hashes and the rows that the plan is measured on.
    n_jobs : int, default=None
        The number of threads. None means 1, and -1 all cores.
    verbose : bool, default=False
        Show progress bars.

    Attributes
    ----------
    algorithm_ : str
        ``"tables"``, ``"sketch"`` or ``"exact"``. This is how queries are answered. The graph of
        all rows may be built another way, at ``recall``; :meth:`explain` names both methods.
    K_, L_ : int or None
        The shape of the tables, if there are any.
    hasher_ : estimator or None
        The fitted hasher, for tables or a sketch.
    expected_recall_ : float
        The recall that the plan keeps. For given ``K`` and ``L`` it is measured on fitted rows
        with their copies hidden; for a ``radius`` it is that of a pair exactly on it.
    effective_metric_ : str or FDivergence
        ``metric``, with ``"jaccard"`` for ``"tanimoto"`` and ``"euclidean"`` for ``"l2"``.
    n_samples_fit_ : int
        The number of fitted rows, removed ones included.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if ``X`` had any.

    See Also
    --------
    Deduplicator : Clusters of the rows within a threshold.
    sklearn.neighbors.KNeighborsTransformer : The exact graph, for scikit-learn's metrics.

    References
    ----------
    Indyk and Motwani, "Approximate Nearest Neighbors: Towards Removing the Curse of
    Dimensionality".

    Gao and Long, "RaBitQ: Quantizing High-Dimensional Vectors with a Theoretical Error Bound for
    Approximate Nearest Neighbor Search".

    Aumüller, Christiani, Pagh and Vesterli, "PUFFINN: Parameterless and Universally Fast FInding
    of Nearest Neighbors".

    Examples
    --------
    >>> from sklearn_lsh import LSHNeighbors
    >>> X = [[1, 1, 1, 1, 0], [1, 1, 1, 0, 0], [0, 0, 0, 1, 1]]
    >>> LSHNeighbors(2, random_state=0).fit(X).kneighbors([[1, 1, 0, 0, 0]])
    (array([[0.333..., 0.5 ]]), array([[1, 0]]))
    """

    _rebuilt = (*GrowingEstimator._rebuilt, "n_samples_fit_")

    def __init__(
        self,
        n_neighbors: int = 5,
        *,
        radius: float | None = None,
        metric: Any = "jaccard",
        metric_params: dict[str, Any] | None = None,
        recall: float = 0.95,
        hasher: Any = None,
        K: int | str = "auto",
        L: int | str = "auto",
        algorithm: str = "auto",
        mode: str = "distance",
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.radius = radius
        self.metric = metric
        self.metric_params = metric_params
        self.recall = recall
        self.hasher = hasher
        self.K = K
        self.L = L
        self.algorithm = algorithm
        self.mode = mode
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    @atomic
    def fit(self, X: Any, y: Any = None) -> Self:
        """Plan the search, and index the rows.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_rows, n_features)
            The rows to search among. As in scikit-learn, a dense array of floats is not
            copied, so leave it unchanged afterwards.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        return self._fit(X, copy=False)

    @atomic
    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Append rows, which are numbered after those already there.

        ``recall`` keeps holding: each time the index has tripled, the search is planned anew,
        with the parameters as they are then. If ``K`` and ``L`` are both set, the first call's
        tables stay. New rows may be hashed only when a query first needs them.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_rows, n_features)
            The rows to add. They are copied.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The estimator. If the call fails or is interrupted, it is as it was.

        Examples
        --------
        >>> from sklearn_lsh import LSHNeighbors
        >>> index = LSHNeighbors(1).partial_fit([[1, 1, 0]]).partial_fit([[0, 1, 1]])
        >>> index.kneighbors([[0, 0, 1]], return_distance=False)
        array([[1]])
        """
        if not self.__sklearn_is_fitted__():
            return self._fit(X, copy=True)
        runner = Runner.of(self)
        rows = _own_copy(self._next_batch(X, runner))
        self._keep(self._collection.add(rows, self._parameters_now, runner))
        return self

    @atomic
    def remove(self, indices: Any) -> Self:
        """Stop some rows from ever being neighbours again.

        The other rows keep their numbers, and ``n_samples_fit_`` stays. A removed row is still
        a query when ``X=None``, so its content remains in memory and in saved files.

        Parameters
        ----------
        indices : int or array-like of int
            The numbers of the rows. One that is removed already is no error.

        Returns
        -------
        self : object
            The estimator.

        Examples
        --------
        >>> from sklearn_lsh import LSHNeighbors
        >>> index = LSHNeighbors(1).fit([[1, 1, 0], [0, 1, 1]]).remove([0])
        >>> index.kneighbors([[1, 1, 0]], return_distance=False)
        array([[1]])
        """
        collection, runner = self._fitted(), Runner.of(self)
        chosen, parameters = _check_indices(indices, len(collection)), self._parameters_now()
        try:
            self._keep(collection.remove(chosen, lambda: parameters, runner))
        except ValueError as error:
            if collection.is_fixed:
                raise
            # Rows must go even if those that remain are too far apart for the user's K or L.
            exact = replace(parameters, algorithm="exact", K=None, L=None, hasher=None)
            self._keep(collection.remove(chosen, lambda: exact, runner))
            warnings.warn(f"The remaining rows are searched exactly. {error}", stacklevel=3)
        return self

    @atomic
    def merge(self, other: Any) -> Self:
        """Append the rows of another index, which is left as it is.

        Row ``i`` of ``other`` becomes row ``n_samples_fit_ + i``, and stays removed if it was.

        Parameters
        ----------
        other : LSHNeighbors
            A fitted index with the same columns, ``metric``, ``metric_params``, ``hasher``,
            ``K``, ``L`` and ``random_state``. For the rest, this index's parameters hold.

        Returns
        -------
        self : object
            The estimator. If the call fails or is interrupted, it is as it was.

        Examples
        --------
        >>> from sklearn_lsh import LSHNeighbors
        >>> monday = LSHNeighbors(1, random_state=0).fit([[1, 1, 0]])
        >>> tuesday = LSHNeighbors(1, random_state=0).fit([[0, 1, 1]])
        >>> monday.merge(tuesday).kneighbors([[0, 0, 1]], return_distance=False)
        array([[1]])
        """
        self._fitted()
        if not isinstance(other, LSHNeighbors):
            raise ValueError(
                f"other must be a fitted LSHNeighbors; got {type(other).__name__}. To append "
                "rows, call partial_fit."
            )
        self._keep(merged(self, other))
        return self

    def kneighbors(
        self, X: Any = None, n_neighbors: int | None = None, return_distance: bool = True
    ) -> Any:
        """Find the nearest rows to each query.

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
            The neighbours, always distinct fitted rows.
        """
        request = self._nearest(n_neighbors, X)
        answers = self._answer(X, request)
        indices = answers.pairs.rows.reshape(-1, request.k)
        return (answers.distances.reshape(-1, request.k), indices) if return_distance else indices

    def radius_neighbors(
        self,
        X: Any = None,
        radius: float | None = None,
        return_distance: bool = True,
        sort_results: bool = False,
    ) -> Any:
        """Find the rows within a distance of each query.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), default=None
            The queries. None means the fitted rows, none of which is its own neighbour.
        radius : float, default=None
            The largest distance, itself included. None means the estimator's.
        return_distance : bool, default=True
            Whether to give the distances too.
        sort_results : bool, default=False
            Has no effect: the results are always sorted.

        Returns
        -------
        distances : ndarray of shape (n_queries,), of arrays
            The exact distances for each query. Only if ``return_distance``.
        indices : ndarray of shape (n_queries,), of arrays
            The neighbours of each query.
        """
        answers = self._answer(X, self._within(radius))
        indices = answers.pairs.split(answers.pairs.rows)
        return (answers.pairs.split(answers.distances), indices) if return_distance else indices

    def kneighbors_graph(
        self, X: Any = None, n_neighbors: int | None = None, mode: str = "connectivity"
    ) -> Any:
        """Give the nearest rows to each query as a sparse graph.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), default=None
            The queries. None means the fitted rows, none of which is its own neighbour.
        n_neighbors : int, default=None
            How many to find. None means the estimator's.
        mode : {"connectivity", "distance"}, default="connectivity"
            Store ones or distances. A distance of zero is stored too.

        Returns
        -------
        sparse matrix of shape (n_queries, n_samples_fit_)
            CSR, each row in order of distance.
        """
        return self._graph(X, self._nearest(n_neighbors, X), mode)

    def radius_neighbors_graph(
        self,
        X: Any = None,
        radius: float | None = None,
        mode: str = "connectivity",
        sort_results: bool = False,
    ) -> Any:
        """Give the rows within a distance of each query as a sparse graph.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), default=None
            The queries. None means the fitted rows, none of which is its own neighbour.
        radius : float, default=None
            The largest distance, itself included. None means the estimator's.
        mode : {"connectivity", "distance"}, default="connectivity"
            Store ones or distances. A distance of zero is stored too.
        sort_results : bool, default=False
            Has no effect: the results are always sorted.

        Returns
        -------
        sparse matrix of shape (n_queries, n_samples_fit_)
            CSR, each row in order of distance.
        """
        return self._graph(X, self._within(radius), mode)

    def transform(self, X: Any) -> Any:
        """Give the graph that estimators with ``metric="precomputed"`` take.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features)
            The queries. A fitted row among them finds itself.

        Returns
        -------
        sparse matrix of shape (n_queries, n_samples_fit_)
            The graph of :class:`~sklearn.neighbors.KNeighborsTransformer`, which in distance
            mode has ``n_neighbors + 1`` entries a row, or, if ``radius`` is set, that of
            :class:`~sklearn.neighbors.RadiusNeighborsTransformer`.
        """
        if self.radius is not None:
            return self._graph(X, self._within(None), self.mode)
        k = check_integer("n_neighbors", self.n_neighbors) + (self.mode == "distance")
        return self._graph(X, self._nearest(k, X), self.mode)

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit, and give the graph of the fitted rows.

        With ``algorithm="auto"``, a large graph of k neighbours may be built as a whole, which is
        faster than a query for each row. It reaches ``recall`` too, but the neighbours that it
        misses need not be those that ``fit(X).transform(X)`` misses.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_rows, n_features)
            The rows to search among, which are also the queries. Each finds itself.
        y : None
            Ignored.

        Returns
        -------
        sparse matrix of shape (n_rows, n_rows)
            The graph, in the form that :meth:`transform` gives.
        """
        self.fit(X, y)
        if self.radius is not None:
            return self.transform(X)
        request = self._nearest(self.n_neighbors + (self.mode == "distance"), X)
        (starts, rows), distances, _ = self._search_own(request)
        values = distances if self.mode == "distance" else np.ones(len(rows))
        return make_csr(values, rows, starts, self.n_samples_fit_)

    def search_stats(self, X: Any = None) -> Bunch:
        """Measure the search for ``n_neighbors``, or ``radius`` if set, against the exact one.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), default=None
            The queries. None means the fitted rows.

        Returns
        -------
        :class:`~sklearn.utils.Bunch`
            ``recall`` is the share of true neighbours found, a tie counting as found.
            ``candidates`` is the mean number of rows verified. ``work`` is the counted work,
            hashing included, as a share of verifying every row; a query that is searched
            exactly counts as a whole scan.
        """
        return self._stats(X, None)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Rate the setting for a grid search: reach ``recall`` first, then do the least work.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features)
            The queries.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_queries,), default=None
            The weight of each query.

        Returns
        -------
        float
            ``1 / (1 + work)``, in (0, 1], if the measured recall reaches ``recall``. Otherwise
            the measured recall minus ``recall``, in [-1, 0).
        """
        stats = self._stats(X, sample_weight)
        shortfall = stats.recall - self.recall
        return 1 / (1 + stats.work) if shortfall >= -1e-12 else shortfall

    def _parameters_for(self, metric: Metric) -> SearchParameters:
        check_option("mode", self.mode, GRAPH_MODES)
        return SearchParameters.of(self, planned_request(self, metric), metric)

    def _parameters_now(self) -> SearchParameters:
        return self._parameters_for(self._collection.metric)

    def _keep(self, collection: Collection) -> None:
        super()._keep(collection)
        self.n_samples_fit_ = len(collection)

    def _fit(self, X: Any, copy: bool) -> Self:
        metric, runner = self._metric(), Runner.of(self)
        parameters = self._parameters_for(metric)
        rows = validate_rows(self, X, metric.domain, reset=True, runner=runner.quiet)
        self._start(metric.fitted(rows), _own_copy(rows) if copy else rows.owned(), parameters)
        return self

    def _nearest(self, n_neighbors: int | None, X: Any) -> Request:
        return nearest_request(self, n_neighbors, self._fitted().n_live, X is None)

    def _within(self, radius: float | None) -> Request:
        return radius_request(self, self._fitted().metric, radius)

    def _answer(self, X: Any, request: Request) -> Answers:
        """Search, by the short cut for a single row if that applies."""
        queries, collection = None if X is None else self._read(X), self._collection
        if queries is not None and len(queries) == 1 and collection.is_plain:
            index = collection.segments[0].index()
            if index.method and (found := index.method.search_one(queries, request)):
                return found
        return self._search(queries, request)

    def _search(self, queries: Rows | None, request: Request, exactly: bool = False) -> Answers:
        collection, runner = self._collection, Runner.of(self)
        if queries is not None:
            return search(collection, queries, request, runner, exactly)
        answers = self._search_own(request.with_self(), exactly)
        return answers.without_self(np.arange(len(collection)), request.k)

    def _search_own(self, request: Request, exactly: bool = False) -> Answers:
        """Search for the fitted rows, each of which finds itself."""
        runner = Runner.of(self)
        return search(self._collection, None, request, runner, exactly, self._graph_recall())

    def _graph_recall(self) -> float | None:
        collection, now = self._collection, self._parameters_now()
        is_default = now.hasher is None or getattr(now.hasher, "_is_centered", False)
        is_free = now.algorithm == "auto" and is_default and not collection.is_fixed
        return max(now.recall, collection.plan.recall or 0) if is_free else None

    def _graph(self, X: Any, request: Request, mode: str) -> Any:
        check_option("mode", mode, GRAPH_MODES)
        (starts, rows), distances, _ = self._answer(X, request)
        values = distances if mode == "distance" else np.ones(len(rows))
        return make_csr(values, rows, starts, self.n_samples_fit_)

    def _stats(self, X: Any, sample_weight: Any) -> Bunch:
        request = self._nearest(None, X) if self.radius is None else self._within(None)
        queries = None if X is None else self._read(X)
        given = self._collection, queries, request, sample_weight
        return measure_search(self._search, *given, Runner.of(self))

    @property
    def _n_features_out(self) -> int:
        return self.n_samples_fit_


def _own_copy(rows: Rows) -> Rows:
    """Copy a batch, dense or not: the caller may well fill the same array with the next one."""
    return DenseRows(rows.values.copy()) if isinstance(rows, DenseRows) else rows.owned()


def _check_indices(indices: Any, n_rows: int) -> np.ndarray:
    """Give sorted, distinct row numbers."""
    given = np.asarray(list(indices) if isinstance(indices, set | frozenset) else indices)
    if given.ndim > 1 or (given.size and given.dtype.kind not in "iu"):
        raise ValueError(
            f"indices must be integers, in one dimension; got {given.dtype} of shape "
            f"{given.shape}. For a mask, pass numpy.flatnonzero(mask)."
        )
    if given.size and (given.min() < 0 or given.max() >= n_rows):
        wrong = given.min() if given.min() < 0 else given.max()
        raise ValueError(f"indices must be from 0 to {n_rows - 1}; got {wrong}.")
    return np.unique(given.astype(np.int64))
