"""Sentence embeddings, as queries and as a graph"""

import tracemalloc
from functools import partial

import faiss
import numpy as np
import rabitqlib
import rinnd
from scipy.spatial.distance import cdist
from sklearn.base import clone

from benchmarks import datasets
from benchmarks._whole_graph import Contest
from benchmarks.harness import Report, Trial, fastest, knn_recall, timed
from sklearn_lsh import LSHNeighbors

K, RECALL = 10, 0.95
PROBES = (12, 16, 20, 22, 24, 26, 28, 30, 32, 34, 36, 40, 44, 48, 56, 64, 80)
#: For each builder of graphs, (n_neighbors, n_trees, delta) in rising order of cost.
DESCENTS = ((15, 8, 0.02), (16, 8, 0.01), (18, 8, 0.02), (20, 8, 0.02), (24, 8, 0.01))

best_of_two = partial(timed, repeats=2, warm_up=False)


def build_faiss(X: np.ndarray, n_lists: int, n_parts: int, per_list: int):
    name = f"IVF{n_lists},PQ{n_parts}x4fs,RFlat"
    index = faiss.index_factory(X.shape[1], name, faiss.METRIC_INNER_PRODUCT)
    faiss.extract_index_ivf(index).cp.min_points_per_centroid = 1
    index.train(X[: n_lists * per_list])
    index.add(X)

    def ask(factor: int, Q: np.ndarray, n_probes: int) -> np.ndarray:
        faiss.extract_index_ivf(index).nprobe, index.k_factor = n_probes, factor
        return index.search(Q, K)[1]

    name += f" trained on {per_list} rows a list"
    return {f"{name}, k_factor {factor}": partial(ask, factor) for factor in (3, 6)}


def build_rabitqlib(X: np.ndarray, n_lists: int, n_bits: int, per_list: int):
    index = rabitqlib.IvfIndex(X.shape[1], n_lists, nbits=n_bits, metric="ip", seed=0)
    index.cp.niter, index.cp.spherical = 4, True
    index.train(X[: n_lists * per_list], num_threads=1)
    index.add(X, num_threads=1, fast_quantization=True)

    def ask(Q: np.ndarray, n_probes: int) -> np.ndarray:
        return index.search(Q, K, n_probes, high_accuracy=False, num_threads=1)[0]

    return {f"{n_lists} lists trained on {per_list} rows each, nbits {n_bits}": ask}


#: For each peer: its package, and the arguments of its indexes.
PEERS = {
    "faiss": ("faiss-cpu", build_faiss, ((256, 96, 40), (512, 96, 20), (512, 192, 20))),
    "rabitqlib": ("rabitqlib", build_rabitqlib, ((512, 32, 40), (1024, 32, 24))),
}


def as_queries(report: Report, rows: np.ndarray) -> None:
    X, Q = np.split(rows, [-report.size(10_000, quick=1000)])
    scale, judged = len(rows) / len(Q), Q[:2000]
    true = LSHNeighbors(K, metric="cosine", recall=1.0).fit(X).kneighbors(judged)[0]

    def recall(found: np.ndarray) -> float:
        pairs = zip(judged, found, strict=False)
        distances = [cdist(query[None], X[own], "cosine")[0] for query, own in pairs]
        return knn_recall(np.where(found[: len(judged)] < 0, np.inf, distances), true, 1e-6)

    def sweep(build, settings):
        for setting in settings:
            built = best_of_two(partial(build, X, *setting))
            for name, ask in built.result.items():
                enough = (each for each in PROBES if recall(ask(judged, each)) >= RECALL)
                found = best_of_two(partial(ask, Q, n_probes := next(enough, PROBES[-1])))
                seconds = built.seconds + scale * found.seconds
                yield Trial(seconds, recall(found.result), f"{name} and nprobe {n_probes}")

    index = LSHNeighbors(K, metric="cosine", recall=RECALL, random_state=0)
    index.fit(X[:20_000]).kneighbors(judged)
    fit, query = best_of_two(partial(index.fit, X)), best_of_two(lambda: index.kneighbors(Q)[1])
    ours = Trial(fit.seconds + scale * query.seconds, recall(query.result), "ours")
    for peer, (package, *arguments) in PEERS.items():
        best = fastest(trials := list(sweep(*arguments)), RECALL)
        report.versus(
            f"Neighbours of {len(rows):,} embeddings as queries",
            peer,
            ours=ours.seconds,
            theirs=best.seconds,
            recalls=(ours.recall, best.recall),
            at_least=1.1,
            caveat="" if best.recall >= RECALL else f"{peer} does not reach recall {RECALL}.",
            method=f"Fit to {len(X):,} embeddings of WordNet's glosses, and {K} neighbours by "
            f"cosine. The time of {len(Q):,} other embeddings as queries is scaled to "
            f"{len(rows):,}. {report.named(package)} has {best.setting}.",
        )
        report.table(peer, ["Seconds", "Recall", "Setting"], trials, manual=False)
    report.value("Recall of the queries", ours.recall, at_least=RECALL, manual=False)
    single = best_of_two(lambda: [index.kneighbors(query[None]) for query in Q[:500]])
    report.value("One query alone", 1e6 * single.seconds / 500, unit="µs")

    tracemalloc.start()
    index = clone(index).fit(X)
    held, peak = (size / 1e6 for size in tracemalloc.get_traced_memory())
    tracemalloc.stop()
    report.ratio("Memory of the index over its input", held, X.nbytes / 1e6, unit="MB", at_most=0.4)
    report.ratio("The same at the peak of the fit", peak, X.nbytes / 1e6, unit="MB", at_most=0.8)


def as_graph(report: Report, X: np.ndarray) -> None:
    def distances(rows: np.ndarray, found: np.ndarray) -> np.ndarray:
        return np.square(X[found] - X[rows, None].astype(float)).sum(axis=2) / 2

    contest = Contest(report, "embeddings", X, "cosine", distances, repeats=1)
    # The rows have length 1, so the peers may use their fastest metric.
    contest.record("pynndescent", contest.descend(X, "euclidean", DESCENTS), at_least=2)
    rust = partial(rinnd.RINND, graph_only=True, normalize=True, input_normalized=True)
    contest.record("rinnd", contest.descend(X, "cosine", DESCENTS, rust), at_least=2)


def run(report: Report) -> None:
    rows = datasets.gloss_embeddings()[: report.size(None, quick=12_000)]
    as_queries(report, rows)
    as_graph(report, rows)
