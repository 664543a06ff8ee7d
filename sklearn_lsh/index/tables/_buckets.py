"""The buckets of LSH tables.

Table ``t`` is the sorted ``entries[t]``: one word for each row, with a 32-bit key above the row's
number. Keys are uniform, so a look-up is an interpolation search.
"""

from collections.abc import Iterator

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.mixing import STEP, constants, mix
from sklearn_lsh._utils.pairs import BUFFER, Pairs, buffered
from sklearn_lsh._utils.radix import group_by_bits
from sklearn_lsh._utils.rows import frozen

MAX_ROWS = 2**32 - 1
_ROW, _ONE = np.uint64(MAX_ROWS), np.uint64(1)
#: The digits of a key from the lowest, as the bits above each and the bits in it.
_DIGITS = ((21, 11), (10, 11), (0, 10))


@kernel
def _combine(codes: np.ndarray, weights: np.ndarray, keys: np.ndarray) -> None:
    length = len(weights)
    for table in range(len(keys)):
        for row in range(len(codes)):
            key = STEP
            for i in range(length):
                key += np.uint64(codes[row, np.uint64(table * length + i)]) * (weights[i] | _ONE)
            keys[table, row] = mix(key)


def table_keys(codes: np.ndarray, n_tables: int) -> np.ndarray:
    """Combine consecutive codes into 64-bit keys, of shape (n_tables, n_rows)."""
    keys = np.empty((n_tables, len(codes)), dtype=np.uint64)
    _combine(frozen(codes), constants(0, "keys", codes.shape[1] // n_tables), keys)
    return keys


def table_entries(keys: np.ndarray, first_row: int) -> np.ndarray:
    """Turn the keys of consecutive rows into entries."""
    return keys & ~_ROW | np.arange(first_row, first_row + keys.shape[1], dtype=np.uint64)


def sort_table(table: np.ndarray) -> None:
    """Sort entries that are in the order of their rows, 2 to 8 times as fast as NumPy does."""
    if len(table) < 2048:
        table.sort()
        return
    source, target = table.copy(), table
    ends = np.empty(2**11, dtype=np.int64)
    for skip, bits in _DIGITS:  # An odd number of passes ends in the table.
        group_by_bits(source, np.uint64(skip), bits, ends, target)
        source, target = target, source


def colliding_rows(table: np.ndarray) -> np.ndarray:
    """List the rows of a sorted table that share their key, in the table's order."""
    is_shared = np.zeros(len(table), dtype=bool)
    is_shared[1:] = table[1:] ^ table[:-1] <= _ROW
    is_shared[:-1] |= is_shared[1:]
    return (table[is_shared] & _ROW).view(np.int64)


@inline
def _first_at_least(table: np.ndarray, key: np.uint64) -> int:
    n = len(table)
    low = high = simd.scale_down(key, n)
    step = 8
    while low > 0 and table[low] >= key:
        high, low, step = low, max(low - step, 0), 4 * step
    while high < n and table[high] < key:
        low, high, step = high, min(high + step, n), 4 * step
    while low < high:
        middle = (low + high) >> 1
        below = table[middle] < key
        low, high = middle + 1 if below else low, high if below else middle
    return low


@kernel
def _gather(
    entries: np.ndarray,
    keys: np.ndarray,
    seen: np.ndarray,
    first: int,
    starts: np.ndarray,
    rows: np.ndarray,
) -> int:
    """List the distinct rows that share a key with each query; ``seen`` is a clear bit set."""
    n_tables, n_rows = entries.shape
    out = 0
    for query in range(first, keys.shape[1]):
        for t in range(n_tables):
            simd.prefetch(entries, t * n_rows + simd.scale_down(keys[t, query], n_rows))
        for t in range(n_tables):
            table, key = entries[t], keys[t, query] & ~_ROW
            at = _first_at_least(table, key)
            while at < n_rows and table[at] & ~_ROW == key:
                row = min(table[at] & _ROW, np.uint64(n_rows - 1))  # A mapped file is unchecked.
                word, bit = row >> np.uint64(6), np.uint64(1) << (row & np.uint64(63))
                rows[out] = row
                out += (seen[word] & bit) == 0
                seen[word] |= bit
                at += 1
        for i in range(starts[query - first], out):
            seen[rows[i] >> 6] = 0
        starts[query - first + 1] = out
        if out >= BUFFER:
            return query - first + 1
    return keys.shape[1] - first


class Tables:
    """Rows grouped by key, in each of several tables."""

    def __init__(self, entries: np.ndarray) -> None:
        self.entries = frozen(entries)

    @classmethod
    def sort(cls, entries: np.ndarray, runner: Runner) -> "Tables":
        """Build tables from entries in the order of their rows, which are sorted in place."""
        runner.for_size(10 * entries.size).map(sort_table, list(entries), "Sorting tables")
        return cls(entries)

    def candidates(self, keys: np.ndarray) -> Iterator[Pairs]:
        """Find the rows that share a key with each query."""
        n_rows = self.entries.shape[1]
        seen = np.zeros(n_rows // 64 + 1, dtype=np.uint64)
        return buffered(
            lambda *buffer: _gather(self.entries, keys, seen, *buffer), keys.shape[1], n_rows
        )

    def colliding(self) -> np.ndarray:
        """Mark the rows that share a key with another row."""
        marks = np.zeros(self.entries.shape[1], dtype=bool)
        for table in self.entries:
            marks[colliding_rows(table)] = True
        return marks
