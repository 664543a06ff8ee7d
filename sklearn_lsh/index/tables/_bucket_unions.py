"""The candidates of LSH tables as bitmaps, for callers that count them and never list them.

A large bucket becomes a bitmap once for all the queries that meet it, so a query pays about a
nanosecond for 256 rows, however many of them collide.
"""

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.pairs import Pairs

#: The lower half of an entry, which holds a row's or a query's number.
_NUMBER = np.uint64(2**32 - 1)
_ONE = np.uint64(1)


@inline
def _first_above(entries: np.ndarray, low: int, bound: np.uint64) -> int:
    """Find the first entry from ``low`` on that exceeds ``bound``, by galloping."""
    high, step = low, 1
    while high < len(entries) and entries[high] <= bound:
        low, high, step = high + 1, min(high + step, len(entries)), 2 * step
    while low < high:
        middle = (low + high) >> 1
        below = entries[middle] <= bound
        low, high = middle + 1 if below else low, high if below else middle
    return low


@inline
def _mark(bucket: np.ndarray, last_row: np.uint64, bitmap: np.ndarray) -> None:
    for i in range(len(bucket)):
        row = min(bucket[i] & _NUMBER, last_row)  # A mapped file is unchecked.
        bitmap[row >> np.uint64(6)] |= _ONE << (row & np.uint64(63))


@kernel
def _unite(
    tables: np.ndarray,
    asked: np.ndarray,
    shared: np.ndarray,
    bitmaps: np.ndarray,
    sizes: np.ndarray,
) -> None:
    """Join each table with the queries' sorted entries, ``asked``; ``shared`` is one bitmap."""
    last_row, n_words = np.uint64(tables.shape[1] - 1), len(shared)
    for t in range(len(tables)):
        table, queries, first, end = tables[t], asked[t], 0, 0
        while first < len(queries):
            key = queries[first] & ~_NUMBER
            last = _first_above(queries, first, key | _NUMBER)
            start = _first_above(table, end, key - _ONE) if key else 0
            end = _first_above(table, start, key | _NUMBER)
            bucket, group, first = table[start:end], queries[first:last], last
            if 8 * len(bucket) * (len(group) - 1) <= n_words * (len(group) + 1):
                for i in range(len(group)):
                    _mark(bucket, last_row, bitmaps[group[i] & _NUMBER])
                continue
            for word in range(n_words):
                shared[word] = 0
            _mark(bucket, last_row, shared)
            for i in range(len(group)):
                bitmap = bitmaps[group[i] & _NUMBER]
                for word in range(n_words):
                    bitmap[word] |= shared[word]
    for query in range(len(bitmaps)):
        size = 0
        for word in range(n_words):
            size += simd.popcount(bitmaps[query, word])
        sizes[query] = size


class BucketUnions:
    """For each query, the rows that share a key with it in any table."""

    def __init__(self, tables: np.ndarray, asked: np.ndarray) -> None:
        """Take the sorted entries of the rows, and the entries of the queries, table by table."""
        n_queries, n_words = asked.shape[1], tables.shape[1] // 64 + 1
        self._bitmaps = np.zeros((n_queries, n_words), dtype=np.uint64)
        #: The number of distinct candidates of each query.
        self.sizes = np.empty(n_queries, dtype=np.int64)
        shared = np.empty(n_words, dtype=np.uint64)
        _unite(tables, np.sort(asked, axis=1), shared, self._bitmaps, self.sizes)

    def holds(self, queries: np.ndarray, pairs: Pairs) -> np.ndarray:
        """Mark the pairs whose row is a candidate; list ``i`` belongs to ``queries[i]``."""
        words = self._bitmaps[queries[pairs.queries], pairs.rows >> 6]
        return (words >> (pairs.rows & 63).astype(np.uint64) & _ONE).astype(bool)
