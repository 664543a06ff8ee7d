"""Approximate nearest neighbours at a named recall, as a scikit-learn estimator."""

from typing import Any, Self

from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Bunch

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.estimator import atomic
from sklearn_lsh._utils.parameters import check_integer
from sklearn_lsh.metrics._recall import rate
from sklearn_lsh.neighbors._queries import QueryingEstimator
from sklearn_lsh.neighbors._stats import measure_search


class LSHNeighbors(ClassNamePrefixFeaturesOutMixin, TransformerMixin, QueryingEstimator):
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
    metric : str, FDivergence or callable, default="jaccard"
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
        - Products: ``"inner_product"``, which is 1 - ⟨x, y⟩ and can be negative, and ``"krein"``,
          the squared Euclidean distance over the first half of the columns less that over the
          second, and at least 0. Sparse rows are searched exactly.
        - Always searched exactly: ``"manhattan"`` (or ``"l1"``, ``"cityblock"``), ``"chebyshev"``
          and ``"minkowski"``.
        - By brute force: any other metric of SciPy, or a function of two dense rows, such as a
          :class:`~sklearn_lsh.theory.DerivedMetric`.
    metric_params : dict, default=None
        ``similarity=(x, y, z, z')`` and ``alpha`` for ``"rational"``; the query's ``weight``
        for ``"gjs"``; for ``"mil"`` the ``total`` count, by default that of the first fit;
        ``of="row"`` for ``"containment"``, to divide by the size of the fitted row; ``p``
        for ``"minkowski"``; ``split``, the columns that add, for ``"krein"``; or the keyword
        arguments of SciPy's metric or of a function.
    recall : float, default=0.95
        In a radius search, the least chance of finding each true pair. In a k-neighbour
        search, the expected share of true neighbours found. 1.0 is always exact. A value that is
        raised after the fit is met by the exact search. See :ref:`recall`.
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
        The recall that queries and the graph of all rows both keep, so it can be below 1 even if
        ``algorithm_`` is ``"exact"``. For given ``K`` and ``L`` it is measured on fitted rows with
        their copies hidden; for a ``radius`` it is that of a pair exactly on it.
    effective_metric_ : str, FDivergence or callable
        ``metric`` under its usual name, such as ``"jaccard"`` for ``"tanimoto"``.
    ids_ : ndarray of shape (n_samples_fit_,)
        The id of each row, if ``fit`` was given any. ``ids_[rows]`` names an answer's rows.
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
    def fit(self, X: Any, y: Any = None, *, ids: Any = None) -> Self:
        """Plan the search, and index the rows.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_rows, n_features)
            The rows to search among. As in scikit-learn, a dense array of floats is not
            copied, so leave it unchanged afterwards.
        y : None
            Ignored.
        ids : array-like of shape (n_rows,), default=None
            Distinct integers, or distinct strings, that name the rows; see ``ids_``.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        return self._fit(X, copy=False, ids=ids)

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
            return self._graph(self._answer(X, self._within(None)), self.mode)
        k = check_integer("n_neighbors", self.n_neighbors) + (self.mode == "distance")
        return self._graph(self._answer(X, self._nearest(k, X)), self.mode)

    def fit_transform(self, X: Any, y: Any = None, *, ids: Any = None) -> Any:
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
        ids : array-like of shape (n_rows,), default=None
            Names for the rows, as in :meth:`fit`.

        Returns
        -------
        sparse matrix of shape (n_rows, n_rows)
            The graph, in the form that :meth:`transform` gives.
        """
        self.fit(X, y, **({} if ids is None else {"ids": ids}))  # A subclass's may take no ids.
        if self.radius is not None:
            return self.transform(X)
        request = self._nearest(self.n_neighbors + (self.mode == "distance"), X)
        return self._graph(self._search_own(request), self.mode)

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
            exactly counts as a whole scan. ``fallback`` is the share of queries that were searched
            so for lack of candidates. ``table_recall`` is the recall of the tables without that
            help, which follows the S-curve; with no tables it equals ``recall``.
        """
        return self._stats(X, None)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Rate the setting for a grid search: reach ``recall`` first, then do the least work.

        This judges the search on its own input. For a Pipeline in which that is a hasher's codes,
        use :func:`~sklearn_lsh.metrics.make_recall_scorer`.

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
        stats = self._stats(X, sample_weight, warns_of_ties=True)
        return rate(stats.recall, self.recall, stats.work)

    def _stats(self, X: Any, sample_weight: Any, warns_of_ties: bool = False) -> Bunch:
        request = self._nearest(None, X) if self.radius is None else self._within(None)
        queries = None if X is None else self._read(X)
        given = self._collection, queries, request, sample_weight
        return measure_search(self._search, *given, Runner.of(self), warns_of_ties)

    @property
    def _n_features_out(self) -> int:
        return self.n_samples_fit_
