"""The neighbour graph of sentence embeddings"""

import numpy as np

from benchmarks import datasets
from benchmarks._whole_graph import compare
from benchmarks.harness import Report

SETTINGS = (
    {"n_neighbors": 14, "n_trees": 8},
    {"n_neighbors": 16, "n_trees": 4, "delta": 0.02},
    {"n_neighbors": 20, "n_trees": 4, "n_iters": 4},
)
REPEATS = 2


def run(report: Report) -> None:
    X = datasets.gloss_embeddings()[: report.size(None, quick=12_000)]

    def distances(rows: np.ndarray, found: np.ndarray) -> np.ndarray:
        return np.square(X[found] - X[rows, None].astype(float)).sum(axis=2) / 2

    # The rows have length 1, so the peer may use its fastest metric.
    compare(report, X, "cosine", distances, (X, "euclidean", SETTINGS), 2, REPEATS)
