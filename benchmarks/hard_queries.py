"""Recall where the fitted rows say little about the queries"""

import gzip
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks import datasets
from benchmarks.harness import Report, knn_recall, peak_memory
from sklearn_lsh import LSHNeighbors

RECALLS = (0.8, 0.95, 0.99)
N_QUERIES, N_FAR = 1000, 5000


def classes():
    path = Path("/usr/share/datasets/fashion-mnist/train-labels-idx1-ubyte.gz")
    return np.frombuffer(gzip.decompress(path.read_bytes()), np.uint8, offset=8)


def cases(n_rows):
    """Give a name, a metric, k, the batches of rows to fit, and the queries."""
    rng, (images, new) = np.random.default_rng(0), datasets.fashion_mnist()
    some, new = images[: n_rows // 3], new[:N_QUERIES]
    yield "Images, each three times", "cosine", 1, [np.repeat(some, 3, axis=0)], new
    drawn = images[rng.integers(n_rows // 2, size=n_rows // 2)]
    yield "A bootstrap sample of images", "jensenshannon", 5, [drawn], new
    noisy = np.repeat(images[: n_rows // 12], 6, axis=0)
    noisy *= rng.uniform(0.9, 1.1, noisy.shape)
    yield "Six noisy copies of each image", "euclidean", 5, [noisy], new
    labels, first = classes()[:n_rows], images[:n_rows]
    yield "Nine classes, and the tenth", "cosine", 10, [first[labels < 9]], first[labels == 9]

    drift = rng.normal(size=(55 * n_rows // 24 + N_QUERIES, 8))
    drift[:, 0] = np.arange(len(drift)) / 1000
    is_query = np.isin(np.arange(len(drift)), rng.choice(len(drift), N_QUERIES, replace=False))
    batches = np.split(drift[~is_query], [20 * n_rows // 24])
    yield "Drift, through partial_fit", "euclidean", 5, batches, drift[is_query]

    molecules = datasets.molecules()
    repeated = molecules[rng.integers(n_rows // 4, size=n_rows // 2)]
    yield "Other molecules than the repeated ones", "jaccard", 1, [repeated], molecules[-N_QUERIES:]


def fitted(batches, k, **settings):
    index = LSHNeighbors(k, random_state=0, **settings).fit(batches[0])
    for batch in batches[1:]:
        index.partial_fit(batch)
    return index


def far_rows(n_rows):
    """Give a name, a metric, the rows, and the queries, or None for the graph of all rows."""
    rng, embeddings = np.random.default_rng(0), datasets.gloss_embeddings()[: 3 * n_rows]
    yield "Embeddings, as a graph", "cosine", embeddings, None
    yield "Embeddings, as queries", "cosine", embeddings[N_FAR:], embeddings[:N_FAR]
    bits = np.argsort(rng.random((n_rows // 50, 2048))) < 40
    mixed = sparse.vstack([datasets.molecules()[: n_rows - len(bits)], bits], "csr")
    yield "Molecules and 2% of random sets, as a graph", "jaccard", mixed, None
    families = np.repeat(rng.normal(size=(19 * n_rows // 600, 96)), 30, axis=0)
    families += 0.4 * rng.normal(size=families.shape)
    rows = np.vstack([families, rng.normal(size=(n_rows // 20, 96))])
    yield "Queries like the 5% that are in no family", "cosine", rows, rng.normal(size=(N_FAR, 96))


def farthest(report: Report) -> None:
    table, shortfall = [], 0.0
    for name, metric, X, Q in far_rows(report.size(40_000, quick=6000)):
        judged = np.arange(0, X.shape[0], X.shape[0] // N_FAR) if Q is None else slice(None)
        exact = fitted([X], 10 + (Q is None), metric=metric, recall=1.0)
        true = exact.kneighbors(X[judged] if Q is None else Q)[0][:, -10:]
        order = np.argsort(-true[:, -1])
        for recall in RECALLS:
            found = fitted([X], 10, metric=metric, recall=recall).kneighbors(Q)[0][judged]
            strata = (order[: len(order) // share] for share in (1, 10, 100))
            recalls = [knn_recall(found[rows], true[rows], 1e-6) for rows in strata]
            table.append([name, recall, *recalls])
            shortfall = max(shortfall, recall - min(recalls))
    method = "The rows are ranked by the distance of their tenth neighbour."
    report.value(
        "Largest shortfall among the farthest rows", shortfall, at_most=0.03, method=method
    )
    header = ["Data", "Asked for", "All rows", "The farthest tenth", "The farthest hundredth"]
    report.table("Recall of the rows whose neighbours are far", header, table)


def run(report: Report) -> None:
    farthest(report)
    table, shortfall = [], 0.0
    for name, metric, k, batches, queries in cases(report.size(24_000, quick=3000)):
        queries = queries[:N_QUERIES]
        true = fitted(batches, k, metric=metric, recall=1.0).kneighbors(queries)[0]
        for algorithm in ("auto", "tables", "sketch"):
            table.append([f"{name}; {metric}, k = {k}", algorithm])
            for recall in RECALLS:
                index = fitted(batches, k, metric=metric, algorithm=algorithm, recall=recall)
                table[-1].append(knn_recall(index.kneighbors(queries)[0], true))
                shortfall = max(shortfall, recall - table[-1][-1])
    report.value(
        "Largest shortfall of recall",
        shortfall,
        at_most=0.02,
        method=f"For requests of {', '.join(map(str, RECALLS))}, under each algorithm, on repeated "
        "rows, bootstrap samples, noisy copies, drift and queries of an unseen class.",
    )
    header = ["Data", "Algorithm", *(f"Asked for {recall}" for recall in RECALLS)]
    report.table("Measured recall", header, table, manual=False)

    X = np.random.default_rng(0).normal(size=(30_000, 16))
    peak, _ = peak_memory(lambda: LSHNeighbors(5000, metric="euclidean").fit(X))
    report.value("Memory to fit 30,000 rows for k = 5,000", peak / 1e6, unit="MB", at_most=200)
