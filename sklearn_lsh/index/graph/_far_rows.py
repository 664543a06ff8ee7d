"""The recall of the rows whose neighbours are farthest.

A graph that is right on average misses most among those rows, which are the ones that outlier
detection and rare classes care about. They are checked in strata of their k-th distance, and a
stratum that falls short is handed to the index.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from sklearn_lsh._utils.mixing import choose_rows

#: The edges of the strata, as shares of the rows from the farthest on. They reach past a tenth
#: since the k-th distance that a graph has found only roughly follows the true one.
_EDGES = (0, 0.005, 0.015, 0.03, 0.05, 0.08, 0.12)
#: The rows that are tried in each, and how far short of the recall they may be.
_N_TRIED, _LEEWAY = 96, 0.015


def underserved(
    distances: np.ndarray, search: Callable[[np.ndarray], np.ndarray], recall: float
) -> np.ndarray:
    """List the rows of the strata in which ``search`` finds too much that the graph has missed.

    ``distances`` has each row's sorted ones in the graph, and ``search`` gives those of some rows.
    """
    order, strata = np.argsort(-distances[:, -1], kind="stable"), []
    for low, high in pairwise(_EDGES):
        rows = np.sort(order[int(low * len(order)) : int(high * len(order))])
        tried = rows[choose_rows(0, "far rows", len(rows), _N_TRIED)]
        found = distances[tried, 1:]
        kth = np.minimum(search(tried)[:, -1], found[:, -1])
        recalls = (found <= kth[:, None] * (1 + 1e-12)).mean(axis=1)
        if recalls.mean() - recalls.std() / np.sqrt(len(tried)) < recall - _LEEWAY:
            strata.append(rows)
    return np.sort(np.concatenate([order[:0], *strata]))
