"""A run of consecutive rows with an index of its own, which is built when first searched."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sklearn_lsh._utils.blocks import SERIAL, Runner
from sklearn_lsh._utils.lazy import Once
from sklearn_lsh._utils.pairs import NO_ROWS
from sklearn_lsh._utils.rows import Rows, stack_rows
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.neighbors._index import ExactSearch, Index, build_finder
from sklearn_lsh.neighbors._plan import Plan
from sklearn_lsh.neighbors.finders._finder import Finder

#: Up to this many rows are searched exactly: they have no k near neighbours, and few cells.
SMALL = 1024
_EXACT = Plan()


def plan_for(plan: Plan, n_planned: int, n_rows: int) -> Plan:
    """Fit a plan that was measured on ``n_planned`` rows to a segment of another size.

    More rows bring more rivals for each neighbour, in proportion at worst. Fewer rows have fewer
    cells, of which a query must still visit as many.
    """
    is_for_radius = plan.algorithm == "tables" and not plan.budgets
    if plan.recall is None or n_rows == n_planned or is_for_radius:
        return plan
    if n_rows <= SMALL and n_rows < n_planned:
        return _EXACT
    ratio = n_rows / n_planned
    budgets = tuple(
        budget._replace(
            count=int(budget.count * max(ratio, 1)),
            share=min(budget.share * max(ratio**-0.5, 1), 1.0),
        )
        for budget in plan.budgets
    )
    return replace(plan, budgets=budgets)


class Segment:
    """Rows, of which all but ``skipped`` are indexed. Nothing that a caller sees ever changes."""

    def __init__(
        self,
        metric: Metric,
        plan: Plan,
        pieces: Sequence[Rows],
        size: int,
        skipped: np.ndarray = NO_ROWS,
        index: Index | None = None,
    ) -> None:
        self.metric, self.plan, self.size, self.skipped = metric, plan, size, skipped
        self.n_indexed = size - len(skipped)
        self._pieces = tuple(pieces)
        self._index: Once[Index] = Once(index)
        self._numbers: Once[np.ndarray] = Once()

    @property
    def layout(self) -> Rows:
        """Some of the rows, of which only the type and the sizes may be read."""
        return self._pieces[0]

    @property
    def pieces(self) -> tuple[Rows, ...]:
        """The rows, in the batches that they came in or already joined."""
        return self._pieces

    @property
    def rows(self) -> Rows:
        """All the rows. Two threads may both join them, to the same effect."""
        pieces = self.pieces
        if len(pieces) > 1:
            pieces = self._pieces = (stack_rows(pieces),)
        return pieces[0]

    @property
    def numbers(self) -> np.ndarray:
        """The place in the segment of each indexed row."""
        return self._numbers.get(lambda: np.delete(np.arange(self.size), self.skipped))

    @property
    def built(self) -> Index | None:
        """The index, if it has been built."""
        return self._index.value

    def index(self, runner: Runner = SERIAL) -> Index:
        """Give the index, of which there is one only if ``n_indexed`` is above 0."""
        return self._index.get(lambda: self._build(runner))

    def _build(self, runner: Runner) -> Index:
        rows = self.rows[self.numbers] if len(self.skipped) else self.rows
        points = self.metric.prepare(rows, runner)
        return Index(ExactSearch(self.metric, points), self.plan, self._finder(points, runner))

    def _finder(self, points: Points, runner: Runner) -> Finder | None:
        return build_finder(self.metric, points, self.plan, runner)
