"""The block nested-loop join, for rows that no tables serve: each partition meets every other."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sklearn_lsh._utils.fingerprints import fingerprints
from sklearn_lsh._utils.pairs import is_among
from sklearn_lsh._utils.rows import Rows, stack_rows
from sklearn_lsh.dask._links import COPY
from sklearn_lsh.dask._partitions import size_of
from sklearn_lsh.dask._planning import POSITION_BITS, Job
from sklearn_lsh.dask._tasks import Task, shared, task
from sklearn_lsh.dask._verification import CHANGED
from sklearn_lsh.dedup._connected_components import NO_LINKS, Links, connected_leaders
from sklearn_lsh.dedup._linkage import best_links, link_connected, link_rows
from sklearn_lsh.dedup._row_store import RowStore
from sklearn_lsh.index._plan import Plan


class _Part(NamedTuple):
    """The hard rows of one partition, which are distinct."""

    ids: np.ndarray
    rows: Rows


def compare_all(
    job: Job, partitions: dict[int, Task], hard: list[Task], linkage: str
) -> list[Task]:
    """Give tasks that link the hard rows of each partition to those of each later one.

    A pair with just one hard row needs no such search: the other row's tables find it.
    """
    given = shared(job if job.plan.algorithm == "sketch" else replace(job, plan=Plan()))
    parts = [task(_read, given, part, hard[n], n) for n, part in partitions.items()]
    if linkage == "connected":
        own = [task(_link_within, given, part, linkage) for part in parts]
        return own + [
            task(_join, given, parts[a], parts[b], own[a], own[b])
            for b in range(len(parts))
            for a in range(b)
        ]
    links = [task(_copies, given, a, b) for n, b in enumerate(parts) for a in parts[:n]]
    if job.plan.algorithm == "tables":  # Which rows are kept depends on the tables' pairs too.
        return links + [
            task(_pairs, given, a, b) for n, b in enumerate(parts) for a in parts[: n + 1]
        ]
    kept: list[Task] = []
    for part in parts:
        to_earlier = [task(_link_to_kept, given, earlier, part) for earlier in kept]
        own_links = task(_link_within, given, task(_without, part, to_earlier), linkage)
        kept.append(task(_without, part, [*to_earlier, own_links]))
        # A row that was dropped for an earlier partition may be more like a row of its own.
        dropped = task(_only, part, to_earlier)
        links += [*to_earlier, own_links, task(_link_to_kept, given, kept[-1], dropped)]
    return links


def _read(job: Job, partition: Any, hard: np.ndarray, number: int) -> _Part:
    if hard[-1] >= size_of(partition):
        raise ValueError(CHANGED)
    return _Part((number << POSITION_BITS) + hard, job.reader.rows(partition, hard))


def _store(job: Job, rows: Rows) -> RowStore:
    return RowStore.in_memory(job.metric, job.request, rows, job.runner, job.plan)


def _together(job: Job, one: _Part, other: _Part) -> tuple[RowStore, np.ndarray, list[np.ndarray]]:
    """Put two parts in order of id. Give their store, their ids, and where each part lies."""
    ids = np.append(one.ids, other.ids)
    rows, order = stack_rows([one.rows, other.rows]), np.argsort(ids, kind="stable")
    store = _store(job, rows if (np.diff(order) > 0).all() else rows[order])
    return store, ids[order], np.split(np.argsort(order), [len(one.ids)])


def _link_within(job: Job, part: _Part, linkage: str) -> Links:
    numbers = np.arange(len(part.ids))
    return link_rows(linkage, _store(job, part.rows), numbers, len(numbers)).renumbered(part.ids)


def _join(job: Job, one: _Part, other: _Part, *own: Links) -> Links:
    """Join the clusters of two parts."""
    store, ids, (rows, queries) = _together(job, one, other)
    earlier, later, similarity = Links.stack(own)
    known = Links(ids.searchsorted(earlier), ids.searchsorted(later), similarity)
    return link_connected(store, queries, rows, connected_leaders(known, len(ids))).renumbered(ids)


def _link_to_kept(job: Job, kept: _Part, part: _Part) -> Links:
    if not len(kept.ids) or not len(part.ids):
        return NO_LINKS
    store, ids, (rows, queries) = _together(job, kept, part)
    return best_links(store, queries, rows).renumbered(ids)


def _is_dropped(part: _Part, links: list[Links]) -> np.ndarray:
    return is_among(part.ids, np.sort(Links.stack(links).later))


def _without(part: _Part, links: list[Links]) -> _Part:
    chosen = np.flatnonzero(~_is_dropped(part, links))
    return _Part(part.ids[chosen], part.rows[chosen])


def _only(part: _Part, links: list[Links]) -> _Part:
    chosen = np.flatnonzero(_is_dropped(part, links))
    return _Part(part.ids[chosen], part.rows[chosen])


def _pairs(job: Job, one: _Part, other: _Part) -> Links:
    store, ids, (rows, queries) = _together(job, one, other)
    links = Links.stack(store.among(rows)(queries, np.greater)).renumbered(ids)
    return links.take(links.earlier < links.later)


def _copies(job: Job, one: _Part, other: _Part) -> Links:
    left, right = (fingerprints(part.rows.to_sparse(), job.runner) for part in (one, other))
    _, earlier, later = np.intersect1d(left, right, return_indices=True)
    return Links(one.ids[earlier], other.ids[later], np.full(len(later), COPY))
