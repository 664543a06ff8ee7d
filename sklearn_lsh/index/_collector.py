"""The collector of results that the kernels share: the k best, their bound, and the allowed rows.

This is the result handler and the ID selector of faiss. A row that is not allowed never enters a
heap, so it never lowers a bound, and the search goes on as if that row had not been fitted.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sklearn_lsh._utils.heap import offer
from sklearn_lsh._utils.jit import inline
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import frozen


class Collector(NamedTuple):
    """Room for the k best rows of one query at a time."""

    #: A heap with the worst on top. Both are empty in a radius search.
    values: np.ndarray
    rows: np.ndarray
    #: Whether each row is allowed, or empty if all are.
    marks: np.ndarray
    #: The k lowest allowed rows. Of the rows that share nothing with a query, only these can win.
    lowest: np.ndarray


@inline
def admits(collector: Collector, row: int) -> bool:
    """Tell whether a row may be a neighbour."""
    return len(collector.marks) == 0 or collector.marks[row]


@inline
def collect(
    collector: Collector, size: int, limit: float, value: float, row: int
) -> tuple[int, float]:
    """Offer an allowed row. Give the heap's new size, and the limit, which a full heap lowers."""
    size = offer(collector.values, collector.rows, size, value, row)
    return size, min(limit, collector.values[0]) if size == len(collector.rows) else limit


class Allowed:
    """The rows of one index that may be neighbours. It is false if all may."""

    def __init__(self, marks: np.ndarray) -> None:
        self.marks, self._methods = frozen(marks), dict[int, tuple[Any, Any]]()

    def __bool__(self) -> bool:
        return len(self.marks) > 0

    @cached_property
    def rows(self) -> np.ndarray:
        """Their rising numbers, unless all are allowed."""
        return np.flatnonzero(self.marks)

    def applied_to(self, method: Any) -> Any:
        """Give ``method.among(self)``, which is made once."""
        if self and id(method) not in self._methods:
            self._methods[id(method)] = method, method.among(self)
        return self._methods[id(method)][1] if self else method

    def collector(self, k: int) -> Collector:
        """Make room for ``k`` rows, of which there must be so many."""
        lowest = self.rows[:k] if self else np.arange(k)
        return Collector(np.empty(k), np.empty(k, dtype=np.int64), self.marks, lowest)

    def sift(self, pairs: Pairs) -> Pairs:
        """Drop the pairs with other rows."""
        return pairs.where(self.marks[pairs.rows]) if self else pairs

    def blank(self, rows: np.ndarray) -> np.ndarray:
        """Put -1 for the other rows in a list, for a kernel that reads it in order."""
        return frozen(np.where(self.marks.take(rows, mode="clip"), rows, -1))

    def bits(self, order: np.ndarray, n_words: int) -> np.ndarray:
        """Give a bit for each row of a list, for a kernel that handles many rows at once."""
        words = np.zeros(n_words, dtype=np.uint64)
        packed = np.packbits(self.marks[order], bitorder="little")
        words.view(np.uint8)[: len(packed)] = packed
        return words


EVERY_ROW = Allowed(np.empty(0, dtype=bool))
