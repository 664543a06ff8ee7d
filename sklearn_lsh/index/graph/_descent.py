"""The local join of NN-descent: the neighbours of a row, both ways, meet each other.

See Dong, Charikar and Li, "Efficient K-Nearest Neighbor Graph Construction for Generic Similarity
Measures". Two neighbours are compared only if one is new since the row's last turn.
"""

import numpy as np

from sklearn_lsh._utils.blocks import Runner, weighted_blocks
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.rows import sizes_of, starts_of
from sklearn_lsh.index.graph._cells import TASK
from sklearn_lsh.index.graph._join import PANEL, Codes, Groups
from sklearn_lsh.index.graph._lists import (
    LAST_TIME,
    MAX_ROWS,
    Lists,
    entry_of,
    gap_of,
    row_of,
)


@inline
def _place(slot: int, row: int, ends: np.ndarray, members: np.ndarray) -> None:
    if len(members):
        members[ends[slot]] = row
    ends[slot] += 1


@kernel
def _gather(
    entries: np.ndarray,
    width: int,
    first: int,
    since: int,
    ends: np.ndarray,
    members: np.ndarray,
) -> None:
    """List the neighbours of the rows from ``first``, or with no ``members`` only count them."""
    n_rows = len(ends) // 2
    for row in range(n_rows):
        for at in range(width):
            entry = entries[first + row, at]
            if row_of(entry) != MAX_ROWS:
                _place(2 * row + (entry & LAST_TIME < since), row_of(entry), ends, members)
    for other in range(len(entries)):
        for at in range(width):
            entry = entries[other, at]
            row = row_of(entry) - first
            if np.uint64(row) >= np.uint64(n_rows):
                continue
            if entry_of(gap_of(entry), other, 0) > entries[first + row, width - 1]:
                _place(2 * row + (entry & LAST_TIME < since), other, ends, members)


def descend(
    codes: Codes, lists: Lists, time: int, rows: slice, since: int, width: int, runner: Runner
) -> float:
    """Join the nearest ``width`` neighbours of some rows, and count the steps.

    A neighbour is new if it was met at the time ``since`` or later.
    """
    counts = np.zeros(2 * (rows.stop - rows.start), np.int64)
    _gather(lists.entries, width, rows.start, since, counts, np.empty(0, np.int32))
    starts = starts_of(counts)
    members = np.empty(starts[-1], np.int32)
    _gather(lists.entries, width, rows.start, since, starts[:-1].copy(), members)
    groups = Groups(starts[::2].copy(), members, np.minimum(counts[::2], max(PANEL, width)))
    costs = codes.cost(groups.n_leading, sizes_of(groups.starts))
    blocks = weighted_blocks(starts_of(costs.astype(np.int64)), TASK / 4)
    runner.map(lambda block: codes.join(groups.cut(block), lists, time), blocks)
    return float(costs.sum())
