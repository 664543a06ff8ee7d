"""LSH tables, or banding (Indyk and Motwani): L tables, each keyed by K hashes.

Table ``t`` is the sorted ``entries[t]``: one word for each row, with a 32-bit key above the row's
number. Keys are uniform, so a look-up is an interpolation search. Where it pays, a b-bit sketch
of the same codes filters the candidates. Planned tables hand a query to the exact search if rows
as far as those that it found would be missed too often.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.mixing import STEP, constants, mix
from sklearn_lsh._utils.pairs import BUFFER, Pairs, buffered
from sklearn_lsh._utils.radix import group_by_bits
from sklearn_lsh._utils.rows import Rows, aligned_zeros, frozen, like
from sklearn_lsh._utils.state import stored_array
from sklearn_lsh.index._answers import STEPS, Answers, Request, select
from sklearn_lsh.index._base import HashedMethod
from sklearn_lsh.index._coder import Coder, bits_allowed
from sklearn_lsh.index._hamming_scan import sketch_distances
from sklearn_lsh.index._interleaved_codes import STRIDE
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.index._stopping_rule import Shortlist, bit_recall, is_few, verify_in_rounds
from sklearn_lsh.metrics._base import Metric, Points

MAX_ROWS = 2**32 - 1
_ROW, _ONE = np.uint64(MAX_ROWS), np.uint64(1)
#: The digits of a key from the lowest, as the bits above each and the bits in it.
_DIGITS = ((21, 11), (10, 11), (0, 10))
#: The stopping rule looks at so many of a query's neighbours.
_RULE_RANKS = 5
_UNCOUNTED = np.empty((0, 3))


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


#: The steps that it takes to enter a row in a table, to look a key up, and to list and to
#: filter a candidate.
ENTER_COST, LOOKUP_COST, LIST_COST, FILTER_COST = 20.0, 60.0, 5.0, 10.0


#: The bits of the sketch that filters the candidates of tables.
FILTER_BITS = 512
#: The share of the allowed misses of a radius search that this filter may cause.
FILTER_SHARE = 0.1


def split_recall(recall: float, filtered: bool) -> tuple[float, float]:
    """Give the recalls that tables and their filter must each keep in a radius search."""
    of_filter = 1 - FILTER_SHARE * (1 - recall) if filtered else 1.0
    return recall / of_filter, of_filter


def table_recalls(
    coder: Coder, metric: Metric, queries: Rows, distances: np.ndarray, K: Any, L: Any
) -> Any:
    """Give each query's expected recall, at worst, from the sorted distances of its neighbours.

    A few of them stand for the nearer ones. The result has a row for each K and L, if many.
    """
    k = distances.shape[1]
    ends = np.unique(np.ceil(np.linspace(0, k, _RULE_RANKS + 1)).astype(np.int64))
    return sum(
        coder.table_recall(coder.least_agreement(queries, metric, distances[:, end - 1]), K, L) * n
        for end, n in zip(ends[1:], np.diff(ends) / k, strict=True)
    )


def falls_short(plan: Plan, metric: Metric, queries: Rows, answers: Answers, k: int) -> np.ndarray:
    """Apply the stopping rule of tables. Those that the user set need only find k rows."""
    is_short = answers.pairs.sizes < k
    if plan.recall is None or is_short.all():
        return is_short
    assert plan.coder
    distances = answers.distances.take(answers.pairs.starts[:-1, None] + np.arange(k), mode="clip")
    recalls = table_recalls(plan.coder, metric, queries, distances, plan.K, plan.L)
    return is_short | (recalls < plan.recall)


@dataclass(frozen=True, eq=False)
class LSHTables(HashedMethod):
    """Proposes the rows that share a key with the query."""

    tables: Tables
    #: The filter's sketch of each row, or of none.
    words: np.ndarray
    #: The requests that the tables are known to serve, or not, whatever the query.
    _served: dict[Request, bool] = field(default_factory=dict, init=False)

    @property
    def L(self) -> int:
        """The number of tables."""
        return len(self.tables.entries)

    @classmethod
    def build(cls, metric: Metric, points: Points, plan: Plan, runner: Runner) -> Self:
        coder, rows = plan.coder, points.rows
        assert coder and plan.L
        entries = np.empty((plan.L, len(rows)), dtype=np.uint64)
        words = aligned_zeros((len(rows) if plan.filtered else 0, STRIDE))

        def enter(block: slice) -> None:
            codes = coder.codes(rows[block])
            entries[:, block] = table_entries(table_keys(codes, len(entries)), block.start)
            if plan.filtered:
                words[block] = coder.to_words(codes[:, :FILTER_BITS])

        runner.for_size(coder.cost(rows) * len(rows)).map(enter, coder.blocks(rows), "Hashing")
        return cls(metric, points, plan, Tables.sort(entries, runner), frozen(words))

    def cache(self) -> dict[str, Any]:
        return {"kind": "tables-1", "entries": self.tables.entries, "words": self.words}

    @classmethod
    def read_cache(cls, cache: dict[str, Any], plan: Plan, n_rows: int) -> tuple[Any, ...] | None:
        if cache.get("kind") != "tables-1":
            return None
        # Any bits will do in these two: the kernels clamp the row numbers that they read.
        entries = stored_array(cache["entries"], "entries", np.uint64, plan.L, n_rows)
        words = stored_array(cache["words"], "words", np.uint64, n_rows * plan.filtered, STRIDE)
        return Tables(entries), frozen(words)

    def serves(self, queries: Points, request: Request) -> np.ndarray:
        if self.plan.recall is None:
            return super().serves(queries, request)
        if request.k:
            return np.full(len(queries), self.plan.k > 0 and is_few(request.k, len(self.points)))
        least = self.coder.least_agreement(queries.rows, self.metric, request.radius)
        needed, _ = split_recall(self.plan.recall, self.plan.filtered)
        return self.coder.table_recall(least, self.plan.K or 1, self.L) >= needed - 1e-12

    def search_one(self, row: Rows, request: Request) -> Answers | None:
        # Python's overhead is nearly all of the time, and blocks and counts would double it.
        if self.plan.filtered:
            return None
        query = self.metric.prepare(like(row, self.points.rows))
        if not (self._served.get(request) or self._serves_one(query, request)):
            return None
        keys = table_keys(self.coder.codes(query.rows, queries=True), self.L)
        pairs = next(self.tables.candidates(keys))
        if not request.k <= len(pairs.rows) <= 1024:  # Past that, the metric's bounds pay.
            return None
        distances = self.metric.distances(query, self.points, pairs)
        answers = Answers(*select(pairs, distances, request), _UNCOUNTED)
        is_planned = request.k and self.plan.recall is not None
        return None if is_planned and self.falls_short(query, answers, request.k)[0] else answers

    def falls_short(self, queries: Points, answers: Answers, k: int) -> np.ndarray:
        return falls_short(self.plan, self.metric, queries.rows, answers, k)

    def _serves_one(self, query: Points, request: Request) -> bool:
        is_served, coder, is_general = bool(self.serves(query, request)[0]), self.coder, True
        if not request.k and self.plan.recall is not None and coder.envelope is None:
            least = coder.hasher._least_agreement(query.rows, self.metric.reach(request.radius))
            is_general = np.ndim(least) == 0
        if is_general and len(self._served) < 64:
            self._served[request] = is_served
        return is_served

    def collisions(self, queries: Rows) -> Iterator[tuple[slice, Pairs, np.ndarray]]:
        """Give groups of queries, the rows that they meet and, with a filter, the bits between."""
        for block in self.coder.blocks(queries):
            codes, done = self.coder.codes(queries[block], queries=True), 0
            words = self.coder.to_words(codes[:, :FILTER_BITS]) if self.plan.filtered else None
            for pairs in self.tables.candidates(table_keys(codes, self.L)):
                first, done = done, done + pairs.n_queries
                if words is None:
                    bits = np.zeros(len(pairs.rows), dtype=np.int64)
                else:
                    bits = sketch_distances(words[first:done], self.words, pairs)
                yield slice(block.start + first, block.start + done), pairs, bits

    def candidates(self, queries: Points, request: Request, steps: np.ndarray) -> Iterator[Pairs]:
        steps += self.coder.cost(queries.rows) + LOOKUP_COST * self.L
        for group, pairs, bits in self.collisions(queries.rows):
            steps[group] += pairs.sizes * (LIST_COST + FILTER_COST * self.plan.filtered)
            if self.plan.filtered:
                recall = split_recall(self.plan.recall or 1.0, True)[1]
                cuts = self._bits_allowed(queries[group], request.radius, recall)
                pairs = pairs.where(bits <= cuts[pairs.queries])
            yield pairs

    def search(self, queries: Points, request: Request) -> Answers:
        if not (request.k and self.plan.filtered):
            return super().search(queries, request)
        parts = [
            self._filtered_nearest(queries[group], pairs, bits, request.k)
            for group, pairs, bits in self.collisions(queries.rows)
        ]
        answers = Answers.stack(parts)
        answers.effort[:, STEPS] += self.coder.cost(queries.rows) + LOOKUP_COST * self.L
        return answers

    def _filtered_nearest(self, queries: Points, pairs: Pairs, bits: np.ndarray, k: int) -> Answers:
        shortlist = Shortlist(self.metric, queries, self.points, k)
        shortlist.steps[:] += pairs.sizes * (LIST_COST + FILTER_COST)
        recall = bit_recall(bit_recall(self.plan.recall or 1.0))
        verify_in_rounds(
            shortlist, pairs, bits, lambda: self._bits_allowed(queries, shortlist.radii, recall)
        )
        return shortlist.answers()

    def _bits_allowed(self, queries: Points, radii: Any, recall: float) -> np.ndarray:
        least = self.coder.least_bit_agreement(queries.rows, self.metric, radii)
        return bits_allowed(least, min(self.coder.n_hashes, FILTER_BITS), recall)
