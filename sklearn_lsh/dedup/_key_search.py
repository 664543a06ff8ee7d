"""Similar pairs among the rows that share a key in some LSH table.

Most buckets are small, and their pairs are verified one by one. In a large bucket, as when the
copies of two similar forms meet, an exact search rules out nearly all pairs unseen.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from sklearn_lsh._utils.blocks import SERIAL, even_blocks, weighted_blocks
from sklearn_lsh._utils.pairs import BUFFER, NO_ROWS, is_among
from sklearn_lsh._utils.rows import Rows, starts_of, take_runs
from sklearn_lsh.dedup._connected_components import Links
from sklearn_lsh.dedup._row_store import Finder, RowStore, Wanted
from sklearn_lsh.index._coder import Coder
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.index.tables._buckets import MAX_ROWS, Tables, table_keys

#: A bucket of more rows than this is large.
LARGE_BUCKET = 256
#: Indexing a row for the exact search costs no more than verifying so many pairs.
_BUILD_PAIRS = 32
#: For each row that it holds, that search is at least so many times cheaper than verifying.
_EXACT_SAVING = 16
#: The keys that are read at a time.
_KEYS = 2**22
#: The entries of the queries that one thread answers at a time.
_BLOCK_ENTRIES = 2**20
#: The pairs that are verified before the clusters are first looked at again.
_FIRST_PAIRS = 2**10
_ROW, _HALF = np.uint64(MAX_ROWS), np.uint64(32)


def short_keys(coder: Coder, rows: Rows, n_tables: int) -> np.ndarray:
    """Give the 32 bits of each key that a table keeps, of shape (n_tables, n_rows)."""
    keys = np.empty((n_tables, len(rows)), dtype=np.uint32)
    for block in coder.blocks(rows):
        keys[:, block] = table_keys(coder.codes(rows[block]), n_tables) >> _HALF
    return keys


def _widened(keys: np.ndarray) -> np.ndarray:
    return keys.astype(np.uint64) << _HALF


def bucket_edges(table: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give where the bucket of each short key starts and ends in a sorted table."""
    wide = _widened(keys)
    return table.searchsorted(wide), table.searchsorted(wide | _ROW, "right")


def bucket_entries(table: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Give the entries of a sorted table that have any of some short keys."""
    edges = np.column_stack(bucket_edges(table, np.unique(keys))).ravel()
    return table[take_runs(edges, np.arange(0, len(edges), 2))[1]]


@dataclass(frozen=True)
class KeySearch:
    """Finds the similar pairs that share a key, and no others."""

    #: Gives the short keys of some sorted rows, of shape (n_tables, n_rows).
    keys: Callable[[np.ndarray], np.ndarray]
    store: RowStore

    def among(self, rows: np.ndarray) -> Finder:
        """Enter some rows in tables."""
        return _Buckets(self, rows).find if len(rows) else lambda queries, wanted: iter(())


class _Buckets:
    """Tables of some rows, in which a row goes by its position among them."""

    def __init__(self, search: KeySearch, rows: np.ndarray) -> None:
        self.keys, self.store, self.rows = search.keys, search.store, rows
        n_tables = len(self.keys(rows[:1]))
        self.step = _KEYS // n_tables
        entries = np.empty((n_tables, len(rows)), dtype=np.uint64)
        for block in even_blocks(len(rows), self.step):
            entries[:, block] = _widened(self.keys(rows[block]))
        entries |= np.arange(len(rows), dtype=np.uint64)
        self.tables = Tables.sort(entries, self.store.runner.quiet)
        #: For each table, the keys of its large buckets.
        self.large = [_large_keys(table) for table in entries]

    def find(self, queries: np.ndarray, wanted: Wanted) -> Iterator[Links]:
        for block in even_blocks(len(queries), self.step):
            asked = queries[block]
            keys = self.keys(asked)
            lowest, largest, listed = self._large_buckets(keys)
            few = np.flatnonzero(largest == 0)
            yield from self._verify_on_threads(asked[few], keys[:, few], wanted)
            is_left = largest > 0
            for group, met in self._crowds(keys, lowest, largest, listed):
                is_left[group] = False
                yield from self._search_exactly(asked[group], self.rows[met], wanted)
            yield from self._verify_each(asked[is_left], keys[:, is_left], wanted, self.store)

    def _verify_on_threads(
        self, asked: np.ndarray, keys: np.ndarray, wanted: Wanted
    ) -> Iterator[Links]:
        """Answer queries whose buckets are all small, so that a block has few candidates."""
        store = replace(self.store, runner=SERIAL)

        def answer(block: slice) -> Links:
            return Links.stack(self._verify_each(asked[block], keys[:, block], wanted, store))

        blocks = weighted_blocks(starts_of(store.sizes[asked]), _BLOCK_ENTRIES, 256)
        return self.store.runner.quiet.stream(answer, blocks, total=len(blocks))

    def _verify_each(
        self, asked: np.ndarray, keys: np.ndarray, wanted: Wanted, store: RowStore
    ) -> Iterator[Links]:
        """Verify the candidates in growing parts, as the first few may settle all the others."""
        done, size = 0, _FIRST_PAIRS
        for pairs in self.tables.candidates(np.ascontiguousarray(_widened(keys))):
            queries, rows = asked[done + pairs.queries], self.rows[pairs.rows]
            done, start = done + pairs.n_queries, 0
            while start < len(rows):
                part = slice(start, start + size)
                if (keep := wanted(queries[part], rows[part])).any():
                    yield store.verify(queries[part][keep], rows[part][keep])
                start, size = part.stop, min(4 * size, BUFFER)

    def _large_buckets(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
        """Of its large buckets give each query's lowest row and largest size; sum all sizes."""
        lowest = np.full(keys.shape[1], MAX_ROWS, dtype=np.uint64)
        largest, listed = np.zeros(keys.shape[1], dtype=np.int64), 0
        for table, large, own in zip(self.tables.entries, self.large, keys, strict=True):
            if len(inside := np.flatnonzero(is_among(own, large))):
                starts, ends = bucket_edges(table, own[inside])
                lowest[inside] = np.minimum(lowest[inside], table[starts] & _ROW)
                largest[inside] = np.maximum(largest[inside], ends - starts)
                listed += int((ends - starts).sum())
        return lowest, largest, listed

    def _crowds(
        self, keys: np.ndarray, lowest: np.ndarray, largest: np.ndarray, listed: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Give the groups of queries that are worth an exact search, and the rows they meet."""
        if not len(inside := np.flatnonzero(largest)):
            return
        # The buckets of filled-in forms overlap in every way, and make no groups.
        met = self._met(keys[:, inside])
        if listed > len(met) * (_BUILD_PAIRS + len(inside) / _EXACT_SAVING):
            yield inside, met
            return
        inside = inside[np.argsort(lowest[inside], kind="stable")]
        for group in np.split(inside, np.flatnonzero(np.diff(lowest[inside])) + 1):
            if len(group) < _BUILD_PAIRS:
                continue
            met = self._met(keys[:, group])
            if largest[group].sum() > len(met) * (_BUILD_PAIRS + len(group) / _EXACT_SAVING):
                yield group, met

    def _met(self, keys: np.ndarray) -> np.ndarray:
        marks = np.zeros(len(self.rows), dtype=bool)
        for table, own in zip(self.tables.entries, keys, strict=True):
            marks[(bucket_entries(table, own) & _ROW).view(np.int64)] = True
        return np.flatnonzero(marks)

    def _search_exactly(
        self, asked: np.ndarray, rows: np.ndarray, wanted: Wanted
    ) -> Iterator[Links]:
        for links in replace(self.store, plan=Plan()).among(rows)(asked, wanted):
            for block in even_blocks(len(links.later), self.step // 2):
                part = links.take(np.arange(block.start, block.stop))
                ends, which = np.unique(np.append(part.earlier, part.later), return_inverse=True)
                keys, (earlier, later) = self.keys(ends), which.reshape(2, -1)
                yield part.take((keys[:, earlier] == keys[:, later]).any(axis=0))


def _large_keys(table: np.ndarray) -> np.ndarray:
    if len(table) <= LARGE_BUCKET:
        return NO_ROWS
    inside = table[LARGE_BUCKET:][table[LARGE_BUCKET:] ^ table[:-LARGE_BUCKET] <= _ROW]
    return np.unique((inside >> _HALF).astype(np.uint32))
