"""A neighbour graph in the making. Rows with equal codes are one node.

Copies would otherwise fill each other's lists, and leave the descent nowhere to go.
"""

import numpy as np

from sklearn_lsh._utils.blocks import Runner, even_blocks
from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.mixing import derive_seed
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import starts_of
from sklearn_lsh.index.graph._cells import Carving, cell_order, join_cells
from sklearn_lsh.index.graph._descent import descend
from sklearn_lsh.index.graph._join import Encoder
from sklearn_lsh.index.graph._lists import LAST_TIME, MAX_ROWS, Lists, entry_of, gap_of, row_of

#: A round of descent is taken in this many turns, after any of which the graph may be good enough.
TURNS = 6


@kernel
def _list_candidates(
    rows: np.ndarray,
    nodes: np.ndarray,
    entries: np.ndarray,
    copies: Pairs,
    k: int,
    out: np.ndarray,
    gaps: np.ndarray,
) -> None:
    """Fill ``out[i]`` with a row, its copies and those of its list, at most ``k`` of a node.

    ``gaps[i]`` is the gap of the ``k``-th. What a short list cannot fill is left as it is.
    """
    for i in range(len(rows)):
        own, found, count = nodes[rows[i]], out[i], 1
        found[0] = rows[i]
        for at in range(-1, entries.shape[1]):
            entry = entry_of(0, own, 0) if at < 0 else entries[own, at]
            node = row_of(entry)
            if node == MAX_ROWS or count == len(found):
                break
            first = copies.starts[node]
            for other in copies.rows[first : min(first + k, copies.starts[node + 1])]:
                if other != rows[i] and count < len(found):
                    found[count] = other
                    count += 1
                    if count == k:
                        gaps[i] = gap_of(entry)


class Graph:
    """Nodes in an order that keeps neighbours close in memory, and the list of each."""

    def __init__(
        self, encoder: Encoder, n_rows: int, length: int, seed: int, runner: Runner
    ) -> None:
        self.length, self._seed, self._runner = length, seed, runner
        codes, self.is_misplaced = encoder.encode(np.arange(n_rows), runner)
        prints = codes.fingerprints(runner)
        _, firsts, labels = np.unique(prints, return_index=True, return_inverse=True)
        order = cell_order(codes, np.sort(firsts), derive_seed(seed, "order"), runner)
        del codes  # Encoding anew takes less memory than a reordered copy.
        self._codes = encoder.encode(order, runner)[0]
        self.resolution = self._codes.resolution
        places = np.empty(len(order), np.int32)
        places[labels[order]] = np.arange(len(order))
        #: The node of each row, and the rows of each node.
        self._nodes = places[labels]
        sizes = np.bincount(self._nodes)
        self.copies = Pairs(starts_of(sizes), np.argsort(self._nodes, kind="stable"))
        self._lists = Lists.vacant(len(order), length)
        #: The work so far.
        self.steps = 0.0
        self._time, self._n_turns, self._width = 0, 0, 0
        self._turns = even_blocks(len(order), -(-len(order) // TURNS))
        self._since = [0] * len(self._turns)

    @property
    def time_left(self) -> int:
        """The number of calls of :meth:`carve` and :meth:`descend` that the lists can record."""
        return LAST_TIME - 1 - self._time

    def carve(self, carving: Carving) -> None:
        """Compare rows within new cells."""
        self._time += 1
        seed = derive_seed(self._seed, f"cells {self._time}")
        self.steps += join_cells(self._codes, self._lists, self._time, carving, seed, self._runner)

    def descend(self, width: int) -> None:
        """Let the nearest ``width`` neighbours of the next turn's nodes meet."""
        if width > self._width:
            self._width, self._since = width, [0] * len(self._turns)
        self._time += 1
        turn = self._n_turns % len(self._turns)
        nodes, since = self._turns[turn], self._since[turn]
        runner = self._runner.quiet
        self.steps += descend(self._codes, self._lists, self._time, nodes, since, width, runner)
        self._since[turn], self._n_turns = self._time, self._n_turns + 1

    def finish(self) -> None:
        """Free the codes. After this the lists can only be read."""
        del self._codes

    def candidates(self, rows: np.ndarray, k: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """List ``count`` rows for each of these, itself first, with -1 for any that lack.

        Also give the gap of each one's ``k``-th, or -1.
        """
        out, gaps = np.full((len(rows), count), -1), np.full(len(rows), -1)
        _list_candidates(rows, self._nodes, self._lists.entries, self.copies, k, out, gaps)
        return out, gaps
