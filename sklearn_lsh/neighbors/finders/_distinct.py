"""Searches that measure each distinct row once. In a table of counts, rare rows repeat a lot."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sklearn_lsh._utils.blocks import SERIAL, weighted_blocks
from sklearn_lsh._utils.pairs import BUFFER, Pairs
from sklearn_lsh._utils.rows import starts_of
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.neighbors._answers import Answers, Request, select
from sklearn_lsh.neighbors._copies import first_copies
from sklearn_lsh.neighbors.finders._finder import Finder


class Distinct(NamedTuple):
    """The distinct points in order of first appearance, and the rows that equal each."""

    points: Points
    #: For each row, the distinct point that it equals.
    labels: np.ndarray
    #: For each distinct point, its rows in rising order.
    copies: Pairs

    @classmethod
    def of(cls, points: Points) -> "Distinct":
        """Group equal rows."""
        firsts, labels = np.unique(
            first_copies(points.rows.to_sparse(), SERIAL), return_inverse=True
        )
        copies = Pairs(starts_of(np.bincount(labels)), np.argsort(labels, kind="stable"))
        return cls(points if len(firsts) == len(points) else points[firsts], labels, copies)

    def expand(self, answers: Answers, request: Request) -> Answers:
        """Turn the answers among the distinct points into those among all rows."""
        if len(self.points) == len(self.labels):
            return answers
        return Answers.stack(list(self._expand(answers, request)))

    def _expand(self, answers: Answers, request: Request) -> Iterator[Answers]:
        (starts, found), distances, effort = answers
        firsts = self.copies.starts[found]
        sizes = np.minimum(self.copies.starts[found + 1] - firsts, request.k or len(self.labels))
        ends = starts_of(sizes)
        for block in weighted_blocks(ends[starts], BUFFER):
            own = slice(starts[block.start], starts[block.stop])
            at = np.arange(ends[own.start], ends[own.stop])
            rows = self.copies.rows[at + np.repeat(firsts[own] - ends[own], sizes[own])]
            pairs = Pairs(ends[starts[block.start : block.stop + 1]] - ends[own.start], rows)
            values = np.repeat(distances[own], sizes[own])
            yield Answers(*select(pairs, values, request), effort[block])


class DistinctFinder(Finder):
    """A finder whose ``points`` are the distinct ones, and which answers equal queries once."""

    def __init__(self, metric: Metric, points: Points) -> None:
        self.distinct = Distinct.of(points)
        super().__init__(metric, self.distinct.points)

    def search(self, queries: Points, request: Request) -> Answers:
        asked = Distinct.of(queries)
        found = self._search_distinct(asked.points, request)
        return self.distinct.expand(found, request).take(asked.labels)

    def _search_distinct(self, queries: Points, request: Request) -> Answers:
        """Give distinct points, among whose copies are the rows that the request asks for."""
        return super().search(queries, request)
