"""The last stage of every search: exact distances, and the choice among them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sklearn_lsh._utils.blocks import even_blocks
from sklearn_lsh._utils.cold_start import may_stand_in
from sklearn_lsh._utils.heap import offer, sort_heap
from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh.index._costs import VERIFYING, pair_steps
from sklearn_lsh.metrics._base import Metric, Points


class Request(NamedTuple):
    """The ``k`` nearest rows or, if ``k`` is 0, all rows within ``radius``."""

    k: int = 0
    radius: float = np.inf

    def with_self(self) -> "Request":
        """Make room for a fitted row's own, which :meth:`Answers.without_self` drops again."""
        return self._replace(k=self.k + 1) if self.k else self


class Answers(NamedTuple):
    """Neighbours sorted by distance and then by row, and what each query cost."""

    pairs: Pairs
    distances: np.ndarray
    #: Of shape (n_queries, 3): rows verified, steps spent, and 1 if the exact search was used.
    effort: np.ndarray

    @classmethod
    def none(cls, n_queries: int) -> "Answers":
        """No neighbours, at no cost."""
        pairs = Pairs(np.zeros(n_queries + 1, dtype=np.int64), np.empty(0, dtype=np.int64))
        return cls(pairs, np.empty(0), np.zeros((n_queries, 3)))

    @classmethod
    def stack(cls, parts: Sequence["Answers"]) -> "Answers":
        """Join the answers of consecutive groups of queries."""
        if len(parts) == 1:
            return parts[0]
        pairs, distances, effort = zip(*parts, strict=True)
        return cls(Pairs.stack(pairs), np.concatenate(distances), np.concatenate(effort))

    def take(self, queries: np.ndarray) -> "Answers":
        """Pick the answers of some queries."""
        pairs, positions = self.pairs.take(queries)
        return Answers(pairs, self.distances[positions], self.effort[queries])

    def amended(self, queries: np.ndarray, better: "Answers") -> "Answers":
        """Replace the answers of some queries, whose effort is then that of both."""
        source = np.arange(self.pairs.n_queries)
        source[queries] = len(source) + np.arange(len(queries))
        amended = Answers.stack([self, better]).take(source)
        amended.effort[queries] += self.effort[queries]
        return amended

    def where(self, keep: np.ndarray) -> "Answers":
        """Keep the neighbours that a mask selects."""
        return Answers(self.pairs.where(keep), self.distances[keep], self.effort)

    def without_self(self, own_rows: np.ndarray, k: int) -> "Answers":
        """Drop each query's own row, and keep at most ``k`` others unless ``k`` is 0."""
        if k and (self.pairs.sizes == k + 1).all():  # The usual case, with few temporaries.
            is_dropped = self.pairs.rows.reshape(-1, k + 1) == own_rows[:, None]
            is_dropped[:, -1] |= ~is_dropped.any(axis=1)
            keep, starts = ~is_dropped.ravel(), np.arange(len(own_rows) + 1) * k
            return Answers(Pairs(starts, self.pairs.rows[keep]), self.distances[keep], self.effort)
        others = self.where(self.pairs.rows != own_rows[self.pairs.queries])
        if k == 0:
            return others
        ranks = np.arange(len(others.distances)) - others.pairs.starts[others.pairs.queries]
        return others.where(ranks < k)


VERIFIED, STEPS, EXACT = range(3)
#: NumPy sorts so many pairs in a fiftieth of the time that compiling their selection takes.
_MOST_SORTED = 2**16


@kernel
def _select(
    starts: np.ndarray,
    rows: np.ndarray,
    values: np.ndarray,
    k: int,
    limit: float,
    new_starts: np.ndarray,
    new_rows: np.ndarray,
    new_values: np.ndarray,
) -> None:
    for query in range(len(starts) - 1):
        at = new_starts[query]
        end = at + min(k, starts[query + 1] - starts[query])
        best_values, best_rows, size = new_values[at:end], new_rows[at:end], np.int64(0)
        for pair in range(starts[query], starts[query + 1]):
            if values[pair] <= limit:
                size = offer(best_values, best_rows, size, values[pair], rows[pair])
        sort_heap(best_values, best_rows, size)
        new_starts[query + 1] = at + size


def _select_by_sorting(pairs: Pairs, values: np.ndarray, k: int, limit: float) -> np.ndarray:
    """Give the positions of the pairs that :func:`_select` keeps, in its order."""
    queries = pairs.queries
    order = np.lexsort((pairs.rows, values, queries))
    return order[(np.arange(len(order)) - pairs.starts[queries] < k) & (values[order] <= limit)]


def select(pairs: Pairs, values: np.ndarray, request: Request) -> tuple[Pairs, np.ndarray]:
    """Keep and sort the pairs that a request asks for."""
    k, n_queries = request.k or len(values), pairs.n_queries
    may_sort = not _select.overloads and len(values) <= _MOST_SORTED  # type: ignore[attr-defined]
    if may_sort and may_stand_in([_select], 1e6 + 200 * len(values)):
        kept = _select_by_sorting(pairs, values, k, request.radius)
        starts = np.searchsorted(pairs.queries[kept], np.arange(n_queries + 1))
        return Pairs(starts, pairs.rows[kept]), values[kept].astype(np.float64)
    room = min(len(values), k * n_queries)
    starts = np.zeros(n_queries + 1, np.int64)
    rows, kept = np.empty(room, np.int64), np.empty(room)
    _select(*pairs, values, k, float(request.radius), starts, rows, kept)
    if (size := starts.item(-1)) < room:
        rows, kept = rows[:size].copy(), kept[:size].copy()
    return Pairs(starts, rows), kept


def merge(parts: Sequence[Answers], request: Request) -> Answers:
    """Keep the best of several answers to the same queries, from rows that do not overlap."""
    effort = np.sum([part.effort for part in parts], axis=0)
    starts = np.sum([part.pairs.starts for part in parts], axis=0)
    rows, distances, ends = np.empty(starts[-1], np.int64), np.empty(starts[-1]), starts[:-1]
    for part in parts:
        if len(part.distances):
            places = np.repeat(ends - part.pairs.starts[:-1], part.pairs.sizes)
            places += np.arange(len(places))
            rows[places], distances[places] = part.pairs.rows, part.distances
            ends = ends + part.pairs.sizes
    return Answers(*select(Pairs(starts, rows), distances, request), effort)


def kth_values(pairs: Pairs, values: np.ndarray, k: int) -> np.ndarray:
    """Give the k-th least value of each list, or infinity if it is shorter."""
    best, sorted_values = select(pairs, values, Request(k))
    return np.where(best.sizes == k, np.append(sorted_values, 0.0)[best.starts[1:] - 1], np.inf)


def verify_steps(n_candidates: np.ndarray, pair_cost: float, request: Request) -> np.ndarray:
    """Count the steps to measure each query's candidates, and to sort those that are kept."""
    kept = np.minimum(n_candidates, request.k or 16)
    return n_candidates * pair_cost + VERIFYING.sort * kept * np.log2(kept + 1)


def verify(
    metric: Metric,
    queries: Points,
    points: Points,
    pairs: Pairs,
    request: Request,
    screen: bool = True,
) -> Answers:
    """Answer from candidates, by their exact distances.

    With ``screen``, those that a cheap bound rules out are dropped first. That does not pay if
    most of them will be kept.
    """
    effort, pair_cost = np.zeros((pairs.n_queries, 3)), pair_steps(metric, points)
    effort[:, VERIFIED] = pairs.sizes
    effort[:, STEPS] = verify_steps(effort[:, VERIFIED], pair_cost, request)
    if screen:
        pairs = metric.shortlist(queries, points, pairs, *request)
    if screen and (bounds := metric.screen(queries, points, pairs)) is not None:
        lower, upper = bounds
        cuts = kth_values(pairs, upper, request.k)[pairs.queries] if request.k else request.radius
        pairs = pairs.where(lower <= cuts)
        effort[:, STEPS] += pairs.sizes * (VERIFYING.screened * points.rows.mean_size)
    # Very long rows are measured a few pairs at a time, to let Ctrl-C through.
    chunks = even_blocks(len(pairs.rows), min(3e8 / pair_cost, 2**16))
    if len(chunks) > 1:
        distances = np.concatenate(
            [metric.distances(queries, points, pairs.cut(c)) for c in chunks]
        )
    else:
        distances = metric.distances(queries, points, pairs)
    return Answers(*select(pairs, distances, request), effort)
