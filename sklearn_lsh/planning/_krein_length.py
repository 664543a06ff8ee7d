"""The length of a Kreĭn sketch, and the rows to verify after a scan of it.

Tables are no rival, since no pair's hashes agree more than half the time. Rare rows tie all the
time, and a sketch cannot tell which of them has the lower number, so one may stand for another.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh.index._distinct import Distinct
from sklearn_lsh.index._norm_ranging import NormRanging
from sklearn_lsh.index._plan import Budget, Plan
from sklearn_lsh.planning._parameters import SearchParameters
from sklearn_lsh.planning._sample import Sample, least_count, ranks_among

_LENGTHS = (1024, 2048, 4096, 8192)


def plan_ranges(
    sample: Sample, parameters: SearchParameters, hasher: Any, runner: Runner
) -> NormRanging:
    """Lengthen the sketch while that lowers the cost."""

    def build(n_bits: int) -> NormRanging:
        plan = Plan("sketch", parameters.recall, 1.0, sample.coder(hasher, n_bits))
        return NormRanging.build(sample.metric, sample.points, plan, runner)

    method = build(_LENGTHS[0])
    if not parameters.request.k or sample.n_rows == 1:
        return method
    near = _near_rows(sample, method.distinct)
    method, verifying = _measure(sample, method, near, parameters.recall)
    for n_bits in _LENGTHS[1:]:
        # Twice the bits cost one more scan, and one more hashing of the row itself.
        more = method.scan_cost + method.coder.cost(sample.points.rows)
        if verifying <= more:
            break
        longer, less = _measure(sample, build(n_bits), near, parameters.recall)
        if verifying - less <= more:
            break
        method, verifying = longer, less
    return method


def _near_rows(sample: Sample, distinct: Distinct) -> list[tuple[np.ndarray, ...]]:
    """Give each query's true neighbours, with all their ties.

    They are distinct points, their distances, and how many rows but the query's own equal each.
    """
    n_points, n_wanted = len(distinct.points), min(sample.planned_ks[-1], sample.n_rows - 1)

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
    sample: Sample, method: NormRanging, near: list[tuple[np.ndarray, ...]], recall: float
) -> tuple[NormRanging, float]:
    """Give the method with its budgets, and the steps of verifying the first."""
    levels = method.levels(sample.queries)
    ranks = [ranks_among(own, own[points]) for own, (points, *_) in zip(levels, near, strict=True)]
    budgets, expected = [], []
    for k in sample.planned_ks:
        n_wanted = min(k, sample.n_rows - 1)
        hits = [_nearest_ranks(n_wanted, r, *rows[1:]) for r, rows in zip(ranks, near, strict=True)]
        least = least_count(sample, np.array(hits), recall)
        assert least, "Verifying every row reaches any recall."
        budgets.append(Budget(k, max(least[0], k + 1)))
        expected.append(least[1])
    plan = replace(method.plan, budgets=tuple(budgets), expected_recall=expected[0])
    return replace(method, plan=plan), budgets[0].count * sample.pair_cost


def _nearest_ranks(
    k: int, ranks: np.ndarray, distances: np.ndarray, copies: np.ndarray
) -> np.ndarray:
    """Give the ranks of the k nearest rows, choosing among ties those that a scan meets first."""
    order = np.lexsort((ranks, distances))
    return np.repeat(ranks[order], np.minimum(copies[order], k))[:k]
