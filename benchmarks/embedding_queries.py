"""Sentence embeddings as queries"""

from functools import partial

import faiss
import numpy as np
from scipy.spatial.distance import cdist

from benchmarks import datasets
from benchmarks.harness import Report, Trial, fastest, knn_recall, timed
from sklearn_lsh import LSHNeighbors

K, RECALL, REPEATS = 10, 0.95, 2
#: The peer's indexes as (lists, subquantisers, rows to train on for each list).
BUILDS = ((256, 96, 40), (512, 96, 20), (512, 192, 20))
#: The candidates that it refines, as multiples of K.
FACTORS = (3, 4, 6)
PROBES = (12, 16, 20, 24, 28, 32, 36, 40, 48, 56, 64, 80)


def build(X: np.ndarray, n_lists: int, n_parts: int, per_list: int):
    index = faiss.index_factory(
        X.shape[1], f"IVF{n_lists},PQ{n_parts}x4fs,RFlat", faiss.METRIC_INNER_PRODUCT
    )
    faiss.extract_index_ivf(index).cp.min_points_per_centroid = 1
    index.train(X[: n_lists * per_list])
    index.add(X)
    return index


def search(index, Q: np.ndarray, n_probes: int, factor: int) -> np.ndarray:
    faiss.extract_index_ivf(index).nprobe, index.k_factor = n_probes, factor
    return index.search(Q, K)[1]


def run(report: Report) -> None:
    rows = datasets.gloss_embeddings()[: report.size(None, quick=12_000)]
    X, Q = np.split(rows, [-report.size(10_000, quick=1000)])
    scale, judged = len(rows) / len(Q), Q[:1000]
    true = LSHNeighbors(K, metric="cosine", recall=1.0).fit(X).kneighbors(judged)[0]

    def recall(found: np.ndarray) -> float:
        pairs = zip(judged, found, strict=False)
        distances = [cdist(query[None], X[own], "cosine")[0] for query, own in pairs]
        return knn_recall(np.where(found[: len(judged)] < 0, np.inf, distances), true, 1e-6)

    estimator = LSHNeighbors(K, metric="cosine", recall=RECALL, random_state=0)
    estimator.fit(X[:10_000]).kneighbors(judged)
    fit = timed(partial(estimator.fit, X), repeats=REPEATS, warm_up=False)
    query = timed(lambda: estimator.kneighbors(Q)[1], repeats=REPEATS, warm_up=False)
    ours = Trial(fit.seconds + scale * query.seconds, recall(query.result), "ours")

    trials = []
    for setting in BUILDS:
        built = timed(partial(build, X, *setting), repeats=REPEATS, warm_up=False)
        for factor in FACTORS:
            ask = partial(search, built.result, factor=factor)
            enough = (each for each in PROBES if recall(ask(judged, each)) >= RECALL)
            n_probes = next(enough, PROBES[-1])
            found = timed(partial(ask, Q, n_probes), repeats=REPEATS, warm_up=False)
            name = "IVF{},PQ{}x4fs,RFlat trained on {} rows a list".format(*setting)
            name += f", with nprobe {n_probes} and k_factor {factor}"
            trials.append(Trial(built.seconds + scale * found.seconds, recall(found.result), name))
    best = fastest(trials, RECALL)
    report.versus(
        f"Neighbours of {len(rows):,} embeddings as queries",
        "faiss",
        ours=ours.seconds,
        theirs=best.seconds,
        recalls=(ours.recall, best.recall),
        at_least=1.5,
        caveat="" if best.recall >= RECALL else f"faiss does not reach recall {RECALL}.",
        method=f"Fit to {len(X):,} embeddings of WordNet's glosses, and {K} neighbours by cosine. "
        f"The time of {len(Q):,} other embeddings as queries is scaled to {len(rows):,}. "
        f"{report.named('faiss-cpu')} has {best.setting}.",
    )
    report.value("Recall", ours.recall, at_least=RECALL, manual=False)
    report.table("All runs", ["Seconds", "Recall", "Setting"], [ours, *trials], manual=False)
