"""Exact Hamming search among codes, by a bitmap index over five bits of each code.

For each column and each value of those bits, a tile of 512 rows has a plane that marks the rows
with that value. A query adds up one plane for each column, which bounds the agreements of every
row from above. Where chance agreements would blur that bound, rows are searched as sets.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.blocks import even_blocks
from sklearn_lsh._utils.heap import offer
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.mixing import choose_rows
from sklearn_lsh._utils.pairs import BUFFER, Pairs, buffered
from sklearn_lsh._utils.rows import DenseRows, aligned_zeros
from sklearn_lsh.index._answers import Request
from sklearn_lsh.index._collector import Allowed
from sklearn_lsh.index._costs import BITMAPS
from sklearn_lsh.index._method import ExactMethod
from sklearn_lsh.index.exact.set_overlap._bit_sliced_counters import (
    GROUP,
    TILE,
    WORDS,
    add_planes,
    at_least,
    clear,
    highest,
)
from sklearn_lsh.index.exact.set_overlap._search import SetOverlapSearch
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.metrics._byte_fingerprints import Fingerprinted, count_unequal, limit_for
from sklearn_lsh.metrics._hamming import DenseHamming, Hamming, most_unequal, with_bytes

#: The planes of one column, at most.
_VALUES = 32
#: The queries that visit each tile together, and the pairs that one call of a kernel covers.
_QUERIES, _PAIRS = 1024, 2**29
#: With fewer non-zero values than this share, the sets are smaller than the rows are long.
_LEAST_FILLED = 0.3


class _Scan(NamedTuple):
    """The index, and the scratch arrays of one thread."""

    #: Of shape (n_tiles, (n_columns * n_values + 1) * WORDS). The last plane is empty.
    planes: np.ndarray
    n_columns: int
    n_values: int
    #: Offsets in a tile: of each column's first plane, and of one query's, padded with the last.
    firsts: np.ndarray
    chosen: np.ndarray
    counter: np.ndarray
    #: A bit for each allowed row.
    allowed: np.ndarray


@kernel
def _draw_planes(prints: np.ndarray, n_columns: int, n_values: int, planes: np.ndarray) -> None:
    for row in range(len(prints)):
        words, word = planes[row // TILE], row % TILE // 64
        bit = np.uint64(1) << np.uint64(row % 64)
        for column in range(n_columns):
            plane = column * n_values + (np.int64(prints[row, column]) & (n_values - 1))
            words[plane * WORDS + word] |= bit


@inline
def _visit(
    queries: Fingerprinted,
    query: int,
    rows: Fingerprinted,
    first_row: int,
    marks: np.ndarray,
    best: np.ndarray,
    found: np.ndarray,
    size: int,
) -> int:
    """Offer the marked rows of a tile to a query's heap, and give its new size."""
    for word in range(WORDS):
        left = marks[word]
        while left:
            row = first_row + 64 * word + simd.lowest_bit(left)
            left &= left - np.uint64(1)
            if row < len(rows.values):
                most = limit_for(best, found, size, row, rows.values.shape[1])
                count = count_unequal(queries, query, rows, row, most)
                if count <= most:
                    size = offer(best, found, size, count, row)
    return size


@inline
def _fetch(planes: np.ndarray, n_queries: int, scan: _Scan) -> None:
    """Read a tile in order if the queries will need most of it; at random it takes far longer."""
    read = np.uint64(0)
    for at in range(0, len(planes) if 4 * n_queries >= scan.n_values else 0, WORDS):
        read |= planes[at]
    scan.counter[0] = read  # Keeps the loads, which unlike prefetches are never dropped.


@inline
def _count(prints: np.ndarray, planes: np.ndarray, scan: _Scan) -> int:
    """Count the agreements of one query with the rows of a tile, and give the counter's depth."""
    chosen, n_values, depth = scan.chosen, scan.n_values, len(scan.counter) // WORDS
    for column in range(scan.n_columns):
        chosen[column] = scan.firsts[column] + (np.int32(prints[column]) & (n_values - 1)) * WORDS
    clear(scan.counter, depth)
    add_planes(scan.counter, depth, planes, chosen, scan.n_columns)
    return depth


@kernel
def _nearest(
    queries: Fingerprinted,
    rows: Fingerprinted,
    scan: _Scan,
    marks: np.ndarray,
    best: np.ndarray,
    found: np.ndarray,
    sizes: np.ndarray,
    work: np.ndarray,
) -> None:
    """Fill each query's heap: its row of ``found``, with the unequal columns in ``best``."""
    k, n_columns, counter = best.shape[1], scan.n_columns, scan.counter
    for tile in range(len(scan.planes)):
        _fetch(scan.planes[tile], len(best), scan)
        for query in range(len(best)):
            counts, own, size = best[query], found[query], sizes[query]
            needed = n_columns - counts[0] + 1 if size == k else 0
            if needed > n_columns:
                continue
            depth = _count(queries.prints[query], scan.planes[tile], scan)
            work[query] += BITMAPS.tile + BITMAPS.plane * n_columns
            pending = at_least(counter, depth, needed) & simd.load(
                scan.allowed, tile * WORDS, WORDS
            )
            while simd.any_bit(pending):
                # Of many rows the best go first, and then rule out most of the others.
                now = highest(counter, depth, pending, k)
                simd.store(marks, 0, now)
                work[query] += simd.total(simd.popcount(now)) * (20 + BITMAPS.column * n_columns)
                size = _visit(queries, query, rows, tile * TILE, marks, counts, own, size)
                pending ^= now
                if size == k:
                    pending &= at_least(counter, depth, n_columns - counts[0])
            sizes[query] = size


@kernel
def _within(prints: np.ndarray, scan: _Scan, needed: int, marks: np.ndarray) -> None:
    """Mark, for each query, the rows that may agree with it in ``needed`` columns."""
    for tile in range(len(scan.planes)):
        _fetch(scan.planes[tile], len(prints), scan)
        for query in range(len(prints)):
            depth = _count(prints[query], scan.planes[tile], scan)
            simd.store(marks[query], tile * WORDS, at_least(scan.counter, depth, needed))


@kernel
def _list_marked(
    marks: np.ndarray, n_rows: int, first: int, starts: np.ndarray, rows: np.ndarray
) -> int:
    out = 0
    for query in range(first, len(marks)):
        for word in range(marks.shape[1]):
            left = marks[query, word]
            while left:
                rows[out] = 64 * word + simd.lowest_bit(left)
                out += rows[out] < n_rows
                left &= left - np.uint64(1)
        starts[query - first + 1] = out
        if out >= BUFFER:
            return query - first + 1
    return len(marks) - first


class BitmapScan(ExactMethod):
    """Bounds the distance of 512 dense rows at a time, and compares those that it lets through."""

    name = "Bitmap index scan"
    filters = True
    build_cost = BITMAPS.build

    def __init__(self, metric: Hamming, points: Points) -> None:
        super().__init__(metric, points)
        self._rows, self._n_columns = with_bytes(points), points.rows.n_features
        prints = self._rows.prints
        self._n_values = min(1 << int(prints.max()).bit_length(), _VALUES)
        n_planes = self._n_columns * self._n_values + 1
        self._planes = aligned_zeros((-(-len(points) // TILE), n_planes * WORDS))
        for tiles in even_blocks(len(self._planes), 2**24 / TILE / self._n_columns):
            own = prints[tiles.start * TILE : tiles.stop * TILE]
            _draw_planes(own, self._n_columns, self._n_values, self._planes[tiles])
        self._bits = np.full(len(self._planes) * WORDS, ~np.uint64(0))

    @classmethod
    def suits(cls, metric: Metric, points: Points) -> bool:
        # A tile has 32 planes of 64 bytes for each column, even if it holds a single row.
        return _are_filled(metric, points) and points.rows.n_features <= 64 * min(len(points), TILE)

    @classmethod
    def bid(cls, metric: Metric, points: Points, request: Request) -> float:
        """Count the rows that pass the bound in vain. A query's best row stands for its k-th."""
        n_rows, n_columns = len(points), points.rows.n_features
        values, prints = with_bytes(points[choose_rows(0, "bitmap scan", n_rows, TILE)])
        is_exact, passed = prints.max() < _VALUES and (values == prints[:, :n_columns]).all(), [0.0]
        bits = prints[:, :n_columns] & (_VALUES - 1)
        for query in () if is_exact or n_rows <= TILE else range(0, len(values), 32):
            agreements = np.count_nonzero(values == values[query], axis=1)
            agreements[query] = 0
            bounds = np.count_nonzero(bits == bits[query], axis=1)
            passed.append(np.mean(np.delete(bounds, query) > agreements.max()))
        looking = np.mean(passed) * BITMAPS.column * n_columns
        return n_rows * float((BITMAPS.tile + BITMAPS.plane * n_columns) / TILE + looking)

    def among(self, allowed: Allowed) -> Self:
        bits = allowed.bits(np.arange(len(self.points)), len(self._bits))
        return self.with_attributes(allowed=allowed, _bits=bits)

    def candidates(self, queries: Points, request: Request, steps: np.ndarray) -> Iterator[Pairs]:
        """List exactly the ``k`` best rows, or a superset of those within the radius."""
        k, scan = min(request.k, len(self.points)), self._scan()
        most = min(_QUERIES, _PAIRS / len(self.points), BUFFER / max(k, 1))
        for group in even_blocks(len(queries), most):
            own = with_bytes(queries[group])
            if k:
                yield self._best(own, scan, k, steps[group])
            else:
                steps[group] += len(scan.planes) * (BITMAPS.tile + BITMAPS.plane * scan.n_columns)
                yield from self._in_reach(own, scan, request.radius)

    def _scan(self) -> _Scan:
        n_columns, n_values = self._n_columns, self._n_values
        firsts = np.arange(n_columns + 1, dtype=np.int32) * np.int32(n_values * WORDS)
        chosen = np.full(n_columns + GROUP, firsts[-1])
        counter = np.empty(max(n_columns.bit_length(), 3) * WORDS, dtype=np.uint64)
        return _Scan(self._planes, n_columns, n_values, firsts, chosen, counter, self._bits)

    def _best(self, queries: Fingerprinted, scan: _Scan, k: int, steps: np.ndarray) -> Pairs:
        best, found = np.empty((2, len(steps), k), dtype=np.int64)
        marks, sizes = np.empty(WORDS, dtype=np.uint64), np.zeros(len(steps), dtype=np.int64)
        _nearest(queries, self._rows, scan, marks, best, found, sizes, steps)
        return Pairs(np.arange(len(steps) + 1) * k, found.ravel())

    def _in_reach(self, queries: Fingerprinted, scan: _Scan, radius: float) -> Iterator[Pairs]:
        n_rows = len(self.points)
        marks = np.empty((len(queries.prints), len(scan.planes) * WORDS), dtype=np.uint64)
        _within(queries.prints, scan, scan.n_columns - most_unequal(radius, scan.n_columns), marks)
        return buffered(lambda *buffer: _list_marked(marks, n_rows, *buffer), len(marks), n_rows)


class ValueOverlapSearch(SetOverlapSearch):
    """Searches dense rows as the sets of their columns with their values, zeros included."""

    name = "Bit-sliced ScanCount over column values"

    def __init__(self, metric: Hamming, points: Points) -> None:
        super().__init__(DenseHamming(), points)

    @classmethod
    def suits(cls, metric: Metric, points: Points) -> bool:
        return _are_filled(metric, points)

    @classmethod
    def bid(cls, metric: Metric, points: Points, request: Request) -> float:
        return super().bid(DenseHamming(), points, request)


def _are_filled(metric: Metric, points: Points) -> bool:
    if not (isinstance(metric, Hamming) and isinstance(points.rows, DenseRows)):
        return False
    values = points.rows.values[:: len(points) // TILE + 1]
    return bool(np.count_nonzero(values) >= _LEAST_FILLED * values.size)
