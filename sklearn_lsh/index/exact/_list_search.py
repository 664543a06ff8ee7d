"""What the searches over posting lists share. They list rows by their *gap* from the query: the
Jaccard distance of sets, or the squared Euclidean distance of points.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sklearn_lsh._utils.lazy import Once
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import SparseRows, frozen
from sklearn_lsh.index._answers import STEPS, Answers, Request, kth_values
from sklearn_lsh.index._method import ExactMethod
from sklearn_lsh.index.exact._inner_products import InnerProductSearch
from sklearn_lsh.index.exact.set_overlap._search import SetOverlapSearch
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.metrics._divergences import Divergence, Hellinger
from sklearn_lsh.metrics._sets import Rational
from sklearn_lsh.metrics._vectors import EmbeddedMetric

#: Stands in for the limit of a query that the lists cannot answer.
UNANSWERED = -1.0
#: Lengths beyond this factor from 1 would overflow when they are squared and multiplied.
WIDEST = 1e70
_NO_VALUES = frozen(np.empty(0, dtype=np.float32))

#: ``list_rows(queries, k, limits, steps)`` lists the ``k`` rows of least gap, or else those within
#: ``limits``. That ends as the gap up to which all rows were listed, or as ``UNANSWERED``.
Lister = Callable[[Points, int, np.ndarray, np.ndarray], Iterator[Pairs]]


class Entries(NamedTuple):
    """Sparse rows as sets, whose ``values`` are empty, or as directions."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, rows: SparseRows) -> "Entries":
        """Give the form of some rows that kernels take."""
        return cls(rows.starts, rows.columns, _NO_VALUES if rows.values is None else rows.values)


class ListSearch(ExactMethod):
    """Verifies the rows that its lists propose, and has a scan for the queries that they cannot."""

    filters = True

    def __init__(
        self, metric: Metric, points: Points, scan: Once[ExactMethod] | None = None
    ) -> None:
        super().__init__(metric, points)
        self._scan = Once() if scan is None else scan

    def answer_by_lists(
        self, queries: Points, request: Request, list_rows: Lister
    ) -> tuple[Answers, np.ndarray]:
        """Give the answers, and the queries that are left unanswered."""
        # A divergence orders rows only roughly as their products do.
        is_rough = isinstance(self.metric, Divergence) and not isinstance(self.metric, Hellinger)
        k = min(2 * request.k + 8 if is_rough and request.k else request.k, self.n_allowed)
        limits = self._gaps(np.full(len(queries), 0.0 if k else request.radius))
        steps = np.zeros(len(queries))
        answers = self.verify_all(queries, list_rows(queries, k, limits, steps), request)
        answers.effort[:, STEPS] += steps
        if is_rough and k:
            wanted = self._gaps(kth_values(answers.pairs, answers.distances, request.k))
            # Beyond a gap of 2, all rows that share a column were listed, and the first k others.
            if len(again := np.flatnonzero((limits >= 0) & (limits < np.minimum(wanted, 2)))):
                wanted, steps = wanted[again], np.zeros(len(again))
                groups = list_rows(queries[again], 0, wanted, steps)
                more = self.verify_all(queries[again], groups, request)
                more.effort[:, STEPS] += steps
                answers, limits[again] = answers.amended(again, more), wanted
        return answers, np.flatnonzero(limits == UNANSWERED)

    def amended_by_scan(
        self, answers: Answers, queries: Points, left: np.ndarray, request: Request
    ) -> Answers:
        """Answer some of the queries by a scan of all rows."""
        if not len(left):
            return answers
        scan = self.allowed.applied_to(self._scan.get(self._build_scan))
        return answers.amended(left, scan.search(queries[left], request))

    def _build_scan(self) -> ExactMethod:
        if isinstance(self.metric, EmbeddedMetric):
            return InnerProductSearch(self.metric, self.points)
        assert isinstance(self.metric, Rational)
        return SetOverlapSearch(self.metric, self.points)

    def _gaps(self, radii: np.ndarray) -> np.ndarray:
        """Give the largest gap of a pair within each radius."""
        if not isinstance(self.metric, EmbeddedMetric):
            return np.full(len(radii), min(self.metric.reach(float(radii[0])), 1.0))
        return np.square(np.minimum(self.metric.reach(radii), 4 * WIDEST)) * (1 + 1e-12)
