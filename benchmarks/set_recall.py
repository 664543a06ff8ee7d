"""Requested and measured recall on sets"""

import numpy as np

from benchmarks import datasets
from benchmarks.exact_sets import compact, distances_to, nearest_distances
from benchmarks.harness import Report, knn_recall
from sklearn_lsh import LSHNeighbors

DATA = {
    "Reuters": datasets.reuters_shingles,
    "molecules": datasets.molecules,
    "baskets": datasets.baskets,
}
RECALLS = (0.8, 0.95, 0.99)
K = 10


def run(report: Report) -> None:
    n_queries, table = report.size(1000, quick=300), []
    for name, load in DATA.items():
        order = np.random.default_rng(0).permutation(load().shape[0])
        X = compact(load()[order[: report.size(None, quick=3000)]])
        queries, rows = X[:n_queries], X[n_queries:]
        true, shortfall = nearest_distances(queries, rows, K), 0.0
        for algorithm in ("auto", "tables", "sketch"):
            table.append([name, algorithm])
            for recall in RECALLS:
                index = LSHNeighbors(K, recall=recall, algorithm=algorithm, random_state=0)
                found = index.fit(rows).kneighbors(queries, return_distance=False)
                measured = knn_recall(distances_to(queries, rows, found), true)
                shortfall = max(shortfall, recall - measured)
                plan = f"K={index.K_}, L={index.L_}" if index.K_ else index.algorithm_
                table[-1].append(f"{measured:.3f} ({plan})")
        report.value(f"Largest shortfall of recall: {name}", shortfall, at_most=0.02)
    report.text(
        f"The {K} Jaccard neighbours of {n_queries:,} random rows that are held out from the "
        f"index. A row that ties with neighbour {K} may stand in for it."
    )
    header = ["Data", "Algorithm", *(f"Asked for {recall}" for recall in RECALLS)]
    report.table("Measured recall, and the plan", header, table)
