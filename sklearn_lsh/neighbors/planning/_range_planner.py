"""The length of a Kreĭn sketch, and the rows to verify after a scan of it.

Tables are no rival, since no pair's hashes agree more than half the time. Rare rows tie all the
time, and a sketch cannot tell which of them has the lower number, so one may stand for another.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh.neighbors._plan import Budget, Plan, Wishes
from sklearn_lsh.neighbors.finders._distinct import Distinct
from sklearn_lsh.neighbors.finders._range_finder import RangeFinder
from sklearn_lsh.neighbors.planning._budgets import least_count, ranks_among
from sklearn_lsh.neighbors.planning._sample import Sample

_LENGTHS = (1024, 2048, 4096, 8192)


def plan_ranges(sample: Sample, wishes: Wishes, hasher: Any, runner: Runner) -> RangeFinder:
    """Lengthen the sketch while that lowers the cost."""

    def build(n_bits: int) -> RangeFinder:
        plan = Plan("sketch", wishes.recall, 1.0, sample.coder(hasher, n_bits))
        return RangeFinder(sample.metric, sample.points, plan, runner)

    finder = build(_LENGTHS[0])
    if not wishes.request.k or sample.n_rows == 1:
        return finder
    near = _near_rows(sample, finder.distinct)
    verifying = _measure(sample, finder, near, wishes.recall)
    for n_bits in _LENGTHS[1:]:
        # Twice the bits cost one more scan, and one more hashing of the row itself.
        more = finder.scan_cost + finder.coder.cost(sample.points.rows)
        if verifying <= more:
            break
        longer = build(n_bits)
        less = _measure(sample, longer, near, wishes.recall)
        if verifying - less <= more:
            break
        finder, verifying = longer, less
    return finder


def _near_rows(sample: Sample, distinct: Distinct) -> list[tuple[np.ndarray, ...]]:
    """Give each query's true neighbours, with all their ties.

    They are distinct points, their distances, and how many rows but the query's own equal each.
    """
    n_points, n_wanted = len(distinct.points), min(sample.ladder[-1], sample.n_rows - 1)

    def search(query: int) -> tuple[np.ndarray, ...]:
        own = sample.queries[query : query + 1]
        distances = sample.metric.distances(own, distinct.points, Pairs.full(1, n_points))
        copies = distinct.copies.sizes
        copies[distinct.labels[sample.own_rows[query]]] -= 1
        enough = min(n_wanted, n_points - 1)
        points = np.flatnonzero(distances <= np.partition(distances, enough)[enough])
        return points, distances[points], copies[points]

    return sample.runner.map(search, range(len(sample.own_rows)), "Sampling")


def _measure(
    sample: Sample, finder: RangeFinder, near: list[tuple[np.ndarray, ...]], recall: float
) -> float:
    """Give the finder its budgets, and return the steps of verifying the first."""
    levels = finder.levels(sample.queries)
    ranks = [ranks_among(own, own[points]) for own, (points, *_) in zip(levels, near, strict=True)]
    budgets, expected = [], []
    for k in sample.ladder:
        n_wanted = min(k, sample.n_rows - 1)
        hits = [_nearest_ranks(n_wanted, r, *rows[1:]) for r, rows in zip(ranks, near, strict=True)]
        least = least_count(sample, np.array(hits), recall)
        assert least, "Verifying every row reaches any recall."
        budgets.append(Budget(k, max(least[0], k + 1)))
        expected.append(least[1])
    finder.plan = replace(finder.plan, budgets=tuple(budgets), expected_recall=expected[0])
    return budgets[0].count * sample.pair_cost


def _nearest_ranks(
    k: int, ranks: np.ndarray, distances: np.ndarray, copies: np.ndarray
) -> np.ndarray:
    """Give the ranks of the k nearest rows, choosing among ties those that a scan meets first."""
    order = np.lexsort((ranks, distances))
    return np.repeat(ranks[order], np.minimum(copies[order], k))[:k]
