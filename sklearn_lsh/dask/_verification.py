"""From candidates to verified links: both rows of a pair travel to one task, which measures it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from sklearn_lsh._utils.fingerprints import fingerprints
from sklearn_lsh._utils.mixing import mix_array
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import Rows, stack_rows
from sklearn_lsh.dask._candidates import distinct_pairs
from sklearn_lsh.dask._exchange import by_receiver, exchange, pack, spread, unpack
from sklearn_lsh.dask._links import COPY
from sklearn_lsh.dask._partitions import size_of
from sklearn_lsh.dask._planning import POSITION, POSITION_BITS, Job
from sklearn_lsh.dask._tasks import Task, fetch, finish, hold, ready, task
from sklearn_lsh.dedup._connected_components import NO_LINKS, Links
from sklearn_lsh.index._answers import verify
from sklearn_lsh.index._distinct import first_copies

#: What one task of a shuffle should receive.
TASK_BYTES = 2**25
CHANGED = (
    "A partition of X changed between two readings. Its rows must come out the same, and in the "
    "same order, each time it is computed: write X to storage and read it from there."
)


def count_receivers(n_bytes: float, n_partitions: int) -> int:
    """Choose how many tasks share a volume: enough to keep each small, and a cluster busy."""
    return max(math.ceil(n_bytes / TASK_BYTES), min(n_partitions, 4), n_partitions // 8)


def verify_candidates(
    job: Job,
    partitions: list[Task],
    candidates: list[Task],
    verbose: bool,
    link: Callable[[Job, pd.DataFrame], Links] | None = None,
) -> list[Task]:
    """Hold the links among held pairs. Only partitions that have one are read.

    With ``link``, that finds the links among the rows that each verifier receives.
    """
    counts, touched = zip(*fetch(task(_tally, pairs) for pairs in candidates), strict=True)
    if not sum(counts):
        return []
    given, n_verifiers = ready(job), count_receivers(sum(counts) * job.row_bytes, len(partitions))
    orders = hold(exchange([task(_order_rows, pairs) for pairs in candidates], len(partitions)))
    finish(orders)  # Or idle workers would read partitions meanwhile, and have to keep them.
    shipments = [
        task(_ship_rows, given, partitions[number], orders[number], n_verifiers)
        for number in np.unique(np.concatenate(touched)).tolist()
    ]
    return hold(
        (task(link or _verify, given, frame) for frame in exchange(shipments, n_verifiers)), verbose
    )


def _tally(pairs: np.ndarray) -> tuple[int, np.ndarray]:
    return len(pairs), np.unique(pairs["id"] >> POSITION_BITS).astype(np.int32)


def _order_rows(pairs: np.ndarray) -> pd.DataFrame:
    """Send each pair to its later row's partition, and each earlier row, paired with itself."""
    _, once = np.unique(pairs["id"][:, 0], return_index=True)
    orders = np.concatenate([pairs, pairs[once][:, [0, 0]]])
    partitions = orders["id"][:, 1] >> POSITION_BITS
    return pack({to: orders.take(at, axis=0) for to, at in by_receiver(partitions)})


def _ship_rows(job: Job, partition: Any, frame: pd.DataFrame, n_verifiers: int) -> pd.DataFrame:
    """Send the rows that were ordered to the verifier of each pair.

    The earlier row decides which that is. So a row with a great many copies is sent once, and
    so is each copy.
    """
    orders = distinct_pairs(np.concatenate(unpack(frame)))
    ids, which = np.unique(orders["id"][:, 1], return_inverse=True)
    if ids[-1] & POSITION >= size_of(partition):
        raise ValueError(CHANGED)
    rows = job.reader.rows(partition, ids & POSITION)
    stamps = fingerprints(rows.to_sparse(), job.runner).astype(np.uint32)
    if (stamps[which] != orders["stamp"][:, 1]).any():
        raise ValueError(CHANGED)
    parcels = {}
    for to, at in by_receiver(spread(mix_array(orders["id"][:, 0].astype(np.uint64)), n_verifiers)):
        needed = np.unique(which[at])
        parcels[to] = ids[needed], rows[needed], orders["id"][at]
    return pack(parcels)


def received_rows(frame: pd.DataFrame) -> tuple[np.ndarray, Rows, np.ndarray] | None:
    """Give the sorted ids, the rows and the pairs of ids that a verifier got, if any."""
    parcels = sorted(unpack(frame), key=lambda parcel: parcel[0][0])
    if not parcels:
        return None
    id_parts, row_parts, pair_parts = zip(*parcels, strict=True)
    return np.concatenate(id_parts), stack_rows(row_parts), np.concatenate(pair_parts)


def _verify(job: Job, frame: pd.DataFrame) -> Links:
    if (received := received_rows(frame)) is None:
        return NO_LINKS
    ids, rows, ordered = received
    earlier, later = np.searchsorted(ids, ordered).T
    first = first_copies(rows.to_sparse(), job.runner)
    equal = first[earlier] == first[later]
    copied = equal & (earlier != later)
    pairs = Pairs(np.searchsorted(later[~equal], np.arange(len(ids) + 1)), earlier[~equal])
    points = job.metric.prepare(rows, job.runner)
    found, distances, _ = verify(job.metric, points, points, pairs, job.request)
    return Links(
        ids[np.append(found.rows, earlier[copied])],
        ids[np.append(found.queries, later[copied])],
        np.append(1 - distances, np.full(copied.sum(), COPY)),
    )
