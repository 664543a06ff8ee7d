"""Lists of fitted rows, one list a query: what passes from stage to stage of a search."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sklearn_lsh._utils.rows import sizes_of, starts_of, take_runs

#: The number of pairs that one thread holds at a time, beyond one query's worth.
BUFFER = 2**18
#: A list of no row numbers.
NO_ROWS = np.empty(0, dtype=np.int64)


class Pairs(NamedTuple):
    """Query ``i`` is paired with ``rows[starts[i]:starts[i + 1]]``. Both arrays are int64."""

    starts: np.ndarray
    rows: np.ndarray

    @classmethod
    def full(cls, n_queries: int, n_rows: int) -> "Pairs":
        """Pair each query with every row."""
        return cls(np.arange(n_queries + 1) * n_rows, np.tile(np.arange(n_rows), n_queries))

    @classmethod
    def stack(cls, parts: Sequence["Pairs"]) -> "Pairs":
        """Join the lists of consecutive groups of queries."""
        starts = starts_of(np.concatenate([part.sizes for part in parts]))
        return cls(starts, np.concatenate([part.rows for part in parts]))

    @property
    def n_queries(self) -> int:
        """The number of lists."""
        return len(self.starts) - 1

    @property
    def sizes(self) -> np.ndarray:
        """The length of each list."""
        return sizes_of(self.starts)

    @property
    def queries(self) -> np.ndarray:
        """The query of each pair."""
        return np.repeat(np.arange(self.n_queries), self.sizes)

    def where(self, keep: np.ndarray) -> "Pairs":
        """Keep the pairs that a mask selects."""
        kept = np.flatnonzero(keep)
        return Pairs(np.searchsorted(kept, self.starts), self.rows[kept])

    def cut(self, chunk: slice) -> "Pairs":
        """Keep a stretch of the pairs, and every list."""
        return Pairs(np.clip(self.starts, chunk.start, chunk.stop) - chunk.start, self.rows[chunk])

    def split(self, values: np.ndarray) -> np.ndarray:
        """Turn one value for each pair into an object array with one array for each query."""
        edges = self.starts.tolist()
        lists = np.empty(len(edges) - 1, dtype=object)
        for query in range(len(lists)):
            lists[query] = values[edges[query] : edges[query + 1]]
        return lists

    def take(self, queries: np.ndarray) -> tuple["Pairs", np.ndarray]:
        """Pick whole lists; also give the old position of each of their pairs."""
        starts, positions = take_runs(self.starts, queries)
        return Pairs(starts, self.rows[positions]), positions


def buffered(
    fill: Callable[[int, np.ndarray, np.ndarray], int], n_queries: int, longest: int
) -> Iterator[Pairs]:
    """Give the pairs of all queries in batches of bounded size.

    ``fill(first, starts, rows)`` lists rows for the queries from ``first`` on, until
    ``rows`` holds ``BUFFER`` pairs, and returns how many queries it did. No list may be
    longer than ``longest``.
    """
    first = 0
    while first < n_queries:
        starts = np.zeros(n_queries - first + 1, dtype=np.int64)
        rows = np.empty(min(BUFFER + longest, (n_queries - first) * longest) + 1, dtype=np.int64)
        done = fill(first, starts, rows)
        yield Pairs(starts[: done + 1], rows[: starts[done]])
        first += done


def is_among(numbers: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    """Mark the numbers that a sorted array holds."""
    if not len(ordered):
        return np.zeros(len(numbers), dtype=bool)
    return ordered.take(np.searchsorted(ordered, numbers), mode="clip") == numbers
