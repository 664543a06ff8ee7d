"""Filtered search, and removed rows"""

from functools import partial

import faiss
import numpy as np
from sklearn.datasets import make_blobs
from sklearn.neighbors import NearestNeighbors

from benchmarks import datasets
from benchmarks.harness import Report, Trial, fastest, knn_recall, timed
from sklearn_lsh import LSHNeighbors

DATA = {
    "Embeddings": (datasets.gloss_embeddings, "cosine"),
    "Molecules": (datasets.more_molecules, "jaccard"),
    "Names": (datasets.place_name_tfidf, "cosine"),
}
SHARES, N_QUERIES, K = (0.5, 0.05, 0.001), 1000, 10
best = partial(timed, repeats=2)


def clusters_of(X, metric: str) -> np.ndarray:
    """Label each row by the nearest of 2,000 random ones."""
    centres = X[np.random.default_rng(0).choice(X.shape[0], 2000, replace=False)]
    index = LSHNeighbors(1, metric=metric, recall=1.0).fit(centres)
    return index.kneighbors(X, return_distance=False).ravel()


def masks(labels: np.ndarray, n_rows: int):
    """Give each kind of mask, and queries for it. Those of clusters lie in none that is allowed."""
    rng = np.random.default_rng(0)
    ranks = rng.permutation(labels.max() + 1)[labels]
    for share in SHARES:
        yield f"{share:.1%} at random", rng.random(n_rows) < share, np.arange(n_rows, len(labels))
        is_allowed = ranks <= np.quantile(ranks, share)
        yield (
            f"{share:.1%} in clusters",
            is_allowed[:n_rows],
            n_rows + np.flatnonzero(~is_allowed[n_rows:]),
        )


def with_faiss(index, rows, queries, where, true) -> float:
    """Give the time of the fewest probes that reach the recall."""
    bits, trials = np.packbits(where, bitorder="little"), []
    selector = faiss.IDSelectorBitmap(len(where), faiss.swig_ptr(bits))
    for n_probes in (8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512):
        settings = faiss.SearchParametersIVF(sel=selector, nprobe=n_probes)
        run = timed(partial(index.search, queries, K, params=settings), repeats=1, warm_up=False)
        found = run.result[1]
        distances = 1 - np.einsum("ijk,ik->ij", rows[found], queries, dtype=float)
        recall = knn_recall(np.where(found < 0, np.inf, distances), true, tolerance=1e-5)
        trials.append(Trial(run.seconds, recall, n_probes))
        if recall >= 0.95:
            break
    return fastest(trials, 0.95).seconds


def filtered(report: Report) -> None:
    table, ratios, rare, recalls = [], [], [], []
    for name, (load, metric) in DATA.items():
        X = load()[: report.size(None, quick=30_000)]
        rows, peer = X[: -3 * N_QUERIES], None
        index = LSHNeighbors(K, metric=metric, random_state=0).fit(rows)
        exact = LSHNeighbors(K, metric=metric, recall=1.0)
        if name == "Embeddings":
            peer = faiss.index_factory(X.shape[1], "IVF512,SQ8", faiss.METRIC_INNER_PRODUCT)
            peer.train(rows[:20_000])
            peer.add(rows)
        for label, where, chosen in masks(clusters_of(X, metric), rows.shape[0]):
            queries, allowed = X[chosen[:N_QUERIES]], rows[where]
            plain = best(partial(index.kneighbors, queries)).seconds
            ours = best(partial(index.kneighbors, queries, where=where))
            alone = LSHNeighbors(K, metric=metric, random_state=0)
            apart = best(lambda own=alone, r=allowed, q=queries: own.fit(r).kneighbors(q)).seconds
            true = exact.fit(allowed).kneighbors(queries)[0]
            recalls.append(knn_recall(ours.result[0], true))
            ratios.append(ours.seconds / max(plain, apart))
            rare += [ours.seconds / plain] * label.startswith("0.1")
            theirs = with_faiss(peer, rows, queries, where, true) if peer else ""
            table.append([name, label, ours.seconds, recalls[-1], plain, apart, theirs])
    header = ["Data", "Allowed", "With where", "Recall", "Unfiltered", "Fitted alone", "faiss"]
    report.table(f"Seconds for {N_QUERIES:,} queries of {K} neighbours", header, table)
    report.value(
        "Time with a mask over the slower of the other two, at worst",
        max(ratios),
        unit="×",
        at_most=2,
        method="One is the same queries with no mask, and the other a fit to the allowed rows and "
        "their search. A cluster is the rows nearest to one of 2,000 random ones, and no query "
        "lies in one that is allowed. faiss has ``IVF512,SQ8`` with an ``IDSelectorBitmap``, and "
        "the fewest probes that reach 0.95.",
    )
    report.value("At 0.1%: over the time with no mask, at worst", max(rare), unit="×", at_most=1)
    report.value("Least recall among the allowed rows", min(recalls), at_least=0.95)


def removed(report: Report) -> None:
    X, labels = make_blobs(30_000, 64, centers=5, random_state=0)
    queries, index = X[labels == 0][:N_QUERIES], LSHNeighbors(K, metric="euclidean", random_state=0)
    ours = best(partial(index.fit(X).remove(np.flatnonzero(labels == 0)).kneighbors, queries))
    never = best(partial(index.fit(X[labels > 0]).kneighbors, queries)).seconds
    brute = best(partial(NearestNeighbors(n_neighbors=K).fit(X[labels > 0]).kneighbors, queries))
    report.ratio(
        "Queries among removed rows: time over that if they had never been fitted",
        ours.seconds,
        never,
        at_most=1.5,
        method=f"One of five blobs of 30,000 × 64 is removed, and {N_QUERIES:,} of its rows are "
        f"the queries. scikit-learn's brute force takes {brute.seconds:.2f} s.",
    )
    report.value("Their recall", knn_recall(ours.result[0], brute.result[0], 1e-6), at_least=0.95)


def run(report: Report) -> None:
    removed(report)
    filtered(report)
