"""Length filtering: sets sorted by size into tiles of 512, and the ranking of one tile.

Rows are ranked by ``differ / (differ + x * both + y * neither)``.
"""

from typing import NamedTuple

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.blocks import even_blocks
from sklearn_lsh._utils.heap import offer
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.rows import SparseRows, aligned_zeros, sizes_of, starts_of
from sklearn_lsh.index.exact._inverted_index import Postings, invert
from sklearn_lsh.index.exact.set_overlap._bit_sliced_counters import (
    TILE,
    WORDS,
    at_least,
    highest,
    read_count,
    word_at_least,
)

#: A column gets planes if more than one row in so many has it; then they cost less than its list.
_COMMON = 256


class Tiles(NamedTuple):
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
    #: A bit for each position whose row is allowed.
    allowed: np.ndarray


class Ratio(NamedTuple):
    x: float
    y: float
    universe: float


@kernel
def _draw_planes(postings: Postings, slots: np.ndarray, tiles: Tiles) -> None:
    for slot in slots:
        for i in range(postings.starts[slot], postings.starts[slot + 1]):
            position = np.int64(postings.rows[i])
            bit = np.uint64(1) << np.uint64(position & 63)
            tiles.planes[position >> 9, tiles.plane_of[slot], (position >> 6) & 7] |= bit


def longest_list(n_rows: int) -> int:
    """Give the most rows that have a rare column."""
    return max(n_rows // _COMMON, 4)


def build_tiles(sets: SparseRows) -> tuple[Tiles, Postings]:
    """Tile the sets, and list the positions that have each rare column."""
    order = np.argsort(sets.sizes, kind="stable")
    positions = np.empty_like(order)
    positions[order] = np.arange(len(order))
    postings = invert(sets, positions)
    longest, found = longest_list(len(sets)), []
    for block in even_blocks(len(postings.keys), 2**22):
        lengths = sizes_of(postings.starts[block.start : block.stop + 1])
        found.append(block.start + np.flatnonzero(lengths > longest))
    common = np.concatenate(found)
    plane_of = np.zeros(len(postings.keys), dtype=np.int32)
    plane_of[common] = np.arange(1, len(common) + 1)
    lowest, word_lowest = (
        np.minimum.reduceat(order, np.arange(0, len(order), step)) for step in (TILE, 64)
    )
    planes = aligned_zeros((len(lowest), len(common) + 1, WORDS))
    allowed = np.full(len(lowest) * WORDS, ~np.uint64(0))
    tiles = Tiles(order, sets.sizes[order], lowest, word_lowest, planes, plane_of, allowed)
    for block in even_blocks(len(common), 2**26 / len(sets)):
        _draw_planes(postings, common[block], tiles)
    if 2 * (postings.starts[common + 1] - postings.starts[common]).sum() > len(postings.rows):
        # The list of a column with planes is never read again.
        lengths, is_rare = sizes_of(postings.starts[:-1]), plane_of == 0
        starts, kept = starts_of(np.append(lengths * is_rare, 0)), np.repeat(is_rare, lengths)
        postings = postings._replace(starts=starts, rows=postings.rows[kept])
    return tiles, postings


@inline
def overlap_line(ratio: Ratio, limit: float) -> tuple[float, float]:
    """Sets whose sizes sum to ``s`` are within ``limit`` if they share ``slope * s - offset``."""
    scale = 1 / (2 * (1 - limit) + limit * (ratio.x + ratio.y))
    return (1 - limit + limit * ratio.y) * scale, limit * ratio.y * ratio.universe * scale


@inline
def overlap_needed(slope: float, offset: float, sizes: int, strictly: bool) -> np.int64:
    needed, rounding = max(slope * sizes - offset, -1.0), 1e-13 * sizes
    if strictly:
        return np.int64(np.floor(needed + rounding)) + 1
    return max(np.int64(np.ceil(needed - rounding)), np.int64(0))


@inline
def to_enter(
    line: tuple[float, float], limit: float, ratio: Ratio, size: int, other: int, late: bool
) -> int:
    """Give the overlap that a row of at least size ``other`` needs; a ``late`` one loses ties."""
    # Two empty or two full sets can have the ratio 0/0, which looks like a tie and is 0.
    degenerate = limit > 0 and (size + other == 0 or size == ratio.universe)
    return overlap_needed(line[0], line[1], size + other, late and not degenerate)


@inline
def last_tie(found: np.ndarray, count: int, k: int, n_rows: int) -> int:
    """Give the row after which a tie with the limit loses. Until a heap is full, all do."""
    return n_rows if k == 0 else found[0] if count == k else -1


@inline
def first_tile(tiles: Tiles, size: int) -> int:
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
def rank_tile(
    tile: int,
    size: int,
    depth: int,
    needed: int,
    limit: float,
    ratio: Ratio,
    tiles: Tiles,
    counter: np.ndarray,
    best: np.ndarray,
    found: np.ndarray,
    count: int,
) -> tuple[int, float, int]:
    """Add a tile's rows within ``limit`` to ``found``, from their overlaps in ``counter``.

    With a heap (``best``), the limit tightens as it fills. The last plane of ``counter`` is
    scratch. Give the new count and limit, and the number of rows that were read.
    """
    k, n_rows, first = len(best), len(tiles.rows), tile * TILE
    line, n_read, marks_at = overlap_line(ratio, limit), 0, len(counter) - WORDS
    worst_row = last_tie(found, count, k, n_rows)
    left = at_least(counter, depth, needed) & simd.load(tiles.allowed, tile * WORDS, WORDS)
    # The highest counts go first, since they tighten the limit that the others must meet.
    while simd.any_bit(left):
        marks = left
        if k and simd.total(simd.popcount(left)) > k:
            marks = highest(counter, depth, left, k)
        simd.store(counter, marks_at, marks)
        for word in range(min(WORDS, (n_rows - first + 63) >> 6)):
            bits, start = counter[marks_at + word], first + 64 * word
            if simd.popcount(bits) > 2:
                late = tiles.word_lowest[start >> 6] > worst_row
                least = to_enter(line, limit, ratio, size, tiles.sizes[start], late)
                bits &= word_at_least(counter, word, depth, least)
            while bits:
                bit = simd.lowest_bit(bits)
                bits &= bits - np.uint64(1)
                if start + bit >= n_rows:
                    break
                n_read += 1
                both, row = read_count(counter, word, depth, bit), tiles.rows[start + bit]
                differ = size + tiles.sizes[start + bit] - 2 * both
                agree = ratio.x * both + ratio.y * (ratio.universe - both - differ)
                value = differ / (differ + agree) if differ else 0.0
                if k == 0:
                    found[count] = row
                    count += value <= limit
                elif (value < limit) | ((value == limit) & (row < worst_row)):
                    count = offer(best, found, count, value, row)
                    if count == k:
                        limit, worst_row = best[0], found[0]
                        line = overlap_line(ratio, limit)
        late = tiles.lowest[tile] > worst_row
        needed = to_enter(line, limit, ratio, size, tiles.sizes[first], late)
        if needed >> depth:
            break
        left = (left ^ marks) & at_least(counter, depth, needed)
    return count, limit, n_read
