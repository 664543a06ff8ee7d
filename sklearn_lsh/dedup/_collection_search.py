"""Searches for duplicates among the rows that a Deduplicator holds, through their own index."""

from collections.abc import Iterator
from typing import TypeGuard

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.pairs import NO_ROWS
from sklearn_lsh._utils.rows import Rows, SparseRows, like
from sklearn_lsh.dedup._connected_components import NO_LINKS, Links
from sklearn_lsh.dedup._key_search import KeySearch, bucket_edges, bucket_entries, short_keys
from sklearn_lsh.dedup._linkage import LINKERS, in_growing_blocks
from sklearn_lsh.dedup._row_store import Finder, PairSearch, RowStore, Wanted, wanted_links
from sklearn_lsh.index._answers import Request
from sklearn_lsh.index._index import Index
from sklearn_lsh.index._lsh_tables import MAX_ROWS, LSHTables
from sklearn_lsh.neighbors._segment_search import search
from sklearn_lsh.neighbors._segments import Collection

#: The rows are in memory, so an index of a part of them may be large.
_MOST_ENTRIES = 2**26
#: A query with so many candidates finds the best of them sooner by the exact search.
_MANY_MATCHES = 2**10
_ROW, _HALF = np.uint64(MAX_ROWS), np.uint64(32)


def finder_of(collection: Collection, request: Request, runner: Runner) -> Finder:
    """Search the whole collection for some of its own rows."""

    def find(queries: np.ndarray, wanted: Wanted) -> Iterator[Links]:
        answers = search(collection, collection.take(queries), request, runner.quiet)
        yield wanted_links(answers, queries, answers.pairs.rows, wanted)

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
    indexes, plan = collection.indexes(runner), collection.plan
    sizes = np.concatenate([_sizes(index.points.rows) for index in indexes])
    store = RowStore(
        collection.metric, request, collection.take, sizes, runner, plan, _MOST_ENTRIES
    )
    pairs: PairSearch = store
    whole: Finder | None = finder_of(collection, request, runner)
    methods = [index.method for index in indexes]
    if _are_tables(methods) and _serve_newest(collection, indexes, n_old, request):
        rows, keys = _meeting(collection, methods, n_old)
        pairs = KeySearch(lambda numbers: keys[:, rows.searchsorted(numbers)], store)
        whole = whole if plan.filtered else None
    else:
        rows = np.arange(len(collection))
    return LINKERS[linkage](pairs, rows[rows >= n_old], rows, leaders, whole, runner)


def _sizes(rows: Rows) -> np.ndarray:
    return rows.sizes if isinstance(rows, SparseRows) else np.full(len(rows), rows.n_features)


def _are_tables(methods: list) -> TypeGuard[list[LSHTables]]:
    """Tell whether all are tables in which a query has the keys that it would have as a row."""
    return all(
        isinstance(method, LSHTables) and not hasattr(method.coder.hasher, "transform_queries")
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
    marks, met = np.arange(n_rows) >= n_old, []
    for number, own in enumerate(new):
        for method, start in zip(methods, collection.starts, strict=False):
            entries = bucket_entries(method.tables.entries[number], own)
            # A mapped file is unchecked.
            found = start + np.minimum(entries & _ROW, len(method.points) - 1).astype(np.int64)
            marks[found] = True
            met.append((number, found, (entries >> _HALF).astype(np.uint32)))
    rows, positions = np.flatnonzero(marks), np.cumsum(marks) - 1
    # Where an old row meets no new one its key is of no use, and its number stands in.
    keys = np.tile(rows.astype(np.uint32) * np.uint32(0x9E3779B1), (n_tables, 1))
    for number, found, own in met:
        keys[number, positions[found]] = own
    return rows, keys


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
