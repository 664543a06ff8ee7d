"""Exact search among sets, by counting overlaps.

Rows are sorted by size into tiles of 512. A common column is a plane of bits in every tile, and
a rare one a list of rows, so narrow sets, wide sets and skewed ones share one scan. Rows are
ranked by ``differ / (differ + x * both + y * neither)``.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.blocks import even_blocks
from sklearn_lsh._utils.heap import offer
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.pairs import BUFFER, Pairs, buffered
from sklearn_lsh._utils.rows import SparseRows, aligned_zeros, sizes_of
from sklearn_lsh.index._planes import (
    GROUP,
    TILE,
    WORDS,
    add_planes,
    at_least,
    highest,
    increment,
    read_count,
    word_at_least,
)
from sklearn_lsh.index._postings import Postings, find_slot, home_slot, invert

#: A column gets planes if more than one row in so many has it; then they cost less than its list.
_COMMON = 256


class _Tiles(NamedTuple):
    #: The row at each position, and its size.
    rows: np.ndarray
    sizes: np.ndarray
    #: The lowest row of each tile, and of each word of 64 positions.
    lowest: np.ndarray
    word_lowest: np.ndarray
    #: Of shape (n_tiles, n_common + 1, WORDS). Plane 0 is empty, and pads a group.
    planes: np.ndarray
    #: The plane of each slot of the postings, or 0 if its column is rare.
    plane_of: np.ndarray


class _Ratio(NamedTuple):
    x: float
    y: float
    universe: float


class _Scratch(NamedTuple):
    counters: np.ndarray
    #: The offsets of the query's planes, and the slots of its rare columns.
    chosen: np.ndarray
    rare: np.ndarray
    marks: np.ndarray
    #: The ratios of the best rows so far.
    best: np.ndarray


@kernel
def _draw_planes(postings: Postings, slots: np.ndarray, tiles: _Tiles) -> None:
    for slot in slots:
        for i in range(postings.starts[slot], postings.starts[slot + 1]):
            position = np.int64(postings.rows[i])
            bit = np.uint64(1) << np.uint64(position & 63)
            tiles.planes[position >> 9, tiles.plane_of[slot], (position >> 6) & 7] |= bit


@inline
def _split(
    columns: np.ndarray, postings: Postings, tiles: _Tiles, scratch: _Scratch
) -> tuple[int, int, int]:
    """Sort a query's columns into common and rare, and count them and the rare ones' rows."""
    for column in columns:
        slot = home_slot(postings.keys, column)
        simd.prefetch(postings.keys, slot)
        simd.prefetch(postings.starts, slot)
        simd.prefetch(tiles.plane_of, slot)
    n_common = n_rare = n_listed = 0
    for column in columns:
        slot = find_slot(postings.keys, column)
        length = postings.starts[slot + 1] - postings.starts[slot]
        if tiles.plane_of[slot]:
            scratch.chosen[n_common] = tiles.plane_of[slot] * WORDS
            n_common += 1
        elif length:
            simd.prefetch(postings.rows, postings.starts[slot])
            scratch.rare[n_rare] = slot
            n_rare += 1
            n_listed += length
    for i in range(n_common, n_common + GROUP):
        scratch.chosen[i] = 0
    return n_common, n_rare, n_listed


@inline
def _overlap_line(ratio: _Ratio, limit: float) -> tuple[float, float]:
    """Sets whose sizes sum to ``s`` are within ``limit`` if they share ``slope * s - offset``."""
    scale = 1 / (2 * (1 - limit) + limit * (ratio.x + ratio.y))
    return (1 - limit + limit * ratio.y) * scale, limit * ratio.y * ratio.universe * scale


@inline
def _overlap_needed(slope: float, offset: float, sizes: int, strictly: bool) -> np.int64:
    needed, rounding = max(slope * sizes - offset, -1.0), 1e-13 * sizes
    if strictly:
        return np.int64(np.floor(needed + rounding)) + 1
    return max(np.int64(np.ceil(needed - rounding)), np.int64(0))


@inline
def _to_enter(
    line: tuple[float, float], limit: float, ratio: _Ratio, size: int, other: int, late: bool
) -> int:
    """Give the overlap that a row of at least size ``other`` needs; a ``late`` one loses ties."""
    # Two empty or two full sets can have the ratio 0/0, which looks like a tie and is 0.
    degenerate = limit > 0 and (size + other == 0 or size == ratio.universe)
    return _overlap_needed(line[0], line[1], size + other, late and not degenerate)


@inline
def _first_tile(tiles: _Tiles, size: int) -> int:
    """Find the first tile that reaches this size, or the last one."""
    low, high = 0, len(tiles.lowest) - 1
    while low < high:
        middle = (low + high) >> 1
        if tiles.sizes[middle * TILE + TILE - 1] < size:
            low = middle + 1
        else:
            high = middle
    return low


@inline
def _list_prefix(
    size: int,
    n_common: int,
    n_rare: int,
    budget: float,
    limit: float,
    ratio: _Ratio,
    postings: Postings,
    tiles: _Tiles,
    scratch: _Scratch,
    found: np.ndarray,
) -> tuple[int, int]:
    """List the rows of the query's rarest columns, one of which any match must have.

    Give how many were found and how many were read, or -1 if a scan costs less.
    """
    slope, offset = _overlap_line(ratio, limit)
    if slope >= 1:
        return -1, 0
    # A match is at least as large as its overlap, which bounds that from below.
    least = _overlap_needed(slope / (1 - slope), offset / (1 - slope), size, False)
    needed = n_common + n_rare - least + 1
    if least < 1 or needed > n_rare:
        return -1, 0
    # Sweeps that double the admitted length take the shortest lists first, without a sort.
    taken, n_read, longest = 0, 0, 1
    while taken < needed:
        for i in range(taken, n_rare):
            slot = scratch.rare[i]
            length = postings.starts[slot + 1] - postings.starts[slot]
            if length <= longest and taken < needed:
                scratch.rare[i], scratch.rare[taken] = scratch.rare[taken], slot
                taken, n_read = taken + 1, n_read + length
        longest *= 2
    if (n_read - needed) * (40 + size) > budget:
        return -1, 0
    count, seen = 0, scratch.counters
    for slot in scratch.rare[:taken]:
        for i in range(postings.starts[slot], postings.starts[slot + 1]):
            position = np.int64(postings.rows[i])
            other, bit = tiles.sizes[position], np.uint64(1) << np.uint64(position & 63)
            fits = _overlap_needed(slope, offset, size + other, False) <= min(size, other)
            if fits and not seen[position >> 6] & bit:
                seen[position >> 6] |= bit
                found[count] = position
                count += 1
    for i in range(count):
        seen[found[i] >> 6] = 0
        found[i] = tiles.rows[found[i]]
    return count, n_read


@inline
def _scan(
    size: int,
    n_common: int,
    depth: int,
    limit: float,
    ratio: _Ratio,
    tiles: _Tiles,
    scratch: _Scratch,
    found: np.ndarray,
) -> tuple[int, float]:
    """Add the planes tile by tile, from the query's own size outwards, and keep the best rows.

    With a heap (``scratch.best``), ``limit`` tightens as it fills. Give the count and the work.
    """
    counters, k, n_rows = scratch.counters, len(scratch.best), len(tiles.rows)
    n_tiles, home = len(tiles.lowest), _first_tile(tiles, size)
    line = _overlap_line(ratio, limit)
    count, work, worst_row = 0, 0.0, -1 if k else n_rows
    for step in range(2 * max(home + 1, n_tiles - home)):
        tile = home - 1 - (step >> 1) if step & 1 else home + (step >> 1)
        if tile < 0 or tile >= n_tiles:
            continue
        first = tile * TILE
        least_size, lowest = tiles.sizes[first], tiles.lowest[tile]
        needed = _to_enter(line, limit, ratio, size, least_size, lowest > worst_row)
        if needed > min(size, tiles.sizes[min(first + TILE, n_rows) - 1], (1 << depth) - 1):
            continue
        at, planes_at = tile * depth * WORDS, tile * tiles.planes.shape[1] * WORDS
        add_planes(counters, at, depth, tiles.planes, planes_at, scratch.chosen, n_common)
        left = at_least(counters, at, depth, needed)
        work += 25 + 1.2 * n_common
        # The highest counts go first, since they tighten the limit that the others must meet.
        while simd.any_bit(left):
            marks = left
            if k and simd.total(simd.popcount(left)) > k:
                marks = highest(counters, at, depth, left, k)
            simd.store(scratch.marks, 0, marks)
            for word in range(min(WORDS, (n_rows - first + 63) >> 6)):
                bits, start = scratch.marks[word], first + 64 * word
                if simd.popcount(bits) > 2:
                    late = tiles.word_lowest[start >> 6] > worst_row
                    least = _to_enter(line, limit, ratio, size, tiles.sizes[start], late)
                    bits &= word_at_least(counters, at + word, depth, least)
                while bits:
                    bit = simd.lowest_bit(bits)
                    bits &= bits - np.uint64(1)
                    if start + bit >= n_rows:
                        break
                    work += 25
                    both, row = read_count(counters, at + word, depth, bit), tiles.rows[start + bit]
                    differ = size + tiles.sizes[start + bit] - 2 * both
                    agree = ratio.x * both + ratio.y * (ratio.universe - both - differ)
                    value = differ / (differ + agree) if differ else 0.0
                    if k == 0:
                        found[count] = row
                        count += value <= limit
                    elif (value < limit) | ((value == limit) & (row < worst_row)):
                        count = offer(scratch.best, found, count, value, row)
                        if count == k:
                            limit, worst_row = scratch.best[0], found[0]
                            line = _overlap_line(ratio, limit)
            needed = _to_enter(line, limit, ratio, size, least_size, lowest > worst_row)
            if needed >> depth:
                break
            left = (left ^ marks) & at_least(counters, at, depth, needed)
    return count, work


@inline
def _complete(found: np.ndarray, count: int, seen: np.ndarray) -> None:
    """Fill up with the lowest rows not yet found; all are at the largest ratio."""
    for i in range(count):
        seen[found[i] >> 6] |= np.uint64(1) << np.uint64(found[i] & 63)
    row = 0
    while count < len(found):
        found[count] = row
        count += not seen[row >> 6] & np.uint64(1) << np.uint64(row & 63)
        row += 1
    for row in found:
        seen[row >> 6] = 0


@kernel
def _search(
    query_starts: np.ndarray,
    query_columns: np.ndarray,
    limit: float,
    ratio: _Ratio,
    postings: Postings,
    tiles: _Tiles,
    scratch: _Scratch,
    work: np.ndarray,
    first: int,
    starts: np.ndarray,
    rows: np.ndarray,
) -> int:
    """List the best rows of each query, or those that may be within ``limit``."""
    k, n_tiles, out = len(scratch.best), len(tiles.lowest), 0
    for query in range(first, len(work)):
        columns = query_columns[query_starts[query] : query_starts[query + 1]]
        size, found = len(columns), rows[out : out + (k or len(tiles.rows))]
        n_common, n_rare, n_listed = _split(columns, postings, tiles, scratch)
        count, work[query] = -1, 20.0 * size
        if k == 0:
            budget = 4.0 * n_listed + n_tiles * (20 + 0.5 * n_common)
            count, n_read = _list_prefix(
                size, n_common, n_rare, budget, limit, ratio, postings, tiles, scratch, found
            )
            work[query] += 10 * n_read
        if count < 0:
            depth = 3
            while (n_common + n_rare) >> depth:
                depth += 1
            for slot in scratch.rare[:n_rare]:
                for i in range(postings.starts[slot], postings.starts[slot + 1]):
                    increment(scratch.counters, depth, np.int64(postings.rows[i]))
            count, spent = _scan(size, n_common, depth, limit, ratio, tiles, scratch, found)
            for i in range(n_tiles * depth * WORDS):
                scratch.counters[i] = 0
            work[query] += spent + 4 * n_listed + n_tiles * (4 + depth)
        if count < k:
            _complete(found, count, scratch.counters)
        out += max(count, k)
        starts[query - first + 1] = out
        if out >= BUFFER:
            return query - first + 1
    return len(work) - first


class OverlapIndex:
    """Finds the sets with the least ratio to a query. Columns of a row may be in any order."""

    def __init__(self, sets: SparseRows, weights: tuple[float, float], universe: float) -> None:
        order = np.argsort(sets.sizes, kind="stable")
        positions = np.empty_like(order)
        positions[order] = np.arange(len(order))
        self._ratio = _Ratio(*weights, universe)
        self._postings = invert(sets, positions)
        common = np.flatnonzero(sizes_of(self._postings.starts[:-1]) > max(len(sets) // _COMMON, 4))
        plane_of = np.zeros(len(self._postings.keys), dtype=np.int32)
        plane_of[common] = np.arange(1, len(common) + 1)
        lowest, word_lowest = (
            np.minimum.reduceat(order, np.arange(0, len(order), step)) for step in (TILE, 64)
        )
        planes = aligned_zeros((len(lowest), len(common) + 1, WORDS))
        self._tiles = _Tiles(order, sets.sizes[order], lowest, word_lowest, planes, plane_of)
        for block in even_blocks(len(common), 2**26 / len(sets)):
            _draw_planes(self._postings, common[block], self._tiles)

    def search(
        self, queries: SparseRows, k: int, limit: float, work: np.ndarray
    ) -> Iterator[Pairs]:
        """List exactly the ``k`` best rows or, if ``k`` is 0, a superset of those within ``limit``.

        The steps spent on each query are written to ``work``.
        """
        longest = int(queries.sizes.max())
        depth = max(longest.bit_length(), 3)
        scratch = _Scratch(
            aligned_zeros((len(self._tiles.lowest) * depth * WORDS,)),
            np.empty(longest + GROUP, dtype=np.int64),
            np.empty(longest + GROUP, dtype=np.int64),
            np.empty(WORDS, dtype=np.uint64),
            np.empty(k),
        )
        arguments = (min(limit, 1.0), self._ratio, self._postings, self._tiles, scratch, work)
        return buffered(
            lambda *buffer: _search(queries.starts, queries.columns, *arguments, *buffer),
            len(queries),
            k or len(self._tiles.rows),
        )
