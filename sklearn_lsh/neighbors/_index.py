"""One body of rows, searched by a plan and, where the plan falls short, exactly."""

import numpy as np

from sklearn_lsh._utils.blocks import SERIAL, Runner
from sklearn_lsh._utils.lazy import Once
from sklearn_lsh._utils.rows import Rows
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.neighbors._answers import EXACT, STEPS, Answers, Request
from sklearn_lsh.neighbors._batches import search_in_batches
from sklearn_lsh.neighbors._plan import Plan
from sklearn_lsh.neighbors._single import SingleQueries
from sklearn_lsh.neighbors.finders._families import family_of
from sklearn_lsh.neighbors.finders._finder import Finder
from sklearn_lsh.neighbors.finders._range_finder import RangeFinder, has_ranges
from sklearn_lsh.neighbors.finders._sketch_finder import SketchFinder
from sklearn_lsh.neighbors.finders._table_finder import TableFinder


class ExactSearch:
    """The exact finder, built when it is first needed: a plan with tables may never need it."""

    def __init__(self, metric: Metric, points: Points) -> None:
        self.metric, self.points = metric, points
        self._finder: Once[Finder] = Once()

    @property
    def finder(self) -> Finder:
        """The finder, which is the same whichever thread builds it."""
        return self._finder.get(lambda: family_of(self.metric).exact(self.metric, self.points))

    def search(self, queries: Points, request: Request) -> Answers:
        """Answer one block of queries, each of which counts as a whole scan."""
        answers = self.finder.search(queries, request)
        answers.effort[:, EXACT] = 1
        answers.effort[:, STEPS] = 0
        return answers


def build_finder(metric: Metric, points: Points, plan: Plan, runner: Runner) -> Finder | None:
    """Build the tables or the sketches that a plan names."""
    if plan.algorithm == "exact":
        return None
    if plan.algorithm == "sketch" and plan.coder and has_ranges(plan.coder.hasher):
        return RangeFinder(metric, points, plan, runner)
    kind = TableFinder if plan.algorithm == "tables" else SketchFinder
    return kind.build(metric, points, plan, runner)


class Index:
    """Answers requests. Nothing that a caller can see changes after it is made."""

    def __init__(self, exact: ExactSearch, plan: Plan, finder: Finder | None) -> None:
        self.metric, self.points = exact.metric, exact.points
        self.exact, self.plan, self.finder = exact, plan, finder
        self.layout, self.single = self.points.rows, None
        if type(finder) is TableFinder and not plan.filtered:
            self.single = SingleQueries(finder)

    def __len__(self) -> int:
        return len(self.points)

    def exactly(self) -> "Index":
        """The same rows, searched exactly."""
        return Index(self.exact, Plan(), None)

    @property
    def main_finder(self) -> Finder:
        """What a query meets first."""
        return self.finder or self.exact.finder

    def may_have_neighbours(self, request: Request) -> np.ndarray:
        """List the rows for which a radius search might find a row other than themselves."""
        if not isinstance(self.finder, TableFinder):
            return np.arange(len(self))
        unserved = ~self.finder.serves(self.points, request)
        return np.flatnonzero(self.finder.tables.colliding() | unserved)

    def search(self, queries: Rows | Points, request: Request, runner: Runner = SERIAL) -> Answers:
        """Answer any number of queries; ``request.k`` is at most the number of rows."""
        return search_in_batches(self, queries, request, runner)

    def search_block(self, queries: Points, request: Request, complete: bool = True) -> Answers:
        """Answer a few queries. Unless ``complete``, one with few candidates stays short of k."""
        if self.finder is None or not (served := self.finder.serves(queries, request)).any():
            return self.exact.search(queries, request)
        chosen = np.flatnonzero(served)
        first = self.finder.search(
            queries if len(chosen) == len(served) else queries[chosen], request
        )
        if complete and request.k:
            served[chosen] = first.pairs.sizes >= request.k
        if served.all():
            return first
        left_over = np.flatnonzero(~served)
        both = Answers.stack([first, self.exact.search(queries[left_over], request)])
        source = np.empty(len(queries), dtype=np.int64)
        source[chosen] = np.arange(len(chosen))
        source[left_over] = len(chosen) + np.arange(len(left_over))
        answers = both.take(source)
        answers.effort[chosen] += first.effort * ~served[chosen, None]
        return answers
