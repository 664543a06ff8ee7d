"""Overlapping cells by randomised ball carving, as in PiPNN.

See Rubel et al., "PiPNN: Ultra-Scalable Graph-Based Nearest Neighbor Indexing". Some rows are drawn
as leaders, and each row joins the cells of its few nearest. A cell that is still too large is
carved in turn.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sklearn_lsh._utils.blocks import SERIAL, Runner, even_blocks, weighted_blocks
from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.mixing import choose_rows
from sklearn_lsh._utils.rows import sizes_of
from sklearn_lsh.index.graph._join import Codes, Encoder, Groups
from sklearn_lsh.index.graph._lists import STEP, VACANT, Lists, rows_of

#: A task takes about this many steps.
TASK = 1e7
#: Rows that tie may never part, so cells this deep are cut anyhow.
_DEEPEST = 6
_MOST_LEADERS = 512


class Carving(NamedTuple):
    """The shape of the cells."""

    #: The mean size that cells should have. One of twice that is carved again.
    size: int
    #: The cells that a row joins at the first levels, at most ``STEP``; below them it joins one.
    fanouts: tuple[int, ...]

    def n_leaders(self, n_rows: int) -> int:
        """Give the leaders of the first level, so that all levels have about as many."""
        n_cells = n_rows * np.prod(self.fanouts) / self.size
        wanted = n_cells ** (1 / max(len(self.fanouts), 1))
        return int(min(max(wanted, 4 * self.fanout), _MOST_LEADERS, n_rows))

    @property
    def fanout(self) -> int:
        """The cells that a row joins at the first level."""
        return self.fanouts[0] if self.fanouts else 1

    @property
    def below(self) -> "Carving":
        """The carving of a cell of the first level."""
        return self._replace(fanouts=self.fanouts[1:])

    def cost(self, codes: Codes, n_rows: int) -> float:
        """Estimate the steps that carving and joining take for each of so many rows."""
        # A row is more often in a large cell than in a small one.
        size, n_cells = 1.25 * self.size, np.prod(self.fanouts)
        ranking = (1 + self.fanout) * codes.rank_cost(self.n_leaders(n_rows))
        return float(ranking + n_cells * codes.cost(size, size) / size)


def nearest_leaders(encoder: Encoder, rows: np.ndarray, leaders: np.ndarray) -> np.ndarray:
    """Give the places of each row's ``STEP`` nearest leaders, along a new last axis."""
    codes = encoder.encode(np.append(rows, leaders))[0]
    places, nearest = np.arange(len(codes), dtype=np.int32), np.full((rows.size, STEP), VACANT)
    codes.rank(places[: rows.size], places[rows.size :], nearest)
    return rows_of(nearest).reshape(*rows.shape, STEP)


@kernel
def _sort_by_cell(
    rows: np.ndarray, cells: np.ndarray, starts: np.ndarray, members: np.ndarray
) -> None:
    """Group ``rows[i]`` under each of ``cells[i]``. ``starts`` is zeros, two more than cells."""
    for i in range(len(rows)):
        for j in range(cells.shape[1]):
            starts[cells[i, j] + 2] += 1
    for cell in range(2, len(starts)):
        starts[cell] += starts[cell - 1]
    for i in range(len(rows)):
        for j in range(cells.shape[1]):
            members[starts[cells[i, j] + 1]] = rows[i]
            starts[cells[i, j] + 1] += 1


def group_by(rows: np.ndarray, cells: np.ndarray, n_cells: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the starts and the members of cells, where ``rows[i]`` is in each of ``cells[i]``."""
    starts, members = np.zeros(n_cells + 2, np.int64), np.empty(cells.size, np.int32)
    _sort_by_cell(rows, np.ascontiguousarray(cells), starts, members)
    return starts[:-1], members


def _split(
    codes: Codes, rows: np.ndarray, carving: Carving, seed: int, runner: Runner
) -> tuple[Groups, float]:
    """Carve one level, and count the steps."""
    leaders = rows[choose_rows(seed, "", len(rows), carving.n_leaders(len(rows)))]
    cells = np.empty((len(rows), carving.fanout), np.int32)

    def assign(block: slice) -> None:
        nearest = np.full(
            (block.stop - block.start, carving.fanout + -carving.fanout % STEP), VACANT
        )
        codes.rank(rows[block], leaders, nearest)
        cells[block] = rows_of(nearest[:, : carving.fanout])

    cost = codes.rank_cost(len(leaders))
    runner.map(assign, even_blocks(len(rows), min(TASK / cost, 4096)))
    return Groups.whole(*group_by(rows, cells, len(leaders))), cost * len(rows)


def _carve(
    codes: Codes, cells: Groups, carving: Carving, seed: int, depth: int = 1
) -> tuple[list[Groups], float]:
    """Carve those of some cells that are too large; give all the final ones and the steps."""
    sizes = sizes_of(cells.starts)
    is_large = sizes > 2 * carving.size
    final, steps = [cells._replace(n_leading=np.where(is_large, 0, sizes))], 0.0
    for cell in np.flatnonzero(is_large).tolist():
        rows = cells.members[cells.starts[cell] : cells.starts[cell + 1]]
        if depth == _DEEPEST:
            n_cuts = len(rows) // carving.size
            final.append(Groups.whole(np.arange(n_cuts + 1) * len(rows) // n_cuts, rows))
            continue
        own_seed = (seed * _MOST_LEADERS + int(cells.starts[cell]) + 1) % (2**61 - 1)
        parts, cost = _split(codes, rows, carving, own_seed, SERIAL)
        below, cost_below = _carve(codes, parts, carving.below, own_seed, depth + 1)
        final += below
        steps += cost + cost_below
    return final, steps


def _top_cells(
    codes: Codes, rows: np.ndarray, carving: Carving, seed: int, runner: Runner
) -> tuple[Sequence[Groups], float]:
    """Give the cells of the first level, in tasks, and the steps."""
    rows = rows.astype(np.int32)
    if len(rows) <= 2 * carving.size:
        return [Groups.whole(np.array([0, len(rows)]), rows)], 0.0
    top, steps = _split(codes, rows, carving, seed, runner)
    return [top.cut(block) for block in weighted_blocks(top.starts, 4096)], steps


def cell_order(codes: Codes, rows: np.ndarray, seed: int, runner: Runner) -> np.ndarray:
    """Put some rows in an order in which neighbours are mostly close."""
    carving = Carving(64, (1, 1))

    def arrange(top: Groups) -> np.ndarray:
        final = _carve(codes, top, carving.below, seed)[0]
        spans = [(each, each.members[each.starts[0] : each.starts[-1]]) for each in final]
        kept = [span[np.repeat(each.n_leading > 0, sizes_of(each.starts))] for each, span in spans]
        return np.concatenate(kept)

    tasks = _top_cells(codes, rows, carving, seed, runner)[0]
    return np.concatenate(runner.map(arrange, tasks), dtype=np.int64)


def join_cells(
    codes: Codes, lists: Lists, time: int, carving: Carving, seed: int, runner: Runner
) -> float:
    """Compare the rows of each cell with each other, and count the steps."""

    def join(top: Groups) -> float:
        final, steps = _carve(codes, top, carving.below, seed)
        for cells in final:
            codes.join(cells, lists, time)
            steps += codes.cost(cells.n_leading, sizes_of(cells.starts)).sum()
        return steps

    tasks, steps = _top_cells(codes, np.arange(len(codes)), carving, seed, runner)
    return steps + sum(runner.map(join, tasks, "Comparing within cells"))
