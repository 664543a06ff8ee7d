"""The neighbour graph of sentence embeddings"""

import numpy as np

from benchmarks import datasets
from benchmarks._whole_graph import Contest
from benchmarks.harness import Report

SETTINGS = ((15, 8, 0.02), (16, 8, 0.01), (20, 4, 0.05), (24, 8, 0.01))
REPEATS = 2


def run(report: Report) -> None:
    X = datasets.gloss_embeddings()[: report.size(None, quick=12_000)]

    def distances(rows: np.ndarray, found: np.ndarray) -> np.ndarray:
        return np.square(X[found] - X[rows, None].astype(float)).sum(axis=2) / 2

    contest = Contest(report, "embeddings", X, "cosine", distances, REPEATS)
    # The rows have length 1, so the peer may use its fastest metric.
    contest.record("pynndescent", contest.pynndescent(X, "euclidean", SETTINGS), at_least=2)
