"""From partitions to pairs of rows that share a key."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_lsh._utils.fingerprints import fingerprints
from sklearn_lsh._utils.mixing import constants
from sklearn_lsh._utils.rows import Rows, starts_of
from sklearn_lsh.dask._exchange import by_receiver, pack, spread, unpack
from sklearn_lsh.dask._links import COPY
from sklearn_lsh.dask._planning import POSITION, POSITION_BITS, Job
from sklearn_lsh.dedup._connected_components import Links
from sklearn_lsh.index._distinct import first_copies
from sklearn_lsh.index.tables._buckets import colliding_rows, sort_table, table_entries, table_keys

#: The bytes that one row sends for one table: the key, its position and its stamp.
KEY_BYTES = 16
#: A row by its id. The stamp is 32 bits of its fingerprint, so copies have equal stamps.
MEMBER = np.dtype([("id", np.int64), ("stamp", np.uint32)])
_HALF = np.uint64(32)


class PartitionSummary(NamedTuple):
    """What stays behind from the first reading of a partition."""

    size: int
    #: From the first copy in the partition to each of the others, which take no further part.
    copies: Links
    #: The positions of the rows for which no tables keep the recall.
    hard: np.ndarray


class LargeBuckets(NamedTuple):
    """The members of large buckets and the key of each, by bucket and then in order of id."""

    keys: np.ndarray
    members: np.ndarray


def hash_partition(
    job: Job, partition: Any, number: int, n_receivers: int
) -> tuple[PartitionSummary, pd.DataFrame]:
    """Set the copies and empty rows aside, and send each key of the others to its receiver."""
    rows = job.reader.rows(partition)
    if len(rows) > POSITION:
        raise ValueError(f"A partition holds at most {POSITION:,} rows; repartition X.")
    entries, positions = rows.to_sparse(), np.arange(len(rows))
    prints = fingerprints(entries, job.runner)
    first = first_copies(entries, job.runner, prints)
    repeated = np.flatnonzero((first != positions) & (entries.sizes > 0))
    distinct = np.flatnonzero((first == positions) & (entries.sizes > 0))
    base = number << POSITION_BITS
    copies = Links(base + first[repeated], base + repeated, np.full(len(repeated), COPY))
    if job.plan.algorithm != "tables" or not len(distinct):
        return PartitionSummary(len(rows), copies, distinct), pack({})

    summary = PartitionSummary(len(rows), copies, distinct[:0])
    rows = rows if len(distinct) == len(rows) else rows[distinct]
    keys, stamps = _keys(rows, job), prints[distinct].astype(np.uint32)
    tags = np.tile(stamps.astype(np.int64) << POSITION_BITS | distinct, len(keys))
    keys = keys.ravel()
    parcels = {to: (base, keys[at], tags[at]) for to, at in by_receiver(spread(keys, n_receivers))}
    return summary._replace(hard=distinct[~_is_served(rows, job)]), pack(parcels)


def _keys(rows: Rows, job: Job) -> np.ndarray:
    """Give keys of shape (L, n_rows), salted so that those of two tables never meet.

    All 64 bits are kept. With the 32 of a table in memory, each of a billion rows would meet a
    stranger by chance in every fourth table.
    """
    coder, n_tables = job.plan.coder, job.plan.L
    assert coder and n_tables
    salts = constants(0, "tables", n_tables)[:, None]
    return np.hstack(
        job.runner.map(
            lambda block: table_keys(coder.codes(rows[block]), n_tables) ^ salts, coder.blocks(rows)
        )
    )


def _is_served(rows: Rows, job: Job) -> np.ndarray:
    """Mark the rows that the tables pair with each similar row at the promised recall."""
    plan = job.plan
    assert plan.coder and plan.K and plan.L
    if plan.recall is None:
        return np.ones(len(rows), dtype=bool)
    least = plan.coder.least_agreement(rows, job.metric, job.request.radius)
    return plan.coder.table_recall(least, plan.K, plan.L) >= plan.recall - 1e-12


def pair_buckets(frame: pd.DataFrame, largest: float) -> tuple[np.ndarray, LargeBuckets]:
    """Give pairs of members that share a key, of shape (n_pairs, 2), the earlier first.

    A copy is paired with its first alone. So is each member of a bucket that has more than
    ``largest`` distinct rows; those are also given back, to be settled later.
    """
    keys, members = _colliding(unpack(frame))
    stamped = run_begins(keys) << 32 | members["stamp"]
    by_stamp = np.argsort(stamped, kind="stable")
    first = np.empty_like(by_stamp)
    first[by_stamp] = by_stamp[run_begins(stamped[by_stamp])]
    is_first = first == np.arange(len(keys))
    copies = np.column_stack([members[first[~is_first]], members[~is_first]])

    keys, members = keys[is_first], members[is_first]
    begins = run_begins(keys)
    is_large = np.bincount(begins)[begins] > largest
    before = np.arange(len(keys)) - begins
    pairs = pair_with(members, begins, np.where(is_large, np.minimum(before, 1), before))
    return distinct_pairs(np.concatenate([copies, pairs])), LargeBuckets(
        keys[is_large], members[is_large]
    )


def distinct_pairs(pairs: np.ndarray) -> np.ndarray:
    """Keep one of each pair, in order of the later row and then of the earlier."""
    order = np.lexsort(pairs["id"].T)
    is_new = run_begins(*pairs["id"].take(order, axis=0).T) == np.arange(len(order))
    return pairs.take(order[is_new], axis=0)


def _colliding(parcels: list[tuple[int, np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """Drop nearly all keys that occur once, and group the rest by key, in order of id."""
    if not parcels:
        return np.empty(0, dtype=np.uint64), np.empty(0, dtype=MEMBER)
    bases, key_parts, tag_parts = zip(*sorted(parcels, key=lambda parcel: parcel[0]), strict=True)
    keys = np.concatenate(key_parts)
    # A table sorts by the upper half, and that chose this receiver. So the halves change places.
    keys = keys << _HALF | keys >> _HALF
    table = table_entries(keys[None], 0)[0]
    sort_table(table)
    kept = colliding_rows(table)
    kept = kept[np.argsort(keys[kept], kind="stable")]
    owners = np.searchsorted(np.cumsum([len(part) for part in key_parts]), kept, side="right")
    tags, members = np.concatenate(tag_parts)[kept], np.empty(len(kept), dtype=MEMBER)
    members["id"] = np.array(bases)[owners] + (tags & POSITION)
    members["stamp"] = tags >> POSITION_BITS & POSITION
    return keys[kept], members


def run_begins(*columns: np.ndarray) -> np.ndarray:
    """Give, for each position, where its run of equal values in all columns begins."""
    begins = np.arange(len(columns[0]))
    begins[1:][np.logical_and.reduce([column[1:] == column[:-1] for column in columns])] = 0
    return np.maximum.accumulate(begins)


def pair_with(members: np.ndarray, begins: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Pair member ``i`` with the ``counts[i]`` members from ``begins[i]`` on."""
    starts = starts_of(counts)
    partners = np.arange(starts[-1]) + np.repeat(begins - starts[:-1], counts)
    return np.column_stack([members.take(partners), np.repeat(members, counts)])
