"""The local join of NN-descent: the neighbours of a row, both ways, meet each other.

See Dong, Charikar and Li, "Efficient K-Nearest Neighbor Graph Construction for Generic Similarity
Measures". Two neighbours are compared only if one is new since the row's last turn.
"""

import numpy as np

from sklearn_lsh._utils.blocks import Runner, even_blocks, weighted_blocks
from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.rows import sizes_of, starts_of
from sklearn_lsh.index.graph._cells import TASK, group_by
from sklearn_lsh.index.graph._join import PANEL, Codes, Groups
from sklearn_lsh.index.graph._lists import (
    LAST_TIME,
    MAX_ROWS,
    Lists,
    entry_of,
    gap_of,
    row_of,
)


@kernel
def _list_edges(
    entries: np.ndarray,
    width: int,
    since: int,
    targets: tuple[int, int],
    sources: tuple[int, int],
    slots: np.ndarray,
    members: np.ndarray,
) -> int:
    """List the edges from one range of rows that touch another, and count them.

    Each gives a neighbour of a target, and the slot for that target's new or its old ones.
    An edge that is in both its rows' lists is given once.
    """
    count, first, n_targets = 0, targets[0], np.uint64(targets[1] - targets[0])
    for source in range(sources[0], sources[1]):
        is_target = np.uint64(source - first) < n_targets
        for at in range(width):
            entry = entries[source, at]
            row, is_old = row_of(entry), entry & LAST_TIME < since
            if is_target and row != MAX_ROWS:
                slots[count], members[count] = 2 * (source - first) + is_old, row
                count += 1
            if np.uint64(row - first) < n_targets:
                slots[count], members[count] = 2 * (row - first) + is_old, source
                count += entry_of(gap_of(entry), source, 0) > entries[row, width - 1]
    return count


def _neighbourhoods(lists: Lists, rows: slice, since: int, width: int, runner: Runner) -> Groups:
    """Group the neighbours of each of some rows, both ways, with the new ones leading."""

    def edges(block: slice) -> np.ndarray:
        out = np.empty((2, 2 * width * (block.stop - block.start)), np.int32)
        ranges = (rows.start, rows.stop), (block.start, block.stop)
        return out[:, : _list_edges(lists.entries, width, since, *ranges, *out)].copy()

    found = runner.map(edges, even_blocks(len(lists.entries), 2**18 / width))
    slots, members = np.concatenate(found, axis=1)
    del found
    starts, members = group_by(members, slots[:, None], 2 * (rows.stop - rows.start))
    # A hub has many neighbours, of which only one panel may lead.
    return Groups(starts[::2].copy(), members, np.minimum(sizes_of(starts)[::2], PANEL))


def descend(
    codes: Codes, lists: Lists, time: int, rows: slice, since: int, width: int, runner: Runner
) -> float:
    """Join the nearest ``width`` neighbours of some rows, and count the steps.

    A neighbour is new if it was met at the time ``since`` or later.
    """
    groups = _neighbourhoods(lists, rows, since, width, runner)
    costs = codes.cost(groups.n_leading, sizes_of(groups.starts))
    blocks = weighted_blocks(starts_of(costs.astype(np.int64)), TASK / 4)
    runner.map(lambda block: codes.join(groups.cut(block), lists, time), blocks)
    return float(costs.sum())
