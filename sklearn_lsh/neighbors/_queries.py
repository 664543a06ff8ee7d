"""The query methods of an index."""

import contextlib
from typing import Any

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.output import make_csr
from sklearn_lsh._utils.parameters import check_option
from sklearn_lsh._utils.rows import Rows
from sklearn_lsh.index._answers import Answers, Request
from sklearn_lsh.index.graph._draft import suits_graph
from sklearn_lsh.neighbors._filters import check_exclude, check_where, search_excluding, too_few
from sklearn_lsh.neighbors._segment_search import search
from sklearn_lsh.neighbors._segments import Collection
from sklearn_lsh.neighbors._updates import UpdatableEstimator
from sklearn_lsh.planning._parameters import (
    GRAPH_MODES,
    is_above_plan,
    nearest_request,
    radius_request,
)


class QueryingEstimator(UpdatableEstimator):
    """Finds the nearest rows or those within a radius, as arrays or as a graph."""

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
        X : {array-like, sparse matrix} of shape (n_queries, n_features), default=None
            The queries. None means the fitted rows, none of which is its own neighbour.
        n_neighbors : int, default=None
            How many to find. None means the estimator's.
        return_distance : bool, default=True
            Whether to give the distances too.
        where : array-like of bool, of shape (n_samples_fit_,), default=None
            Only these rows can be neighbours. ``recall`` holds among them.
        exclude : sparse matrix of shape (n_queries, n_samples_fit_), default=None
            Each non-zero is a row that this query must not get.
        recall : float, default=None
            The least recall for this call. One above that of the plan is met by the exact search.

        Returns
        -------
        distances : ndarray of shape (n_queries, n_neighbors)
            The exact distances, rising along each row. Only if ``return_distance``.
        indices : ndarray of shape (n_queries, n_neighbors)
            The neighbours, always distinct fitted rows.

        Examples
        --------
        >>> from sklearn_lsh import LSHNeighbors
        >>> index = LSHNeighbors(1).fit([[1, 1, 0], [1, 1, 1], [0, 1, 1]])
        >>> index.kneighbors([[1, 1, 0]], where=[False, True, True])
        (array([[0.333...]]), array([[1]]))
        """
        request = self._nearest(n_neighbors, X)
        answers = self._answer(X, request, where, exclude, recall)
        indices = answers.pairs.rows.reshape(-1, request.k)
        return (answers.distances.reshape(-1, request.k), indices) if return_distance else indices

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
        X : {array-like, sparse matrix} of shape (n_queries, n_features), default=None
            The queries. None means the fitted rows, none of which is its own neighbour.
        radius : float, default=None
            The largest distance, itself included. None means the estimator's.
        return_distance : bool, default=True
            Whether to give the distances too.
        sort_results : bool, default=False
            Has no effect: the results are always sorted.
        where, exclude, recall
            As in :meth:`kneighbors`.

        Returns
        -------
        distances : ndarray of shape (n_queries,), of arrays
            The exact distances for each query. Only if ``return_distance``.
        indices : ndarray of shape (n_queries,), of arrays
            The neighbours of each query.
        """
        answers = self._answer(X, self._within(radius), where, exclude, recall)
        indices = answers.pairs.split(answers.pairs.rows)
        return (answers.pairs.split(answers.distances), indices) if return_distance else indices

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
        X : {array-like, sparse matrix} of shape (n_queries, n_features), default=None
            The queries. None means the fitted rows, none of which is its own neighbour.
        n_neighbors : int, default=None
            How many to find. None means the estimator's.
        mode : {"connectivity", "distance"}, default="connectivity"
            Store ones or distances. A distance of zero is stored too.
        where, exclude, recall
            As in :meth:`kneighbors`.

        Returns
        -------
        sparse matrix of shape (n_queries, n_samples_fit_)
            CSR, each row in order of distance.
        """
        request = self._nearest(n_neighbors, X)
        check_option("mode", mode, GRAPH_MODES)
        return self._graph(self._answer(X, request, where, exclude, recall), mode)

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
        X : {array-like, sparse matrix} of shape (n_queries, n_features), default=None
            The queries. None means the fitted rows, none of which is its own neighbour.
        radius : float, default=None
            The largest distance, itself included. None means the estimator's.
        mode : {"connectivity", "distance"}, default="connectivity"
            Store ones or distances. A distance of zero is stored too.
        sort_results : bool, default=False
            Has no effect: the results are always sorted.
        where, exclude, recall
            As in :meth:`kneighbors`.

        Returns
        -------
        sparse matrix of shape (n_queries, n_samples_fit_)
            CSR, each row in order of distance.
        """
        request = self._within(radius)
        check_option("mode", mode, GRAPH_MODES)
        return self._graph(self._answer(X, request, where, exclude, recall), mode)

    def _nearest(self, n_neighbors: int | None, X: Any) -> Request:
        return nearest_request(self, n_neighbors, self._fitted().n_live, X is None)

    def _within(self, radius: float | None) -> Request:
        return radius_request(self, self._fitted().metric, radius)

    def _answer(
        self, X: Any, request: Request, where: Any = None, exclude: Any = None, recall: Any = None
    ) -> Answers:
        """Search, by the short cut for a single row if that applies."""
        queries, collection = None if X is None else self._read(X), self._collection
        if where is not None or exclude is not None:
            return self._filtered(queries, request, where, exclude, recall)
        if queries is not None and len(queries) == 1 and collection.is_plain:
            method = collection.segments[0].index().method
            is_planned = method and not is_above_plan(self, collection.plan, recall)
            if method and is_planned and (found := method.search_one(queries, request)):
                return found
        return self._search(queries, request, recall=recall)

    def _search(
        self, queries: Rows | None, request: Request, exactly: bool = False, recall: Any = None
    ) -> Answers:
        collection, runner = self._collection, Runner.of(self)
        if queries is not None:
            exactly |= is_above_plan(self, collection.plan, recall)
            return search(collection, queries, request, runner, exactly)
        answers = self._search_own(request.with_self(), exactly, recall)
        return answers.without_self(np.arange(len(collection)), request.k)

    def _search_own(self, request: Request, exactly: bool = False, recall: Any = None) -> Answers:
        """Search for the fitted rows, each of which finds itself."""
        is_above = is_above_plan(self, self._collection.plan, recall)
        graph_recall = None if exactly else self._graph_recall()
        graph_recall = graph_recall and max(graph_recall, recall or 0)
        runner = Runner.of(self)
        return search(self._collection, None, request, runner, exactly or is_above, graph_recall)

    def _keep(self, collection: Collection) -> None:
        super()._keep(collection)
        # Parameters that were set wrong after the fit are for the next call to report.
        with contextlib.suppress(ValueError):
            rows = collection.metric, collection.layout, collection.n_live
            if suits_graph(*rows, k=2, recall=0.0) and (recall := self._graph_recall()):
                self.expected_recall_: float = min(self.expected_recall_, recall)

    def _graph_recall(self) -> float | None:
        collection, now = self._collection, self._parameters_now()
        is_default = now.hasher is None or getattr(now.hasher, "_is_centered", False)
        is_free = now.algorithm == "auto" and is_default and not collection.is_fixed
        return max(now.recall, collection.plan.recall or 0) if is_free else None

    def _filtered(
        self, queries: Rows | None, request: Request, where: Any, exclude: Any, recall: Any
    ) -> Answers:
        collection, runner, is_own = self._collection, Runner.of(self), queries is None
        is_above, n_rows = is_above_plan(self, collection.plan, recall), len(collection)
        where = None if where is None else check_where(where, n_rows)
        allowed = np.ones(n_rows, dtype=bool) if where is None else where.copy()
        allowed[collection.removed] = False
        if request.k > (count := max(int(np.count_nonzero(allowed)) - is_own, 0)):
            raise too_few(request.k, count, "where leaves a query")

        def ask(rows: Rows, asked: Request, marks: np.ndarray | None, exactly: bool) -> Answers:
            return search(collection, rows, asked, runner, exactly or is_above, allowed=marks)

        queries = collection.rows() if queries is None else queries
        if exclude is not None:
            excluded = check_exclude(exclude, (len(queries), n_rows), is_own)
            return search_excluding(ask, queries, request, where, allowed, excluded)
        answers = ask(queries, request.with_self() if is_own else request, where, False)
        return answers.without_self(np.arange(n_rows), request.k) if is_own else answers

    def _graph(self, answers: Answers, mode: str) -> Any:
        (starts, rows), distances, _ = answers
        is_distance = check_option("mode", mode, GRAPH_MODES) == "distance"
        return make_csr(
            distances if is_distance else np.ones(len(rows)), rows, starts, self.n_samples_fit_
        )
