"""The estimator that finds near-duplicates."""

from typing import Any, Self

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.caller import warn_caller
from sklearn_lsh._utils.estimator import atomic
from sklearn_lsh._utils.parameters import check_option, check_real
from sklearn_lsh._utils.validation import validate_rows
from sklearn_lsh.dedup._chains import chain_doubt, count_far, suspects
from sklearn_lsh.dedup._collection_search import best_matches, store_of
from sklearn_lsh.dedup._connected_components import LINKAGES
from sklearn_lsh.dedup._crowd_planning import for_crowds, for_growth
from sklearn_lsh.dedup._duplicates import Duplicates
from sklearn_lsh.index._answers import Request
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.neighbors._base import GrowingEstimator
from sklearn_lsh.planning._parameters import SearchParameters, threshold_request


class Deduplicator(GrowingEstimator):
    """Cluster rows that are nearly the same, and keep the first of each cluster.

    By default this is MinHash LSH: rows that share a band of hashes are candidates, and the
    connected components of the similar pairs are the clusters. Every pair is verified, so none is
    false. An empty row duplicates nothing. Time and memory stay linear however large a cluster is,
    because rows that are joined already are not compared with each other.

    Parameters
    ----------
    threshold : float, default=0.8
        The least similarity, ``1 - distance``, of two duplicates. It is above 0 and at most 1.
    metric : str, default="jaccard"
        A metric of :class:`LSHNeighbors` whose similarity is ``1 - distance``: ``"jaccard"``,
        ``"dice"``, ``"sokalsneath"``, ``"rogerstanimoto"``, ``"rational"``,
        ``"weighted_jaccard"``, ``"hamming"`` or ``"cosine"``.
    metric_params : dict, default=None
        ``similarity=(x, y, z, z')`` and ``alpha`` for ``"rational"``.
    recall : float, default=0.99
        The least chance of finding each pair, even one exactly at the threshold.
    linkage : {"connected", "greedy", "butina"}, default="connected"
        ``"connected"`` joins rows through any chain of pairs. ``"greedy"`` drops a row only for
        an earlier kept row that is itself similar enough, the most similar if there are
        several, so nothing is lost through a chain. ``"butina"`` takes the rows in order of their
        number of similar rows, and makes each one that is still free the centre of those that are,
        as RDKit's ``Butina.ClusterData`` does. It counts every pair, even in a large cluster.
    hasher : estimator, default=None
        The hash family for the tables or the sketch, such as :class:`SparseHashTransformer`. It
        is cloned, given the ``n_hashes`` that the plan needs, and seeded if it has no seed. None
        chooses one that suits the metric.
    K : int or "auto", default="auto"
        The number of hashes in a key.
    L : int or "auto", default="auto"
        The number of tables. If ``K`` is set too, ``recall`` is not used.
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
    labels_ : ndarray of shape (n_rows,)
        The cluster of each row, numbered by first appearance.
    keep_ : ndarray of shape (n_rows,)
        True for the first row of each cluster, or under ``"butina"`` for its centre.
    algorithm_, K_, L_, hasher_, expected_recall_
        The plan, as in :class:`LSHNeighbors`.
    effective_metric_ : str
        The metric, under its usual name.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if ``X`` had any.

    See Also
    --------
    ShingleVectorizer : Turns documents into the sets that this takes.
    LSHNeighbors : The nearest rows, however far away.

    References
    ----------
    Broder, Glassman, Manasse and Zweig, "Syntactic Clustering of the Web".

    Butina, "Unsupervised Data Base Clustering Based on Daylight's Fingerprint and Tanimoto
    Similarity".

    Examples
    --------
    >>> from sklearn_lsh import Deduplicator, ShingleVectorizer
    >>> texts = ["the cat sat on the mat", "a dog barked", "The cat sat on the mat today"]
    >>> found = Deduplicator(0.8, random_state=0).fit(ShingleVectorizer().transform(texts))
    >>> found.labels_, found.keep_
    (array([0, 1, 0]), array([ True,  True, False]))
    >>> found.pairs()
    (array([0]), array([2]), array([0.8]))
    """

    _lasting = (*GrowingEstimator._lasting, "threshold")
    _rebuilt = (*GrowingEstimator._rebuilt, "_duplicates")

    def __init__(
        self,
        threshold: float = 0.8,
        *,
        metric: Any = "jaccard",
        metric_params: dict[str, Any] | None = None,
        recall: float = 0.99,
        linkage: str = "connected",
        hasher: Any = None,
        K: int | str = "auto",
        L: int | str = "auto",
        algorithm: str = "auto",
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.threshold = threshold
        self.metric = metric
        self.metric_params = metric_params
        self.recall = recall
        self.linkage = linkage
        self.hasher = hasher
        self.K = K
        self.L = L
        self.algorithm = algorithm
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    @atomic
    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the duplicates among the rows.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_rows, n_features)
            The rows, such as the output of :class:`ShingleVectorizer`.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        metric, runner = self._metric(), Runner.of(self)
        parameters = self._parameters_for(metric)
        rows = validate_rows(self, X, metric.domain, reset=True, runner=runner.quiet)
        duplicates, distinct = Duplicates.none().with_rows(rows, None, runner)
        metric = metric.fitted(rows)
        self._start(metric, distinct, for_crowds(parameters, metric, [distinct], runner))
        return self._link(duplicates, parameters.request, runner)

    @atomic
    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Append rows, and find their duplicates among all the rows so far.

        ``labels_``, ``keep_`` and :meth:`pairs` then cover every batch. With
        ``linkage="greedy"`` a decision is final. With ``"connected"`` a new row can join two
        earlier clusters, which drops the first row of the later one and renumbers the labels.
        With ``"butina"`` all the rows are clustered anew.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_rows, n_features)
            The next rows.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The estimator. If the call fails or is interrupted, it is as it was.

        Examples
        --------
        >>> from sklearn_lsh import Deduplicator
        >>> found = Deduplicator(linkage="greedy").partial_fit([[1, 1, 0], [0, 0, 1]])
        >>> found.partial_fit([[1, 1, 0], [0, 1, 1]]).keep_
        array([ True,  True, False,  True])
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X)
        collection, runner = self._collection, Runner.of(self)
        rows = self._next_batch(X, runner)
        parameters = self._parameters_for(collection.metric)
        duplicates, distinct = self._duplicates.with_rows(rows, collection, runner)
        if len(distinct):
            parameters = for_growth(parameters, collection, distinct, runner)
            self._keep(collection.add_searched(distinct, parameters, runner))
        return self._link(duplicates, parameters.request, runner)

    def fit_predict(self, X: Any, y: Any = None) -> np.ndarray:
        """Find the duplicates, and give ``labels_``.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_rows, n_features)
            The rows.
        y : None
            Ignored.

        Returns
        -------
        ndarray of shape (n_rows,)
            The cluster of each row.
        """
        return self.fit(X).labels_

    def pairs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Search for all the similar pairs, and list them in order.

        A cluster of n rows can have n(n - 1)/2 of them. More than 2**30 are refused.

        Returns
        -------
        i, j : ndarray of shape (n_pairs,)
            The rows of each pair, with ``i < j``.
        similarity : ndarray of shape (n_pairs,)
            Their exact similarity.
        """
        collection = self._fitted()
        i, j, similarity = self._duplicates.pairs(collection, self._request(), Runner.of(self))
        return i, j, np.maximum(similarity, self._fitted_with["threshold"])

    def match(self, X: Any) -> tuple[np.ndarray, np.ndarray]:
        """Find the fitted row that each row of ``X`` duplicates. Nothing is added or changed.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features)
            The rows to look up. An empty one matches nothing.

        Returns
        -------
        rows : ndarray of shape (n_queries,)
            The most similar fitted row at or above ``threshold``, whether it was kept or not, and
            the first of any that tie. It is -1 where there is none.
        similarities : ndarray of shape (n_queries,)
            Their exact similarity, or 0 where there is no match.

        Examples
        --------
        >>> from sklearn_lsh import Deduplicator, ShingleVectorizer
        >>> shingles = ShingleVectorizer("char")
        >>> known = Deduplicator(0.7).fit(shingles.transform(["Acme Ltd", None, "Bolt & Co"]))
        >>> known.match(shingles.transform(["acme ltd", "", "Nuts Inc"]))
        (array([ 0, -1, -1]), array([1., 0., 0.]))
        """
        collection, runner = self._fitted(), Runner.of(self)
        queries = self._read(X, runner.quiet)
        asked, found, similarity = best_matches(collection, queries, self._request(), runner)
        rows, similarities = np.full(len(queries), -1), np.zeros(len(queries))
        rows[asked] = self._duplicates.distinct[found]
        similarities[asked] = np.maximum(similarity, self._fitted_with["threshold"])
        return rows, similarities

    def _request(self) -> Request:
        """Ask for the rows within the threshold of the fit."""
        threshold = check_real("threshold", self._fitted_with["threshold"], 0, 1, "(]")
        return Request(radius=self._collection.metric.widen(1 - threshold))

    def _parameters_for(self, metric: Metric) -> SearchParameters:
        check_option("linkage", self.linkage, [*LINKAGES, "butina"])
        return SearchParameters.of(self, threshold_request(self, metric, "LSHNeighbors"), metric)

    def _link(self, duplicates: Duplicates, request: Request, runner: Runner) -> Self:
        """Search for the newest rows of the collection, and form the clusters."""
        self._duplicates = duplicates.clustered(self._collection, self.linkage, request, runner)
        leaders = self._duplicates.row_leaders()
        self.keep_ = leaders == np.arange(len(leaders))
        firsts = np.arange(len(leaders))
        np.minimum.at(firsts, leaders, firsts.copy())
        self.labels_ = (np.cumsum(firsts[leaders] == np.arange(len(leaders))) - 1)[firsts[leaders]]
        if self.linkage == "connected":
            self._warn_of_chains(runner)
        return self

    def _warn_of_chains(self, runner: Runner) -> None:
        leaders, threshold = self._duplicates.leaders, self._fitted_with["threshold"]
        dropped = np.flatnonzero(leaders != np.arange(len(leaders)))
        dropped, kept, weight = suspects(dropped, leaders[dropped])
        if not len(dropped):
            return
        store = store_of(self._collection, self._request(), runner)
        n_far = weight * count_far(store, dropped, kept, threshold)
        if doubt := chain_doubt(n_far, len(self.keep_), threshold, 'linkage="greedy"'):
            warn_caller(doubt)

    def _fitted_state(self) -> dict[str, Any]:
        fitted = super()._fitted_state()
        return fitted | {"duplicates": self._duplicates.state()} if "index" in fitted else fitted

    @classmethod
    def _upgrade(cls, version: int, state: dict[str, Any]) -> dict[str, Any]:
        state = super()._upgrade(version, state)
        if version == 1 and "duplicates" in (fitted := state["fitted"]):
            duplicates = {**fitted["duplicates"], "linkage": None}  # Format 1 has all the pairs.
            return {**state, "fitted": {**fitted, "duplicates": duplicates}}
        return state

    def _restore(self, fitted: dict[str, Any]) -> None:
        super()._restore({name: value for name, value in fitted.items() if name != "duplicates"})
        if "index" in fitted:
            self._duplicates = Duplicates.read(fitted["duplicates"], len(self._collection))
