"""Candidates from a scan of sketches."""

from collections.abc import Iterator

import numpy as np

from sklearn_lsh._utils.blocks import SERIAL, Runner
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import Rows, sizes_of
from sklearn_lsh.index._sketches import Cells, nearest_cells, train_centres
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.neighbors._answers import Request
from sklearn_lsh.neighbors._plan import Plan, bits_allowed
from sklearn_lsh.neighbors.finders._finder import Finder

#: The steps that comparing one bit of two sketches takes.
BIT_COST = 1 / 350


class SketchFinder(Finder):
    """Proposes the rows whose sketches are nearest to the query's."""

    def __init__(self, metric: Metric, points: Points, plan: Plan, cells: Cells) -> None:
        super().__init__(metric, points)
        assert plan.coder and plan.recall
        self.plan, self.coder, self.recall, self.cells = plan, plan.coder, plan.recall, cells

    @classmethod
    def build(cls, metric: Metric, points: Points, plan: Plan, runner: Runner) -> "SketchFinder":
        """Sketch the points, and group the sketches."""
        assert plan.coder
        words = plan.coder.sketches(points.rows, runner)
        centres = train_centres(words, runner)
        levels = np.arange(64 * words.shape[1] + 1, dtype=np.int32)[None]
        cells = Cells.group(words, nearest_cells(words, centres, runner), centres, levels)
        return cls(metric, points, plan, cells)

    def serves(self, queries: Points, request: Request) -> np.ndarray:
        if request.k:
            return np.full(len(queries), self.plan.budget(request.k) is not None)
        # Where near rows agree no more than strangers do, the scan would propose nearly all.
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
            count, cuts = len(self.points) + 1, bits_allowed(least, n_bits, self.recall)
        scanned = sizes_of(self.cells.starts)[visits].sum(axis=1) + len(self.cells.centres)
        steps += self.coder.cost(queries.rows) + scanned * n_bits * BIT_COST
        return self.cells.scan(words, visits, count, cuts)
