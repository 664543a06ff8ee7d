"""Approximate search of an inverted index: MaxScore with unsafe pruning.

A query's rarest lists are read, and its commonest are left out for as long as they could not
bring a row up to the k-th best score found so far. The exact search allows for the most that
unread lists could add. Few rows get that much, so this one allows for less, by ``plan.slack``
(as Broder and others do in "Efficient query evaluation using a two-level retrieval process").
That discount vanishes as the unread lists come near to making a neighbour by themselves, as they
do for a short query. One whose neighbours are far has a low k-th score, and reads all its lists.
"""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.rows import Rows
from sklearn_lsh.index._answers import Answers, Request
from sklearn_lsh.index._base import HashedMethod
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.index.exact.max_score._search import MaxScoreSearch
from sklearn_lsh.metrics._base import Metric, Points


@dataclass(frozen=True, eq=False)
class RarestLists(HashedMethod):
    """Searches the lists of the exact search, which it can share.

    Sets, a radius, and fewer neighbours than were planned for are searched exactly.
    """

    lists: MaxScoreSearch
    build_cost: ClassVar[float] = MaxScoreSearch.build_cost

    @staticmethod
    def suits(metric: Metric, points: Points) -> bool:
        """Tell whether lists are the best way to search these points exactly, too."""
        return MaxScoreSearch.beats_scan(metric, points)

    @classmethod
    def build(cls, metric: Metric, points: Points, plan: Plan, runner: Runner) -> Self:
        return cls(metric, points, plan, MaxScoreSearch(metric, points))

    def schedule(self, queries: Rows, request: Request, runner: Runner) -> np.ndarray | None:
        return self.lists.schedule(queries, request, runner)

    def search(self, queries: Points, request: Request) -> Answers:
        # The nearest of all are the likeliest to have every column, and the plan did not try them.
        is_planned = request.k >= max(self.plan.k - 1, 1)
        return self.lists.search(queries, request, self.plan.slack if is_planned else 0.0)
