"""Brute-force search from float32 inner products, for metrics that a Euclidean distance bounds."""

from collections.abc import Iterator

import numpy as np

from sklearn_lsh._utils.blocks import even_blocks
from sklearn_lsh._utils.heap import offer
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.pairs import BUFFER, Pairs, buffered
from sklearn_lsh._utils.rows import DenseRows, Rows, SparseRows
from sklearn_lsh.index._answers import STEPS, Answers, Request, kth_values, merge
from sklearn_lsh.index._base import ExactMethod
from sklearn_lsh.index.exact._inverted_index import Postings, find_slot, invert
from sklearn_lsh.metrics._base import Points
from sklearn_lsh.metrics._embedding import SCALE
from sklearn_lsh.metrics._polynomial_bounds import ROUNDING, sum_error
from sklearn_lsh.metrics._vectors import EmbeddedMetric

_STRETCH = 64
#: Replaces the product of a pair that has been listed.
_TAKEN = np.float32(-np.inf)


@kernel
def _accumulate(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, postings: Postings, out: np.ndarray
) -> int:
    n_read = 0
    for query in range(len(out)):
        sums = out[query]
        for i in range(starts[query], starts[query + 1]):
            slot, value = find_slot(postings.keys, columns[i]), values[i]
            rows = postings.rows[postings.starts[slot] : postings.starts[slot + 1]]
            others = postings.values[postings.starts[slot] :]
            for j in range(len(rows)):
                sums[rows[j]] += value * others[j]
            n_read += len(rows)
    return n_read


def sparse_products(queries: SparseRows, postings: Postings, n_rows: int) -> tuple[np.ndarray, int]:
    """Give each query's product with each row, and the number of entries read."""
    out = np.zeros((len(queries), n_rows), dtype=np.float32)
    return out, _accumulate(queries.starts, queries.columns, queries.weights, postings, out)


@inline
def _gap(product: float, length: float, other: float, margin: float) -> float:
    """Bound the squared distance of two points from below. NaN, from overflow, bounds nothing."""
    gap = (length - other) * (length - other) + 2 * length * other * (1 - margin - product)
    return np.inf if product == _TAKEN else gap if gap < np.inf else 0.0


@inline
def _any_within(
    products: np.ndarray, length: float, lengths: np.ndarray, margin: float, limit: float
) -> bool:
    """Look at a stretch of pairs with no branch, since most stretches hold nothing."""
    found = False
    for i in range(len(products)):
        found |= _gap(products[i], length, lengths[i], margin) <= limit
    return found


@kernel
def _take(
    products: np.ndarray,
    query_lengths: np.ndarray,
    lengths: np.ndarray,
    margin: float,
    limits: np.ndarray,
    floor: float,
    best: np.ndarray,
    first: int,
    starts: np.ndarray,
    rows: np.ndarray,
) -> int:
    """List the rows within each query's limit, or the nearest of them that fill ``best``."""
    k, out = len(best), 0
    for query in range(first, len(products)):
        own, length, limit = products[query], query_lengths[query], limits[query]
        found, count = rows[out : out + (k or len(own))], 0
        for at in range(0, len(own), _STRETCH):
            if not _any_within(own[at : at + _STRETCH], length, lengths[at:], margin, limit):
                continue
            for row in range(at, min(at + _STRETCH, len(own))):
                gap = _gap(own[row], length, lengths[row], margin)
                if gap > limit or own[row] <= floor:
                    continue
                if k:
                    count = offer(best, found, count, gap, row)
                    limit = np.nextafter(best[0], -np.inf) if count == k else limit
                else:
                    found[count] = row
                    count += 1
        for row in found[:count]:
            own[row] = _TAKEN
        out += count
        starts[query - first + 1] = out
        if out >= BUFFER:
            return query - first + 1
    return len(products) - first


def take_nearest(
    products: np.ndarray,
    lengths: tuple[np.ndarray, np.ndarray],
    margin: float,
    reaches: np.ndarray,
    k: int = 0,
    floor: float = -np.inf,
) -> Iterator[Pairs]:
    """List the pairs that may be within reach, and strike them from ``products``.

    A product is off by at most ``margin``. Only those above ``floor`` count, and with ``k`` only
    the ``k`` nearest of each query.
    """
    with np.errstate(over="ignore"):
        limits = np.square(reaches) * (1 + 1e-12)
    arguments = (products, *lengths, margin, limits, floor, np.empty(k))
    return buffered(
        lambda *buffer: _take(*arguments, *buffer), len(products), k or products.shape[1]
    )


#: The products that one thread holds at a time, and the dense rows that they span.
_PRODUCTS, _TILE = 2**23, 2**15
#: The steps for each term of a dense and of a sparse product, and for ranking a pair.
_BLAS_COST, _POSTING_COST, _RANK_COST = 0.025, 1.0, 0.8


class InnerProductSearch(ExactMethod):
    """Takes every product, by BLAS or an inverted index, and measures what the bound lets through.

    For k neighbours it measures the k nearest points first. Their k-th distance says how far
    away a better row can lie.
    """

    metric: EmbeddedMetric
    build_cost = 0.0

    def __init__(self, metric: EmbeddedMetric, points: Points) -> None:
        super().__init__(metric, points)
        assert points.vectors is not None
        self._vectors, self._lengths = points.vectors, metric.lengths(points)
        self._empty = _empty(points)
        self._tiles = [slice(0, len(points))]
        if isinstance(self._vectors, DenseRows):
            self._tiles = even_blocks(len(points), _TILE)
        else:
            self._postings = invert(self._vectors, np.arange(len(points)))
        self._unsigned = _is_unsigned(metric, self._vectors)

    def search(self, queries: Points, request: Request) -> Answers:
        blocks = even_blocks(len(queries), _PRODUCTS / self._tiles[0].stop)
        return Answers.stack([self._search_block(queries[block], request) for block in blocks])

    def steps(self, queries: Points, request: Request) -> float:
        if not isinstance(self._vectors, DenseRows):
            return super().steps(queries, request)
        verifying = 4 * request.k * self.metric.pair_cost(self.points)
        return _BLAS_COST * self._vectors.values.size + _RANK_COST * len(self.points) + verifying

    def _search_block(self, queries: Points, request: Request) -> Answers:
        assert queries.vectors is not None
        margin, lengths = sum_error(queries.vectors) + ROUNDING, self.metric.lengths(queries)
        # Rows that share no column tie, so the first k of them are all that can matter.
        ties = self._unsigned and _is_unsigned(self.metric, queries.vectors)
        rounds = [(request.k, -np.inf), (0, 0.0 if ties else -np.inf)][: 2 if request.k else 1]
        best = Answers.none(len(queries))
        for tile in self._tiles:
            products, steps = self._products(queries, queries.vectors, tile)
            best.effort[:, STEPS] += steps + _RANK_COST * products.shape[1]
            for k, floor in rounds:
                radii = np.full(len(queries), request.radius)
                if request.k:
                    radii = kth_values(best.pairs, best.distances, request.k)
                sides, reaches = (lengths, self._lengths[tile]), self.metric.reach(radii)
                found = take_nearest(products, sides, margin, reaches, k, floor)
                best = merge([best, self._verify(queries, found, tile.start, request)], request)
        return best

    def _products(self, queries: Points, vectors: Rows, tile: slice) -> tuple[np.ndarray, float]:
        """Give the products with a tile of rows, and the steps that one query's took."""
        if isinstance(self._vectors, DenseRows):
            rows = self._vectors.values[tile]
            products, steps = vectors.to_dense().values @ rows.T, _BLAS_COST * rows.size
        else:
            products, n_read = sparse_products(vectors.to_sparse(), self._postings, tile.stop)
            steps = _POSTING_COST * n_read / len(vectors)
        if (empty := _empty(queries)).any():
            products[np.ix_(empty, self._empty[tile])] = 1
        return products, steps

    def _verify(
        self, queries: Points, found: Iterator[Pairs], first_row: int, request: Request
    ) -> Answers:
        renumbered = (Pairs(starts, rows + first_row) for starts, rows in found)
        return self.verify_all(queries, renumbered, request)


def _empty(points: Points) -> np.ndarray:
    assert points.summary is not None
    return points.summary[:, SCALE] == 0


def _is_unsigned(metric: EmbeddedMetric, vectors: Rows) -> bool:
    """Tell whether a product of zero puts a pair at the distance of rows that share nothing."""
    if metric.apart is None or not metric.domain.signed:
        return metric.apart is not None
    values = vectors.values if isinstance(vectors, DenseRows) else vectors.trimmed().weights
    return bool(values.min(initial=0) >= 0)
