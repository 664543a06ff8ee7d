"""How many posting lists an approximate search of sparse rows may leave unread."""

from bisect import bisect_left
from collections.abc import Iterator
from functools import cache

import numpy as np

from sklearn_lsh._utils.mixing import STEP, mix_array
from sklearn_lsh._utils.rows import SparseRows, starts_of
from sklearn_lsh.index._answers import Request
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.index._rarest_lists import RarestLists
from sklearn_lsh.index._stopping_rule import HIDDEN
from sklearn_lsh.index.exact.max_score._search import MaxScoreSearch
from sklearn_lsh.metrics._base import Points
from sklearn_lsh.planning._sample import Sample, reaches

_SLACKS = (0.25, 0.5, 0.75, 1.0, 1.5)
#: With fewer rows or steps, or more neighbours, the trials would cost more than they could save.
_LEAST_ROWS, _LEAST_STEPS, _MOST_NEIGHBOURS = 50_000, 3e9, 128
#: It must save this share of the exact search's steps.
_LEAST_SAVING = 0.1


def plan_rarest_lists(sample: Sample, recall: float) -> RarestLists | None:
    """Give the cheapest slack that keeps the recall for fitted rows and for rows unlike them."""
    k = sample.request.k
    if sample.n_rows < _LEAST_ROWS or not 0 < k <= _MOST_NEIGHBOURS:
        return None
    if not isinstance(lists := sample.exact.method, MaxScoreSearch):
        return None
    if sample.points.vectors is None or sample.exact_steps * sample.n_rows < _LEAST_STEPS:
        return None

    def method(slack: float) -> RarestLists:
        plan = Plan("inverted", recall, recall, k=k, slack=slack)
        return RarestLists(sample.metric, sample.points, plan, lists)

    @cache
    def steps(slack: float) -> float:
        return method(slack).steps(sample.points[sample.own_rows[::4]], sample.request)

    most = (1 - _LEAST_SAVING) * sample.exact_steps
    if min(steps(_SLACKS[1]), steps(_SLACKS[-1])) >= most:
        return None
    trials = [(queries, 0) for queries in (*_shortened(sample), _spliced(sample))]
    trials += [(sample.queries, 1 + HIDDEN), (sample.queries, 1)]
    slacks: tuple[float, ...] = _SLACKS
    for queries, hidden in trials:
        slacks = slacks[: _n_safe(lists, queries, hidden, max(k - 1, 1), recall, slacks)]
        if not slacks:
            return None
    cheapest = min(slacks, key=steps)
    return method(cheapest) if steps(cheapest) < most else None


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


def _shortened(sample: Sample) -> Iterator[Points]:
    """Make queries of a row's commoner half of the columns, and of any three of them."""
    rows = sample.queries.rows.to_sparse().trimmed()
    owners = np.repeat(np.arange(len(rows)), rows.sizes)
    _, which, counts = np.unique(rows.columns, return_inverse=True, return_counts=True)
    ranks = np.arange(len(owners)) - rows.starts[owners]
    at_random = mix_array(np.arange(len(owners), dtype=np.uint64) * STEP)
    for keys, n_kept in ((-counts[which], (rows.sizes[owners] + 1) // 2), (at_random, 3)):
        kept = np.sort(np.lexsort((keys, owners))[ranks < n_kept])
        starts = starts_of(np.bincount(owners[kept], minlength=len(rows)))
        values = None if rows.values is None else rows.values[kept]
        yield sample.metric.prepare(SparseRows(starts, rows.columns[kept], values, rows.n_features))


def _spliced(sample: Sample) -> Points:
    """Make queries that are near no row: the even columns of one and the odd ones of the next."""
    rows = sample.queries.rows.to_sparse().trimmed()
    owners = (np.repeat(np.arange(len(rows)), rows.sizes) + (rows.columns % 2 > 0)) % len(rows)
    order = np.lexsort((rows.columns, owners))
    starts = starts_of(np.bincount(owners, minlength=len(rows)))
    values = None if rows.values is None else rows.values[order]
    return sample.metric.prepare(SparseRows(starts, rows.columns[order], values, rows.n_features))
