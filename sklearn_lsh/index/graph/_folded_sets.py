"""Sets over at most 2^15 slots. A gap is the bits of the metric's base distance, in float32.

A panel has, for each slot, one byte for each of its rows. Adding up the slots of another row
then counts that row's overlap with the whole panel.
"""

import threading
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.blocks import SERIAL, Runner, weighted_blocks
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.mixing import mix
from sklearn_lsh._utils.rows import Rows, SparseRows, aligned_zeros, starts_of
from sklearn_lsh._utils.simd_products import divide
from sklearn_lsh._utils.simd_tables import convert
from sklearn_lsh.index._costs import GRAPH
from sklearn_lsh.index.graph._join import (
    PANEL,
    Codes,
    Encoder,
    Groups,
    Scratch,
    hash_runs,
    join_groups,
    rank_leaders,
)
from sklearn_lsh.index.graph._lists import Lists
from sklearn_lsh.metrics._base import OverlapMetric

#: Wider sets are hashed into this many slots.
_MOST_SLOTS = 2**15
#: A row's slots are padded to a multiple of this, with a slot that is always empty.
_UNROLL = 4
#: A byte can count this many.
_RUN = 252


class _Arrays(NamedTuple):
    #: Row ``i`` has ``sizes[i]`` distinct slots from ``slots[starts[i]]``, and then padding.
    starts: np.ndarray
    sizes: np.ndarray
    slots: np.ndarray
    #: The base distance is ``differ / (differ + a * both + b * (both + differ) + c)``.
    weights: np.ndarray


@inline
def _fetch(codes: _Arrays, row: int) -> None:
    simd.prefetch(codes.sizes, row)
    for offset in (0, 32, 64):
        simd.prefetch(codes.slots, codes.starts[row] + offset)


@inline
def _mark(codes: _Arrays, rows: np.ndarray, panel: np.ndarray, value: int) -> None:
    for lane in range(len(rows)):
        slots = codes.slots[codes.starts[rows[lane]] :]
        for i in range(codes.sizes[rows[lane]]):
            panel[np.uint64(slots[i] * PANEL + lane)] = value


@inline
def _fill(codes: _Arrays, rows: np.ndarray, scratch: Scratch) -> None:
    _mark(codes, rows, scratch.panel, 1)
    for lane in range(len(rows)):
        scratch.norms[lane] = codes.sizes[rows[lane]]


@inline
def _clear(codes: _Arrays, rows: np.ndarray, scratch: Scratch) -> None:
    _mark(codes, rows, scratch.panel, 0)


@inline
def _measure(codes: _Arrays, rows: np.ndarray, n_lanes: int, scratch: Scratch) -> None:
    panel, slots = scratch.panel, codes.slots
    for i in range(len(rows)):
        start, size = codes.starts[rows[i]], codes.sizes[rows[i]]
        shared = simd.splat(0, simd.load(scratch.gaps, 0, PANEL))
        for run in range(start, start + size, _RUN):
            counts = simd.splat(0, simd.load(panel, 0, PANEL))
            for at in range(run, min(run + _RUN, start + size), _UNROLL):
                for step in range(_UNROLL):
                    counts += simd.load(panel, slots[np.uint64(at + step)] * PANEL, PANEL)
            shared += convert(counts, np.int32)
        both = convert(shared, np.float32)
        either = simd.load(scratch.norms, 0, PANEL) + simd.splat(size, both) - both
        differ = either - both
        agreed = both * simd.splat(codes.weights[0], both) + simd.splat(codes.weights[2], both)
        agreed += either * simd.splat(codes.weights[1], both)
        simd.store(scratch.gaps, i * PANEL, divide(differ, differ + agreed))


@kernel
def _join(codes: _Arrays, groups: Groups, lists: Lists, time: int, scratch: Scratch) -> None:
    join_groups(_fetch, _fill, _measure, _clear, codes, groups, lists, time, scratch)


@kernel
def _rank(
    codes: _Arrays, rows: np.ndarray, leaders: np.ndarray, nearest: np.ndarray, scratch: Scratch
) -> None:
    rank_leaders(_fetch, _fill, _measure, _clear, codes, rows, leaders, nearest, scratch)


@kernel
def _fold(
    starts: np.ndarray,
    columns: np.ndarray,
    rows: np.ndarray,
    is_wide: bool,
    last_row: np.ndarray,
    codes: _Arrays,
) -> None:
    """Write the distinct slots of the chosen rows. ``last_row`` is -1 for each slot."""
    for i in range(len(rows)):
        out, size = codes.slots[codes.starts[i] :], 0
        for column in columns[starts[rows[i]] : starts[rows[i] + 1]]:
            slot = np.int64(mix(np.uint64(column)) % np.uint64(_MOST_SLOTS)) if is_wide else column
            if last_row[slot] != i:
                last_row[slot], out[size] = i, slot
                size += 1
        codes.sizes[i] = size


class FoldedSets(Codes):
    """The slots of each row, in uint16."""

    def __init__(self, arrays: _Arrays, n_slots: int) -> None:
        self._arrays, self._n_slots, self._local = arrays, n_slots, threading.local()
        size = len(arrays.slots) / len(arrays.sizes)
        self.pair_cost, self.pass_cost = GRAPH.scale, 40 + GRAPH.element_pass * size
        self.panel_cost = 10 + GRAPH.element_panel * size

    def __len__(self) -> int:
        return len(self._arrays.sizes)

    def fingerprints(self, runner: Runner) -> np.ndarray:
        return hash_runs(self._arrays.starts // _UNROLL, self._arrays.slots.view(np.int64), runner)

    def join(self, groups: Groups, lists: Lists, time: int) -> None:
        _join(self._arrays, groups, lists, time, self._scratch())

    def rank(self, rows: np.ndarray, leaders: np.ndarray, nearest: np.ndarray) -> None:
        _rank(self._arrays, rows, leaders, nearest, self._scratch())

    def _scratch(self) -> Scratch:
        """Give this thread's panel, which can take megabytes, and which every use leaves empty."""
        if not hasattr(self._local, "scratch"):
            panel = aligned_zeros(((self._n_slots + 1) * PANEL // 8,)).view(np.uint8)
            self._local.scratch = Scratch.around(panel, np.float32)
        return self._local.scratch


class SetFolder(Encoder):
    """Turns the rows of a metric that counts overlaps into codes."""

    def __init__(self, metric: OverlapMetric, rows: Rows) -> None:
        self._metric, self._rows = metric, rows
        both, neither = metric.agreement_weights
        # The last weight is never 0, so that two empty sets are at 0.
        self._weights = np.array([both, -neither, neither * metric.universe(rows) + 1e-30], "f4")

    @cached_property
    def _sets(self) -> SparseRows:
        return self._metric.as_sets(self._rows)

    def encode(self, rows: np.ndarray, runner: Runner = SERIAL) -> tuple[Codes, np.ndarray]:
        """Give the codes of some rows, and mark those that are too long for the slots."""
        # The trials that decide on a graph take few rows, and should not wait for all the sets.
        if 8 * len(rows) < len(self._rows):
            sets, rows = self._metric.as_sets(self._rows[rows]), np.arange(len(rows))
        else:
            sets = self._sets
        n_slots = min(sets.n_features, _MOST_SLOTS)
        sizes, is_wide = sets.starts[rows + 1] - sets.starts[rows], sets.n_features > n_slots
        room = np.minimum(sizes, n_slots)
        starts = starts_of(room + -room % _UNROLL)
        slots = np.full(starts[-1], n_slots, np.uint16)
        arrays = _Arrays(starts, np.empty(len(rows), np.int32), slots, self._weights)

        def fill(block: slice) -> None:
            part = arrays._replace(starts=starts[block], sizes=arrays.sizes[block])
            _fold(sets.starts, sets.columns, rows[block], is_wide, np.full(n_slots, -1), part)

        runner.map(fill, weighted_blocks(starts, 2**20, 1))
        return FoldedSets(arrays, n_slots), is_wide & (sizes > n_slots // 8)
