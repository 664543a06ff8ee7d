"""Exact copies of rows, found by fingerprint, and searches that measure each distinct row once."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sklearn_lsh._utils.blocks import SERIAL, Runner, weighted_blocks
from sklearn_lsh._utils.fingerprints import fingerprints
from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.pairs import BUFFER, Pairs
from sklearn_lsh._utils.rows import SparseRows, starts_of
from sklearn_lsh.index._answers import Answers, Request, select
from sklearn_lsh.index._collector import Allowed
from sklearn_lsh.index._method import SearchMethod
from sklearn_lsh.metrics._base import Points


@kernel
def _confirm(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, first: np.ndarray
) -> None:
    """Make a row its own first copy if it only shares a fingerprint with the supposed one."""
    for row in range(len(first)):
        if first[row] == row:
            continue
        mine, other = starts[row], starts[first[row]]
        size = starts[row + 1] - mine
        equal = size == starts[first[row] + 1] - other
        for i in range(size if equal else 0):
            equal &= columns[mine + i] == columns[other + i]
            equal &= len(values) == 0 or values[mine + i] == values[other + i]
        first[row] = first[row] if equal else row


def known_among(known: np.ndarray, prints: np.ndarray) -> np.ndarray:
    """List the known fingerprints that are among ``prints``."""
    n_bits = min((min(256 * len(prints), 8 * len(known)) + 1).bit_length(), 28)
    shift, is_taken = np.uint64(64 - n_bits), np.zeros(1 << n_bits, dtype=bool)
    is_taken[(prints >> shift).view(np.int64)] = True
    likely = np.flatnonzero(is_taken[(known >> shift).view(np.int64)])
    return likely[np.isin(known[likely], prints)]


def first_copies(rows: SparseRows, runner: Runner, prints: np.ndarray | None = None) -> np.ndarray:
    """Give, for each row, the lowest row that equals it; ``prints`` are their fingerprints."""
    prints = fingerprints(rows, runner.quiet) if prints is None else prints
    first = np.arange(len(rows))
    ordered = np.sort(prints)
    repeated = known_among(prints, ordered[1:][ordered[1:] == ordered[:-1]])
    _, lowest, which = np.unique(prints[repeated], return_index=True, return_inverse=True)
    first[repeated] = repeated[lowest][which]
    _confirm(rows.starts, rows.columns, rows.values_or_empty, first)
    return first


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

    def among(self, allowed: Allowed) -> tuple["Distinct", np.ndarray]:
        """Keep the allowed copies. Also give each point's new number or -1, and a last -1."""
        copies = allowed.sift(self.copies)
        kept = np.flatnonzero(copies.sizes)
        kept = kept[np.argsort(copies.rows[copies.starts[kept]])]
        numbers = np.full(len(self.points) + 1, -1)
        numbers[kept] = np.arange(len(kept))
        return Distinct(self.points[kept], numbers[self.labels], copies.take(kept)[0]), numbers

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


class DistinctSearch(SearchMethod):
    """A method whose ``points`` are the distinct ones, and which answers equal queries once."""

    distinct: Distinct

    def search(self, queries: Points, request: Request) -> Answers:
        asked = Distinct.of(queries)
        found = self._search_distinct(asked.points, request)
        return self.distinct.expand(found, request).take(asked.labels)

    def _search_distinct(self, queries: Points, request: Request) -> Answers:
        """Give distinct points, among whose copies are the rows that the request asks for."""
        return super().search(queries, request)
