"""A scan in which a cheap score of each pair bounds its distance from both sides."""

from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from sklearn_lsh._utils.blocks import even_blocks
from sklearn_lsh._utils.heap import is_worse
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.pairs import BUFFER, buffered
from sklearn_lsh._utils.rows import SparseRows, frozen
from sklearn_lsh.index._answers import STEPS, Answers, Request, merge
from sklearn_lsh.index._collector import Collector, admits, collect
from sklearn_lsh.index._method import ExactMethod
from sklearn_lsh.index._stopping_rule import least_distances
from sklearn_lsh.metrics._base import Points

#: The scores that are held at a time, and those that are tested at once.
_HELD, _STRETCH = 2**22, 64


class Side(NamedTuple):
    """A distance is the sum of two offsets, less both norms times a score."""

    #: The offsets, rounded down and up.
    low: np.ndarray
    high: np.ndarray
    norms: np.ndarray

    def cut(self, chosen: slice | np.ndarray) -> "Side":
        return Side(*(frozen(array[chosen]) for array in self))


@inline
def _margin(score: float, margin: float, is_sparse: bool) -> float:
    """A sparse product is -0 only if the rows share no column, and then it is exact."""
    return 0.0 if is_sparse and score == 0 and np.signbit(score) else margin


@kernel
def _list_nearest(
    scores: np.ndarray,
    queries: Side,
    tile: Side,
    numbers: np.ndarray,
    rounding: tuple[float, bool, float],
    limits: np.ndarray,
    collector: Collector,
    first: int,
    starts: np.ndarray,
    rows: np.ndarray,
) -> int:
    """List the rows of a tile that may be within each query's limit, and among its k nearest."""
    (margin, is_sparse, least), k, out = rounding, len(collector.rows), 0
    for query in range(first, len(scores)):
        own, low, norm = scores[query], queries.low[query], queries.norms[query]
        limit, last_row, size, begin = limits[query], np.iinfo(np.int64).max, 0, out
        for start in range(0, len(own), _STRETCH):
            some, lows, norms = own[start : start + _STRETCH], tile.low[start:], tile.norms[start:]
            is_near = False  # Most stretches hold nothing, and this loop has no branch.
            for i in range(len(some)):
                is_near |= low + lows[i] - norm * norms[i] * (some[i] + margin) <= limit
            for at in range(start, start + len(some) if is_near else 0):
                error, scale = _margin(own[at], margin, is_sparse), norm * tile.norms[at]
                lower, row = max(low + tile.low[at] - scale * (own[at] + error), least), numbers[at]
                if is_worse(lower, row, limit, last_row) or not admits(collector, row):
                    continue
                rows[out], out = at, out + 1
                upper = max(queries.high[query] + tile.high[at] - scale * (own[at] - error), least)
                if k and upper <= limit:
                    size, limit = collect(collector, size, limit, upper, row)
                    last_row = collector.rows[0] if size == k else last_row
        listed, out = rows[begin:out], begin
        for at in listed:
            rows[out] = numbers[at]
            out += low + tile.low[at] - norm * tile.norms[at] * (own[at] + margin) <= limit
        starts[query - first + 1] = out
        if out >= BUFFER:
            return query - first + 1
    return len(scores) - first


class BoundedScan(ExactMethod):
    """Takes queries through tiles of rows, and measures the rows that the bounds leave in doubt."""

    filters = True
    #: The fitted rows in the order of the scan, which is that of falling norms.
    order: np.ndarray
    fitted: Side
    tiles: list[slice]

    def place(self, queries: Points) -> tuple[Side, Any, float]:
        """Give the queries' side, what :meth:`scores` takes of them, and the error of a score."""
        raise NotImplementedError

    def scores(self, placed: Any, tile: slice) -> tuple[np.ndarray, float]:
        """Give float32 scores, at most 1, with a tile; and the steps for each query."""
        raise NotImplementedError

    @cached_property
    def _least_offsets(self) -> np.ndarray:
        return np.minimum.accumulate(self.fitted.low[::-1])[::-1]

    def search(self, queries: Points, request: Request) -> Answers:
        blocks = even_blocks(len(queries), _HELD / max(t.stop - t.start for t in self.tiles))
        return Answers.stack([self._search_block(queries[block], request) for block in blocks])

    def _search_block(self, queries: Points, request: Request) -> Answers:
        (side, placed, margin), k = self.place(queries), request.k
        rounding = margin, isinstance(self.points.rows, SparseRows), self.metric.least
        best, limits = Answers.none(len(queries)), np.full(len(queries), float(request.radius))
        going, collector = np.arange(len(queries)), self.allowed.collector(k)
        for tile in self.tiles:
            if tile.start:
                most = side.norms[going] * self.fitted.norms[tile.start] * (1 + 1e-9)
                least = side.low[going] + self._least_offsets[tile.start] - most
                going = going[least <= limits[going]]
            if not len(going):
                break
            scores, steps = self.scores(placed[going], tile)
            sides = side.cut(going), self.fitted.cut(tile)
            given = scores, *sides, self.order[tile], rounding, limits[going], collector
            listed = buffered(partial(_list_nearest, *given), len(going), scores.shape[1])
            found = self.verify_all(queries[going], listed, request)
            found.effort[:, STEPS] += steps
            best = merge([best, Answers.none(len(queries)).amended(going, found)], request)
            limits = least_distances(best, k) if k else limits
        return best
