"""The choice of a sketch's length, and of how much to scan and verify."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sklearn_lsh._utils.blocks import SERIAL, Runner
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh.hashers._codes import count_unequal_bits
from sklearn_lsh.index._sketches import sketch_distances
from sklearn_lsh.neighbors._coder import Coder
from sklearn_lsh.neighbors._plan import Plan, Wishes, bits_allowed
from sklearn_lsh.neighbors.finders._sketch_finder import BIT_COST, SketchFinder
from sklearn_lsh.neighbors.planning._budgets import NEVER, measure_budgets, ranks_among
from sklearn_lsh.neighbors.planning._sample import Sample

_LENGTHS = (512, 1024, 2048, 4096)
#: The shares of the cells that a k-neighbour search may scan.
_SHARES = tuple(2.0 ** (-step / 2) for step in range(19))
#: The share that a draft expects to scan, before there are cells to measure it on.
_USUAL_SHARE = 0.1


class SketchDraft(NamedTuple):
    """A sketch, and the estimated steps for each row."""

    cost: float
    coder: Coder

    def build(self, sample: Sample, wishes: Wishes, runner: Runner) -> SketchFinder:
        """Build it, and measure the budgets on the sample."""
        plan = Plan("sketch", wishes.recall, wishes.recall, self.coder)
        finder = SketchFinder.build(sample.metric, sample.points, plan, runner)
        if wishes.request.k:
            ranks, cell_ranks = _ranks(sample, finder)
            n_cells = len(finder.cells.centres)
            by_share = {s: np.where(cell_ranks < s * n_cells, ranks, NEVER) for s in _SHARES}
            full_scan = sample.n_rows * self.coder.n_hashes * BIT_COST
            budgets, expected = measure_budgets(sample, wishes.recall, by_share, full_scan)
            finder.plan = replace(plan, budgets=budgets, expected_recall=expected)
        return finder


def draft_sketch(sample: Sample, wishes: Wishes, hasher: Any, rival: float) -> SketchDraft | None:
    """Lengthen the sketch while that lowers the cost and could still beat a rival's."""
    best = None
    scanned = sample.n_rows * (_USUAL_SHARE if wishes.request.k else 1.0)
    for n_bits in _LENGTHS:
        coder = sample.coder(hasher, n_bits)
        grouping = 2 * np.sqrt(sample.n_rows)
        fixed = 2 * coder.cost(sample.points.rows) + (scanned + grouping) * n_bits * BIT_COST
        if fixed >= (rival if best is None else min(rival, best.cost)):
            break
        cost = fixed + _candidates(sample, wishes, coder) * sample.pair_cost
        if best is not None and cost >= best.cost:
            break
        best = SketchDraft(cost, coder)
    return best


def _candidates(sample: Sample, wishes: Wishes, coder: Coder) -> float:
    """Estimate the rows to verify, from how many strangers look as near as a neighbour does."""
    queries = coder.sketches(sample.queries.rows, SERIAL, queries=True)
    strangers = count_unequal_bits(queries, coder.sketches(sample.strangers, SERIAL))
    strangers[~sample.is_other] = coder.n_hashes + 1
    if not wishes.request.k:
        least = coder.least_bit_agreement(sample.queries.rows, sample.metric, wishes.request.radius)
        cuts = bits_allowed(least, coder.n_hashes, wishes.recall)
        return sample.n_rows * float((strangers <= cuts[:, None]).mean())
    rows, positions = sample.nearest
    pairs = Pairs(np.arange(len(queries) + 1) * positions.shape[1], positions.ravel())
    near = sketch_distances(queries, coder.sketches(rows, SERIAL), pairs).reshape(positions.shape)
    ranks = np.array([ranks_among(*levels) for levels in zip(strangers, near, strict=True)])
    # One stranger stands for many rows, so the ranks are coarse, and their mean steadies them.
    typical = max(float(np.quantile(ranks, wishes.recall)) - 1, 3 * float(ranks.mean()))
    return min(sample.n_rows * typical / strangers.shape[1] + wishes.request.k, sample.n_rows)


def _ranks(sample: Sample, finder: SketchFinder) -> tuple[np.ndarray, np.ndarray]:
    """Rank each true neighbour among all sketches, and its cell among all cells."""
    cells = finder.cells
    words = finder.coder.sketches(sample.queries.rows, SERIAL, queries=True)
    position_of = np.empty(sample.n_rows, dtype=np.int64)
    position_of[cells.rows] = np.arange(sample.n_rows)
    positions = position_of[sample.neighbours]

    def rank(query: int) -> np.ndarray:
        levels = cells.all_levels(words[query])
        return ranks_among(levels, levels[positions[query]])

    cell_of = np.searchsorted(cells.starts, positions, side="right") - 1
    cell_ranks = np.take_along_axis(np.argsort(cells.by_nearness(words), axis=1), cell_of, axis=1)
    return np.array([rank(query) for query in range(len(words))]), cell_ranks
