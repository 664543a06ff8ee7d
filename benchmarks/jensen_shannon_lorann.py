"""Jensen-Shannon neighbours, against LoRANN"""

from functools import partial

import lorann
import numpy as np

from benchmarks import datasets
from benchmarks.harness import Report, knn_recall, timed
from sklearn_lsh import LSHNeighbors
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import DenseRows
from sklearn_lsh.metrics._divergences import JensenShannon

K, RECALL, REPEATS = 20, 0.95, 2
#: The peer's indexes as (clusters, dimensions, rank, nearby clusters to train on).
BUILDS = ((512, 128, 32, 5), (256, 128, 32, 2), (128, 128, 32, 1), (64, 128, 32, 1))
#: Its searches as (rows that it reranks, candidates that it gives).
SEARCHES = ((60, 30), (120, 22), (120, 24), (200, 22))
PROBES = (2, 3, 4, 5, 6, 8, 10, 12, 16, 24)


def build(X: np.ndarray, n_clusters: int, n_dimensions: int, rank: int, n_nearby: int):
    roots = np.sqrt(X, dtype=np.float32)
    index = lorann.LorannIndex(roots, n_clusters, n_dimensions, rank=rank, train_size=n_nearby)
    index.build(n_threads=1)
    return index, roots  # The index only borrows its rows.


def run(report: Report) -> None:
    X, Q = datasets.fashion_mnist()
    X, Q = X[: report.size(None, quick=6000)], Q[: report.size(None, quick=1000)]
    n_judged, metric = 1000, JensenShannon()
    true = LSHNeighbors(K, metric="jensenshannon", recall=1.0).fit(X).kneighbors(Q[:n_judged])[0]
    points, queries = metric.prepare(DenseRows(X)), metric.prepare(DenseRows(Q))

    def search(index, n_reranked: int, width: int, n_probes: int, n_queries: int) -> np.ndarray:
        roots = np.sqrt(Q[:n_queries], dtype=np.float32)
        found = index.search(roots, width, n_probes, n_reranked, n_threads=1).astype(np.int64)
        pairs = Pairs(np.arange(n_queries + 1) * width, np.maximum(found, 0).ravel())
        distances = metric.distances(queries[0:n_queries], points, pairs).reshape(found.shape)
        return np.sort(np.where(found < 0, np.inf, distances))[:, :K]

    def recall(found: np.ndarray) -> float:
        return knn_recall(found[:n_judged], true)

    estimator = LSHNeighbors(K, metric="jensenshannon", recall=RECALL, random_state=0)
    estimator.fit(X[:10_000]).kneighbors(Q[:n_judged])
    fit = timed(partial(estimator.fit, X), repeats=REPEATS, warm_up=False)
    query = timed(lambda: estimator.kneighbors(Q)[0], repeats=REPEATS, warm_up=False)
    ours, peers = ["ours", fit.seconds, query.seconds, recall(query.result)], []
    for setting in BUILDS:
        built = timed(partial(build, X, *setting), repeats=REPEATS, warm_up=False)
        for n_reranked, width in SEARCHES:
            ask = partial(search, built.result[0], n_reranked, width)
            if recall(ask(PROBES[-1], n_judged)) < RECALL:
                continue
            n_probes = next(each for each in PROBES if recall(ask(each, n_judged)) >= RECALL)
            found = timed(partial(ask, n_probes, len(Q)), repeats=REPEATS, warm_up=False)
            name = "{} clusters, {} dimensions, rank {}, train_size {}".format(*setting)
            name += f"; {n_probes} probed, {n_reranked} reranked, {width} candidates"
            peers.append([name, built.seconds, found.seconds, recall(found.result)])
    best = min(peers, key=lambda row: row[1] + row[2])
    report.ratio(
        "Fashion-MNIST, fit and queries: speed over LoRANN",
        best[1] + best[2],
        ours[1] + ours[2],
        at_least=2.5,
        method=f"{len(X):,} images scaled to sum 1, {len(Q):,} queries, {K} neighbours. "
        f"{report.named('lorann')} searches the square roots, and our Jensen-Shannon kernel ranks "
        f"its candidates. It has the fastest setting that reaches recall {RECALL}: {best[0]}.",
    )
    usual = min(row[1] + row[2] for row in peers if row[0].startswith(f"{BUILDS[0][0]} "))
    label = "The same, with {} clusters and {} dimensions".format(*BUILDS[0])
    report.ratio(label, usual, ours[1] + ours[2], at_least=2.5)
    report.value("Recall", ours[3], at_least=RECALL)
    report.table("All runs", ["Search", "Fit (s)", "Queries (s)", "Recall"], [ours, *peers])
