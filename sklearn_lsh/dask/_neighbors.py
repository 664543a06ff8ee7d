"""The nearest-neighbour estimator on Dask."""

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import dask
import numpy as np
from sklearn.utils.validation import check_is_fitted

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.estimator import atomic
from sklearn_lsh._utils.mixing import resolve_seed
from sklearn_lsh._utils.output import make_csr
from sklearn_lsh._utils.parameters import check_option
from sklearn_lsh._utils.validation import as_rows
from sklearn_lsh.dask._base import DaskEstimator
from sklearn_lsh.dask._binarization import warn_if_binarized
from sklearn_lsh.dask._indexing import build_shards
from sklearn_lsh.dask._partitions import Reader, check_vectorizer, column_names, partitions_of
from sklearn_lsh.dask._shards import Search
from sklearn_lsh.dask._tasks import Task, as_array, fetch, shared, task
from sklearn_lsh.index._answers import Answers, Request
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.planning._parameters import (
    GRAPH_MODES,
    SearchParameters,
    is_above_plan,
    nearest_request,
    planned_request,
    radius_request,
)

#: The entries in one block of the queries that come from memory.
_BLOCK_ENTRIES = 2**21


class DaskLSHNeighbors(DaskEstimator):
    """Find nearest neighbours among more rows than one process can index.

    Each partition gets an index of its own, by one common plan, which stays on its worker.
    Queries go to all of them, and the best are merged. Neighbours are numbered as the rows of
    all partitions in order, and come as from :class:`~sklearn_lsh.LSHNeighbors`: with exact
    distances, sorted, and ties going to the lower number.

    Queries in memory get their answers in memory. Queries in a Dask collection, and the fitted
    rows, get Dask arrays with one chunk for each partition, which stay on the workers.

    Parameters
    ----------
    n_neighbors : int, default=5
        The number of neighbours to plan for, and to give when a call names none.
    vectorizer : transformer, default=None
        Turns documents into rows, in ``fit`` and in queries. It is used as it is, so it must be
        stateless or fitted. None means that ``X`` holds rows.
    radius : float, default=None
        If set, plan for this radius instead.
    metric : str or FDivergence, default="jaccard"
        Any metric of :class:`~sklearn_lsh.LSHNeighbors`.
    metric_params : dict, default=None
        The metric's parameters.
    recall : float, default=0.95
        The expected share of the true neighbours in the whole corpus that is found or, within a
        radius, the least chance of finding each. 1.0 is exact. See :ref:`recall`.
    hasher : estimator, default=None
        The hash family for the tables or the sketch. None chooses one that suits the metric.
    K, L : int or "auto", default="auto"
        The number of hashes in a key, and of tables. If both are set, ``recall`` is not used.
    algorithm : {"auto", "tables", "sketch", "exact"}, default="auto"
        Where candidates come from. ``"auto"`` takes the cheapest for the largest partition.
    random_state : int, RandomState or Generator, default=None
        Seeds the hashes and the rows that the plan is measured on.
    n_jobs : int, default=None
        The number of threads inside each task. None means 1, which suits Dask's own threads.
    verbose : bool, default=False
        Show Dask's progress bar for each stage.

    Attributes
    ----------
    algorithm_, K_, L_, hasher_, expected_recall_, effective_metric_
        The plan and the metric, as in :class:`~sklearn_lsh.LSHNeighbors`.
    n_samples_fit_ : int
        The number of fitted rows, in all partitions.
    n_features_in_ : int
        The number of columns of the rows, after any ``vectorizer``.
    feature_names_in_ : ndarray of str
        Their names, if ``X`` had any.

    See Also
    --------
    sklearn_lsh.LSHNeighbors : The same on one machine.

    References
    ----------
    Indyk and Motwani, "Approximate Nearest Neighbors: Towards Removing the Curse of
    Dimensionality".

    Examples
    --------
    >>> import dask.array as da
    >>> from sklearn_lsh.dask import DaskLSHNeighbors
    >>> X = da.from_array([[1, 1, 1, 1, 0], [1, 1, 1, 0, 0], [0, 0, 0, 1, 1]], chunks=(1, 5))
    >>> DaskLSHNeighbors(2, random_state=0).fit(X).kneighbors([[1, 1, 0, 0, 0]])
    (array([[0.333..., 0.5 ]]), array([[1, 0]]))
    """

    _instead_of_saving = "Fit it again on the next cluster: the same seed gives the same indexes."

    def __init__(
        self,
        n_neighbors: int = 5,
        *,
        vectorizer: Any = None,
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
        self.vectorizer = vectorizer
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

    @atomic
    def fit(self, X: Any, y: Any = None) -> Self:
        """Plan the search, index each partition, and return when that is done.

        Parameters
        ----------
        X : Dask collection
            An array of CSR or dense blocks, or a DataFrame of numbers; with a ``vectorizer``, a
            Bag, Series or array of documents. If a worker is lost, its partitions are computed
            again, and must give the same rows.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        metric = self._metric()
        parameters = SearchParameters.of(self, planned_request(self, metric), metric)
        seed = resolve_seed(self.random_state)
        check_vectorizer(self.vectorizer)
        warn_if_binarized(self, X, metric.domain)
        built = build_shards(self, partitions_of(X, self.vectorizer), metric, parameters, seed)
        self._shards, self._fitted_metric, self._plan, n_features = built
        self._reader = Reader(metric.domain, self.vectorizer, n_features)
        self.n_samples_fit_ = len(self._shards)
        self._show(self._plan)
        self._record_columns(X, n_features)
        return self

    def kneighbors(
        self,
        X: Any = None,
        n_neighbors: int | None = None,
        return_distance: bool = True,
        *,
        where: Any = None,
        exclude: Any = None,
        recall: float | None = None,
    ) -> Any:
        """Find the nearest rows to each query.

        Parameters
        ----------
        X : array-like, sparse matrix, documents or Dask collection, default=None
            The queries. None means the fitted rows, none of which is its own neighbour.
        n_neighbors : int, default=None
            How many to find. None means the estimator's.
        return_distance : bool, default=True
            Whether to give the distances too.
        where, exclude : None
            Filters are refused: they work on one machine only.
        recall : float, default=None
            The least recall for this call. One above that of the plan is met by the exact search.

        Returns
        -------
        distances : ndarray or dask.array.Array of shape (n_queries, n_neighbors)
            The exact distances, rising along each row. Only if ``return_distance``.
        indices : ndarray or dask.array.Array of shape (n_queries, n_neighbors)
            The neighbours, always distinct fitted rows.
        """
        request = self._nearest(n_neighbors, X)
        write = self._search(X, request, where, exclude, recall)
        indices = write(partial(_as_table, k=request.k, of_rows=True), request.k)
        if not return_distance:
            return indices
        return write(partial(_as_table, k=request.k, of_rows=False), request.k), indices

    def radius_neighbors(
        self,
        X: Any = None,
        radius: float | None = None,
        return_distance: bool = True,
        sort_results: bool = False,
        *,
        where: Any = None,
        exclude: Any = None,
        recall: float | None = None,
    ) -> Any:
        """Find the rows within a distance of each query.

        Parameters
        ----------
        X : array-like, sparse matrix, documents or Dask collection, default=None
            The queries, as in :meth:`kneighbors`.
        radius : float, default=None
            The largest distance, itself included. None means the estimator's.
        return_distance : bool, default=True
            Whether to give the distances too.
        sort_results : bool, default=False
            Has no effect: the results are always sorted.
        where, exclude : None
            Filters are refused: they work on one machine only.
        recall : float, default=None
            The least recall for this call. One above that of the plan is met by the exact search.

        Returns
        -------
        distances : ndarray or dask.array.Array of shape (n_queries,), of arrays
            The exact distances for each query. Only if ``return_distance``.
        indices : ndarray or dask.array.Array of shape (n_queries,), of arrays
            The neighbours of each query.
        """
        write = self._search(X, self._within(radius), where, exclude, recall)
        indices = write(partial(_as_lists, of_rows=True))
        return (write(partial(_as_lists, of_rows=False)), indices) if return_distance else indices

    def kneighbors_graph(
        self,
        X: Any = None,
        n_neighbors: int | None = None,
        mode: str = "connectivity",
        *,
        where: Any = None,
        exclude: Any = None,
        recall: float | None = None,
    ) -> Any:
        """Give the nearest rows to each query as a sparse graph.

        Parameters
        ----------
        X : array-like, sparse matrix, documents or Dask collection, default=None
            The queries, as in :meth:`kneighbors`.
        n_neighbors : int, default=None
            How many to find. None means the estimator's.
        mode : {"connectivity", "distance"}, default="connectivity"
            Store ones or distances. A distance of zero is stored too.
        where, exclude : None
            Filters are refused: they work on one machine only.
        recall : float, default=None
            The least recall for this call. One above that of the plan is met by the exact search.

        Returns
        -------
        sparse matrix or dask.array.Array of shape (n_queries, n_samples_fit_)
            CSR, or blocks of it, each row in order of distance.
        """
        return self._graph(X, self._nearest(n_neighbors, X), mode, where, exclude, recall)

    def radius_neighbors_graph(
        self,
        X: Any = None,
        radius: float | None = None,
        mode: str = "connectivity",
        sort_results: bool = False,
        *,
        where: Any = None,
        exclude: Any = None,
        recall: float | None = None,
    ) -> Any:
        """Give the rows within a distance of each query as a sparse graph.

        Parameters
        ----------
        X : array-like, sparse matrix, documents or Dask collection, default=None
            The queries, as in :meth:`kneighbors`.
        radius : float, default=None
            The largest distance, itself included. None means the estimator's.
        mode : {"connectivity", "distance"}, default="connectivity"
            Store ones or distances. A distance of zero is stored too.
        sort_results : bool, default=False
            Has no effect: the results are always sorted.
        where, exclude : None
            Filters are refused: they work on one machine only.
        recall : float, default=None
            The least recall for this call. One above that of the plan is met by the exact search.

        Returns
        -------
        sparse matrix or dask.array.Array of shape (n_queries, n_samples_fit_)
            CSR, or blocks of it, each row in order of distance.
        """
        return self._graph(X, self._within(radius), mode, where, exclude, recall)

    def _nearest(self, n_neighbors: int | None, X: Any) -> Request:
        check_is_fitted(self)
        return nearest_request(self, n_neighbors, self.n_samples_fit_, X is None)

    def _within(self, radius: float | None) -> Request:
        check_is_fitted(self)
        return radius_request(self, self._fitted_metric, radius)

    def _graph(self, X: Any, request: Request, mode: str, *options: Any) -> Any:
        check_option("mode", mode, GRAPH_MODES)
        shape = partial(_as_graph, mode=mode, n_rows=self.n_samples_fit_)
        return self._search(X, request, *options)(shape, self.n_samples_fit_)

    def _search(
        self, X: Any, request: Request, where: Any, exclude: Any, recall: float | None
    ) -> Callable[..., Any]:
        """Run the search. Give a function that shapes its answers, here or on the workers."""
        if where is not None or exclude is not None:
            raise ValueError(
                "DaskLSHNeighbors takes neither where nor exclude. Fit it to the allowed rows "
                "alone, or use LSHNeighbors."
            )
        runner = Runner.of(self)
        plan = Plan() if is_above_plan(self, self._plan, recall) else self._plan
        asked = request.with_self() if X is None else request
        search = Search(asked, plan, runner.quiet)
        blocks = self._shards.search(self._queries(X), search, runner.verbose)
        if X is not None and not dask.is_dask_collection(X):
            answers = Answers.stack(fetch(blocks))
            return lambda shape, *width: shape(answers)
        sizes = fetch(block.pairs.n_queries for block in blocks)
        if X is None:
            firsts = self._shards.offsets[:-1].tolist()
            blocks = [
                task(_without_self, *at, request.k) for at in zip(blocks, firsts, strict=True)
            ]
        return lambda shape, *width: as_array(
            [task(shape, block) for block in blocks], sizes, shape(Answers.none(0)), *width
        )

    def _queries(self, X: Any) -> list[Task]:
        if X is None:
            return self._shards.own_rows()
        vectorizer, fitted_names = self._reader.vectorizer, getattr(self, "feature_names_in_", None)
        names = column_names(X, vectorizer)
        if not (names is None or fitted_names is None or np.array_equal(names, fitted_names)):
            raise ValueError(
                "The feature names should match those that were passed during fit, in the same "
                "order; select them with X[estimator.feature_names_in_]."
            )
        if dask.is_dask_collection(X):
            reader = shared(self._reader)
            return [task(Reader.rows, reader, part) for part in partitions_of(X, vectorizer)]
        rows = as_rows(X if vectorizer is None else vectorizer.transform(X), self._reader.domain)
        self._reader.check_width(rows)
        # Picking rows by number copies them, so that a block does not carry the others along.
        numbers = np.arange(len(rows))
        return [shared(rows[numbers[block]]) for block in rows.blocks(_BLOCK_ENTRIES, 256)]


def _without_self(answers: Answers, first: int, k: int) -> Answers:
    return answers.without_self(first + np.arange(answers.pairs.n_queries), k)


def _as_table(answers: Answers, k: int, of_rows: bool) -> np.ndarray:
    return (answers.pairs.rows if of_rows else answers.distances).reshape(-1, k)


def _as_lists(answers: Answers, of_rows: bool) -> np.ndarray:
    return answers.pairs.split(answers.pairs.rows if of_rows else answers.distances)


def _as_graph(answers: Answers, mode: str, n_rows: int) -> Any:
    (starts, rows), distances, _ = answers
    # SciPy sorts a matrix in place, which must not reach the held answers.
    values = distances.copy() if mode == "distance" else np.ones(len(rows))
    return make_csr(values, rows.copy(), starts, n_rows)
