"""Candidates from hash tables, filtered by a sketch where that pays."""

from collections.abc import Iterator

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import Rows, aligned_zeros, frozen
from sklearn_lsh.index._bundles import STRIDE
from sklearn_lsh.index._sketches import keep_nearest, sketch_distances
from sklearn_lsh.index._tables import Tables, table_entries, table_keys
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.neighbors._answers import Request
from sklearn_lsh.neighbors._plan import FILTER_BITS, Plan, bits_allowed, split_recall
from sklearn_lsh.neighbors.finders._finder import Finder

#: The steps that it takes to enter a row in a table, to look a key up, and to list and to
#: filter a candidate.
ENTER_COST, LOOKUP_COST, LIST_COST, FILTER_COST = 20.0, 60.0, 5.0, 10.0


class TableFinder(Finder):
    """Proposes the rows that share a key with the query."""

    def __init__(
        self, metric: Metric, points: Points, plan: Plan, tables: Tables, words: np.ndarray
    ) -> None:
        super().__init__(metric, points)
        assert plan.coder and plan.K and plan.L
        self.plan, self.coder, self.K, self.L = plan, plan.coder, plan.K, plan.L
        self.tables, self.words = tables, frozen(words)

    @classmethod
    def build(cls, metric: Metric, points: Points, plan: Plan, runner: Runner) -> "TableFinder":
        """Hash the points, and sort them into tables."""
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
        return cls(metric, points, plan, Tables.sort(entries, runner), words)

    def serves(self, queries: Points, request: Request) -> np.ndarray:
        if self.plan.recall is None:
            return super().serves(queries, request)
        if request.k:
            return np.full(len(queries), self.plan.budget(request.k) is not None)
        least = self.coder.least_agreement(queries.rows, self.metric, request.radius)
        needed, _ = split_recall(self.plan.recall, self.plan.filtered)
        return self.coder.table_recall(least, self.K, self.L) >= needed - 1e-12

    def collisions(self, queries: Rows) -> Iterator[tuple[slice, Pairs, np.ndarray]]:
        """Give groups of queries, the rows that they meet and, with a filter, the bits between."""
        for block in self.coder.blocks(queries):
            codes, done = self.coder.codes(queries[block], queries=True), 0
            words = self.coder.to_words(codes[:, :FILTER_BITS]) if self.plan.filtered else None
            for pairs in self.tables.candidates(table_keys(codes, self.L)):
                first, done = done, done + pairs.n_queries
                if words is None:
                    bits = np.zeros(len(pairs.rows), dtype=np.int64)
                else:
                    bits = sketch_distances(words[first:done], self.words, pairs)
                yield slice(block.start + first, block.start + done), pairs, bits

    def candidates(self, queries: Points, request: Request, steps: np.ndarray) -> Iterator[Pairs]:
        steps += self.coder.cost(queries.rows) + LOOKUP_COST * self.L
        for group, pairs, bits in self.collisions(queries.rows):
            steps[group] += pairs.sizes * (LIST_COST + FILTER_COST * self.plan.filtered)
            if self.plan.filtered:
                pairs = self._filter(queries[group], pairs, bits, request)
            yield pairs

    def _filter(self, queries: Points, pairs: Pairs, bits: np.ndarray, request: Request) -> Pairs:
        n_bits = min(self.coder.n_hashes, FILTER_BITS)
        if budget := self.plan.budget(request.k):
            return keep_nearest(pairs, bits, budget.count, n_bits)
        least = self.coder.least_bit_agreement(queries.rows, self.metric, request.radius)
        cuts = bits_allowed(least, n_bits, split_recall(self.plan.recall or 1.0, True)[1])
        return pairs.where(bits <= cuts[pairs.queries])
