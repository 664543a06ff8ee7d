"""Jensen-Shannon neighbours, against LoRANN"""

from functools import partial

import lorann
import numpy as np

from benchmarks import datasets
from benchmarks.harness import Report, Trial, fastest, knn_recall, timed
from sklearn_lsh import LSHNeighbors
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import DenseRows
from sklearn_lsh.metrics._divergences import JensenShannon

K, RECALL, REPEATS = 20, 0.95, 2
#: The peer's indexes as (clusters, dimensions, rank, nearby clusters to train on).
BUILDS = ((512, 128, 32, 5), (256, 128, 32, 2), (128, 128, 32, 1), (64, 128, 32, 1))
#: Its searches as (rows that it reranks, candidates that it gives).
SEARCHES = ((60, 30), (120, 24), (200, 22))
PROBES = (2, 3, 4, 5, 6, 8, 10, 12, 16)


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
    ours, trials = Trial(fit.seconds + query.seconds, recall(query.result), "ours"), []
    for setting in BUILDS:
        built = timed(partial(build, X, *setting), repeats=REPEATS, warm_up=False)
        for n_reranked, width in SEARCHES:
            ask = partial(search, built.result[0], n_reranked, width)
            enough = (each for each in PROBES if recall(ask(each, n_judged)) >= RECALL)
            n_probes = next(enough, PROBES[-1])
            found = timed(partial(ask, n_probes, len(Q)), repeats=REPEATS, warm_up=False)
            name = "{} clusters, {} dimensions, rank {} and train_size {}".format(*setting)
            name += f", with {n_probes} probed, {n_reranked} reranked and {width} candidates"
            trials.append(Trial(built.seconds + found.seconds, recall(found.result), name))

    def record(job: str, among: list[Trial], headline: bool) -> None:
        best = fastest(among, RECALL)
        report.versus(
            job,
            "LoRANN",
            ours=ours.seconds,
            theirs=best.seconds,
            recalls=(ours.recall, best.recall),
            at_least=2.5,
            headline=headline,
            caveat="" if best.recall >= RECALL else f"LoRANN does not reach recall {RECALL}.",
            method=f"Fit to Fashion-MNIST, with each image scaled to sum 1, and {K} neighbours "
            f"for {len(Q):,} queries. {report.named('lorann')} searches the square roots, and our "
            f"Jensen-Shannon kernel ranks its candidates. It has {best.setting}.",
        )

    record(f"Jensen-Shannon neighbours of {len(X):,} images", trials, True)
    record(f"The same, with {BUILDS[0][0]} clusters", trials[: len(SEARCHES)], False)
    report.value("Recall", ours.recall, at_least=RECALL, manual=False)
    report.table("All runs", ["Seconds", "Recall", "Setting"], [ours, *trials], manual=False)
