"""An index in parts, such as the segments of a growing one or the shards of a cluster.

Each part answers under the row numbers of the whole, and ``merge`` keeps the best. Most parts hold
nothing near a query. If each made up its k by an exact search, tables would save nothing; so their
stopping rule judges the merged answer, and :func:`short_queries` are asked again exactly.
"""

from dataclasses import dataclass, replace

import numpy as np

from sklearn_lsh._utils.blocks import SERIAL
from sklearn_lsh._utils.pairs import NO_ROWS, Pairs
from sklearn_lsh._utils.rows import Rows, SparseRows
from sklearn_lsh.index._answers import EXACT, Answers, Request
from sklearn_lsh.index._collector import Allowed
from sklearn_lsh.index._index import Index, Searchable
from sklearn_lsh.index._method import SearchMethod
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.index.tables._recall import falls_short
from sklearn_lsh.metrics._base import Metric, Points

#: With one row in so many allowed, or fewer, those rows get an exact search of their own.
_FEW_ALLOWED = 16
#: But an exact search of sparse rows loses little to a mask. There, a call repays copying out and
#: indexing only so many rows, and so many more for each query.
_COPIED, _COPIED_PER_QUERY = 1024, 128


@dataclass(frozen=True)
class Part(Searchable):
    """One index, and how its rows are numbered in the whole."""

    index: Index
    first: int
    #: Its share of all the rows, with which its exact searches count.
    share: float = 1.0
    #: The place of each indexed row after ``first``, or None if none is skipped.
    numbers: np.ndarray | None = None

    @property
    def metric(self) -> Metric:  # type: ignore[override]
        return self.index.metric

    @property
    def layout(self) -> Rows:  # type: ignore[override]
        return self.index.layout

    def __len__(self) -> int:
        return len(self.index)

    def main_method(self, request: Request) -> SearchMethod | None:
        return self.index.main_method(request)

    def exactly(self) -> "Part":
        """The same rows, searched exactly."""
        return replace(self, index=self.index.exactly())

    def among(self, marks: np.ndarray, n_queries: float = np.inf) -> "Part | None":
        """Allow only the rows in a mask, which starts at ``first``. Give None if it has none."""
        index = self.index
        own = marks[: len(index.points)] if self.numbers is None else marks[self.numbers]
        count = int(np.count_nonzero(own))
        if count in (0, len(own)):
            return self if count else None
        has_lists = index.method is None and isinstance(index.layout, SparseRows)
        is_repaid = not has_lists or count <= _COPIED + _COPIED_PER_QUERY * n_queries
        if _FEW_ALLOWED * count > len(own) or not is_repaid:
            return replace(self, index=index.among(Allowed(own)))
        rows = np.flatnonzero(own)
        few = Index.build(index.metric, index.points.rows[rows], Plan(), SERIAL)
        return replace(
            self, index=few, numbers=rows if self.numbers is None else self.numbers[rows]
        )

    def search_block(self, queries: Points, request: Request) -> Answers:
        capped = request._replace(k=min(request.k, len(self.index)))
        (starts, rows), distances, effort = self.index.search_block(queries, capped, is_part=True)
        effort[:, EXACT] = np.minimum(effort[:, EXACT], 1) * self.share
        rows = rows if self.numbers is None else self.numbers[rows]
        return Answers(Pairs(starts, rows + self.first), distances, effort)


def short_queries(
    plan: Plan, metric: Metric, queries: Rows, answers: Answers, k: int
) -> np.ndarray:
    """List the queries whose answer from all the parts does not satisfy a plan of tables."""
    if not (k and plan.L and len(queries)):
        return NO_ROWS
    is_exact = answers.effort[:, EXACT] > 1 - 1e-9
    return np.flatnonzero(falls_short(plan, metric, queries, answers, k) & ~is_exact)
