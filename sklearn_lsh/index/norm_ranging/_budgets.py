"""The rows to verify first after a scan of Kreĭn sketches.

The published scheme, with one range of norms, ranks so poorly that no stopping rule could tell.
Tables are no rival, since no pair's hashes agree more than half the time. Rare rows tie all the
time, and a sketch cannot tell which of them has the lower number, so one may stand for another.
"""

from bisect import bisect_left
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh.index._distinct import Distinct
from sklearn_lsh.index._plan import Budget
from sklearn_lsh.index._stopping_rule import reaches

if TYPE_CHECKING:
    from sklearn_lsh.index.norm_ranging._search import NormRanging
    from sklearn_lsh.planning._sample import Sample

#: Budgets are measured for doubling k, up to at least this.
_LARGEST_K = 40


def _planned_ks(k: int) -> list[int]:
    ks = [k, 2 * k]
    while ks[-1] < _LARGEST_K:
        ks.append(2 * ks[-1])
    return ks


def calibrated(sample: "Sample", method: "NormRanging") -> "NormRanging":
    """Give the method with the budgets that reach the recall on the sample."""
    if not sample.request.k or sample.n_rows == 1:
        return method
    near, levels = _near_rows(sample, method.distinct), method.levels(sample.queries)
    ranks = [_ranks_among(own, own[points]) for own, (points, *_) in zip(levels, near, strict=True)]
    budgets = []
    for k in _planned_ks(sample.request.k):
        # A row that is new to the index has no copies there, so the query's own are hidden.
        hidden, n_wanted = len(method.points) > k, min(k, sample.n_rows - 1)
        hits = [
            _nearest_ranks(n_wanted, hidden, own, *rows[1:])
            for own, rows in zip(ranks, near, strict=True)
        ]
        budgets.append(Budget(k, max(_least_count(np.array(hits), sample.goal.recall), k + 1)))
    return replace(method, plan=replace(method.plan, budgets=tuple(budgets)))


def _near_rows(sample: "Sample", distinct: Distinct) -> list[tuple[np.ndarray, ...]]:
    """Give each query's true neighbours, with all their ties.

    They are distinct points, their distances, and how many rows but the query's own equal each.
    """
    n_points, n_wanted = len(distinct.points), _planned_ks(sample.request.k)[-1] + 1

    def search(query: int) -> tuple[np.ndarray, ...]:
        own = sample.queries[query : query + 1]
        distances = sample.metric.distances(own, distinct.points, Pairs.full(1, n_points))
        copies = distinct.copies.sizes
        copies[distinct.labels[sample.own_rows[query]]] -= 1
        enough = min(n_wanted, n_points - 1)
        points = np.flatnonzero(distances <= np.partition(distances, enough)[enough])
        return points, distances[points], copies[points]

    return sample.runner.map(search, range(len(sample.own_rows)), "Sampling")


def _ranks_among(levels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Count the levels below each wanted one."""
    top = int(wanted.max(initial=0))
    tally = np.bincount(levels[levels <= top], minlength=top + 1)
    return (np.cumsum(tally) - tally)[wanted]


def _nearest_ranks(
    k: int, hidden: bool, ranks: np.ndarray, distances: np.ndarray, copies: np.ndarray
) -> np.ndarray:
    """Give the ranks of the k nearest rows, choosing among ties those that a scan meets first."""
    order = np.lexsort((ranks, distances))[int(hidden) :]
    return np.repeat(ranks[order], np.minimum(copies[order], k))[:k]


def _least_count(ranks: np.ndarray, recall: float) -> int:
    """Give the fewest candidates that reach the recall."""
    counts = np.unique(ranks) + 1
    at = bisect_left(counts, True, key=lambda count: reaches((ranks < count).mean(axis=1), recall))
    return int(counts[at])
