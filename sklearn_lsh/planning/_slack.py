"""How many posting lists an approximate search of sparse rows may leave unread."""

from bisect import bisect_left
from dataclasses import replace

import numpy as np

from sklearn_lsh._utils.rows import SparseRows, starts_of
from sklearn_lsh.index._answers import Request
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.index._rarest_lists import RarestLists
from sklearn_lsh.index._stopping_rule import HIDDEN
from sklearn_lsh.index.exact.max_score._search import MaxScoreSearch
from sklearn_lsh.metrics._base import Points
from sklearn_lsh.planning._sample import Sample, reaches

_SLACKS = (0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0)
#: With fewer rows or steps, or more neighbours, the trials would cost more than they could save.
_LEAST_ROWS, _LEAST_STEPS, _MOST_NEIGHBOURS = 50_000, 3e9, 128
#: It must save this share of the exact search's steps.
_LEAST_SAVING = 0.1


def plan_rarest_lists(sample: Sample, recall: float) -> RarestLists | None:
    """Give the largest slack that keeps the recall for fitted rows and for rows unlike them."""
    k = sample.request.k
    if sample.n_rows < _LEAST_ROWS or not 0 < k <= _MOST_NEIGHBOURS:
        return None
    if not isinstance(lists := sample.exact.method, MaxScoreSearch):
        return None
    plan, exact = Plan("inverted", recall, recall, k=k), sample.exact_steps

    def saving(slack: float) -> RarestLists | None:
        method = RarestLists(sample.metric, sample.points, replace(plan, slack=slack), lists)
        steps = method.steps(sample.points[sample.own_rows[::4]], sample.request)
        return method if steps < (1 - _LEAST_SAVING) * exact else None

    if exact * sample.n_rows < _LEAST_STEPS or not saving(_SLACKS[-1]):
        return None
    trials = [(_spliced(sample), 0), (sample.queries, 1 + HIDDEN), (sample.queries, 1)]
    slacks: tuple[float, ...] = _SLACKS
    for queries, hidden in trials:
        slacks = slacks[: _n_safe(lists, queries, hidden, max(k - 1, 1), recall, slacks)]
        if not slacks:
            return None
    return saving(slacks[-1])


def _n_safe(
    lists: MaxScoreSearch, queries: Points, hidden: int, k: int, recall: float, slacks: tuple
) -> int:
    """Count the slacks at which queries find their k neighbours after the ``hidden`` nearest."""

    def distances(slack: float) -> np.ndarray:
        return lists.search(queries, Request(hidden + k), slack).distances.reshape(len(queries), -1)

    def falls_short(slack: float) -> bool:
        return not reaches((distances(slack)[:, hidden:] <= limits).mean(axis=1), recall)

    limits = distances(0.0)[:, -1:] * (1 + 1e-12)
    if not falls_short(slacks[-1]):
        return len(slacks)
    return bisect_left(slacks[:-1], True, key=falls_short)


def _spliced(sample: Sample) -> Points:
    """Make queries that are near no row: the even columns of one and the odd ones of the next."""
    rows = sample.queries.rows.to_sparse().trimmed()
    owners = (np.repeat(np.arange(len(rows)), rows.sizes) + (rows.columns % 2 > 0)) % len(rows)
    order = np.lexsort((rows.columns, owners))
    starts = starts_of(np.bincount(owners, minlength=len(rows)))
    values = None if rows.values is None else rows.values[order]
    return sample.metric.prepare(SparseRows(starts, rows.columns[order], values, rows.n_features))
