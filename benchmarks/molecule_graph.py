"""The neighbour graph of many molecules"""

import numpy as np

from benchmarks import datasets
from benchmarks._whole_graph import Contest
from benchmarks.exact_sets import compact, distances_to
from benchmarks.harness import Report
from benchmarks.set_graphs import Judge, usearch

SETTINGS = ((20, 8, 0.02), (22, 4, 0.02), (28, 4, 0.02))
REPEATS = 1


def run(report: Report) -> None:
    X = datasets.more_molecules()[: report.size(None, quick=12_000)]
    bits, counts = np.packbits(X.astype(bool).toarray(), axis=1), compact(X)

    def distances(rows: np.ndarray, found: np.ndarray) -> np.ndarray:
        return distances_to(counts[rows], counts, found)

    contest = Contest(report, "molecules", X, "jaccard", distances, REPEATS)
    contest.record("pynndescent", contest.descend(bits, "bit_jaccard", SETTINGS), at_least=3)
    contest.record("usearch", list(usearch(Judge(counts), graphs=((12, 24), (16, 48)))))
