"""The recall of the rows whose neighbours are farthest.

A graph that is right on average misses most among those rows, which are the ones that outlier
detection and rare classes care about. They are checked in strata of their k-th distance, and where
one falls short the index searches for its rows too. The two miss different neighbours, so a hasty
search is mostly enough.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from sklearn_lsh._utils.blocks import even_blocks
from sklearn_lsh._utils.mixing import choose_rows
from sklearn_lsh.index._answers import EXACT, Answers, Request, merge
from sklearn_lsh.index._stopping_rule import are_new

#: The edges of the strata, as shares of the rows from the farthest on.
_EDGES = (0, 0.01, 0.03, 0.06, 0.11)
#: The share of the rows that is checked so, and how far short of the recall they may be.
FAR_SHARE, LEEWAY = _EDGES[-1], 0.01
_N_TRIED = 128

#: Gives the index's answers for some rows.
Search = Callable[[np.ndarray], Answers]


def serve_far_rows(
    graph: Answers, recall: float, search: Search, hasty: Search | None, is_done: np.ndarray
) -> None:
    """Improve, in place, the strata that miss too much. The index has searched for ``is_done``."""
    n_rows = graph.pairs.n_queries
    rows, distances = graph.pairs.rows.reshape(n_rows, -1), graph.distances.reshape(n_rows, -1)
    request, order = Request(rows.shape[1]), np.argsort(-distances[:, -1], kind="stable")

    def joined(own: np.ndarray, ask: Search) -> Answers:
        known, found = graph.take(own), ask(own)
        return merge([known, found.where(are_new(found.pairs, known.pairs, n_rows))], request)

    def shortfall(found: np.ndarray, best: Answers) -> float:
        kth = best.distances.reshape(len(best.effort), -1)[:, -1:]
        recalls = (found.reshape(len(kth), -1)[:, 1:] <= kth * (1 + 1e-12)).mean(axis=1)
        return float(recall - LEEWAY - recalls.mean() + recalls.std() / np.sqrt(len(kth)))

    # Rows that are searched exactly get more than the recall, which makes up for nearer strata.
    credit = 0.0
    for low, high in pairwise(_EDGES):
        stratum = np.sort(order[int(low * n_rows) : int(high * n_rows)])
        if not len(stratum := stratum[~is_done[stratum]]):
            continue
        tried = stratum[choose_rows(0, "far rows", len(stratum), _N_TRIED)]
        best = joined(tried, search)
        if (lacking := len(stratum) * shortfall(distances[tried], best)) <= credit:
            credit -= max(lacking, 0.0)
            continue
        ask = hasty if hasty and shortfall(joined(tried, hasty).distances, best) <= 0 else search
        for block in even_blocks(len(stratum), 2**14):
            found = joined(own := stratum[block], ask)
            rows[own] = found.pairs.rows.reshape(len(own), -1)
            distances[own], graph.effort[own] = found.distances.reshape(len(own), -1), found.effort
            credit += (1 - recall) * found.effort[:, EXACT].sum()
