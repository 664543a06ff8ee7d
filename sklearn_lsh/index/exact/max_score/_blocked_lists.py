"""Posting lists with 16-bit impacts, blocked so that their accumulators stay in the cache.

Rows have positions, in order of length where lengths matter, and consecutive positions form a
tile. A list is cut into one run for each tile that it reaches. A column that many rows have is
also kept as a dense vector, which is added with vector instructions.
"""

from typing import NamedTuple

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.blocks import weighted_blocks
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.rows import SparseRows, count_below, sizes_of
from sklearn_lsh.index.exact._inverted_index import invert

#: The positions of a tile, and those that are looked through at a time.
TILE, STRETCH = 2**14, 2**9
#: The impact of the value 1 in a unit vector, and that of an element of a set.
FULL, ELEMENT = 2**15 - 1, 2**8
#: A run is its tile, shifted by this much, plus the place of its first entry.
TILE_SHIFT = 40
START_MASK = 2**TILE_SHIFT - 1
#: A column gets a dense vector if more than one row in so many has it.
COMMON = 12


class BlockedLists(NamedTuple):
    """Column ``keys[slot]`` has ``runs[first_runs[slot]:first_runs[slot + 1]]``."""

    keys: np.ndarray
    first_runs: np.ndarray
    #: A run ends where the next one starts, and a last one marks the end.
    runs: np.ndarray
    #: Each has an impact in its upper 16 bits, and a position within its tile in the lower.
    entries: np.ndarray
    #: The slots of the common columns in rising order, and the impacts of each at all positions.
    common: np.ndarray
    dense: np.ndarray


@inline
def impact(value: float) -> int:
    """Round a value of a unit vector away from zero, so that no shared column is lost."""
    size = min(np.int64(abs(value) * np.float64(FULL)) + 1, FULL)
    return -size if np.signbit(value) else size


@kernel
def _count_runs(starts: np.ndarray, positions: np.ndarray, counts: np.ndarray) -> None:
    for slot in range(len(counts)):
        count, tile = 0, -1
        for position in positions[starts[slot] : starts[slot + 1]]:
            count, tile = count + (position // TILE != tile), np.int64(position // TILE)
        counts[slot] = count


@kernel
def _pack(starts: np.ndarray, values: np.ndarray, first: int, lists: BlockedLists) -> None:
    """Turn the positions in ``lists.entries`` into entries, for the slots from ``first`` on."""
    n_before = count_below(lists.common, first)
    for slot in range(first, first + len(starts) - 1):
        is_common = n_before < len(lists.common) and lists.common[n_before] == slot
        run, tile = lists.first_runs[slot], -1
        for i in range(starts[slot - first], starts[slot - first + 1]):
            position = np.int64(lists.entries[i])
            weight = impact(values[i]) if len(values) else ELEMENT
            if position // TILE != tile:
                tile = position // TILE
                lists.runs[run] = (tile << TILE_SHIFT) + i
                run += 1
            lists.entries[i] = (weight << 16) + position % TILE
            if is_common:
                lists.dense[n_before, position] = weight
        n_before += is_common


def block_lists(rows: SparseRows) -> BlockedLists:
    """Index sets or unit vectors, which are in the order of their positions."""
    keys, starts, positions, values = invert(rows, np.arange(len(rows)))
    starts = starts[:-1]
    first_runs = np.zeros(len(starts), dtype=np.int64)
    blocks = weighted_blocks(starts, 2**24, 1.0)
    for block in blocks:
        _count_runs(starts[block.start :], positions, first_runs[1:][block])
    np.cumsum(first_runs, out=first_runs)
    common = np.flatnonzero(sizes_of(starts) > len(rows) // COMMON + STRETCH // COMMON)
    dense = np.zeros((len(common), -(-len(rows) // STRETCH) * STRETCH), dtype=np.int16)
    runs = np.empty(first_runs[-1] + 1, dtype=np.int64)
    runs[-1] = len(positions)
    lists = BlockedLists(keys, first_runs, runs, positions.view(np.int32), common, dense)
    for block in blocks:
        _pack(starts[block.start : block.stop + 1], values, block.start, lists)
    return lists


# Sums are negated, so that a product that is shifted down is rounded towards a higher score.


@inline
def add_run(sums: np.ndarray, run: np.ndarray, factor: int) -> None:
    """Add a run's impacts times ``factor / 2**16`` to the sums of a tile."""
    for i in range(len(run)):
        entry = np.int64(run[i])
        sums[np.uint64(entry & 0xFFFF)] += (entry >> 16) * factor >> 16


@inline
def add_dense(sums: np.ndarray, impacts: np.ndarray, factor: int) -> None:
    """Do the same for a tile's part of a dense vector."""
    factors = simd.splat(factor, simd.load(sums, 0, 64))
    for at in range(0, len(impacts), 64):
        terms = simd.multiply_high(simd.load(impacts, at, 64), factors)
        simd.store(sums, at, simd.load(sums, at, 64) + terms)


@inline
def collect_run(sums: np.ndarray, run: np.ndarray, least: int, hits: np.ndarray, count: int) -> int:
    """Clear a run's sums, and append those that score at least ``least`` to ``hits``.

    A hit has the form of an entry, with the score for the impact. Give their new number.
    """
    for i in range(len(run)):
        place = np.uint64(run[i] & 0xFFFF)
        if sums[place] <= -least:
            hits[count] = (-np.int64(sums[place]) << 16) + np.int64(place)
            count += 1
        sums[place] = 0
    return count


@inline
def collect_stretch(sums: np.ndarray, first: int, least: int, hits: np.ndarray) -> int:
    """Do the same for all the sums of a stretch."""
    count, zeros = 0, simd.splat(0, simd.load(sums, 0, 64))
    narrow, wide = simd.splat(-least, simd.load(sums, 0, 16)), simd.splat(-least, zeros)
    for at in range(first, first + STRETCH, 64):
        left = simd.signed_minimum(simd.load(sums, at, 16), simd.load(sums, at + 16, 16))
        right = simd.signed_minimum(simd.load(sums, at + 32, 16), simd.load(sums, at + 48, 16))
        if simd.at_most(simd.signed_minimum(left, right), narrow):
            marks = simd.at_most(simd.load(sums, at, 64), wide)
            while marks:
                place, marks = at + simd.lowest_bit(marks), marks & (marks - 1)
                hits[count] = (-np.int64(sums[np.uint64(place)]) << 16) + place
                count += 1
        simd.store(sums, at, zeros)
    return count
