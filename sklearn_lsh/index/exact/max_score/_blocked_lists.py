"""Posting lists with 16-bit impacts, blocked so that their accumulators stay in the cache.

Rows have positions, in order of length where lengths matter, and consecutive positions form a
tile. A list is cut into one run for each tile that it reaches, and the runs of up to four tiles
can be read as one. A column that many rows have is also kept as a dense vector, which is added
with vector instructions.
"""

from typing import Any, NamedTuple

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.blocks import weighted_blocks
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.rows import SparseRows, count_below, sizes_of
from sklearn_lsh._utils.simd_tables import convert
from sklearn_lsh.index.exact._inverted_index import find_slot, invert

#: The positions that an entry can tell apart, those of a tile, and those looked through at a time.
WINDOW, TILE, STRETCH = 2**16, 2**14, 2**9
#: The impact of the value 1 in a unit vector, and that of an element of a set.
FULL, ELEMENT = 2**15 - 1, 2**8
#: A run is its tile, shifted by this much, plus the place of its first entry.
TILE_SHIFT = 40
START_MASK = 2**TILE_SHIFT - 1
#: A column gets a dense vector if more than one row in so many has it.
COMMON = 24


class BlockedLists(NamedTuple):
    """Column ``keys[slot]`` has ``runs[first_runs[slot]:first_runs[slot + 1]]``."""

    keys: np.ndarray
    first_runs: np.ndarray
    #: A run ends where the next one starts, and a last one marks the end.
    runs: np.ndarray
    #: Each has an impact in its upper 16 bits, and a position within its window in the lower.
    entries: np.ndarray
    #: The slots of the common columns in order. The impacts of ``common[i]`` at all positions
    #: are ``dense[i] * scales[i]``, in which ``dense`` is rounded away from zero to 8 bits.
    common: np.ndarray
    scales: np.ndarray
    dense: np.ndarray
    is_signed: bool


@inline
def impact(value: float) -> int:
    """Round a value of a unit vector away from zero, so that no shared column is lost."""
    size = min(int(abs(value) * np.float64(FULL)) + 1, FULL)
    return -size if value < 0 else size


@kernel
def _count_runs(starts: np.ndarray, positions: np.ndarray, counts: np.ndarray) -> None:
    for slot in range(len(counts)):
        count, tile = 0, np.int64(-1)
        for position in positions[starts[slot] : starts[slot + 1]]:
            count, tile = count + (position // TILE != tile), np.int64(position // TILE)
        counts[slot] = count


@kernel
def _pack(starts: np.ndarray, values: np.ndarray, first: int, lists: BlockedLists) -> None:
    """Turn the positions in ``lists.entries`` into entries, for the slots from ``first`` on."""
    n_before = count_below(lists.common, first)
    for slot in range(first, first + len(starts) - 1):
        is_common = n_before < len(lists.common) and lists.common[n_before] == slot
        run, tile = lists.first_runs[slot], np.int64(-1)
        for i in range(starts[slot - first], starts[slot - first + 1]):
            position = np.int64(lists.entries[i])
            weight = impact(values[i]) if len(values) else ELEMENT
            if position // TILE != tile:
                tile = position // TILE
                lists.runs[run] = (tile << TILE_SHIFT) + i
                run += 1
            lists.entries[i] = (weight << 16) + position % WINDOW
            if is_common:
                level = -(-abs(weight) // lists.scales[n_before])
                lists.dense[n_before, position] = level if weight > 0 else -level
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
    dense = np.zeros((len(common), -(-len(rows) // STRETCH) * STRETCH), dtype=np.int8)
    scales = np.full(len(common), ELEMENT)
    for i, slot in enumerate(common.tolist() if len(values) else ()):
        scales[i] = float(np.abs(values[starts[slot] : starts[slot + 1]]).max()) * FULL // 127 + 2
    runs = np.empty(first_runs[-1] + 1, dtype=np.int64)
    runs[-1] = len(positions)
    entries, is_signed = positions.view(np.int32), bool(values.min(initial=0) < 0)
    lists = BlockedLists(keys, first_runs, runs, entries, common, scales, dense, is_signed)
    for block in blocks:
        _pack(starts[block.start : block.stop + 1], values, block.start, lists)
    return lists


@inline
def list_size(lists: BlockedLists, slot: int) -> int:
    """Count the entries of a list."""
    start = lists.runs[lists.first_runs[slot]] & START_MASK
    return (lists.runs[lists.first_runs[slot + 1]] & START_MASK) - start


@kernel
def name_longest(
    lists: BlockedLists, starts: np.ndarray, columns: np.ndarray, out: np.ndarray
) -> None:
    """Give each query a number that is made of the sizes of its three longest lists."""
    for query in range(len(out)):
        first = second = third = 0
        for column in columns[starts[query] : starts[query + 1]]:
            size = list_size(lists, find_slot(lists.keys, column))
            third = max(third, min(second, size))
            first, second = max(first, size), max(second, min(first, size))
        out[query] = (first % 2**21 << 42) + (second % 2**21 << 21) + third % 2**21


# Sums are negated, so that a product that is shifted down is rounded towards a higher score.


@inline
def add_run(sums: np.ndarray, run: np.ndarray, factor: int) -> None:
    """Add a run's impacts times ``factor / 2**16`` to the sums of a window."""
    for i in range(len(run)):
        entry = np.int64(run[i])
        sums[np.uint64(entry & 0xFFFF)] += (entry >> 16) * factor >> 16


@inline
def _times(levels: np.ndarray, at: int, factors: Any) -> Any:
    simd.prefetch(levels, at + 1024)
    impacts = convert(simd.load(levels, at, 64), np.int16) * simd.splat(256, factors)
    return simd.multiply_high(impacts, factors)


@inline
def add_dense(sums: np.ndarray, dense: np.ndarray, first: int, chosen: np.ndarray) -> None:
    """Add ``dense[chosen[i, 0], first:] * chosen[i, 1] / 2**8``, for an even number of ``i``."""
    like = simd.load(sums, 0, 64)
    for i in range(0, len(chosen), 2):
        left, right = dense[chosen[i, 0]][first:], dense[chosen[i + 1, 0]][first:]
        a, b = simd.splat(chosen[i, 1], like), simd.splat(chosen[i + 1, 1], like)
        for at in range(0, min(len(sums), len(left)), 64):
            simd.store(
                sums, at, simd.load(sums, at, 64) + _times(left, at, a) + _times(right, at, b)
            )


@inline
def probe_run(sums: np.ndarray, run: np.ndarray, factor: int, least: int, hits: np.ndarray) -> int:
    """Take the sums that a last run would bring up to ``least`` as hits, and count them.

    The other sums are not written, and writing is what limits :func:`add_run`.
    """
    count = 0
    for i in range(len(run)):
        entry = np.int64(run[i])
        place = np.uint64(entry & 0xFFFF)
        total = sums[place] + ((entry >> 16) * factor >> 16)
        if total <= -least:
            hits[count], sums[place] = (-total << 16) + np.int64(place), 0
            count += 1
    return count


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
def collect_stretch(sums: np.ndarray, first: int, least: int, hits: np.ndarray, count: int) -> int:
    """Do the same for all the sums of a stretch."""
    zeros = simd.splat(0, simd.load(sums, 0, 64))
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
