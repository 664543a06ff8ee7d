"""Exact cosine and divergence search among short sparse rows, such as names and sentences.

The bound is that of Anastasiu and Karypis, "L2AP: Fast Cosine Similarity Search with Prefix L-2
Norm Bounds". Here the lists are sorted by it, so that one index serves every threshold and k, and
a signature of each row's other columns tightens it. A query that it serves badly goes to MaxScore.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from sklearn_lsh._utils.lazy import Once
from sklearn_lsh._utils.mixing import choose_rows
from sklearn_lsh._utils.pairs import Pairs, buffered
from sklearn_lsh._utils.rows import SparseRows, miss_rate
from sklearn_lsh.index._answers import Answers, Request
from sklearn_lsh.index._costs import L2_PREFIX
from sklearn_lsh.index.exact._list_search import UNANSWERED, Entries, ListSearch
from sklearn_lsh.index.exact.l2_prefix._filter import Fitted, Scratch, list_candidates
from sklearn_lsh.index.exact.l2_prefix._scoring import LONGEST
from sklearn_lsh.index.exact.l2_prefix._suffix_lists import suffix_lists
from sklearn_lsh.index.exact.max_score._search import MaxScoreSearch
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.metrics._vectors import SphericalMetric

#: Among fewer rows MaxScore is as fast in less memory, and longer rows fill their signatures.
_LEAST_ROWS, _LONGEST_MEAN = 50_000, 20
#: So many fitted rows are tried as queries for so many neighbours, and this share may be given up.
_N_TRIALS, _TRIAL_K, _MOST_GIVEN_UP = 64, 16, 0.25
#: Where those trials pass, a query takes about this share of the steps that MaxScore would.
_SHARE_READ = 1 / 3


class L2PrefixSearch(ListSearch):
    """Scores the rows that the bounds in the heads of the rarest lists do not rule out."""

    name = "L2AP prefix filtering"
    build_cost = L2_PREFIX.build

    @classmethod
    def bid(cls, metric: Metric, points: Points, request: Request) -> float:
        return _SHARE_READ * MaxScoreSearch.bid(metric, points, request)

    @classmethod
    def suits(cls, metric: Metric, points: Points) -> bool:
        """Tell whether these are many short rows on the unit sphere."""
        is_many_short = len(points) >= _LEAST_ROWS and points.rows.mean_size <= _LONGEST_MEAN
        is_suited = is_many_short and isinstance(metric, SphericalMetric)
        return is_suited and MaxScoreSearch.suits(metric, points)

    def __init__(self, metric: Metric, points: Points) -> None:
        super().__init__(metric, points)
        self._max_score: Once[MaxScoreSearch] = Once()
        rows = _directions(points)
        size = rows.mean_size
        score_cost = 30 + 2.0 * size + miss_rate(8 * size * len(rows)) * (30 + size)
        self._fitted = Fitted(suffix_lists(rows), Entries.of(rows), score_cost)

    def is_confirmed(self) -> bool:
        """Tell whether the bounds are tight enough for queries like the fitted rows."""
        queries = self.points[choose_rows(0, "trials", len(self.points), _N_TRIALS)]
        limits, steps = np.zeros((2, len(queries)))
        for _ in self._list(queries, _TRIAL_K, limits, steps):
            pass
        is_given_up = (limits == UNANSWERED) & (_directions(queries).sizes > 0)
        return bool(is_given_up.mean() <= _MOST_GIVEN_UP)

    def search(self, queries: Points, request: Request) -> Answers:
        answers, left = self.answer_by_lists(queries, request, self._list)
        is_empty = _directions(queries).sizes[left] == 0
        answers = self.amended_by_scan(answers, queries, left[is_empty], request)
        if not len(left := left[~is_empty]):
            return answers
        other = self._max_score.get(partial(MaxScoreSearch, self.metric, self.points, self._scan))
        return answers.amended(left, self.allowed.applied_to(other).search(queries[left], request))

    def _list(
        self, queries: Points, k: int, limits: np.ndarray, steps: np.ndarray
    ) -> Iterator[Pairs]:
        rows = _directions(queries)
        is_served = (rows.sizes > 0) & (rows.sizes <= LONGEST)
        limits[~is_served] = UNANSWERED
        scratch = Scratch.make(len(self.points), self.allowed.collector(k))
        fill = partial(list_candidates, self._fitted, Entries.of(rows), scratch, limits, steps)
        return buffered(fill, len(rows), len(scratch.candidates.scored) + k)


def _directions(points: Points) -> SparseRows:
    assert points.vectors is not None
    return points.vectors.to_sparse()
