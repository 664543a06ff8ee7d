"""Rows that are added to and removed from: immutable segments and tombstones, as in an LSM tree.

A batch becomes a segment, and joins the one before it once it is a quarter of that one's size,
so there are only a few. Joining copies nothing until a query needs the result. The layout
follows from the calls that changed the rows, and never from the queries between them.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Self

import numpy as np

from sklearn_lsh._utils.blocks import SERIAL, Runner
from sklearn_lsh._utils.lazy import Once
from sklearn_lsh._utils.limits import MAX_TABLE_ENTRIES, check_size
from sklearn_lsh._utils.pairs import NO_ROWS, is_among
from sklearn_lsh._utils.rows import Rows, stack_rows
from sklearn_lsh.index._costs import pair_steps
from sklearn_lsh.index._index import Index
from sklearn_lsh.index._parts import Part
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.index.tables._buckets import MAX_ROWS
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.planning._parameters import SearchParameters
from sklearn_lsh.planning._planner import build_index

#: Up to this many rows are searched exactly: they have no k near neighbours, and few cells.
SMALL = 1024


def plan_for(plan: Plan, n_planned: int, n_rows: int) -> Plan:
    """Fit a plan that was measured on ``n_planned`` rows to a segment of another size.

    More rows bring more rivals for each neighbour, in proportion at worst.
    """
    is_for_radius = plan.algorithm == "tables" and not plan.k
    if plan.recall is None or n_rows == n_planned or is_for_radius:
        return plan
    if n_rows <= SMALL and n_rows < n_planned:
        return Plan()
    ratio = max(n_rows / n_planned, 1)
    budgets = tuple(budget._replace(count=int(budget.count * ratio)) for budget in plan.budgets)
    return replace(plan, budgets=budgets)


class Segment:
    """Rows, of which all but ``skipped`` are indexed. Nothing that a caller sees ever changes."""

    #: The checked arrays of stored tables or sketches.
    _cached: tuple | None = None
    _thinned: tuple[np.ndarray, Part | None] = NO_ROWS, None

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

    def index(self, runner: Runner = SERIAL) -> Index:
        """Give the index, of which there is one only if ``n_indexed`` is above 0."""
        return self._index.get(lambda: self._build(runner))

    def part(self, first: int, gone: np.ndarray, runner: Runner) -> Part | None:
        """Give the index without some rows, or None if that leaves none. The last is kept."""
        whole = Part(self.index(runner), first, numbers=self.numbers if len(self.skipped) else None)
        if len(gone) <= len(self.skipped):
            return whole
        before, part = self._thinned
        if not np.array_equal(before, gone):
            marks = np.ones(self.size, dtype=bool)
            marks[gone] = False
            self._thinned = _, part = gone, whole.among(marks)
        return None if part is None else replace(part, first=first)

    def _build(self, runner: Runner) -> Index:
        rows = self.rows[self.numbers] if len(self.skipped) else self.rows
        return Index.build(self.metric, rows, self.plan, runner, self._cached)


#: A plan is made anew once the rows are this many times those that it was measured on.
_GROWTH = 3
#: An exact plan misses nothing, and below this many rows no other saves what planning costs.
_LEAST_REPLANNED = 2**14
_JOIN_RATIO = 4
#: Segments up to this size are always joined: building one costs less than searching two.
_TINY = 128
#: A segment is built anew once this share of its indexed rows is removed.
_MOST_DEAD = 1 / 3


def _check_tables(n_tables: int | None, n_rows: int) -> None:
    check_size(n_rows, MAX_ROWS, "rows in one index", "Split them, or use sklearn_lsh.dask.")
    entries = (n_tables or 0) * n_rows
    check_size(entries, MAX_TABLE_ENTRIES, "table entries, L for each row", "Lower L.")


def _within(ordered: np.ndarray, start: int, size: int) -> np.ndarray:
    """Give the sorted numbers that lie in a stretch, counted from its start."""
    if not len(ordered):
        return NO_ROWS
    low, high = np.searchsorted(ordered, [start, start + size])
    return ordered[low:high] - start


def _pieces(segments: Iterable[Segment]) -> Iterator[Rows]:
    return (piece for segment in segments for piece in segment.pieces)


def _with_shares(found: Iterable[Part | None]) -> list[Part]:
    parts = [part for part in found if part is not None]
    return [replace(part, share=len(part) / sum(map(len, parts))) for part in parts]


def _should_join(earlier: Segment, later: Segment, is_first: bool) -> bool:
    # The first segment is the dearest to build, and a new plan will soon replace it anyway.
    ratio = 1 / _GROWTH if is_first else _JOIN_RATIO
    return earlier.n_indexed <= max(ratio * later.n_indexed, _TINY)


@dataclass(frozen=True, eq=False)
class Collection:
    """The rows of an estimator. Each change gives a new collection and leaves this one whole."""

    metric: Metric
    seed: int
    plan: Plan
    #: The number of rows that the plan was measured on.
    n_planned: int
    segments: tuple[Segment, ...]
    #: The removed rows, sorted.
    removed: np.ndarray = field(default_factory=lambda: NO_ROWS)
    _parts: Once[list[Part]] = field(default_factory=Once, init=False)

    @classmethod
    def build(
        cls,
        metric: Metric,
        rows: Rows,
        parameters: SearchParameters,
        seed: int,
        runner: Runner,
        removed: np.ndarray = NO_ROWS,
    ) -> Self:
        """Plan for the rows that are not removed, and index them."""
        index: Index | None = None
        if n_live := len(rows) - len(removed):
            _check_tables(parameters.L, n_live)
            live = rows[np.delete(np.arange(len(rows)), removed)] if len(removed) else rows
            index = build_index(metric, live, parameters, seed, runner)
        plan = Plan() if index is None else index.plan
        segment = Segment(metric, plan, [rows], len(rows), removed, index)
        return cls(metric, seed, plan, n_live, (segment,), removed)

    def __len__(self) -> int:
        return sum([segment.size for segment in self.segments])

    @property
    def n_live(self) -> int:
        """The number of rows that can be neighbours."""
        return len(self) - len(self.removed)

    @property
    def starts(self) -> list[int]:
        """The first row of each segment, and then the number of rows."""
        return list(accumulate((segment.size for segment in self.segments), initial=0))

    @property
    def layout(self) -> Rows:
        """Rows with the layout that all have."""
        return self.segments[0].layout

    @property
    def is_fixed(self) -> bool:
        """Whether the user chose K and L, so that no other plan may replace this one."""
        return self.plan.recall is None and self.plan.coder is not None

    @property
    def is_plain(self) -> bool:
        """Whether the first segment's index is the whole, under the same row numbers."""
        return len(self.segments) == 1 and not len(self.removed) and self.segments[0].size > 0

    def rows(self) -> Rows:
        """Give all the rows, the removed ones too."""
        return stack_rows(list(_pieces(self.segments)))

    def take(self, numbers: np.ndarray) -> Rows:
        """Give the rows with these sorted numbers."""
        starts = self.starts
        groups = np.split(numbers, np.searchsorted(numbers, starts[1:-1]))
        triples = zip(self.segments, groups, starts, strict=False)
        return stack_rows([segment.rows[group - start] for segment, group, start in triples])

    def add(
        self,
        rows: Rows,
        parameters: Callable[[], SearchParameters],
        runner: Runner,
        removed: np.ndarray = NO_ROWS,
    ) -> Self:
        """Append rows in this layout. ``parameters`` is asked only if a new plan is due."""
        self.metric.prepare(rows, Runner(runner.n_jobs))  # Refuses bad rows before a query does.
        return self._extended(
            [self._segment([rows], len(rows), removed)], removed, parameters, runner
        )

    def add_searched(self, rows: Rows, parameters: SearchParameters, runner: Runner) -> Self:
        """Append rows that will all be queries, for which even a small index needs a good plan."""
        grown = self.add(rows, lambda: parameters, runner)
        is_due = not grown.is_fixed and grown.n_live >= _GROWTH * grown.n_planned
        return grown._replanned(parameters, runner) if is_due else grown

    def join(self, other: Self, parameters: Callable[[], SearchParameters], runner: Runner) -> Self:
        """Append a collection with the same plan and layout, sharing its indexes."""
        return self._extended(other.segments, other.removed, parameters, runner)

    def remove(
        self, numbers: np.ndarray, parameters: Callable[[], SearchParameters], runner: Runner
    ) -> Self:
        """Take out the rows with these sorted numbers, which may be removed already."""
        new = numbers[~is_among(numbers, self.removed)]
        removed = np.insert(self.removed, np.searchsorted(self.removed, new), new)
        after, segments = replace(self, removed=removed), []
        for segment, start in zip(self.segments, self.starts, strict=False):
            gone = _within(removed, start, segment.size)
            if len(gone) - len(segment.skipped) > _MOST_DEAD * segment.n_indexed:
                # Among fewer rows the neighbours are farther than those that the plan measured.
                if start == 0 and not self.is_fixed:
                    return after._replanned(parameters(), runner)
                segment = self._segment(segment.pieces, segment.size, gone)
            segments.append(segment)
        return replace(after, segments=tuple(segments))._settled(runner)

    def _segment(self, pieces: Sequence[Rows], size: int, skipped: np.ndarray) -> Segment:
        plan = plan_for(self.plan, self.n_planned, size - len(skipped))
        return Segment(self.metric, plan, pieces, size, skipped)

    def _extended(
        self,
        added: Sequence[Segment],
        removed: np.ndarray,
        parameters: Callable[[], SearchParameters],
        runner: Runner,
    ) -> Self:
        self.metric.check_added(_pieces(added), _pieces(self.segments))
        end = len(self)
        removed = np.append(self.removed, removed + end) if len(removed) else self.removed
        n_rows = end + sum(segment.size for segment in added)
        if self.is_fixed:
            _check_tables(self.plan.L, n_rows)
        elif n_rows - len(removed) >= self._next_planning:
            grown = replace(self, segments=(*self.segments, *added), removed=removed)
            return grown._replanned(parameters(), runner)
        segments = list(self.segments)
        for later in added:
            end += later.size
            while segments and _should_join(segments[-1], later, is_first=len(segments) == 1):
                earlier = segments.pop()
                size, pieces = earlier.size + later.size, earlier.pieces + later.pieces
                if size <= _TINY:  # A piece of a row or two takes more memory than its rows.
                    pieces = (stack_rows(pieces),)
                later = self._segment(pieces, size, _within(removed, end - size, size))
            segments.append(later)
        grown = type(self)(
            self.metric, self.seed, self.plan, self.n_planned, tuple(segments), removed
        )
        return grown._settled(runner)

    @property
    def _next_planning(self) -> int:
        """The number of live rows at which the plan is made anew."""
        chose_exact = self.n_planned and self.plan.algorithm == "exact"
        return max(_GROWTH * self.n_planned, _LEAST_REPLANNED if chose_exact else 0)

    def _replanned(self, parameters: SearchParameters, runner: Runner) -> Self:
        return self.build(self.metric, self.rows(), parameters, self.seed, runner, self.removed)

    def _settled(self, runner: Runner) -> Self:
        """Run a user's own hasher now: it may fail, and a query is too late for that."""
        if self.plan.coder is not None and not self.plan.coder.is_ours:
            self.indexes(runner)
        return self

    def scan_cost(self) -> float:
        """Count the steps of verifying every live row."""
        costs = [pair_steps(self.metric, index.points) for index in self.indexes()]
        return self.n_live * costs[0] if costs else 1.0

    def parts(self, runner: Runner) -> list[Part]:
        """Give the segments to search for the live rows."""
        return self._parts.get(lambda: _with_shares(self._live_parts(runner)))

    def parts_among(self, allowed: np.ndarray, n_queries: int, runner: Runner) -> list[Part]:
        """Give the segments for one call's search of the live rows in a mask."""
        marks = allowed.copy()
        marks[self.removed] = False
        whole = (segment.part(start, NO_ROWS, runner) for segment, start in self._indexed())
        return _with_shares(
            part.among(marks[part.first :], n_queries) for part in whole if part is not None
        )

    def _live_parts(self, runner: Runner) -> Iterator[Part | None]:
        for segment, start in self._indexed():
            yield segment.part(start, _within(self.removed, start, segment.size), runner)

    def _indexed(self) -> list[tuple[Segment, int]]:
        return [own for own in zip(self.segments, self.starts, strict=False) if own[0].n_indexed]

    def indexes(self, runner: Runner = SERIAL) -> list[Index]:
        """Give the index of each segment that has one."""
        return [segment.index(runner) for segment in self.segments if segment.n_indexed]
