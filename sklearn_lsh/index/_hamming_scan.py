"""Binary codes grouped into cells by k-majority (Grana, Borghesani, Manfredi and Cucchiara), and
their scan by Hamming distance. A sketch is a multiple of eight 64-bit words.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.blocks import Runner, even_blocks
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.mixing import choose_rows
from sklearn_lsh._utils.pairs import BUFFER, Pairs, buffered
from sklearn_lsh._utils.rows import frozen, sizes_of, starts_of
from sklearn_lsh.index._interleaved_codes import (
    LANES,
    STRIDE,
    bundle,
    bundle_distances,
    distances_to_all,
)

_TRAINING_ROWS_PER_CELL = 32
_TRAINING_ROUNDS = 4


@inline
def _distance(left: np.ndarray, i: int, right: np.ndarray, j: int) -> int:
    width = left.shape[1]
    counts = simd.popcount(simd.load(left, i * width, STRIDE) ^ simd.load(right, j * width, STRIDE))
    for word in range(STRIDE, width, STRIDE):
        mine = simd.load(left, i * width + word, STRIDE)
        counts += simd.popcount(mine ^ simd.load(right, j * width + word, STRIDE))
    return simd.total(counts)


@kernel
def _pair_distances(
    queries: np.ndarray, words: np.ndarray, starts: np.ndarray, rows: np.ndarray, out: np.ndarray
) -> None:
    for query in range(len(starts) - 1):
        for pair in range(starts[query], starts[query + 1]):
            simd.prefetch(words, rows[min(pair + 16, len(rows) - 1)] * words.shape[1])
            out[pair] = _distance(queries, query, words, rows[pair])


def sketch_distances(queries: np.ndarray, words: np.ndarray, pairs: Pairs) -> np.ndarray:
    """Count the bits in which each pair differs."""
    out = np.empty(len(pairs.rows), dtype=np.int64)
    _pair_distances(frozen(queries), frozen(words), *pairs, out)
    return out


def nearest_cells(words: np.ndarray, centres: np.ndarray, runner: Runner) -> np.ndarray:
    """Give each sketch's nearest centre."""
    cells, bundles = np.empty(len(words), dtype=np.int64), bundle(centres)

    def assign(block: slice) -> None:
        cells[block] = distances_to_all(words[block], bundles, len(centres)).argmin(axis=1)

    blocks = even_blocks(len(words), 2**17 / len(centres))
    runner.for_size(len(words) * centres.size / 4).map(assign, blocks, "Grouping")
    return cells


def train_centres(words: np.ndarray, runner: Runner) -> np.ndarray:
    """Find about √n centres by k-means on a sample, with bitwise majorities for means."""
    n_cells = max(1, int(np.sqrt(len(words))) // 8 * 8)
    sample = words[choose_rows(0, "cells", len(words), _TRAINING_ROWS_PER_CELL * n_cells)]
    centres = sample[choose_rows(0, "centres", len(sample), n_cells)]
    for _ in range(_TRAINING_ROUNDS):
        cells = nearest_cells(sample, centres, runner.quiet)
        order, starts = np.argsort(cells), starts_of(np.bincount(cells))
        for cell in np.flatnonzero(np.diff(starts)).tolist():
            bits = np.unpackbits(sample[order[starts[cell] : starts[cell + 1]]].view(np.uint8), 1)
            majority = bits.sum(axis=0, dtype=np.uint32) > len(bits) // 2
            centres[cell] = np.packbits(majority).view(np.uint64)
    return centres


class Cells(NamedTuple):
    """Cell ``c`` holds ``rows[starts[c]:starts[c + 1]]``. A row that is not allowed is -1."""

    #: The sketches of ``rows``, in bundles.
    words: np.ndarray
    rows: np.ndarray
    starts: np.ndarray
    centres: np.ndarray
    #: ``levels[scales[c], d]`` ranks a sketch of cell ``c`` that differs in ``d`` bits. It
    #: never falls as ``d`` rises.
    levels: np.ndarray
    scales: np.ndarray

    @classmethod
    def group(
        cls, words: np.ndarray, cells: np.ndarray, centres: np.ndarray, levels: np.ndarray
    ) -> "Cells":
        """Order sketches by cell. ``levels`` has one row, or one for each cell."""
        order = np.argsort(cells, kind="stable")
        ordered = bundle(words.take(order, axis=0))
        starts = starts_of(np.bincount(cells, minlength=len(centres)))
        scales = np.arange(len(centres)) % len(levels)
        return cls(*map(frozen, (ordered, order, starts, centres, levels, scales)))

    def to_centres(self, queries: np.ndarray) -> np.ndarray:
        """Count the bits in which each query differs from each centre."""
        return distances_to_all(queries, bundle(self.centres), len(self.centres))

    def scan(
        self, queries: np.ndarray, visits: np.ndarray, count: int, cuts: np.ndarray | None = None
    ) -> Iterator[tuple[Pairs, np.ndarray]]:
        """List each query's ``count`` lowest rows, ties included, and give their levels.

        ``visits`` marks the cells of each query. No row above its level in ``cuts`` is listed.
        """
        levels = np.empty(len(self.rows) + 1, dtype=np.int32)
        tally = np.empty(int(self.levels.max()) + 1, dtype=np.int64)
        scratch = levels, tally, np.empty(LANES, dtype=np.uint64)
        cuts = np.full(len(queries), len(tally)) if cuts is None else cuts
        arguments = (self, frozen(queries), frozen(visits), count, cuts, scratch)
        n_rows = len(self.rows)
        for found in buffered(lambda *buffer: _scan(*arguments, *buffer), len(queries), n_rows):
            yield Pairs(found.starts, found.rows & (2**32 - 1)), found.rows >> 32

    def all_levels(self, query: np.ndarray) -> np.ndarray:
        """Give the level of every sketch, in the order of ``rows``, for one query."""
        distances = distances_to_all(query[None], self.words, len(self.rows))[0]
        if len(self.levels) == 1:
            return self.levels[0].take(distances)
        return self.levels[np.repeat(self.scales, sizes_of(self.starts)), distances]


@inline
def _most_bits(scale: np.ndarray, cut: int) -> int:
    """Give the largest distance whose level is within the cut, or -1."""
    low, high = -1, len(scale) - 1
    while low < high:
        middle = (low + high + 1) >> 1
        low, high = (middle, high) if scale[middle] <= cut else (low, middle - 1)
    return low


@kernel
def _scan(
    cells: Cells,
    queries: np.ndarray,
    visits: np.ndarray,
    count: int,
    cuts: np.ndarray,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray],
    first: int,
    starts: np.ndarray,
    rows: np.ndarray,
) -> int:
    """Keep rows at or below a cut, which falls whenever ``count`` of them lie beneath it.

    Each is listed with its level in the high half of the word.
    """
    out, (levels, tally, bits) = 0, scratch
    for query in range(first, len(queries)):
        tally[:] = 0
        cut, kept, listed = min(cuts[query], len(tally) - 1), 0, 0
        for cell in range(visits.shape[1]):
            if not visits[query, cell]:
                continue
            scale = cells.levels[cells.scales[cell]]
            start, end, most = cells.starts[cell], cells.starts[cell + 1], _most_bits(scale, cut)
            for chosen in range(start // LANES, (end + LANES - 1) // LANES):
                distances = bundle_distances(queries[query], cells.words, chosen)
                near = simd.at_most(distances, simd.splat(most, distances))
                if near:
                    simd.store(bits, 0, distances)
                while near:
                    lane = simd.lowest_bit(near)
                    near &= near - 1
                    at, level = chosen * LANES + lane, scale[bits[lane]]
                    if start <= at < end and level <= cut and cells.rows[at] >= 0:
                        rows[out + listed], levels[listed] = at, level
                        tally[level] += 1
                        listed, kept = listed + 1, kept + 1
                        while kept - tally[cut] >= count:
                            kept, cut = kept - tally[cut], cut - 1
                        while most >= 0 and scale[most] > cut:
                            most -= 1
        begin = out
        for i in range(listed):
            rows[out] = cells.rows[rows[begin + i]] | np.int64(levels[i]) << 32
            out += levels[i] <= cut
        starts[query - first + 1] = out
        if out >= BUFFER:
            return query - first + 1
    return len(queries) - first
