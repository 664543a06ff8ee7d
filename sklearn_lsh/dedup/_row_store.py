"""Rows that are read by number, from memory or from disk, and compared a part at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from sklearn_lsh._utils.blocks import Runner, weighted_blocks
from sklearn_lsh._utils.lazy import Once
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import Rows, starts_of
from sklearn_lsh.dedup._connected_components import Links
from sklearn_lsh.index._answers import Answers, Request, verify
from sklearn_lsh.index._index import Index
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.metrics._base import Metric

#: Marks the pairs of a query and a row that are still of interest.
Wanted = Callable[[np.ndarray, np.ndarray], np.ndarray]
#: Gives, a part at a time, the wanted links from some sorted rows to those that it has indexed.
Finder = Callable[[np.ndarray, Wanted], Iterator[Links]]

#: The entries that one thread reads to verify pairs.
_VERIFIED_ENTRIES = 2**20


class PairSearch(Protocol):
    """A way to find the similar pairs within any part of the rows."""

    def among(self, rows: np.ndarray) -> Finder:
        """Index the rows with these sorted numbers."""


def wanted_links(answers: Answers, queries: np.ndarray, rows: np.ndarray, wanted: Wanted) -> Links:
    """Turn answers into links, given the number of each query and of each row that was found."""
    asked = queries[answers.pairs.queries]
    keep = wanted(asked, rows)
    return Links.between(asked[keep], rows[keep], 1 - answers.distances[keep])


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
    #: The entries of the rows that are indexed, or searched for, at once.
    most_entries: int = 2**22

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
        blocks = weighted_blocks(starts, _VERIFIED_ENTRIES, 16)
        return Links.stack(self.runner.quiet.for_size(starts[-1]).map(measure, blocks))

    def among(self, rows: np.ndarray) -> Finder:
        """Search some rows. If they fit in one part, its index is kept from call to call."""
        parts, runner = self._parts(rows), self.runner.quiet
        kept: Once[Index] = Once()

        def index_of(part: np.ndarray) -> Index:
            def build() -> Index:
                return Index.build(self.metric, self.take(part), self.plan, runner)

            return kept.get(build) if len(parts) == 1 else build()

        def find(queries: np.ndarray, wanted: Wanted) -> Iterator[Links]:
            for part in parts:
                index = index_of(part)
                for group in self._parts(queries):
                    answers = index.search(self.take(group), self.request, runner)
                    yield wanted_links(answers, group, part[answers.pairs.rows], wanted)

        return find

    def _parts(self, rows: np.ndarray) -> list[np.ndarray]:
        blocks = weighted_blocks(starts_of(self.sizes[rows]), self.most_entries)
        return [rows[block] for block in blocks]
