"""The choice of a sketch's length, and of how much to scan and verify."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sklearn_lsh._utils.blocks import SERIAL, Runner
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh.hashers._codes import count_unequal_bits
from sklearn_lsh.index._binary_ivf import BIT_COST, BinaryIVF, sketch_distances
from sklearn_lsh.index._coder import Coder, bits_allowed
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.planning._parameters import SearchParameters
from sklearn_lsh.planning._sample import NEVER, Sample, measure_budgets, ranks_among

_LENGTHS = (512, 1024, 2048, 4096)
#: The shares of the cells that a k-neighbour search may scan.
_SHARES = tuple(2.0 ** (-step / 2) for step in range(19))
#: The share that a draft expects to scan, before there are cells to measure it on.
_USUAL_SHARE = 0.1


class SketchDraft(NamedTuple):
    """A sketch, and the estimated steps for each row."""

    cost: float
    coder: Coder

    def build(self, sample: Sample, parameters: SearchParameters, runner: Runner) -> BinaryIVF:
        """Build it, and measure the budgets on the sample."""
        plan = Plan("sketch", parameters.recall, parameters.recall, self.coder)
        method = BinaryIVF.build(sample.metric, sample.points, plan, runner)
        if parameters.request.k:
            ranks, cell_ranks = _ranks(sample, method)
            n_cells = len(method.cells.centres)
            by_share = {s: np.where(cell_ranks < s * n_cells, ranks, NEVER) for s in _SHARES}
            full_scan = sample.n_rows * self.coder.n_hashes * BIT_COST
            budgets, expected = measure_budgets(sample, parameters.recall, by_share, full_scan)
            return replace(method, plan=replace(plan, budgets=budgets, expected_recall=expected))
        return method


def draft_sketch(
    sample: Sample, parameters: SearchParameters, hasher: Any, rival: float
) -> SketchDraft | None:
    """Lengthen the sketch while that lowers the cost and could still beat a rival's."""
    best = None
    scanned = sample.n_rows * (_USUAL_SHARE if parameters.request.k else 1.0)
    for n_bits in _LENGTHS:
        coder = sample.coder(hasher, n_bits)
        grouping = 2 * np.sqrt(sample.n_rows)
        fixed = 2 * coder.cost(sample.points.rows) + (scanned + grouping) * n_bits * BIT_COST
        if fixed >= (rival if best is None else min(rival, best.cost)):
            break
        cost = fixed + _candidates(sample, parameters, coder) * sample.pair_cost
        if best is not None and cost >= best.cost:
            break
        best = SketchDraft(cost, coder)
    return best


def _candidates(sample: Sample, parameters: SearchParameters, coder: Coder) -> float:
    """Estimate the rows to verify, from the false-positive rate on random rows."""
    queries = coder.sketches(sample.queries.rows, SERIAL, queries=True)
    random_rows = count_unequal_bits(queries, coder.sketches(sample.random_rows, SERIAL))
    random_rows[~sample.is_other] = coder.n_hashes + 1
    if not parameters.request.k:
        least = coder.least_bit_agreement(
            sample.queries.rows, sample.metric, parameters.request.radius
        )
        cuts = bits_allowed(least, coder.n_hashes, parameters.recall)
        return sample.n_rows * float((random_rows <= cuts[:, None]).mean())
    rows, positions = sample.nearest
    pairs = Pairs(np.arange(len(queries) + 1) * positions.shape[1], positions.ravel())
    near = sketch_distances(queries, coder.sketches(rows, SERIAL), pairs).reshape(positions.shape)
    ranks = np.array([ranks_among(*levels) for levels in zip(random_rows, near, strict=True)])
    # One random row stands for many rows, so the ranks are coarse, and their mean steadies them.
    typical = max(float(np.quantile(ranks, parameters.recall)) - 1, 3 * float(ranks.mean()))
    return min(sample.n_rows * typical / random_rows.shape[1] + parameters.request.k, sample.n_rows)


def _ranks(sample: Sample, method: BinaryIVF) -> tuple[np.ndarray, np.ndarray]:
    """Rank each true neighbour among all sketches, and its cell among all cells."""
    cells = method.cells
    words = method.coder.sketches(sample.queries.rows, SERIAL, queries=True)
    position_of = np.empty(sample.n_rows, dtype=np.int64)
    position_of[cells.rows] = np.arange(sample.n_rows)
    positions = position_of[sample.neighbours]

    def rank(query: int) -> np.ndarray:
        levels = cells.all_levels(words[query])
        return ranks_among(levels, levels[positions[query]])

    cell_of = np.searchsorted(cells.starts, positions, side="right") - 1
    cell_ranks = np.take_along_axis(np.argsort(cells.by_nearness(words), axis=1), cell_of, axis=1)
    return np.array([rank(query) for query in range(len(words))]), cell_ranks
