"""Exact search among points, from the float32 products of their directions."""

from collections.abc import Iterator

import numpy as np

from sklearn_lsh._utils.heap import offer
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.pairs import BUFFER, Pairs, buffered
from sklearn_lsh._utils.rows import SparseRows
from sklearn_lsh.index._postings import Postings, find_slot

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
