"""The estimator that finds near-duplicates."""

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.estimator import Estimator, atomic
from sklearn_lsh._utils.parameters import check_option, check_real
from sklearn_lsh._utils.validation import validate_rows
from sklearn_lsh.neighbors._answers import Request
from sklearn_lsh.neighbors._clusters import Links, connected_leaders, greedy_leaders, with_copies
from sklearn_lsh.neighbors._copies import first_copies
from sklearn_lsh.neighbors._index import Index
from sklearn_lsh.neighbors._plan import Plan
from sklearn_lsh.neighbors._search_base import SearchEstimator

_LINKAGES = {"connected": connected_leaders, "greedy": greedy_leaders}


class Deduplicator(SearchEstimator, Estimator):
    """Cluster rows that are nearly the same, and keep the first of each cluster.

    Every pair is verified, so none is false. An empty row duplicates nothing. Exact copies are
    set aside before the search, so a row that repeats 100,000 times costs no more than others.

    Parameters
    ----------
    threshold : float, default=0.8
        The least similarity, ``1 - distance``, of two duplicates. It is above 0 and at most 1.
    metric : str, default="jaccard"
        A metric of :class:`LSHNeighbors` whose similarity is ``1 - distance``.
    metric_params : dict, default=None
        The metric's parameters.
    recall : float, default=0.99
        The least chance of finding each pair, even one exactly at the threshold.
    linkage : {"connected", "greedy"}, default="connected"
        ``"connected"`` joins rows through any chain of pairs. ``"greedy"`` drops a row only for
        an earlier kept row that is itself similar enough, the most similar if there are
        several, so nothing is lost through a chain.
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
        True for the first row of each cluster.
    algorithm_, K_, L_, hasher_, expected_recall_
        The plan, as in :class:`LSHNeighbors`.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if ``X`` had any.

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

    def __init__(
        self,
        threshold: float = 0.8,
        *,
        metric: Any = "jaccard",
        metric_params: dict[str, Any] | None = None,
        recall: float = 0.99,
        linkage: str = "connected",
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
        if not metric.has_similarity:
            raise ValueError(
                f"metric={self.metric!r} has no similarity of 1 - distance, which Deduplicator "
                "needs. Use LSHNeighbors with a radius instead."
            )
        find_leaders = _LINKAGES[check_option("linkage", self.linkage, _LINKAGES)]
        threshold = check_real("threshold", self.threshold, 0, 1, "(]")
        wishes = self._wishes(Request(radius=metric.widen(1 - threshold)), metric)
        rows = validate_rows(self, X, metric.domain, reset=True, runner=runner.quiet)

        entries, numbers = rows.to_sparse(), np.arange(len(rows))
        first = np.where(entries.sizes > 0, first_copies(entries, runner), numbers)
        distinct = np.flatnonzero((first == numbers) & (entries.sizes > 0))
        links = Links(distinct[:0], distinct[:0], np.empty(0))
        self._show(Plan())
        if len(distinct):
            index = self._build(metric, rows[distinct], wishes)
            earlier, later, similarity = _self_links(index, wishes.request, runner)
            links = Links(distinct[earlier], distinct[later], similarity)

        leaders = find_leaders(links, len(rows))[first]
        self._links, self._first = links, first
        self.keep_ = leaders == numbers
        self.labels_ = (np.cumsum(self.keep_) - 1)[leaders]
        return self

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
        """List the verified pairs, in order. A row with n copies makes n(n - 1)/2 of them.

        Returns
        -------
        i, j : ndarray of shape (n_pairs,)
            The rows of each pair, with ``i < j``.
        similarity : ndarray of shape (n_pairs,)
            Their exact similarity.
        """
        check_is_fitted(self)
        earlier, later, similarity = with_copies(self._links, self._first)
        return earlier, later, np.maximum(similarity, self.threshold)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        self._describe_input(tags)
        return tags


def _self_links(index: Index, request: Request, runner: Runner) -> Links:
    """Link each indexed row to the earlier rows within the radius."""
    chosen = index.may_have_neighbours(request)
    if not len(chosen):
        return Links(chosen, chosen, np.empty(0))
    queries = index.points if len(chosen) == len(index) else index.points[chosen]
    pairs, distances, _ = index.search(queries, request, runner)
    later = chosen[pairs.queries]
    keep = pairs.rows < later
    return Links(pairs.rows[keep], later[keep], 1 - distances[keep])
