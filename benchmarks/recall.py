"""Requested and measured recall"""

import numpy as np
from sklearn.feature_extraction.text import CountVectorizer

from benchmarks import datasets
from benchmarks.exact_sets import compact, distances_to, nearest_distances
from benchmarks.harness import Report, knn_recall
from sklearn_lsh import LSHNeighbors


def word_counts():
    return CountVectorizer().fit_transform(datasets.reuters()[0])


DATA = {
    "Reuters, shingles": (datasets.reuters_shingles, "jaccard"),
    "Molecules": (datasets.molecules, "jaccard"),
    "Baskets": (datasets.baskets, "jaccard"),
    "Fashion-MNIST": (lambda: datasets.fashion_mnist()[0], "jensenshannon"),
    "Reuters, topic mixtures": (datasets.reuters_topics, "jensenshannon"),
    "Reuters, word counts": (word_counts, "jensenshannon"),
}
RECALLS = (0.8, 0.95, 0.99)
K = 10


def judge(rows, queries, metric: str):
    """Give a function from a fitted search to its recall. SciPy measures the sets."""
    if metric == "jaccard":
        true = nearest_distances(queries, rows, K)
        return lambda index: knn_recall(
            distances_to(queries, rows, index.kneighbors(queries)[1]), true
        )
    true = LSHNeighbors(K, metric=metric, recall=1.0).fit(rows).kneighbors(queries)[0]
    return lambda index: knn_recall(index.kneighbors(queries)[0], true)


def run(report: Report) -> None:
    n_rows, n_queries = report.size((10_000, 1000), quick=(2000, 200))
    table = []
    for name, (load, metric) in DATA.items():
        X = load()
        X = X[np.random.default_rng(0).permutation(X.shape[0])[: n_rows + n_queries]]
        X = compact(X) if metric == "jaccard" else X
        queries, rows = X[:n_queries], X[n_queries:]
        recall_of, shortfall = judge(rows, queries, metric), 0.0
        for algorithm in ("tables", "sketch"):
            table.append([name, metric, algorithm])
            for recall in RECALLS:
                index = LSHNeighbors(K, metric=metric, recall=recall, algorithm=algorithm)
                measured = recall_of(index.set_params(random_state=0).fit(rows))
                shortfall = max(shortfall, recall - measured)
                table[-1].append(f"{measured:.3f}")
        report.value(f"Largest shortfall: {name}", shortfall, at_most=0.02, manual=False)
    report.text(f"The {K} neighbours of {n_queries:,} held-out rows, among up to {n_rows:,}.")
    header = ["Data", "Metric", "Algorithm", *(f"Asked for {recall}" for recall in RECALLS)]
    report.table("Measured recall", header, table)
