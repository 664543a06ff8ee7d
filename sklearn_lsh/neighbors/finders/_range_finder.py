"""A scan of Kreĭn sketches, in which each range of norms has its own map from bits to rank."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sklearn_lsh._utils.blocks import SERIAL, Runner
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh.hashers._parts import as_ours
from sklearn_lsh.index._sketches import Cells
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.neighbors._answers import Request
from sklearn_lsh.neighbors._plan import Plan
from sklearn_lsh.neighbors.finders._distinct import DistinctFinder
from sklearn_lsh.neighbors.finders._sketch_finder import BIT_COST

#: A row ranks by its estimated distance plus this many standard errors. The error grows with the
#: norm, so by the bare estimate the lucky ones among the heavy rows would come first.
_CAUTION = 3.0
#: The levels for each factor of e in that sum.
_RESOLUTION = 64


def has_ranges(hasher: Any) -> bool:
    """Tell whether a hasher's sketches need this finder."""
    return as_ours(hasher)._has_ranges


def _levels(scales: np.ndarray, n_bits: int) -> np.ndarray:
    """Give, for each range and each number of unequal bits, a small integer to rank by."""
    errors = (np.arange(n_bits + 1) - n_bits / 2) / (np.sqrt(n_bits) / 2) + _CAUTION
    levels = np.rint(_RESOLUTION * np.arcsinh(np.outer(scales / scales[0], errors)))
    return (levels - levels.min()).astype(np.int32)


class RangeFinder(DistinctFinder):
    """Proposes the distinct rows whose sketches promise the least distance."""

    def __init__(self, metric: Metric, points: Points, plan: Plan, runner: Runner) -> None:
        super().__init__(metric, points)
        assert plan.coder
        self.plan, self.coder = plan, plan.coder
        words = self.coder.sketches(self.points.rows, runner)
        own_scales = self.coder.hasher._range_scales(self.points.rows)
        scales, ranges = np.unique(own_scales, return_inverse=True)
        # A cell is a range. Every query visits them all, so their centres are never read.
        centres = np.zeros((len(scales), words.shape[1]), dtype=np.uint64)
        self.cells = Cells.group(words, ranges, centres, _levels(scales, self.coder.n_hashes))

    @property
    def scan_cost(self) -> float:
        """The steps that hashing one query and scanning every sketch take."""
        return self.coder.cost(self.points.rows) + len(self.points) * self.coder.n_hashes * BIT_COST

    def serves(self, queries: Points, request: Request) -> np.ndarray:
        # No pair agrees in over half its bits, so a promise for every pair within a radius would
        # let most rows through. The exact search takes those requests.
        return np.full(len(queries), self.plan.budget(request.k) is not None)

    def candidates(self, queries: Points, request: Request, steps: np.ndarray) -> Iterator[Pairs]:
        budget = self.plan.budget(request.k)
        assert budget
        words = self.coder.sketches(queries.rows, SERIAL, queries=True)
        visits = np.tile(np.arange(len(self.cells.centres)), (len(queries), 1))
        steps += self.scan_cost
        cuts = np.full(len(queries), np.iinfo(np.int64).max)
        return self.cells.scan(words, visits, budget.count, cuts)

    def levels(self, queries: Points) -> Iterator[np.ndarray]:
        """Give the level of every distinct point, for one query after another."""
        positions = np.argsort(self.cells.rows)
        for words in self.coder.sketches(queries.rows, SERIAL, queries=True):
            yield self.cells.all_levels(words)[positions]
