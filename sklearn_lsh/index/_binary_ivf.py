"""An inverted file (IVF) over binary codes, trained by k-majority (Grana, Borghesani and others).

A query scans the sketches of its nearest cells by Hamming distance, and the best are verified. A
sketch is a multiple of eight 64-bit words.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.blocks import SERIAL, Runner, even_blocks
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.mixing import choose_rows
from sklearn_lsh._utils.pairs import BUFFER, Pairs, buffered
from sklearn_lsh._utils.rows import Rows, frozen, sizes_of, starts_of
from sklearn_lsh._utils.state import confirm, require, stored_array
from sklearn_lsh.index._answers import Request
from sklearn_lsh.index._base import HashedMethod
from sklearn_lsh.index._coder import bits_allowed
from sklearn_lsh.index._interleaved_codes import (
    LANES,
    STRIDE,
    bundle,
    bundle_distances,
    distances_to_all,
)
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.metrics._base import Metric, Points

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


@kernel
def _nth_lowest(
    starts: np.ndarray, levels: np.ndarray, n: int, tally: np.ndarray, cuts: np.ndarray
) -> None:
    """Lower each list's cut to its ``n``-th lowest level; ``tally`` has room for every level."""
    for query in range(len(cuts)):
        if starts[query + 1] - starts[query] > n:
            tally[:] = 0
            for pair in range(starts[query], starts[query + 1]):
                tally[levels[pair]] += 1
            cut, passed = 0, tally[0]
            while passed < n:
                cut += 1
                passed += tally[cut]
            cuts[query] = cut


def keep_nearest(pairs: Pairs, distances: np.ndarray, count: int, n_bits: int) -> Pairs:
    """Keep the ``count`` nearest of each list, and any that tie with the last."""
    cuts = np.full(pairs.n_queries, n_bits, dtype=np.int64)
    _nth_lowest(pairs.starts, distances, count, np.empty(n_bits + 1, dtype=np.int64), cuts)
    return pairs.where(distances <= np.repeat(cuts, pairs.sizes))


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
    """Cell ``c`` holds ``rows[starts[c]:starts[c + 1]]``."""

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

    def by_nearness(self, queries: np.ndarray) -> np.ndarray:
        """List the cells for each query, the nearest first."""
        distances = distances_to_all(queries, bundle(self.centres), len(self.centres))
        return np.argsort(distances.astype(np.uint16), axis=1, kind="stable")

    def scan(
        self, queries: np.ndarray, visits: np.ndarray, count: int, cuts: np.ndarray
    ) -> Iterator[Pairs]:
        """List each query's ``count`` lowest rows, ties included, in the cells that it visits.

        No row above the query's level in ``cuts`` is listed.
        """
        levels = np.empty(len(self.rows) + 1, dtype=np.int32)
        tally = np.empty(int(self.levels.max()) + 1, dtype=np.int64)
        scratch = levels, tally, np.empty(LANES, dtype=np.uint64)
        arguments = (self, frozen(queries), frozen(visits), count, cuts, scratch)
        return buffered(lambda *buffer: _scan(*arguments, *buffer), len(queries), len(self.rows))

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
    """Keep rows at or below a cut, which falls whenever ``count`` of them lie beneath it."""
    out, (levels, tally, bits) = 0, scratch
    for query in range(first, len(queries)):
        tally[:] = 0
        cut, kept, listed = min(cuts[query], len(tally) - 1), 0, 0
        for cell in visits[query]:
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
                    if start <= at < end and level <= cut:
                        rows[out + listed], levels[listed] = at, level
                        tally[level] += 1
                        listed, kept = listed + 1, kept + 1
                        while kept - tally[cut] >= count:
                            kept, cut = kept - tally[cut], cut - 1
                        while most >= 0 and scale[most] > cut:
                            most -= 1
        begin = out
        for i in range(listed):
            rows[out] = cells.rows[rows[begin + i]]
            out += levels[i] <= cut
        starts[query - first + 1] = out
        if out >= BUFFER:
            return query - first + 1
    return len(queries) - first


#: The steps that comparing one bit of two sketches takes.
BIT_COST = 1 / 350


@dataclass(frozen=True, eq=False)
class BinaryIVF(HashedMethod):
    """Proposes the rows whose sketches are nearest to the query's."""

    cells: Cells

    @classmethod
    def build(cls, metric: Metric, points: Points, plan: Plan, runner: Runner) -> Self:
        assert plan.coder
        words = plan.coder.sketches(points.rows, runner)
        centres = train_centres(words, runner)
        levels = np.arange(64 * words.shape[1] + 1, dtype=np.int32)[None]
        cells = Cells.group(words, nearest_cells(words, centres, runner), centres, levels)
        return cls(metric, points, plan, cells)

    def cache(self) -> dict[str, Any]:
        return {"kind": "cells-1", **self.cells._asdict()}

    @classmethod
    def read_cache(cls, cache: dict[str, Any], plan: Plan, n_rows: int) -> tuple[Any, ...] | None:
        if cache.get("kind") != "cells-1" or plan.coder is None:
            return None
        n_words = -(-plan.coder.n_hashes // (64 * STRIDE)) * STRIDE
        for name in set(Cells._fields) - {"words"}:
            confirm(cache[name])
        words = stored_array(
            cache["words"], "words", np.uint64, -(-n_rows // LANES), n_words, LANES
        )
        centres = stored_array(cache["centres"], "centres", np.uint64, None, n_words)
        rows = stored_array(cache["rows"], "rows", np.int64, n_rows)
        starts = stored_array(cache["starts"], "starts", np.int64, len(centres) + 1)
        levels = stored_array(cache["levels"], "levels", np.int32, None, 64 * n_words + 1)
        scales = stored_array(cache["scales"], "scales", np.int64, len(centres))
        spans = len(centres) and starts[0] == 0 and starts[-1] == n_rows
        require(spans and (starts[1:] >= starts[:-1]).all(), "the cells do not cover the sketches")
        require(
            _within(rows, n_rows) and np.bincount(rows, minlength=n_rows).all(), "a cell is wrong"
        )
        require(_within(scales, len(levels)) and _within(levels, 2**24), "a level is wrong")
        return (Cells(*map(frozen, (words, rows, starts, centres, levels, scales))),)

    def serves(self, queries: Points, request: Request) -> np.ndarray:
        if request.k:
            return np.full(len(queries), self.plan.budget(request.k) is not None)
        # Where near rows agree no more than random_rows do, the scan would propose nearly all.
        return self.coder.least_bit_agreement(queries.rows, self.metric, request.radius) > 0.5

    def schedule(self, queries: Rows, request: Request, runner: Runner) -> np.ndarray | None:
        # Queries of one cell verify much the same rows, and fetching those is most of the work.
        budget = self.plan.budget(request.k)
        if budget is None or len(queries) < 4 * len(self.cells.centres):
            return None
        if budget.count * self.metric.pair_cost(self.points) < 4 * self.coder.cost(queries):
            return None
        words = self.coder.sketches(queries, runner.quiet, queries=True)
        return np.argsort(nearest_cells(words, self.cells.centres, runner.quiet), kind="stable")

    def candidates(self, queries: Points, request: Request, steps: np.ndarray) -> Iterator[Pairs]:
        words = self.coder.sketches(queries.rows, SERIAL, queries=True)
        visits, n_bits = self.cells.by_nearness(words), self.coder.n_hashes
        if budget := self.plan.budget(request.k):
            visits = visits[:, : int(np.ceil(budget.share * visits.shape[1] - 1e-9))]
            count, cuts = budget.count, np.full(len(queries), np.iinfo(np.int64).max)
        else:
            least = self.coder.least_bit_agreement(queries.rows, self.metric, request.radius)
            count, cuts = len(self.points) + 1, bits_allowed(least, n_bits, self.plan.recall or 1.0)
        scanned = sizes_of(self.cells.starts)[visits].sum(axis=1) + len(self.cells.centres)
        steps += self.coder.cost(queries.rows) + scanned * n_bits * BIT_COST
        return self.cells.scan(words, visits, count, cuts)


def _within(values: np.ndarray, end: int) -> bool:
    return bool(values.min(initial=0) >= 0 and values.max(initial=-1) < end)
