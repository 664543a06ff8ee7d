"""Buckets with too many pairs to list, such as the copies of a form or of two similar forms.

Each member has been compared with the first of its bucket already, which settles most of them.
What remains to be verified depends on the clusters so far.
"""

from itertools import count

import numpy as np
import pandas as pd

from sklearn_lsh.dask._candidates import LargeBuckets, distinct_pairs, pair_with, run_begins
from sklearn_lsh.dask._links import Clusters, find_clusters, spanning
from sklearn_lsh.dask._planning import Job
from sklearn_lsh.dask._tasks import Task, fetch, hold, task
from sklearn_lsh.dask._verification import received_rows, verify_candidates
from sklearn_lsh.dedup._connected_components import (
    NO_LINKS,
    Links,
    connected_leaders,
    greedy_leaders,
)
from sklearn_lsh.dedup._key_search import KeySearch, short_keys
from sklearn_lsh.dedup._linkage import link_rows
from sklearn_lsh.dedup._row_store import RowStore

#: For each linkage, a bucket of more distinct rows than this is large. Greedy linkage reads the
#: partitions once more for each of its rounds, so it lists more pairs at the start.
LARGE = {"connected": 16, "greedy": 64}
#: With more open pairs than this for each member, a bucket is searched as a whole.
_PAIRS_EACH = 32
#: A round of greedy linkage may list this many pairs in any bucket.
_FEW_PAIRS = 2**14


def settle_connected(
    job: Job, partitions: list[Task], buckets: list[Task], links: list[Task], verbose: bool
) -> list[Task]:
    """Hold the links that join clusters within a bucket."""
    so_far = task(find_clusters, list(links), connected_leaders)
    held = hold((task(_pair_apart, bucket, so_far) for bucket in buckets), verbose)
    found = verify_candidates(job, partitions, [part[0] for part in held], verbose)
    found += verify_candidates(job, partitions, [part[1] for part in held], verbose, _cluster)
    return hold(task(spanning, part) for part in found)


def _pair_apart(large: LargeBuckets, clusters: Clusters) -> tuple[np.ndarray, np.ndarray]:
    """Pair the members that no chain has joined.

    Where those pairs are too many, pair each member with the first instead, which brings the
    whole bucket to one task. These pairs are given apart.
    """
    leaders, begins = clusters.leaders_of(large.members["id"]), run_begins(large.keys)
    order = np.lexsort((leaders, begins))
    n_before = run_begins(begins, leaders[order]) - begins
    is_whole = (np.bincount(begins, n_before) > _PAIRS_EACH * np.bincount(begins))[begins]
    pairs = pair_with(large.members[order], begins, n_before * ~is_whole)
    swapped = pairs["id"][:, 0] > pairs["id"][:, 1]
    pairs[swapped] = pairs[swapped, ::-1]
    stars = pair_with(large.members, begins, is_whole & (begins < np.arange(len(begins))))
    return distinct_pairs(pairs), distinct_pairs(stars)


def _cluster(job: Job, frame: pd.DataFrame) -> Links:
    """Cluster the rows of some whole buckets as one machine does."""
    if (received := received_rows(frame)) is None:
        return NO_LINKS
    (ids, rows, _), plan = received, job.plan
    assert plan.coder and plan.L
    keys = short_keys(plan.coder, rows, plan.L)
    store = RowStore.in_memory(job.metric, job.request, rows, job.runner)
    search = KeySearch(lambda numbers: keys[:, numbers], store)
    return link_rows("connected", search, np.arange(len(ids)), len(ids)).renumbered(ids)


def settle_greedy(
    job: Job, partitions: list[Task], buckets: list[Task], links: list[Task], verbose: bool
) -> list[Task]:
    """Hold the links from each kept row to the later members of its buckets.

    A row that the links so far would keep may yet be dropped, as most of a crowd will be. So each
    round takes only the first few such rows of a bucket, until none is left. Along a chain each
    round could undo the last, so a bucket that is no larger than that number is done in full.
    """
    found: list[Task] = []
    done = [task(_ends, bucket) for bucket in buckets]
    for number in count():
        so_far, n_heads = task(find_clusters, links + found, greedy_leaders), 4 ** min(number, 15)
        opened = hold(task(_open, *state, so_far) for state in zip(buckets, done, strict=True))
        if not any(fetch(task(np.any, marks) for marks in opened)):
            break
        states = zip(buckets, done, opened, strict=True)
        held = hold((task(_pair_kept, *state, n_heads) for state in states), verbose)
        pairs, done = ([part[at] for part in held] for at in (0, 1))
        found += verify_candidates(job, partitions, pairs, verbose)
    return found


def _ends(large: LargeBuckets) -> np.ndarray:
    """Mark the first of each bucket, which has met the others, and the last, which need not."""
    is_first = run_begins(large.keys) == np.arange(len(large.keys))
    return is_first | np.roll(is_first, -1)


def _open(large: LargeBuckets, is_done: np.ndarray, clusters: Clusters) -> np.ndarray:
    return ~is_done & (clusters.leaders_of(large.members["id"]) == large.members["id"])


def _pair_kept(
    large: LargeBuckets, is_done: np.ndarray, is_open: np.ndarray, n_heads: int
) -> tuple[np.ndarray, np.ndarray]:
    """Pair the next kept members of each bucket with all later ones, and mark them as done."""
    begins = run_begins(large.keys)
    sizes, nexts = np.bincount(begins)[begins], np.arange(len(begins)) + 1
    n_open_before = np.cumsum(is_open) - is_open
    ranks = n_open_before - n_open_before[begins]
    is_head = is_open & (ranks < np.maximum(n_heads, _FEW_PAIRS // sizes))
    is_head |= ~is_done & (sizes <= n_heads)
    pairs = pair_with(large.members, nexts, (begins + sizes - nexts) * is_head)
    return distinct_pairs(pairs[:, ::-1]), is_done | is_head


#: For each ``linkage``, the function that holds the links that its large buckets still lack.
SETTLERS = {"connected": settle_connected, "greedy": settle_greedy}
