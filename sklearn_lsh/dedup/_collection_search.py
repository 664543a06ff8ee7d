"""Searches for duplicates among the rows that a Deduplicator holds, through their own index."""

from collections.abc import Iterator
from typing import TypeGuard

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.pairs import NO_ROWS
from sklearn_lsh._utils.rows import Rows, like
from sklearn_lsh.dedup._connected_components import NO_LINKS, Links
from sklearn_lsh.dedup._key_search import KeySearch, bucket_edges, short_keys
from sklearn_lsh.dedup._linkage import LINKERS, in_growing_blocks
from sklearn_lsh.dedup._row_store import (
    IN_MEMORY,
    Finder,
    NumberedIndex,
    PairSearch,
    RowStore,
    Wanted,
    entries_of,
)
from sklearn_lsh.index._answers import Request
from sklearn_lsh.index._index import Index
from sklearn_lsh.index.tables._buckets import MAX_ROWS
from sklearn_lsh.index.tables._search import LSHTables
from sklearn_lsh.neighbors._segment_search import search
from sklearn_lsh.neighbors._segments import Collection

#: A query with so many candidates finds the best of them sooner by the exact search.
_MANY_MATCHES = 2**10
_ROW, _HALF = np.uint64(MAX_ROWS), np.uint64(32)


def store_of(collection: Collection, request: Request, runner: Runner) -> RowStore:
    """Serve the rows of a collection by their numbers."""
    sizes = np.concatenate([entries_of(index.points.rows) for index in collection.indexes(runner)])
    return RowStore(
        collection.metric, request, collection.take, sizes, runner, collection.plan, IN_MEMORY
    )


def finder_of(collection: Collection, request: Request, runner: Runner) -> Finder:
    """Search the whole collection for some of its own rows."""
    return _finder(collection, store_of(collection, request, runner))


def _finder(collection: Collection, store: RowStore) -> Finder:
    indexes = [
        NumberedIndex(index, np.arange(start, start + len(index)), store.request)
        for index, start in zip(collection.indexes(), collection.starts, strict=False)
    ]

    def find(queries: np.ndarray, wanted: Wanted) -> Iterator[Links]:
        for index in indexes:
            yield from store.search(index, queries, wanted)

    return find


def link_newest(
    collection: Collection,
    n_old: int,
    linkage: str,
    leaders: np.ndarray,
    request: Request,
    runner: Runner,
) -> Links:
    """Extend the clusters of the first ``n_old`` rows by the others, and give the new links."""
    if n_old == len(collection):
        return NO_LINKS
    store, indexes = store_of(collection, request, runner), collection.indexes()
    pairs: PairSearch = store
    whole: Finder | None = _finder(collection, store)
    methods = [index.method for index in indexes]
    if _are_tables(methods) and _serve_newest(collection, indexes, n_old, request):
        rows, keys = _meeting(collection, methods, n_old)
        pairs = KeySearch(lambda numbers: keys[:, rows.searchsorted(numbers)], store)
        whole = whole if collection.plan.filtered else None
    else:
        rows = np.arange(len(collection))
    return LINKERS[linkage](pairs, rows[rows >= n_old], rows, leaders, whole, runner)


def _are_tables(methods: list) -> TypeGuard[list[LSHTables]]:
    """Tell whether all are tables in which a query has the keys that it would have as a row.

    Of our own hashers only those for metrics without a similarity treat queries otherwise.
    """
    return all(
        isinstance(method, LSHTables)
        and (method.coder.is_ours or not hasattr(method.coder.hasher, "transform_queries"))
        for method in methods
    )


def _serve_newest(
    collection: Collection, indexes: list[Index], n_old: int, request: Request
) -> bool:
    for index, start in zip(indexes, collection.starts, strict=False):
        if (first := max(n_old - start, 0)) < len(index):
            assert index.method
            if not index.method.serves(index.points[first : len(index)], request).all():
                return False
    return True


def _meeting(
    collection: Collection, methods: list[LSHTables], n_old: int
) -> tuple[np.ndarray, np.ndarray]:
    """Give the rows that may meet a new one in a bucket, and keys under which they do."""
    n_tables, n_rows = methods[0].L, len(collection)
    if not n_old and len(methods) == 1:
        rows = np.flatnonzero(methods[0].tables.colliding())
        keys, own = np.empty((n_tables, len(rows)), np.uint32), np.empty(n_rows, np.uint32)
        for number, table in enumerate(methods[0].tables.entries if len(rows) else ()):
            own[(table & _ROW).view(np.int64)] = table >> _HALF
            keys[number] = own[rows]
        return rows, keys

    new = short_keys(methods[0].coder, collection.take(np.arange(n_old, n_rows)), n_tables)
    buckets = [
        [
            (method.tables.entries[number], own, start)
            for method, start in zip(methods, collection.starts, strict=False)
        ]
        for number, own in enumerate(map(np.unique, new))
    ]
    written = np.full(n_rows, -1)

    def write(number: int) -> None:
        for table, own, start in buckets[number]:
            _write_keys(table, *bucket_edges(table, own), written[start : start + len(table)])

    for number in range(n_tables):
        write(number)
    written[n_old:] = 0
    rows = np.flatnonzero(written >= 0)
    # Where an old row meets no new one its key is of no use, and its number stands in.
    keys, stand_ins = np.empty((n_tables, len(rows)), np.uint32), rows * 0x9E3779B1
    for number in range(n_tables):
        written[rows] = stand_ins
        write(number)
        keys[number] = written[rows]
    return rows, keys


@kernel
def _write_keys(table: np.ndarray, starts: np.ndarray, ends: np.ndarray, keys: np.ndarray) -> None:
    """Give each row in some buckets its key."""
    last = np.uint64(len(keys) - 1)  # A mapped file is unchecked.
    for bucket in range(len(starts)):
        for entry in table[starts[bucket] : ends[bucket]]:
            keys[min(entry & _ROW, last)] = entry >> _HALF


def best_matches(
    collection: Collection, queries: Rows, request: Request, runner: Runner
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the queries that have a row within the radius, the nearest, and its similarity."""
    asked = np.flatnonzero(queries.to_sparse().sizes)
    if not len(asked) or not len(collection):
        return NO_ROWS, NO_ROWS, np.empty(0)
    methods = [index.method for index in collection.indexes(runner)]
    found, is_crowded = [], False

    def ask(block: np.ndarray, nearest: bool) -> int:
        if not len(block):
            return 0
        wish = Request(1) if nearest else request
        pairs, distances, _ = search(collection, queries[block], wish, runner.quiet, nearest)
        having = np.flatnonzero(pairs.sizes)
        having = having[distances[pairs.starts[having]] <= request.radius]
        best = pairs.starts[having]
        found.append((block[having], pairs.rows[best], 1 - distances[best]))
        return len(distances)

    def step(block: np.ndarray) -> None:
        nonlocal is_crowded
        if _are_tables(methods):
            is_many = (
                _bucket_sizes(methods, like(queries[block], collection.layout)) > _MANY_MATCHES
            )
            ask(block[is_many], nearest=True)
            ask(block[~is_many], nearest=False)
        elif ask(block, is_crowded) > _MANY_MATCHES * len(block) // 4:
            is_crowded = True

    in_growing_blocks(step, asked, len(collection), runner)
    asked, rows, similarity = map(np.concatenate, zip(*found, strict=True))
    return asked, rows, similarity


def _bucket_sizes(methods: list[LSHTables], queries: Rows) -> np.ndarray:
    """Give the size of each query's largest bucket."""
    sizes = np.zeros((methods[0].L, len(queries)), dtype=np.int64)
    keys = short_keys(methods[0].coder, queries, methods[0].L)
    for method in methods:
        for number, table in enumerate(method.tables.entries):
            starts, ends = bucket_edges(table, keys[number])
            sizes[number] += ends - starts
    return sizes.max(axis=0)
