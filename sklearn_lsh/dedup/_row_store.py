"""Rows that are read by number, from memory or from disk, and compared a part at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Protocol

import numpy as np

from sklearn_lsh._utils.blocks import Runner, weighted_blocks
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import Rows, SparseRows, like, starts_of
from sklearn_lsh.dedup._connected_components import Links
from sklearn_lsh.index._answers import Request, verify
from sklearn_lsh.index._index import Index
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.index.tables._search import LSHTables
from sklearn_lsh.metrics._base import Metric

#: Marks the pairs of a query and a row that are still of interest. Any thread may call it.
Wanted = Callable[[np.ndarray, np.ndarray], np.ndarray]
#: Gives, a part at a time, the wanted links from some sorted rows to those that it has indexed.
Finder = Callable[[np.ndarray, Wanted], Iterator[Links]]

#: The entries that are indexed at once where all the rows are in memory anyway.
IN_MEMORY = 2**26
#: The entries that one thread reads at a time, and the queries that it answers.
_BLOCK_ENTRIES, _BLOCK_QUERIES = 2**20, 2**10


def entries_of(rows: Rows) -> np.ndarray:
    """Count the entries that each row stores."""
    return rows.sizes if isinstance(rows, SparseRows) else np.full(len(rows), rows.n_features)


class PairSearch(Protocol):
    """A way to find the similar pairs within any part of the rows."""

    def among(self, rows: np.ndarray) -> Finder:
        """Index the rows with these sorted numbers."""


@dataclass(frozen=True)
class NumberedIndex:
    """An index of some of the rows, which answers with links."""

    index: Index
    #: The number of each row that it holds.
    numbers: np.ndarray
    #: A radius and, if only the nearest rows within it are wanted, their number.
    request: Request

    def links(self, asked: np.ndarray, rows: Rows, wanted: Wanted) -> Links:
        """Search for a few rows, given their numbers. Tables verify no unwanted pair."""
        index, method, request = self.index, self.index.method, self.request
        queries = index.metric.prepare(like(rows, index.layout))

        def sifted(groups: Iterator[Pairs]) -> Iterator[Pairs]:
            done = 0
            for pairs in groups:
                yield pairs.where(wanted(asked[done + pairs.queries], self.numbers[pairs.rows]))
                done += pairs.n_queries

        if isinstance(method, LSHTables) and method.serves(queries, request).all():
            groups = method.candidates(queries, request, np.zeros(len(asked)))
            pairs, distances, _ = method.verify_all(queries, sifted(groups), request)
        else:
            pairs, distances, _ = index.search_block(
                queries, Request(request.k) if request.k else request
            )
        ends = asked[pairs.queries], self.numbers[pairs.rows]
        is_near = distances <= request.radius
        return Links.between(*ends, 1 - distances).take(wanted(*ends) & is_near)


@dataclass(frozen=True)
class RowStore:
    """Verifies pairs, and searches rows by ``plan``, without holding more than a part of them."""

    metric: Metric
    request: Request
    #: Reads the rows with some sorted, distinct numbers. Several threads may call it at once.
    take: Callable[[np.ndarray], Rows]
    #: The number of entries in each row.
    sizes: np.ndarray
    runner: Runner
    plan: Plan = field(default_factory=Plan)
    #: The entries of the rows that are indexed at once.
    most_entries: int = 2**22

    @classmethod
    def in_memory(
        cls, metric: Metric, request: Request, rows: Rows, runner: Runner, plan: Plan | None = None
    ) -> "RowStore":
        """Serve rows that are all at hand."""
        sizes = entries_of(rows)
        return cls(metric, request, rows.__getitem__, sizes, runner, plan or Plan(), IN_MEMORY)

    def verify(self, queries: np.ndarray, rows: np.ndarray) -> Links:
        """Measure pairs, which are in order of their query, and give those that are similar."""

        def measure(block: slice) -> Links:
            (asked, counts), (others, which) = (
                np.unique(queries[block], return_counts=True),
                np.unique(rows[block], return_inverse=True),
            )
            points = [self.metric.prepare(self.take(numbers)) for numbers in (asked, others)]
            pairs = Pairs(starts_of(counts), which)
            found, distances, _ = verify(self.metric, points[0], points[1], pairs, self.request)
            return Links.between(asked[found.queries], others[found.rows], 1 - distances)

        is_first = np.diff(queries, prepend=-1) > 0
        starts = starts_of(self.sizes[rows] + is_first * self.sizes[queries].astype(np.int64))
        blocks = weighted_blocks(starts, _BLOCK_ENTRIES, 16)
        return Links.stack(self.runner.quiet.for_size(starts[-1]).map(measure, blocks))

    def among(self, rows: np.ndarray) -> Finder:
        """Search some rows. If they fit in one part, its index is kept from call to call."""
        parts = weighted_blocks(starts_of(self.sizes[rows]), self.most_entries)

        @lru_cache(maxsize=len(parts) == 1)
        def index_of(number: int) -> NumberedIndex:
            part = rows[parts[number]]
            index = Index.build(self.metric, self.take(part), self.plan, self.runner.quiet)
            return NumberedIndex(index, part, self.request)

        def find(queries: np.ndarray, wanted: Wanted) -> Iterator[Links]:
            for number in range(len(parts)):
                yield from self.search(index_of(number), queries, wanted)

        return find

    def search(self, index: NumberedIndex, queries: np.ndarray, wanted: Wanted) -> Iterator[Links]:
        """Give the links of one block of queries after another."""

        def answer(block: slice) -> Links:
            return index.links(queries[block], self.take(queries[block]), wanted)

        most = max(1, min(_BLOCK_QUERIES, 2**29 // len(index.numbers)))
        starts = starts_of(self.sizes[queries])
        blocks = weighted_blocks(starts, _BLOCK_ENTRIES, _BLOCK_ENTRIES / most)
        return self.runner.quiet.stream(answer, blocks, total=len(blocks))
