"""MaxScore search among sparse rows: for cosine, Euclidean, the divergences, and Jaccard.

Scores are summed in 16 bits, which bounds each distance from both sides. The few queries for
which that is too coarse, or which want nearly all rows, are left to a scan.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.lazy import Once
from sklearn_lsh._utils.pairs import Pairs, buffered
from sklearn_lsh._utils.rows import Rows, SparseRows, aligned_zeros, frozen, miss_rate
from sklearn_lsh.index._answers import STEPS, Answers, Request, kth_values
from sklearn_lsh.index._base import ExactMethod
from sklearn_lsh.index.exact._inner_products import InnerProductSearch
from sklearn_lsh.index.exact.max_score._blocked_lists import (
    DENSE_COST,
    ENTRY_COST,
    STRETCH,
    TILE,
    WINDOW,
    block_lists,
    name_longest,
)
from sklearn_lsh.index.exact.max_score._bounds import SETS, SPACE, SPHERE
from sklearn_lsh.index.exact.max_score._candidates import (
    UNANSWERED,
    Entries,
    Fitted,
    Scratch,
    list_candidates,
)
from sklearn_lsh.index.exact.max_score._sweep import SCAN_COST, Layout, Shortlist
from sklearn_lsh.index.exact.max_score._terms import Terms
from sklearn_lsh.index.exact.set_overlap._search import SetOverlapSearch
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.metrics._divergences import Divergence, Hellinger
from sklearn_lsh.metrics._intersection import scratch_for
from sklearn_lsh.metrics._sets import JACCARD, Rational
from sklearn_lsh.metrics._vectors import EmbeddedMetric

#: The most columns of a query. The rounding of more would swamp its scores.
_LONGEST = 2048
#: Lengths beyond this factor from 1 would overflow when they are squared and multiplied.
_WIDEST = 1e70
#: Among fewer rows a scan is over before this search is compiled; for longer sets it is faster.
_LEAST_ROWS, _SHORT_SET, _N_SAMPLED = 12_000, 64, 2048
_WORTH_SORTING = 4096
_NO_VALUES = frozen(np.empty(0, dtype=np.float32))


class MaxScoreSearch(ExactMethod):
    """Sums scores over posting lists, and verifies the rows that they leave in doubt."""

    build_cost = 40.0

    @staticmethod
    def beats_scan(metric: Metric, points: Points) -> bool:
        """Tell whether it is the faster exact search of these points."""
        if not isinstance(points.rows, SparseRows) or len(points) < _LEAST_ROWS:
            return False
        if isinstance(metric, EmbeddedMetric):
            is_short = points.rows.mean_size < _LONGEST / 2
            return is_short and bool(_is_in_range(metric.lengths(points)).all())
        is_jaccard = isinstance(metric, Rational) and metric.family == JACCARD
        if not is_jaccard or points.rows.mean_size > _SHORT_SET:
            return False
        sample = points.rows[np.arange(0, len(points), len(points) // _N_SAMPLED)].to_sparse()
        counts = np.unique(sample.columns, return_counts=True)[1]
        shares, chances = (counts - 1) / len(sample), counts / len(sample)
        by_lists = SCAN_COST + chances @ np.minimum(ENTRY_COST * shares, DENSE_COST)
        return bool(by_lists < SetOverlapSearch.row_cost(shares, chances))

    def __init__(self, metric: Metric, points: Points) -> None:
        super().__init__(metric, points)
        self._scan: Once[ExactMethod] = Once()
        rows, lengths = self._place(points)
        geometry, order = SETS, np.empty(0, dtype=np.int64)
        if isinstance(metric, EmbeddedMetric):
            geometry = SPACE if metric.apart is None else SPHERE
        if geometry != SPHERE:
            order = np.argsort(lengths, kind="stable")
        # A plan may bring rows that the lists cannot hold.
        self._is_usable = bool(_is_in_range(lengths).all())
        size, self._n_features = rows.mean_size, rows.n_features
        score_cost = 40 + 3.0 * size + miss_rate(8 * size * len(rows)) * (50 + size)
        ordered = lengths[order]
        marks = np.append(ordered[::STRETCH], ordered[-1:])
        self._fitted = Fitted(
            block_lists(rows if geometry == SPHERE else rows[order]),
            Layout(geometry, len(rows), order.astype(np.uint32), ordered, marks, score_cost),
            _entries(rows),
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

    def search(self, queries: Points, request: Request, slack: float = 0.0) -> Answers:
        """Answer the queries. With ``slack``, unread lists count for less than they could add."""
        # A divergence orders rows only roughly as their products do.
        is_rough = isinstance(self.metric, Divergence) and not isinstance(self.metric, Hellinger)
        k = min(2 * request.k + 8 if is_rough and request.k else request.k, len(self.points))
        limits = self._gaps(np.full(len(queries), 0.0 if k else request.radius))
        steps = np.zeros(len(queries))
        answers = self.verify_all(queries, self._list(queries, k, limits, slack, steps), request)
        answers.effort[:, STEPS] += steps
        if is_rough and k:
            wanted = self._gaps(kth_values(answers.pairs, answers.distances, request.k))
            # Beyond a gap of 2, all rows that share a column were listed, and the first k others.
            if len(again := np.flatnonzero((limits >= 0) & (limits < np.minimum(wanted, 2)))):
                wanted, steps = wanted[again], np.zeros(len(again))
                groups = self._list(queries[again], 0, wanted, 0.0, steps)
                more = self.verify_all(queries[again], groups, request)
                more.effort[:, STEPS] += steps
                answers, limits[again] = answers.amended(again, more), wanted
        if len(left := np.flatnonzero(limits == UNANSWERED)):
            scan = self._scan.get(self._build_scan)
            answers = answers.amended(left, scan.search(queries[left], request))
        return answers

    def _build_scan(self) -> ExactMethod:
        if isinstance(self.metric, EmbeddedMetric):
            return InnerProductSearch(self.metric, self.points)
        assert isinstance(self.metric, Rational)
        return SetOverlapSearch(self.metric, self.points)

    def _gaps(self, radii: np.ndarray) -> np.ndarray:
        """Give the largest gap of a pair within each radius."""
        if not isinstance(self.metric, EmbeddedMetric):
            return np.full(len(radii), min(self.metric.reach(float(radii[0])), 1.0))
        return np.square(np.minimum(self.metric.reach(radii), 4 * _WIDEST)) * (1 + 1e-12)

    def _list(
        self, queries: Points, k: int, limits: np.ndarray, slack: float, steps: np.ndarray
    ) -> Iterator[Pairs]:
        """List the ``k`` rows of least gap, or else those within ``limits``, which is updated."""
        rows, lengths = self._place(queries)
        is_served = (rows.sizes > 0) & (rows.sizes <= _LONGEST) & _is_in_range(lengths)
        limits[~(is_served & self._is_usable)] = UNANSWERED
        scratch = self._scratch(rows.sizes[is_served], k)
        given = self._fitted, _entries(rows), lengths, float(slack), scratch, limits, steps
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
        heap = np.empty(k), np.empty(k, dtype=np.int64)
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
            Shortlist(np.empty(room, dtype=np.int64), lengths, lower, upper, *heap),
            aligned_zeros((WINDOW // 4,)).view(np.int16),
            np.empty(WINDOW, dtype=np.int32),
            *scratch_for(sizes, self._n_features),
            np.zeros(n_rows, dtype=bool),
        )


class ListsOrScan(NamedTuple):
    """Stands for the class of an exact method, and builds the faster of two."""

    scan: type[ExactMethod]

    @property
    def build_cost(self) -> float:
        """That of the scan, which is all that is known without the points."""
        return self.scan.build_cost

    def __call__(self, metric: Metric, points: Points) -> ExactMethod:
        kind = MaxScoreSearch if MaxScoreSearch.beats_scan(metric, points) else self.scan
        return kind(metric, points)


def _entries(rows: SparseRows) -> Entries:
    return Entries(rows.starts, rows.columns, _NO_VALUES if rows.values is None else rows.values)


def _is_in_range(lengths: np.ndarray) -> np.ndarray:
    return (lengths < _WIDEST) & ((lengths > 1 / _WIDEST) | (lengths == 0))
