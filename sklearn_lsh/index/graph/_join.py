"""Comparisons within groups of rows, each pair once: the kernel of both cells and descent.

Up to ``PANEL`` rows of a group are laid out in a panel, and the others pass by it in batches.
What a row is, and so how a panel is laid out, is left to a subclass of :class:`Codes`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.blocks import SERIAL, Runner, weighted_blocks
from sklearn_lsh._utils.jit import inline, kernel, template
from sklearn_lsh._utils.mixing import draw
from sklearn_lsh._utils.rows import sizes_of
from sklearn_lsh._utils.simd_products import least, signed_maximum
from sklearn_lsh.index._costs import GRAPH
from sklearn_lsh.index.graph._lists import VACANT, Lists, entry_of, gap_of, holds, insert, offer

PANEL, BATCH = 64, 4


class Groups(NamedTuple):
    """Group ``i`` is ``members[starts[i]:starts[i + 1]]``, which are distinct, in int32.

    Its first ``n_leading[i]`` members are compared with all the others.
    """

    starts: np.ndarray
    members: np.ndarray
    n_leading: np.ndarray

    @classmethod
    def whole(cls, starts: np.ndarray, members: np.ndarray) -> "Groups":
        """Make groups in which all pairs are compared."""
        return cls(starts, members, sizes_of(starts))

    def cut(self, block: slice) -> "Groups":
        """Keep consecutive groups."""
        starts = self.starts[block.start : block.stop + 1]
        return Groups(starts, self.members, self.n_leading[block])


class Scratch(NamedTuple):
    """One thread's panel."""

    #: Laid out by the codes.
    panel: np.ndarray
    norms: np.ndarray
    #: The gaps of a batch to the panel, a row for each, and then a spare row.
    gaps: np.ndarray
    #: The last gap in the list of each row of the panel.
    limits: np.ndarray

    @classmethod
    def around(cls, panel: np.ndarray, dtype: Any) -> "Scratch":
        """Add to an empty panel the other arrays, with norms of this type."""
        gaps, limits = np.zeros((BATCH + 1, PANEL), np.int32), np.zeros(PANEL, np.int32)
        return cls(panel, np.zeros(PANEL, dtype), gaps, limits)


class Codes:
    """Compact stand-ins for rows, whose gaps are symmetric and do not depend on the panel."""

    #: The steps for a pair, for a row that passes a panel, and for a row that is put in one.
    pair_cost: float
    pass_cost: float
    panel_cost: float
    #: Rounding leaves the order of smaller gaps to chance.
    resolution: int = 0

    def __len__(self) -> int:
        raise NotImplementedError

    def fingerprints(self, runner: Runner) -> np.ndarray:
        """Give a 64-bit hash of each row's code."""
        raise NotImplementedError

    def join(self, groups: Groups, lists: Lists, time: int) -> None:
        """Offer each pair of each group to the lists of both its rows."""
        raise NotImplementedError

    def rank(self, rows: np.ndarray, leaders: np.ndarray, nearest: np.ndarray) -> None:
        """Fill a vacant list for each row with the places in ``leaders`` of its nearest."""
        raise NotImplementedError

    def cost(self, n_leading: Any, sizes: Any) -> Any:
        """Count the steps of joining groups."""
        n_panels = np.ceil(n_leading / PANEL)
        n_pairs = n_leading * (sizes - (n_leading + 1) / 2)
        n_passes = n_panels * (sizes - PANEL * (n_panels - 1) / 2)
        passing = n_passes * (self.pass_cost + GRAPH.passing)
        return n_pairs * self.pair_cost + passing + n_leading * (self.panel_cost + GRAPH.panel)

    def rank_cost(self, n_leaders: int) -> float:
        """Count the steps of ranking leaders for one row."""
        passing = -(-n_leaders // PANEL) * (self.pass_cost + GRAPH.passing)
        return n_leaders * self.pair_cost + passing + GRAPH.rank


class Encoder:
    """Turns any of a body of rows into codes."""

    def encode(self, rows: np.ndarray, runner: Runner = SERIAL) -> tuple[Codes, np.ndarray]:
        """Give the codes of some rows, and mark the rows that their codes misplace."""
        raise NotImplementedError

    def suited_to(self, rows: np.ndarray, others: np.ndarray) -> Self:
        """Give an encoder that is fine enough for gaps like those of these pairs."""
        return self


@kernel
def _hash_runs(starts: np.ndarray, words: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(out)):
        own, total = words[starts[row] : starts[row + 1]], np.uint64(0)
        for i in range(len(own)):
            total += draw(np.uint64(own[i]), i + 1)
        out[row] = total


def hash_runs(starts: np.ndarray, words: np.ndarray, runner: Runner) -> np.ndarray:
    """Hash each run of 64-bit words."""
    out = np.empty(len(starts) - 1, np.uint64)
    runner.map(
        lambda block: _hash_runs(starts[block.start : block.stop + 1], words, out[block]),
        weighted_blocks(starts, 2**20, 1),
    )
    return out


@inline
def _lanes(count: int) -> int:
    """Give a word with its lowest ``count`` bits set."""
    return -1 if count >= PANEL else (1 << count) - 1


@inline
def _fetch_list(entries: np.ndarray, row: int) -> None:
    for at in range(0, entries.shape[1], 8):
        simd.prefetch(entries, row * entries.shape[1] + at)


@inline
def _meet(
    row: int, at: int, panel: np.ndarray, n_lanes: int, lists: Lists, time: int, scratch: Scratch
) -> None:
    """Offer the pairs of a batch's row ``at`` with the first rows of the panel."""
    entries, last = lists.entries, lists.entries.shape[1] - 1
    gaps = simd.load(scratch.gaps, at * PANEL, PANEL)
    passing = simd.at_most(gaps, simd.splat(gap_of(entries[row, last]), gaps))
    passing |= simd.at_most(gaps, simd.load(scratch.limits, 0, PANEL))
    passing &= _lanes(n_lanes)
    while passing:
        lane = np.uint64(simd.lowest_bit(passing))
        passing &= passing - 1
        gap, other = scratch.gaps[at, lane], np.int64(panel[lane])
        entry = entry_of(gap, other, time)
        if entry < entries[row, last]:
            # Most near pairs have met before, and were offered to both lists then.
            if holds(entries, row, entry):
                continue
            offer(lists, row, entry)
        entry = entry_of(gap, row, time)
        if entry < entries[other, last]:
            offer(lists, other, entry)
            scratch.limits[lane] = gap_of(entries[other, last])


@template
def join_groups(
    fetch: Callable[..., None],
    fill: Callable[..., None],
    measure: Callable[..., None],
    clear: Callable[..., None],
    codes: Any,
    groups: Groups,
    lists: Lists,
    time: int,
    scratch: Scratch,
) -> None:
    """Do :meth:`Codes.join` with the codes' own functions.

    ``fetch`` prefetches a row, ``fill`` and ``clear`` put rows in the panel and take them out,
    and ``measure`` writes the gaps of a batch to at least so many rows of the panel.
    """
    members, entries = groups.members, lists.entries
    for group in range(len(groups.n_leading)):
        start, end = groups.starts[group], groups.starts[group + 1]
        for first in range(start, start + groups.n_leading[group], PANEL):
            panel = members[first : min(first + PANEL, start + groups.n_leading[group])]
            for lane in range(len(panel)):
                fetch(codes, np.int64(panel[lane]))
                _fetch_list(entries, np.int64(panel[lane]))
            fill(codes, panel, scratch)
            for lane in range(len(panel)):
                scratch.limits[lane] = gap_of(entries[panel[lane], entries.shape[1] - 1])
            for at in range(first + 1, end, BATCH):
                for coming in members[max(at + BATCH, first + len(panel)) : at + 2 * BATCH]:
                    fetch(codes, np.int64(coming))
                    _fetch_list(entries, np.int64(coming))
                batch = members[at : min(at + BATCH, end)]
                measure(codes, batch, min(at + len(batch) - 1 - first, len(panel)), scratch)
                for i in range(len(batch)):
                    n_lanes = min(at + i - first, len(panel))
                    _meet(np.int64(batch[i]), i, panel, n_lanes, lists, time, scratch)
            clear(codes, panel, scratch)


@inline
def _choose(nearest: np.ndarray, first: int, n_lanes: int, scratch: Scratch) -> None:
    """Add the nearest leaders of a panel to a batch's lists. ``scratch.limits`` counts from 0."""
    lanes = simd.load(scratch.limits, 0, PANEL)
    never = simd.splat(VACANT >> 32, lanes)
    unused = simd.equal(signed_maximum(lanes, simd.splat(n_lanes, lanes)), lanes) & never
    for i in range(len(nearest)):
        gaps = signed_maximum(simd.load(scratch.gaps, i * PANEL, PANEL), unused)
        for _ in range(nearest.shape[1]):
            gap = np.int64(least(gaps))
            if gap >= gap_of(nearest[i, nearest.shape[1] - 1]):
                break
            lane = simd.lowest_bit(simd.at_most(gaps, simd.splat(gap, gaps)))
            insert(nearest, i, entry_of(gap, first + lane, 0))
            gaps |= simd.equal(lanes, simd.splat(lane, lanes)) & never


@template
def rank_leaders(
    fetch: Callable[..., None],
    fill: Callable[..., None],
    measure: Callable[..., None],
    clear: Callable[..., None],
    codes: Any,
    rows: np.ndarray,
    leaders: np.ndarray,
    nearest: np.ndarray,
    scratch: Scratch,
) -> None:
    """Do :meth:`Codes.rank` with the functions that :func:`join_groups` takes."""
    for lane in range(PANEL):
        scratch.limits[lane] = lane
    for first in range(0, len(leaders), PANEL):
        panel = leaders[first : first + PANEL]
        fill(codes, panel, scratch)
        for at in range(0, len(rows), BATCH):
            for coming in rows[at + BATCH : at + 2 * BATCH]:
                fetch(codes, np.int64(coming))
            batch = rows[at : at + BATCH]
            measure(codes, batch, len(panel), scratch)
            _choose(nearest[at : at + BATCH], first, len(panel), scratch)
        clear(codes, panel, scratch)
