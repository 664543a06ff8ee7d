"""One body of rows, searched a block of queries at a time: by a plan, or else exactly."""

import copy
from collections.abc import Callable, Sequence
from functools import partial
from typing import Self

import numpy as np

from sklearn_lsh._utils.blocks import SERIAL, Runner, weighted_blocks
from sklearn_lsh._utils.lazy import Once
from sklearn_lsh._utils.limits import MAX_PAIRS, check_size
from sklearn_lsh._utils.mixing import choose_rows
from sklearn_lsh._utils.rows import Rows, Selection, SparseRows, like, starts_of
from sklearn_lsh.index._answers import EXACT, STEPS, Answers, Request
from sklearn_lsh.index._cold_start import spares_compiler
from sklearn_lsh.index._collector import EVERY_ROW, Allowed
from sklearn_lsh.index._method import ApproximateMethod, ExactMethod, SearchMethod
from sklearn_lsh.index._methods import exact_methods, method_of
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.index.exact._brute_force import BruteForce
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

    def main_method(self, request: Request) -> SearchMethod | None:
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
        method, chosen = self.main_method(request), list[Selection](blocks)
        order = method.schedule(rows, request, runner) if method else None
        if order is not None:
            if isinstance(rows, SparseRows):
                starts = starts_of(rows.sizes[order])
                blocks = weighted_blocks(starts, _BLOCK_ENTRIES, _BLOCK_ENTRIES / most)
            chosen = [order[block] for block in blocks]
        if not request.k and n_queries * n_rows > MAX_PAIRS:
            _refuse_early(answer, n_queries, min(most, 32))
        parts, size = [], 0
        for part in runner.stream(answer, chosen, "Searching", len(chosen)):
            parts.append(part)
            size += len(part.distances)
            check_size(size, MAX_PAIRS, "pairs or more", _TOO_NEAR)
        answers = Answers.stack(parts)
        parts.clear()
        return answers if order is None else answers.take(np.argsort(order))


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
    """The exact methods of some points. The lowest bid for a request is built when it is needed."""

    def __init__(self, metric: Metric, points: Points) -> None:
        self.metric, self.points, self.allowed = metric, points, EVERY_ROW
        self._kinds: Once[dict[type[ExactMethod], Once[ExactMethod | bool]]] = Once()
        self._ranked: dict[Request, Sequence[type[ExactMethod]]] = {}

    def among(self, allowed: Allowed) -> "ExactSearch":
        """Search only some rows, with the same structures."""
        other = copy.copy(self)
        other.allowed = allowed
        return other

    @property
    def _built(self) -> dict[type[ExactMethod], Once[ExactMethod | bool]]:
        return self._kinds.get(lambda: {k: Once() for k in exact_methods(self.metric, self.points)})

    def _bid(self, kind: type[ExactMethod], request: Request) -> float:
        building = kind.build_cost * self.points.rows.mean_size
        return float(building + kind.bid(self.metric, self.points, request))

    def bids(self, request: Request) -> dict[str, float]:
        """Give each method's steps to index a row and to answer a query."""
        kinds: list[type[ExactMethod]] = [*self._built, BruteForce]
        return {kind.name: self._bid(kind, request) for kind in kinds}

    def ranked(self, request: Request) -> Sequence[type[ExactMethod]]:
        """List the methods that suit, the cheapest first."""
        if len(kinds := list(self._built)) == 1:
            return kinds
        # Like requests share their bids, which take milliseconds.
        like = Request(min(request.k, 1), float(f"{request.radius:.1g}"))
        if like not in self._ranked:
            self._ranked[like] = sorted(kinds, key=lambda kind: self._bid(kind, like))
        return self._ranked[like]

    def method(self, request: Request) -> ExactMethod:
        """Give the method for a request, which is the same whichever thread builds it."""

        def build(kind: type[ExactMethod]) -> ExactMethod | bool:
            method = kind(self.metric, self.points)
            return method.is_confirmed() and method

        for kind in self.ranked(request):
            may_serve = kind.filters or not self.allowed
            if may_serve and (method := self._built[kind].get(partial(build, kind))):
                return self.allowed.applied_to(method)
        return BruteForce(self.metric, self.points).among(self.allowed)

    def method_now(self, request: Request, n_queries: int = 0) -> ExactMethod:
        """Give that method, or brute force if a small job would wait for it to be compiled."""
        if spares_compiler(self.ranked(request)[0], self.metric, self.points, n_queries):
            return BruteForce(self.metric, self.points).among(self.allowed)
        return self.method(request)

    def steps(self, queries: Points, request: Request) -> float:
        """Give the mean work of a query like these."""
        return self.method(request).steps(queries, request)

    def search(self, queries: Points, request: Request) -> Answers:
        """Answer one block of queries, each of which counts as a whole scan."""
        answers = self.method_now(request, len(queries)).search(queries, request)
        answers.effort[:, EXACT] = 1
        answers.effort[:, STEPS] = 0
        return answers


class Index(Searchable):
    """Answers requests. Nothing that a caller can see changes after it is made."""

    def __init__(self, exact: ExactSearch, method: ApproximateMethod | None = None) -> None:
        self.metric, self.points, self.layout = exact.metric, exact.points, exact.points.rows
        self.exact, self.method, self.plan = exact, method, method.plan if method else Plan()

    @classmethod
    def build(
        cls, metric: Metric, rows: Rows, plan: Plan, runner: Runner, cached: tuple | None = None
    ) -> Self:
        """Index rows by a plan that is made already, from a checked cache if there is one."""
        exact = ExactSearch(metric, metric.prepare(rows, runner))
        if (kind := method_of(plan)) is None:
            return cls(exact)
        given = metric, exact.points, plan
        return cls(exact, kind(*given, *cached) if cached else kind.build(*given, runner))

    def __len__(self) -> int:
        """The number of rows that can be neighbours."""
        return len(self.exact.allowed.rows) if self.exact.allowed else len(self.points)

    def exactly(self) -> "Index":
        """The same rows, searched exactly."""
        return Index(self.exact)

    def hasty(self) -> "Index | None":
        """The same rows, searched sooner and with no promise of recall, if the method can."""
        method = self.method.hasty() if self.method else None
        return Index(self.exact, method) if method else None

    def among(self, allowed: Allowed) -> "Index":
        """Search only some rows, which keep their numbers."""
        method = self.method.among(allowed) if self.method and self.method.filters else None
        return Index(self.exact.among(allowed), method)

    def main_method(self, request: Request) -> SearchMethod:
        return self.method or self.exact.method_now(request)

    def search_block(self, queries: Points, request: Request, is_part: bool = False) -> Answers:
        """Answer a few queries, exactly where the method does not serve them or falls short."""
        method = self.method
        if method is None or not (served := method.serves(queries, request)).any():
            return self.exact.search(queries, request)
        chosen = np.flatnonzero(served)
        own = queries if len(chosen) == len(served) else queries[chosen]
        answers = method.answer(own, request, self.exact.search)
        if request.k and not (is_part and method.is_judged_as_a_whole):
            served[chosen] = ~method.falls_short(own, answers, request.k)
        if len(chosen) < len(served):
            answers = Answers.none(len(served)).amended(chosen, answers)
        left = np.flatnonzero(~served)
        return (
            answers.amended(left, self.exact.search(queries[left], request))
            if len(left)
            else answers
        )
