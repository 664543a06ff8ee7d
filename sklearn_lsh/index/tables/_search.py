"""LSH tables, or banding (Indyk and Motwani): L tables, each keyed by K hashes.

Where it pays, a b-bit sketch of the same codes filters the candidates. Planned tables hand a query
to the exact search if rows as far as those that it found would be missed too often.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import Rows, aligned_zeros, frozen, like
from sklearn_lsh._utils.state import stored_array
from sklearn_lsh.index._answers import STEPS, Answers, Request, select
from sklearn_lsh.index._coder import bits_allowed
from sklearn_lsh.index._costs import TABLES
from sklearn_lsh.index._hamming_scan import sketch_distances
from sklearn_lsh.index._interleaved_codes import STRIDE
from sklearn_lsh.index._method import ApproximateMethod, Draft, ExactAnswers
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.index._stopping_rule import Shortlist, bit_recall, is_few, verify_in_rounds
from sklearn_lsh.index.tables._buckets import Tables, table_entries, table_keys
from sklearn_lsh.index.tables._draft import draft_tables
from sklearn_lsh.index.tables._recall import FILTER_BITS, falls_short, split_recall
from sklearn_lsh.index.tables._saturated import are_saturated, post_filtered
from sklearn_lsh.metrics._base import Metric, Points

if TYPE_CHECKING:
    from sklearn_lsh.planning._sample import Sample

_UNCOUNTED = np.empty((0, 3))


@dataclass(frozen=True, eq=False)
class LSHTables(ApproximateMethod):
    """Proposes the rows that share a key with the query."""

    name = "LSH tables"
    algorithm = "tables"
    filters = is_judged_as_a_whole = True

    tables: Tables
    #: The filter's sketch of each row, or of none.
    words: np.ndarray
    #: The requests that the tables are known to serve, or not, whatever the query.
    _served: dict[Request, bool] = field(default_factory=dict, init=False)

    @property
    def L(self) -> int:
        """The number of tables."""
        return len(self.tables.entries)

    @classmethod
    def draft(cls, sample: "Sample", to_beat: float) -> Draft | None:
        if (shape := draft_tables(sample)) is None:
            return None

        def build() -> "LSHTables | None":
            plan = shape.confirmed(sample)
            return cls.build(sample.metric, sample.points, plan, sample.runner) if plan else None

        return Draft(shape.cost, build)

    @classmethod
    def build(cls, metric: Metric, points: Points, plan: Plan, runner: Runner) -> Self:
        coder, rows = plan.coder, points.rows
        assert coder and plan.L
        entries = np.empty((plan.L, len(rows)), dtype=np.uint64)
        words = aligned_zeros((len(rows) if plan.filtered else 0, STRIDE))

        def enter(block: slice) -> None:
            codes = coder.codes(rows[block])
            entries[:, block] = table_entries(table_keys(codes, len(entries)), block.start)
            if plan.filtered:
                words[block] = coder.to_words(codes[:, :FILTER_BITS])

        runner.for_size(coder.cost(rows) * len(rows)).map(enter, coder.blocks(rows), "Hashing")
        return cls(metric, points, plan, Tables.sort(entries, runner), frozen(words))

    def cache(self) -> dict[str, Any]:
        return {"kind": "tables-1", "entries": self.tables.entries, "words": self.words}

    @classmethod
    def read_cache(cls, cache: dict[str, Any], plan: Plan, n_rows: int) -> tuple[Any, ...] | None:
        if cache.get("kind") != "tables-1":
            return None
        # Any bits will do in these two: the kernels clamp the row numbers that they read.
        entries = stored_array(cache["entries"], "entries", np.uint64, plan.L, n_rows)
        words = stored_array(cache["words"], "words", np.uint64, n_rows * plan.filtered, STRIDE)
        return Tables(entries), frozen(words)

    def serves(self, queries: Points, request: Request) -> np.ndarray:
        if self.plan.recall is None:
            return super().serves(queries, request)
        if request.k:
            return np.full(len(queries), self.plan.k > 0 and is_few(request.k, len(self.points)))
        least = self.coder.least_agreement(queries.rows, self.metric, request.radius)
        needed, _ = split_recall(self.plan.recall, self.plan.filtered)
        return self.coder.table_recall(least, self.plan.K or 1, self.L) >= needed - 1e-12

    def answer(self, queries: Points, request: Request, exact: ExactAnswers) -> Answers:
        if are_saturated(self, queries):
            return post_filtered(self, exact, queries, request)
        return self.search(queries, request)

    def search_one(self, row: Rows, request: Request) -> Answers | None:
        # Python's overhead is nearly all of the time, and blocks and counts would double it.
        if self.plan.filtered:
            return None
        query = self.metric.prepare(like(row, self.points.rows))
        if not (self._served.get(request) or self._serves_one(query, request)):
            return None
        keys = table_keys(self.coder.codes(query.rows, queries=True), self.L)
        pairs = next(self.tables.candidates(keys))
        if not request.k <= len(pairs.rows) <= 1024:  # Past that, the metric's bounds pay.
            return None
        distances = self.metric.distances(query, self.points, pairs)
        answers = Answers(*select(pairs, distances, request), _UNCOUNTED)
        is_planned = request.k and self.plan.recall is not None
        return None if is_planned and self.falls_short(query, answers, request.k)[0] else answers

    def falls_short(self, queries: Points, answers: Answers, k: int) -> np.ndarray:
        return falls_short(self.plan, self.metric, queries.rows, answers, k)

    def _serves_one(self, query: Points, request: Request) -> bool:
        is_served, coder, is_general = bool(self.serves(query, request)[0]), self.coder, True
        if not request.k and self.plan.recall is not None and coder.envelope is None:
            least = coder.hasher._least_agreement(query.rows, self.metric.reach(request.radius))
            is_general = np.ndim(least) == 0
        if is_general and len(self._served) < 64:
            self._served[request] = is_served
        return is_served

    def collisions(self, queries: Rows) -> Iterator[tuple[slice, Pairs, np.ndarray]]:
        """Give groups of queries, the rows that they meet and, with a filter, the bits between."""
        for block in self.coder.blocks(queries):
            codes, done = self.coder.codes(queries[block], queries=True), 0
            words = self.coder.to_words(codes[:, :FILTER_BITS]) if self.plan.filtered else None
            for pairs in map(self.allowed.sift, self.tables.candidates(table_keys(codes, self.L))):
                first, done = done, done + pairs.n_queries
                if words is None:
                    bits = np.zeros(len(pairs.rows), dtype=np.int64)
                else:
                    bits = sketch_distances(words[first:done], self.words, pairs)
                yield slice(block.start + first, block.start + done), pairs, bits

    def candidates(self, queries: Points, request: Request, steps: np.ndarray) -> Iterator[Pairs]:
        steps += self.coder.cost(queries.rows) + TABLES.lookup * self.L
        for group, pairs, bits in self.collisions(queries.rows):
            steps[group] += pairs.sizes * (TABLES.list + TABLES.filter * self.plan.filtered)
            if self.plan.filtered:
                recall = split_recall(self.plan.recall or 1.0, True)[1]
                cuts = self._bits_allowed(queries[group], request.radius, recall)
                pairs = pairs.where(bits <= cuts[pairs.queries])
            yield pairs

    def search(self, queries: Points, request: Request) -> Answers:
        if not (request.k and self.plan.filtered):
            return super().search(queries, request)
        parts = [
            self._filtered_nearest(queries[group], pairs, bits, request.k)
            for group, pairs, bits in self.collisions(queries.rows)
        ]
        answers = Answers.stack(parts)
        answers.effort[:, STEPS] += self.coder.cost(queries.rows) + TABLES.lookup * self.L
        return answers

    def _filtered_nearest(self, queries: Points, pairs: Pairs, bits: np.ndarray, k: int) -> Answers:
        shortlist = Shortlist(self.metric, queries, self.points, k)
        shortlist.steps[:] += pairs.sizes * (TABLES.list + TABLES.filter)
        recall = bit_recall(bit_recall(self.plan.recall or 1.0))
        verify_in_rounds(
            shortlist, pairs, bits, lambda: self._bits_allowed(queries, shortlist.radii, recall)
        )
        return shortlist.answers()

    def _bits_allowed(self, queries: Points, radii: Any, recall: float) -> np.ndarray:
        least = self.coder.least_bit_agreement(queries.rows, self.metric, radii)
        return bits_allowed(least, min(self.coder.n_hashes, FILTER_BITS), recall)
