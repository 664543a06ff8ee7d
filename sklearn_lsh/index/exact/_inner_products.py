"""Brute-force search from float32 inner products, for metrics that a Euclidean distance bounds."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from sklearn_lsh._utils.blocks import even_blocks
from sklearn_lsh._utils.heap import offer
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.pairs import BUFFER, Pairs, buffered
from sklearn_lsh._utils.rows import DenseRows, Rows, SparseRows
from sklearn_lsh.index._answers import STEPS, VERIFIED, Answers, Request, kth_values, merge
from sklearn_lsh.index._collector import Collector, admits
from sklearn_lsh.index._costs import PRODUCTS
from sklearn_lsh.index._method import ExactMethod
from sklearn_lsh.index.exact._centering import Frame
from sklearn_lsh.index.exact._column_shares import ColumnShares
from sklearn_lsh.index.exact._inverted_index import Postings, find_slot, invert
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.metrics._embedding import SCALE
from sklearn_lsh.metrics._polynomial_bounds import ROUNDING, sum_error
from sklearn_lsh.metrics._vectors import EmbeddedMetric

_STRETCH = 64
_SHORT = 1 - 1e-14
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


def sparse_products(
    queries: SparseRows, postings: Postings, n_rows: int, zero: float = 0.0
) -> tuple[np.ndarray, int]:
    """Give each query's product with each row, summed from ``zero``, and the entries read."""
    out = np.full((len(queries), n_rows), zero, dtype=np.float32)
    return out, _accumulate(queries.starts, queries.columns, queries.weights, postings, out)


@kernel
def _list_sharing(
    query_starts: np.ndarray,
    columns: np.ndarray,
    postings: Postings,
    most: int,
    collector: Collector,
    seen: np.ndarray,
    first: int,
    starts: np.ndarray,
    rows: np.ndarray,
) -> int:
    """List the rows that share a column, and the k lowest others: on the sphere those all tie.

    An empty query, and one whose lists have over ``most`` entries, gets none.
    """
    out, k = 0, len(collector.rows)
    for query in range(first, len(query_starts) - 1):
        own, begin, n_entries = columns[query_starts[query] : query_starts[query + 1]], out, 0
        for column in own:
            if n_entries <= most:
                slot = find_slot(postings.keys, column)
                n_entries += postings.starts[slot + 1] - postings.starts[slot]
        if len(own) and n_entries <= most:
            for column in own:
                slot = find_slot(postings.keys, column)
                for row in postings.rows[postings.starts[slot] : postings.starts[slot + 1]]:
                    rows[out] = row
                    out, seen[row] = out + (not seen[row]), True
            end, other = out + k, collector.lowest[0]
            while out < end and other < len(seen):
                rows[out] = other
                out, other = out + (admits(collector, other) and not seen[other]), other + 1
            for i in range(begin, out):
                seen[rows[i]] = False
        starts[query - first + 1] = out
        if out >= BUFFER:
            return query - first + 1
    return len(query_starts) - 1 - first


@inline
def _gap(product: float, length: float, other: float, margin: float) -> float:
    """Bound the squared distance of two points from below. NaN, from overflow, bounds nothing."""
    gap = (length - other) * (length - other) + 2 * length * other * (1 - margin - product)
    return np.inf if product == _TAKEN else gap if gap < np.inf else 0.0


@inline
def _any_within(
    products: np.ndarray, length: float, lengths: np.ndarray, margin: float, limit: float
) -> bool:
    """Look at a stretch of pairs with no branch, since most stretches hold nothing.

    This is :func:`_gap` multiplied out, which loses digits and so errs towards finding a pair.
    """
    if not (length < 1e150 and limit < 1e300):
        return True
    bound, found = limit - length * length * _SHORT + 1e-300, False
    for i in range(len(products)):
        found |= (
            not lengths[i] * (lengths[i] * _SHORT - 2 * length * (products[i] + margin)) > bound
        )
    return found


@kernel
def _take(
    products: np.ndarray,
    query_lengths: np.ndarray,
    lengths: np.ndarray,
    margin: float,
    limits: np.ndarray,
    floor: float,
    cleared: np.ndarray,
    collector: Collector,
    first: int,
    starts: np.ndarray,
    rows: np.ndarray,
) -> int:
    """List the rows within each query's limit, or the nearest of them that fill the heap."""
    k, best, out = len(collector.rows), collector.values, 0
    for query in range(first, len(products)):
        own, length, limit = products[query], query_lengths[query], limits[query]
        found, count = rows[out : out + (k or len(own))], 0
        for at in range(0, len(own) if limit > cleared[query] else 0, _STRETCH):
            if not _any_within(own[at : at + _STRETCH], length, lengths[at:], margin, limit):
                continue
            for row in range(at, min(at + _STRETCH, len(own))):
                gap = _gap(own[row], length, lengths[row], margin)
                if gap > limit or own[row] <= floor or not admits(collector, row):
                    continue
                if k:
                    count = offer(best, found, count, gap, row)
                    limit = np.nextafter(best[0], -np.inf) if count == k else limit
                else:
                    found[count] = row
                    count += 1
        cleared[query] = max(cleared[query], limit)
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
    cleared: np.ndarray,
    collector: Collector,
    floor: float = -np.inf,
) -> Iterator[Pairs]:
    """List the pairs that may be within reach, and strike them from ``products``.

    A product is off by at most ``margin``. Only those above ``floor`` count, and with a heap only
    the nearest of each query. ``cleared`` is the squared distance up to which each query
    has no pair left, and is kept up to date.
    """
    with np.errstate(over="ignore"):
        limits = np.square(reaches) * (1 + 1e-12)
    arguments = (products, *lengths, margin, limits, floor, cleared, collector)
    k = len(collector.rows)
    return buffered(
        lambda *buffer: _take(*arguments, *buffer), len(products), k or products.shape[1]
    )


#: The products that one thread holds at a time, and the dense rows that they span.
_HELD, _TILE = 2**23, 2**15
#: A query whose lists have at most so many entries for each neighbour is answered from them alone.
_FEW_SHARED = 8
#: So many fitted rows try whether float32 can tell their neighbours apart, among at least so many.
_N_TRIALS, _WORTH_TRYING = 8, 512
#: The directions of dense rows are made for each batch, so many values at a time. That takes as
#: long as some 30 queries, so after many batches of fewer queries they are kept.
_MADE_VALUES, _SMALL_BATCH, _MOST_SMALL_BATCHES = 2**17, 64, 16


class InnerProductSearch(ExactMethod):
    """Takes every product, by BLAS or an inverted index, and measures what the bound lets through.

    For k neighbours it measures the k nearest points first. Their k-th distance says how far
    away a better row can lie.
    """

    metric: EmbeddedMetric
    name = "Brute-force inner products"
    filters = True
    build_cost = PRODUCTS.build
    large_kernels = (_take,)

    @classmethod
    def suits(cls, metric: Metric, points: Points) -> bool:
        return isinstance(metric, EmbeddedMetric)

    @classmethod
    def bid(cls, metric: Metric, points: Points, request: Request) -> float:
        if isinstance(points.rows, DenseRows):
            return len(points) * (PRODUCTS.rank + PRODUCTS.blas * points.rows.n_features)
        columns = ColumnShares.of(points.rows, lambda rows: rows.to_sparse())
        return len(points) * (PRODUCTS.rank + columns.row_cost(PRODUCTS.posting, np.inf))

    def __init__(self, metric: EmbeddedMetric, points: Points) -> None:
        super().__init__(metric, points)
        self._vectors, self._lengths = points.vectors, metric.lengths(points)
        self._empty, self._frame = _empty(points), Frame()
        self._tiles, self._n_small_batches = [slice(0, len(points))], 0
        self._unsigned = _is_unsigned(metric, points.rows)
        if isinstance(self._vectors, SparseRows):
            self._postings = invert(self._vectors, np.arange(len(points)))
            return
        self._tiles = even_blocks(len(points), _TILE)
        if len(points) >= _WORTH_TRYING:
            self._adopt(Frame.around(metric, points))
            if self._is_blurred():
                self._adopt(Frame.around(metric, points, np.float64))

    def _adopt(self, frame: Frame) -> None:
        if frame.centre is None:
            return
        self._frame, self._unsigned = frame, False
        self._vectors, self._lengths = frame.place(self.metric, self.points)

    def _is_blurred(self) -> bool:
        """Tell whether rounding hides so many gaps that measuring them costs more than a scan."""
        trials = self.points[np.arange(_N_TRIALS) * (len(self.points) // _N_TRIALS)]
        vectors, lengths = self._frame.place(self.metric, trials)
        tile, margin = self._tiles[0], self._frame.margin(vectors)
        products, _ = self._products(trials, vectors, tile)
        reaches = np.zeros(_N_TRIALS)
        sides, collector = (lengths, self._lengths), self.allowed.collector(0)
        found = take_nearest(products, sides, margin, reaches, reaches - 1, collector)
        answers = self._verify(trials, found, 0, Request(radius=self.metric.widen(0.0)))
        wasted = (answers.effort[:, VERIFIED] - answers.pairs.sizes).mean()
        return bool(wasted * self.metric.pair_cost(self.points) > self._scan_cost(tile) / 2)

    def search(self, queries: Points, request: Request) -> Answers:
        is_sparse, k = isinstance(self._vectors, SparseRows), request.k
        if not (k and is_sparse and self.metric.apart is not None):
            return self._search_all(queries, request)
        vectors, most = self.metric.directions(queries).to_sparse(), _FEW_SHARED * (k + 8)
        given = vectors.starts, vectors.columns, self._postings, most, self.allowed.collector(k)
        fill = partial(_list_sharing, *given, np.zeros(len(self.points), dtype=bool))
        answers = self.verify_all(queries, buffered(fill, len(queries), most + k), request)
        left = np.flatnonzero(answers.pairs.sizes == 0)
        return (
            answers.amended(left, self._search_all(queries[left], request))
            if len(left)
            else answers
        )

    def _search_all(self, queries: Points, request: Request) -> Answers:
        self._n_small_batches += len(queries) < _SMALL_BATCH
        if self._vectors is None and self._n_small_batches > _MOST_SMALL_BATCHES:
            self._vectors = self.metric.directions(self.points)
        most = min(_HELD / self._tiles[0].stop, BUFFER / max(request.k, 1))
        blocks = even_blocks(len(queries), most)
        return Answers.stack([self._search_block(queries[block], request) for block in blocks])

    def _search_block(self, queries: Points, request: Request) -> Answers:
        if self._frame.centre is None:
            vectors, lengths = self.metric.directions(queries), self.metric.lengths(queries)
            margin = sum_error(vectors) + ROUNDING
        else:
            vectors, lengths = self._frame.place(self.metric, queries)
            margin = self._frame.margin(vectors)
        # Rows that share no column tie, so the first k of them are all that can matter.
        ties = self._unsigned and _is_unsigned(self.metric, vectors)
        # One row more than k mostly shows that no other is near enough, and spares a second look.
        rounds = [(request.k + 1, -np.inf), (0, 0.0 if ties else -np.inf)]
        rounds = rounds if request.k else [(0, -np.inf)]
        # Points of the unit sphere are rounded before they are centred.
        spare = 0.0 if self.metric.apart is None else 1e-14
        best = Answers.none(len(queries))
        for tile in self._tiles:
            products, steps = self._products(queries, vectors, tile)
            best.effort[:, STEPS] += steps + PRODUCTS.heap * request.k * request.k.bit_length()
            cleared = np.full(len(queries), -1.0)
            for k, floor in rounds:
                radii = np.full(len(queries), request.radius)
                if request.k:
                    radii = kth_values(best.pairs, best.distances, request.k)
                sides, reaches = (lengths, self._lengths[tile]), self.metric.reach(radii) + spare
                collector = self.allowed.collector(k)
                collector = collector._replace(marks=collector.marks[tile])
                found = take_nearest(products, sides, margin, reaches, cleared, collector, floor)
                best = merge([best, self._verify(queries, found, tile.start, request)], request)
        return best

    def _scan_cost(self, tile: slice) -> float:
        per_term = PRODUCTS.blas * np.dtype(self._frame.dtype).itemsize / 4
        return (tile.stop - tile.start) * (per_term * self.points.rows.n_features + PRODUCTS.rank)

    def _products(self, queries: Points, vectors: Rows, tile: slice) -> tuple[np.ndarray, float]:
        """Give the products with a tile of rows, and the steps to take and rank one query's."""
        if isinstance(self.points.rows, DenseRows):
            products, steps = self._dense_products(vectors.to_dense(), tile), self._scan_cost(tile)
        else:
            products, n_read = sparse_products(vectors.to_sparse(), self._postings, tile.stop)
            steps = PRODUCTS.posting * n_read / len(vectors) + PRODUCTS.rank * tile.stop
        if (empty := _empty(queries)).any():
            products[np.ix_(empty, self._empty[tile])] = 1
        return products, steps

    def _dense_products(self, vectors: DenseRows, tile: slice) -> np.ndarray:
        if self._vectors is not None:
            return vectors.values @ self._vectors.to_dense().values[tile].T
        points = self.points[tile]
        products = np.empty((len(vectors), len(points)), np.float32)
        for block in even_blocks(len(points), max(_MADE_VALUES / vectors.n_features, 512)):
            made = self.metric.directions(points[block]).to_dense().values
            np.matmul(vectors.values, made.T, out=products[:, block])
        return products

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
