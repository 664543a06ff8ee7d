"""Norm-ranging LSH (Yan, Li, Dai, Chen and Cheng): a scan of Kreĭn sketches.

Each range of norms has its own map from Hamming distance to rank.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sklearn_lsh._utils.blocks import SERIAL, Runner
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh.hashers._adapter import as_ours
from sklearn_lsh.index._answers import Request
from sklearn_lsh.index._base import HashedMethod
from sklearn_lsh.index._binary_ivf import BIT_COST, Cells
from sklearn_lsh.index._distinct import Distinct, DistinctSearch
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.metrics._base import Metric, Points

#: A row ranks by its estimated distance plus this many standard errors. The error grows with the
#: norm, so by the bare estimate the lucky ones among the heavy rows would come first.
_CAUTION = 3.0
#: The levels for each factor of e in that sum.
_RESOLUTION = 64


def has_ranges(hasher: Any) -> bool:
    """Tell whether a hasher's sketches need this method."""
    return as_ours(hasher)._has_ranges


def _levels(scales: np.ndarray, n_bits: int) -> np.ndarray:
    """Give, for each range and each number of unequal bits, a small integer to rank by."""
    errors = (np.arange(n_bits + 1) - n_bits / 2) / (np.sqrt(n_bits) / 2) + _CAUTION
    levels = np.rint(_RESOLUTION * np.arcsinh(np.outer(scales / scales[0], errors)))
    return (levels - levels.min()).astype(np.int32)


@dataclass(frozen=True, eq=False)
class NormRanging(DistinctSearch, HashedMethod):
    """Proposes the distinct rows whose sketches promise the least distance."""

    distinct: Distinct
    cells: Cells

    @classmethod
    def build(cls, metric: Metric, points: Points, plan: Plan, runner: Runner) -> Self:
        distinct, coder = Distinct.of(points), plan.coder
        assert coder
        words = coder.sketches(distinct.points.rows, runner)
        own_scales = coder.hasher._range_scales(distinct.points.rows)
        scales, ranges = np.unique(own_scales, return_inverse=True)
        # A cell is a range. Every query visits them all, so their centres are never read.
        centres = np.zeros((len(scales), words.shape[1]), dtype=np.uint64)
        cells = Cells.group(words, ranges, centres, _levels(scales, coder.n_hashes))
        return cls(metric, distinct.points, plan, distinct, cells)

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
