"""MaxScore search among sparse rows: for cosine, Euclidean, the divergences, and Jaccard.

Scores are summed in 16 bits, which bounds each distance from both sides. The few queries for
which that is too coarse, or which want nearly all rows, are left to a scan.
"""

from collections.abc import Iterator

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.lazy import Once
from sklearn_lsh._utils.pairs import Pairs, buffered
from sklearn_lsh._utils.rows import Rows, SparseRows, aligned_zeros, miss_rate
from sklearn_lsh.index._answers import Answers, Request
from sklearn_lsh.index._costs import MAX_SCORE
from sklearn_lsh.index._method import ExactMethod
from sklearn_lsh.index.exact._column_shares import ColumnShares
from sklearn_lsh.index.exact._list_search import UNANSWERED, WIDEST, Entries, ListSearch
from sklearn_lsh.index.exact.max_score._blocked_lists import (
    STRETCH,
    TILE,
    WINDOW,
    block_lists,
    name_longest,
)
from sklearn_lsh.index.exact.max_score._bounds import SETS, SPACE, SPHERE
from sklearn_lsh.index.exact.max_score._candidates import (
    Fitted,
    Scratch,
    list_candidates,
)
from sklearn_lsh.index.exact.max_score._sweep import Layout, Shortlist
from sklearn_lsh.index.exact.max_score._terms import Terms
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.metrics._intersection import scratch_for
from sklearn_lsh.metrics._sets import JACCARD, Rational
from sklearn_lsh.metrics._vectors import EmbeddedMetric

#: The most columns of a query. The rounding of more would swamp its scores.
_LONGEST = 2048
#: Among fewer rows a scan is over before this search is compiled; for longer sets it is faster.
_LEAST_ROWS, _SHORT_SET = 12_000, 64
_WORTH_SORTING = 4096


class MaxScoreSearch(ListSearch):
    """Sums scores over posting lists, and verifies the rows that they leave in doubt."""

    name = "MaxScore over an inverted index"
    build_cost = MAX_SCORE.build

    @classmethod
    def suits(cls, metric: Metric, points: Points) -> bool:
        if not isinstance(points.rows, SparseRows) or len(points) < _LEAST_ROWS:
            return False
        if isinstance(metric, EmbeddedMetric):
            is_short = points.rows.mean_size < _LONGEST / 2
            return is_short and bool(_is_in_range(metric.lengths(points)).all())
        is_jaccard = isinstance(metric, Rational) and metric.family == JACCARD
        return is_jaccard and points.rows.mean_size <= _SHORT_SET

    @classmethod
    def bid(cls, metric: Metric, points: Points, request: Request) -> float:
        columns = ColumnShares.of(points.rows, lambda rows: rows.to_sparse())
        return len(points) * (MAX_SCORE.scan + columns.row_cost(MAX_SCORE.entry, MAX_SCORE.dense))

    def __init__(
        self, metric: Metric, points: Points, scan: Once[ExactMethod] | None = None
    ) -> None:
        super().__init__(metric, points, scan)
        rows, lengths = self._place(points)
        geometry, order = SETS, np.empty(0, dtype=np.int64)
        if isinstance(metric, EmbeddedMetric):
            geometry = SPACE if metric.apart is None else SPHERE
        if geometry != SPHERE:
            order = np.argsort(lengths, kind="stable")
        size, self._n_features = rows.mean_size, rows.n_features
        score_cost = 40 + 3.0 * size + miss_rate(8 * size * len(rows)) * (50 + size)
        ordered = lengths[order]
        marks = np.append(ordered[::STRETCH], ordered[-1:])
        self._fitted = Fitted(
            block_lists(rows if geometry == SPHERE else rows[order]),
            Layout(geometry, len(rows), order.astype(np.uint32), ordered, marks, score_cost),
            Entries.of(rows),
        )

    def _place(self, points: Points) -> tuple[SparseRows, np.ndarray]:
        """Give the points as sets and their sizes, or as directions and their lengths."""
        if isinstance(self.metric, EmbeddedMetric):
            assert points.vectors is not None
            return points.vectors.to_sparse(), self.metric.lengths(points)
        assert isinstance(self.metric, Rational)
        sets = self.metric.as_sets(points.rows).with_values(None)
        return sets, sets.sizes.astype(np.float64)

    def schedule(self, queries: Rows, request: Request, runner: Runner) -> np.ndarray | None:
        # Queries that have the same long lists find them in the cache.
        if not isinstance(queries, SparseRows) or len(queries) < _WORTH_SORTING:
            return None
        lists, names = self._fitted.lists, np.empty(len(queries), dtype=np.int64)
        runner.quiet.map(
            lambda at: name_longest(lists, queries[at].starts, queries.columns, names[at]),
            queries.blocks(2**20),
        )
        return np.argsort(names, kind="stable")

    def search(self, queries: Points, request: Request) -> Answers:
        answers, left = self.answer_by_lists(queries, request, self._list)
        return self.amended_by_scan(answers, queries, left, request)

    def _list(
        self, queries: Points, k: int, limits: np.ndarray, steps: np.ndarray
    ) -> Iterator[Pairs]:
        rows, lengths = self._place(queries)
        is_served = (rows.sizes > 0) & (rows.sizes <= _LONGEST) & _is_in_range(lengths)
        limits[~is_served] = UNANSWERED
        scratch = self._scratch(rows.sizes[is_served], k)
        given = self._fitted, Entries.of(rows), lengths, scratch, limits, steps
        return buffered(
            lambda *buffer: list_candidates(*given, *buffer), len(rows), len(scratch.short.rows)
        )

    def _scratch(self, sizes: np.ndarray, k: int) -> Scratch:
        n_rows, longest = len(self.points), int(sizes.max(initial=0))
        places, factors, vectors = np.empty((3, longest), dtype=np.int64)
        prices, most = np.empty((2, longest + 1))
        edges = np.empty((-(-n_rows // TILE) + 1, longest), dtype=np.int64)
        # Once more rows than this are in doubt, a scan is faster than scoring them.
        room = 4 * STRETCH + 4 * k + n_rows // 8
        lengths, lower, upper = np.empty((3, room))
        layout, kth_length = self._fitted.layout, 1.0
        if k and layout.geometry == SPACE:
            shortest = np.flatnonzero(self.allowed.marks[layout.rows]) if self.allowed else range(k)
            kth_length = float(layout.lengths[shortest[k - 1]])
        return Scratch(
            Terms(
                places,
                prices,
                factors,
                vectors,
                edges,
                most,
                np.empty((longest + 1, 2), np.int64),
            ),
            Shortlist(
                np.empty(room, dtype=np.int64), lengths, lower, upper, self.allowed.collector(k)
            ),
            aligned_zeros((WINDOW // 4,)).view(np.int16),
            np.empty(WINDOW, dtype=np.int32),
            *scratch_for(sizes, self._n_features),
            np.zeros(n_rows, dtype=bool),
            kth_length,
        )


def _is_in_range(lengths: np.ndarray) -> np.ndarray:
    return (lengths < WIDEST) & ((lengths > 1 / WIDEST) | (lengths == 0))
