"""The neighbour graph of many molecules"""

import numpy as np

from benchmarks import datasets
from benchmarks._whole_graph import compare
from benchmarks.exact_sets import compact, distances_to
from benchmarks.harness import Report

SETTINGS = (
    {"n_neighbors": 20, "n_trees": 4, "delta": 0.01},
    {"n_neighbors": 25, "n_trees": 4, "delta": 0.02},
)
REPEATS = 1


def run(report: Report) -> None:
    X = datasets.more_molecules()[: report.size(None, quick=12_000)]
    bits, counts = np.packbits(X.astype(bool).toarray(), axis=1), compact(X)

    def distances(rows: np.ndarray, found: np.ndarray) -> np.ndarray:
        return distances_to(counts[rows], counts, found)

    compare(report, X, "jaccard", distances, (bits, "bit_jaccard", SETTINGS), 3, REPEATS)
