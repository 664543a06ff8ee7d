"""Norm-ranging LSH (Yan, Li, Dai, Chen and Cheng): a scan of Kreĭn sketches.

Each range of norms has its own map from Hamming distance to rank. Its error is far larger than
the distances of near rows, so no k-th distance can rule a row out. Instead a query verifies
rows in the order of their rank until the later half of them adds hardly any neighbour.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from sklearn_lsh._utils.blocks import SERIAL, Runner
from sklearn_lsh.hashers._adapter import as_ours
from sklearn_lsh.index._answers import STEPS, Answers, Request, merge
from sklearn_lsh.index._collector import Allowed
from sklearn_lsh.index._costs import SKETCHES
from sklearn_lsh.index._distinct import Distinct, DistinctSearch
from sklearn_lsh.index._hamming_scan import Cells
from sklearn_lsh.index._method import ApproximateMethod, Draft
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.index._stopping_rule import are_lowest, least_distances
from sklearn_lsh.index.norm_ranging._budgets import calibrated
from sklearn_lsh.metrics._base import Metric, Points

if TYPE_CHECKING:
    from sklearn_lsh.planning._sample import Sample

#: Longer sketches cost more to make and to scan than they save in verifying.
_N_BITS = 1024
#: A row ranks by its estimated distance plus this many standard errors. The error grows with the
#: norm, so by the bare estimate the lucky ones among the heavy rows would come first.
_CAUTION = 3.0
#: The levels for each factor of e in that sum.
_RESOLUTION = 64
#: A query goes on while its latest rows hold this many times the neighbours that it may miss.
_LATE_SHARE = 2.0
#: It watches at least this many neighbours, since a few would say too little.
_LEAST_WATCHED = 10


def has_ranges(hasher: Any) -> bool:
    """Tell whether a hasher's sketches need this method."""
    return as_ours(hasher)._has_ranges


def _levels(scales: np.ndarray, n_bits: int) -> np.ndarray:
    """Give, for each range and each number of unequal bits, a small integer to rank by."""
    errors = (np.arange(n_bits + 1) - n_bits / 2) / (np.sqrt(n_bits) / 2) + _CAUTION
    levels = np.rint(_RESOLUTION * np.arcsinh(np.outer(scales / scales[0], errors)))
    return (levels - levels.min()).astype(np.int32)


@dataclass(frozen=True, eq=False)
class NormRanging(DistinctSearch, ApproximateMethod):
    """Proposes the distinct rows whose sketches promise the least distance."""

    name = "Norm-ranging LSH"
    algorithm = "sketch"
    filters = True

    distinct: Distinct
    cells: Cells

    @classmethod
    def draft(cls, sample: "Sample", to_beat: float) -> Draft | None:
        hasher, recall = sample.hasher("sketch"), sample.goal.recall
        # Merely hashing a row with such a hasher takes longer than an exact query.
        if not has_ranges(hasher) or sample.goal.may_be_exact:
            return None
        coder = sample.coder(hasher, _N_BITS)
        plan = Plan("sketch", recall, recall, coder, k=sample.request.k)
        build = partial(cls.build, sample.metric, sample.points, plan, sample.runner)
        cost = 2 * coder.cost(sample.points.rows) + sample.n_rows * _N_BITS * SKETCHES.bit
        return Draft(cost, lambda: calibrated(sample, build()))

    @classmethod
    def follows(cls, plan: Plan) -> bool:
        return bool(super().follows(plan) and plan.coder and has_ranges(plan.coder.hasher))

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

    def among(self, allowed: Allowed) -> Self:
        distinct, numbers = self.distinct.among(allowed)
        cells = self.cells._replace(rows=numbers[self.cells.rows])
        return self.with_attributes(distinct=distinct, points=distinct.points, cells=cells)

    def serves(self, queries: Points, request: Request) -> np.ndarray:
        # No pair agrees in over half its bits, so a promise for every pair within a radius would
        # let most rows through. The exact search takes those requests.
        return np.full(len(queries), self.plan.budget(request.k) is not None)

    def _search_distinct(self, queries: Points, request: Request) -> Answers:
        budget, k = self.plan.budget(request.k), max(request.k, _LEAST_WATCHED)
        asked, request = request, Request(k)
        assert budget and self.plan.recall
        words = self.coder.sketches(queries.rows, SERIAL, queries=True)
        count, going = max(budget.count // 2, k + 16), np.arange(len(queries))
        best = self._verify_ranks(queries, words, request, 0, count)
        best.effort[:, STEPS] += self.coder.cost(queries.rows)
        while len(going) and count < len(self.points):
            earlier, count = best.take(going), 2 * count
            later = self._verify_ranks(queries[going], words[going], request, count // 2, count)
            gains = later.distances < least_distances(earlier, k)[later.pairs.queries]
            best = best.amended(
                going, merge([earlier, later], request)._replace(effort=later.effort)
            )
            going = going[later.pairs.where(gains).sizes > _LATE_SHARE * (1 - self.plan.recall) * k]
        return merge([best], asked)

    def _verify_ranks(
        self, queries: Points, words: np.ndarray, request: Request, after: int, count: int
    ) -> Answers:
        """Verify each query's ``count`` lowest rows, but for the ``after`` lowest."""
        visits = np.ones((len(queries), len(self.cells.centres)), dtype=bool)
        groups = (
            pairs.where(~are_lowest(pairs, levels, after)) if after else pairs
            for pairs, levels in self.cells.scan(words, visits, count)
        )
        answers = self.verify_all(queries, groups, request)
        answers.effort[:, STEPS] += len(self.points) * self.coder.n_hashes * SKETCHES.bit
        return answers

    def levels(self, queries: Points) -> Iterator[np.ndarray]:
        """Give the level of every distinct point, for one query after another."""
        positions = np.argsort(self.cells.rows)
        for words in self.coder.sketches(queries.rows, SERIAL, queries=True):
            yield self.cells.all_levels(words)[positions]
