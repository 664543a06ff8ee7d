"""The estimator that finds near-duplicates on Dask."""

from typing import Any, Self

import dask.array as da
import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.caller import warn_caller
from sklearn_lsh._utils.estimator import atomic
from sklearn_lsh._utils.mixing import resolve_seed
from sklearn_lsh._utils.parameters import check_option
from sklearn_lsh.dask._all_pairs import compare_all
from sklearn_lsh.dask._base import DaskEstimator
from sklearn_lsh.dask._binarization import warn_if_binarized
from sklearn_lsh.dask._candidates import (
    KEY_BYTES,
    LargeBuckets,
    PartitionSummary,
    hash_partition,
    pair_buckets,
)
from sklearn_lsh.dask._chains import count_chained
from sklearn_lsh.dask._exchange import exchange
from sklearn_lsh.dask._large_buckets import LARGE, SETTLERS
from sklearn_lsh.dask._links import find_clusters, keep_of, labels_of, number_clusters, spanning
from sklearn_lsh.dask._partitions import Reader, check_vectorizer, partitions_of
from sklearn_lsh.dask._planning import Job, plan_job
from sklearn_lsh.dask._tasks import Task, as_array, fetch, finish, hold, ready, task
from sklearn_lsh.dask._verification import count_receivers, verify_candidates
from sklearn_lsh.dedup._chains import chain_doubt
from sklearn_lsh.dedup._connected_components import LINKAGES
from sklearn_lsh.planning._parameters import SearchParameters, threshold_request


class DaskDeduplicator(DaskEstimator):
    """Cluster rows that are nearly the same, in a corpus that no one process can hold.

    This is MinHash LSH as a distributed job. Each partition is hashed where it is read, the keys
    are shuffled, and the two rows of each candidate are brought together and verified. With one
    seed and the same ``K`` and ``L``, the labels are those of :class:`~sklearn_lsh.Deduplicator`,
    however the rows are partitioned.

    Documents and keys are never gathered, and of the rows only a few hundred, to look for chains.
    One task gathers the verified links, 24 bytes each, and needs about 160 bytes for each while it
    runs. There is one for each exact copy and at most one for each other similar pair; a large
    cluster sends only a few for each member.

    Parameters
    ----------
    threshold : float, default=0.8
        The least similarity, ``1 - distance``, of two duplicates. It is above 0 and at most 1.
    vectorizer : transformer, default=None
        Turns documents into rows, as :class:`~sklearn_lsh.ShingleVectorizer` does. It is used
        as it is, so it must be stateless or fitted. None means that ``X`` holds rows.
    metric : str, default="jaccard"
        A metric of :class:`~sklearn_lsh.LSHNeighbors` whose similarity is ``1 - distance``.
    metric_params : dict, default=None
        The metric's parameters.
    recall : float, default=0.99
        The least chance of finding each pair, even one exactly at the threshold.
    linkage : {"connected", "greedy"}, default="connected"
        ``"connected"`` joins rows through any chain of pairs. ``"greedy"`` drops a row only for
        an earlier kept row that is itself similar enough.
    hasher : estimator, default=None
        The hash family, as in :class:`~sklearn_lsh.Deduplicator`.
    K : int or "auto", default="auto"
        The number of hashes in a key. ``"auto"`` lengthens keys as the corpus grows.
    L : int or "auto", default="auto"
        The number of tables. Each shuffles 16 bytes a row. If ``K`` is set too, ``recall`` is
        not used.
    algorithm : {"auto", "tables", "sketch", "exact"}, default="auto"
        Only tables scale with the corpus: the others search every partition for the rows of
        every other. ``"auto"`` takes tables, unless they cannot reach ``recall`` or would propose
        a large share of all pairs; then it is exact.
    random_state : int, RandomState or Generator, default=None
        Seeds the hashes and the rows that the plan is measured on.
    n_jobs : int, default=None
        The number of threads inside each task. None means 1, which suits Dask's own threads.
    verbose : bool, default=False
        Show Dask's progress bar for each stage.

    Attributes
    ----------
    labels_ : dask.array.Array of shape (n_rows,)
        The cluster of each row, numbered by first appearance. It has one chunk for each
        partition of ``X``, and can be computed as long as the cluster runs.
    keep_ : dask.array.Array of shape (n_rows,)
        True for the first row of each cluster, in the same chunks.
    algorithm_, K_, L_, hasher_, expected_recall_
        The plan, as in :class:`~sklearn_lsh.LSHNeighbors`.
    effective_metric_ : str
        The metric, under its usual name.
    n_features_in_ : int
        The number of columns of the rows, after any ``vectorizer``.
    feature_names_in_ : ndarray of str
        Their names, if ``X`` had any.

    See Also
    --------
    sklearn_lsh.Deduplicator : The same on one machine.

    References
    ----------
    Broder, Glassman, Manasse and Zweig, "Syntactic Clustering of the Web".

    Examples
    --------
    >>> import dask.bag as db
    >>> from sklearn_lsh import ShingleVectorizer
    >>> from sklearn_lsh.dask import DaskDeduplicator
    >>> texts = ["the cat sat on the mat", "a dog barked", "The cat sat on the mat today"]
    >>> found = DaskDeduplicator(0.8, vectorizer=ShingleVectorizer(), random_state=0)
    >>> found.fit(db.from_sequence(texts, npartitions=3)).labels_.compute()
    array([0, 1, 0])
    """

    hasher: Any = None  # An unfitted one that was pickled in format 1 has none of its own.
    _instead_of_saving = "Write labels_ or keep_ to storage, with to_npy_stack or beside the data."

    def __init__(
        self,
        threshold: float = 0.8,
        *,
        vectorizer: Any = None,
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
        self.vectorizer = vectorizer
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
        """Find the duplicates, and return when that is done.

        Parameters
        ----------
        X : Dask collection
            With a ``vectorizer``, a Bag, Series or array of documents. Without, an array of CSR
            or dense blocks, or a DataFrame of numbers. It is read more than once, and must give
            the same rows each time. Persist it first if it is costly to compute.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        metric, runner = self._metric(), Runner.of(self)
        check_option("linkage", self.linkage, LINKAGES)
        parameters = SearchParameters.of(
            self, threshold_request(self, metric, "DaskLSHNeighbors"), metric
        )
        check_vectorizer(self.vectorizer)
        warn_if_binarized(self, X, metric.domain)
        partitions, seed = partitions_of(X, self.vectorizer), resolve_seed(self.random_state)
        reader = Reader(metric.domain, self.vectorizer)
        job = plan_job(partitions, reader, metric, parameters, seed, runner.quiet)

        is_connected = self.linkage == "connected"
        clusters, sizes = self._cluster(job, partitions)
        n_far = count_chained(job, partitions, clusters, self.threshold) if is_connected else 0
        if doubt := chain_doubt(n_far, sum(sizes), self.threshold, 'linkage="greedy"'):
            warn_caller(doubt)
        numbered = task(number_clusters, clusters, np.array(sizes))
        frames = hold(exchange([numbered], len(partitions)), runner.verbose)
        finish(frames)
        self.labels_, self.keep_ = (
            as_array([task(write, *part) for part in zip(frames, sizes, strict=True)], sizes, meta)
            for write, meta in ((labels_of, np.empty(0, np.int64)), (keep_of, np.empty(0, bool)))
        )
        self._show(job.plan)
        self._record_columns(X, int(job.reader.n_features or 0))
        return self

    def fit_predict(self, X: Any, y: Any = None) -> da.Array:
        """Find the duplicates, and give ``labels_``.

        Parameters
        ----------
        X : Dask collection
            The documents or rows, as in :meth:`fit`.
        y : None
            Ignored.

        Returns
        -------
        dask.array.Array of shape (n_rows,)
            The cluster of each row.
        """
        return self.fit(X).labels_

    def _cluster(self, job: Job, partitions: list[Task]) -> tuple[Task, list[int]]:
        """Hold the clusters, and give them with the size of each partition.

        Each stage ends before the next is submitted. In one graph, Dask would keep every
        partition from its first reading to its second, which takes room for the whole corpus.
        """
        is_connected = self.linkage == "connected"
        summaries, buckets = self._hash(job, partitions, LARGE[self.linkage])
        sizes, n_hard = zip(
            *fetch(task(_count_rows, summary) for summary in summaries), strict=True
        )
        links = [summary[1] for summary in summaries]

        if buckets:
            found = verify_candidates(job, partitions, [b[0] for b in buckets], self.verbose)
            links += hold(task(spanning, part) for part in found) if is_connected else found
        if any(n_hard):
            having = {number: part for number, part in enumerate(partitions) if n_hard[number]}
            hard = [summary[2] for summary in summaries]
            links += hold(compare_all(job, having, hard, self.linkage), self.verbose)
        n_large = fetch(task(_count_large, bucket) for bucket in buckets)
        if large := [bucket[1] for bucket, n in zip(buckets, n_large, strict=True) if n]:
            links += SETTLERS[self.linkage](job, partitions, large, links, self.verbose)
        return hold([task(find_clusters, links, LINKAGES[self.linkage])])[0], list(sizes)

    def _hash(
        self, job: Job, partitions: list[Task], largest: float
    ) -> tuple[list[Task], list[Task]]:
        """Hold each partition's summary, and the pairs and large buckets of each range of keys."""
        n_receivers = count_receivers(job.n_rows * (job.plan.L or 0) * KEY_BYTES, len(partitions))
        given, buckets = ready(job), []
        hashed = [task(hash_partition, given, p, n, n_receivers) for n, p in enumerate(partitions)]
        if job.plan.algorithm == "tables":
            frames = exchange([part[1] for part in hashed], n_receivers)
            buckets = [task(pair_buckets, frame, largest) for frame in frames]
        held = hold([part[0] for part in hashed] + buckets, self.verbose)
        return held[: len(hashed)], held[len(hashed) :]


def _count_rows(summary: PartitionSummary) -> tuple[int, int]:
    return summary.size, len(summary.hard)


def _count_large(bucket: tuple[np.ndarray, LargeBuckets]) -> int:
    return len(bucket[1].keys)
