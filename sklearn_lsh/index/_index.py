"""One body of rows, searched a block of queries at a time: by a plan, or else exactly."""

from collections.abc import Callable
from typing import Self

import numpy as np

from sklearn_lsh._utils.blocks import SERIAL, Runner, weighted_blocks
from sklearn_lsh._utils.lazy import Once
from sklearn_lsh._utils.limits import MAX_PAIRS, check_size
from sklearn_lsh._utils.mixing import choose_rows
from sklearn_lsh._utils.rows import Rows, Selection, SparseRows, like, starts_of
from sklearn_lsh.index._answers import EXACT, STEPS, Answers, Request
from sklearn_lsh.index._base import HashedMethod, SearchMethod
from sklearn_lsh.index._crowded_tables import search_method
from sklearn_lsh.index._lsh_tables import LSHTables
from sklearn_lsh.index._methods import family_of, hashed_method
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.metrics._base import Metric, Points

_BLOCK_ENTRIES = 2**20
_N_PROBES = 256
_TOO_NEAR = "Ask for a smaller radius or a higher threshold, or pass fewer rows at a time."


class Searchable:
    """Rows that answer many queries in blocks, within the limit on an answer's size."""

    metric: Metric
    #: Some rows like those that are searched.
    layout: Rows

    def __len__(self) -> int:
        raise NotImplementedError

    @property
    def main_method(self) -> SearchMethod | None:
        """What first searches most of the rows."""
        raise NotImplementedError

    def search_block(self, queries: Points, request: Request) -> Answers:
        """Answer a few queries."""
        raise NotImplementedError

    def search(self, queries: Rows | Points, request: Request, runner: Runner = SERIAL) -> Answers:
        """Answer any number of queries, in any layout; ``request.k`` is at most the rows."""

        def answer(chosen: Selection | None) -> Answers:
            group = queries if chosen is None else queries[chosen]
            if not isinstance(group, Points):
                group = self.metric.prepare(like(group, self.layout))
            return self.search_block(group, request)

        n_queries = len(queries)
        if n_queries == 1 and not runner.verbose:
            return answer(None)
        rows, n_rows = queries.rows if isinstance(queries, Points) else queries, len(self)
        width = int(max(self.layout.mean_size, rows.mean_size)) + 1
        most = max(1, min(1024, 2**29 // max(n_rows, 1), 2**22 // width))
        blocks = rows.blocks(_BLOCK_ENTRIES, _BLOCK_ENTRIES / most)
        advice = "Lower n_neighbors, or pass fewer queries at a time."
        check_size(n_queries * request.k, MAX_PAIRS, "neighbours", advice)
        method = self.main_method if request.k else None
        if method and (order := method.schedule(rows, request, runner)) is not None:
            if isinstance(rows, SparseRows):
                starts = starts_of(rows.sizes[order])
                blocks = weighted_blocks(starts, _BLOCK_ENTRIES, _BLOCK_ENTRIES / most)
            parts = runner.map(answer, [order[block] for block in blocks], "Searching")
            return Answers.stack(parts).take(np.argsort(order))
        if request.k or n_queries * n_rows <= MAX_PAIRS:
            return Answers.stack(runner.map(answer, blocks, "Searching"))

        _refuse_early(answer, n_queries, min(most, 32))
        parts, size = [], 0
        for part in runner.stream(answer, blocks, "Searching", len(blocks)):
            parts.append(part)
            size += len(part.distances)
            check_size(size, MAX_PAIRS, "pairs or more", _TOO_NEAR)
        return Answers.stack(parts)


def _refuse_early(answer: Callable[[Selection], Answers], n_queries: int, step: int) -> None:
    """Stop a radius search if a sample of its queries shows that it is surely too large."""
    probes = choose_rows(0, "probes", n_queries, min(_N_PROBES, n_queries // 16 + 1))
    sizes, n_rounds = np.empty(0), -(-len(probes) // step)
    for first in range(n_rounds):
        sizes = np.append(sizes, answer(probes[first::n_rounds]).pairs.sizes)
        if len(sizes) >= min(len(probes), 16):
            at_least = sizes.mean() - 3 * sizes.std() / np.sqrt(len(sizes))
            check_size(at_least * n_queries, MAX_PAIRS, "pairs or so", _TOO_NEAR)


class ExactSearch:
    """The exact method, built when it is first needed: a plan with tables may never need it."""

    def __init__(self, metric: Metric, points: Points) -> None:
        self.metric, self.points = metric, points
        self._method: Once[SearchMethod] = Once()

    @property
    def method(self) -> SearchMethod:
        """The method, which is the same whichever thread builds it."""
        return self._method.get(lambda: family_of(self.metric).exact(self.metric, self.points))

    def search(self, queries: Points, request: Request) -> Answers:
        """Answer one block of queries, each of which counts as a whole scan."""
        answers = self.method.search(queries, request)
        answers.effort[:, EXACT] = 1
        answers.effort[:, STEPS] = 0
        return answers


class Index(Searchable):
    """Answers requests. Nothing that a caller can see changes after it is made."""

    def __init__(self, exact: ExactSearch, method: HashedMethod | None = None) -> None:
        self.metric, self.points, self.layout = exact.metric, exact.points, exact.points.rows
        self.exact, self.method, self.plan = exact, method, method.plan if method else Plan()

    @classmethod
    def build(
        cls, metric: Metric, rows: Rows, plan: Plan, runner: Runner, cached: tuple | None = None
    ) -> Self:
        """Index rows by a plan that is made already, from a checked cache if there is one."""
        exact = ExactSearch(metric, metric.prepare(rows, runner))
        if (kind := hashed_method(plan)) is None:
            return cls(exact)
        given = metric, exact.points, plan
        return cls(exact, kind(*given, *cached) if cached else kind.build(*given, runner))

    def __len__(self) -> int:
        return len(self.points)

    def exactly(self) -> "Index":
        """The same rows, searched exactly."""
        return Index(self.exact)

    @property
    def main_method(self) -> SearchMethod:
        return self.method or self.exact.method

    def search_block(self, queries: Points, request: Request, complete: bool = True) -> Answers:
        """Answer a few queries. Unless ``complete``, tables give only what they found.

        The caller then applies their stopping rule, once it has the answers from all its rows.
        """
        if self.method is None or not (served := self.method.serves(queries, request)).any():
            return self.exact.search(queries, request)
        chosen = np.flatnonzero(served)
        own = queries if len(chosen) == len(served) else queries[chosen]
        first = search_method(self.method, self.exact.search, own, request)
        if request.k and (complete or not isinstance(self.method, LSHTables)):
            served[chosen] = ~self.method.falls_short(own, first, request.k)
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
