"""True Jaccard distances from SciPy's sparse products, so that this package never judges itself."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

_BLOCK = 250


def compact(X: sparse.csr_matrix) -> sparse.csr_matrix:
    """Give the same sets as float32 ones, without their unused columns."""
    used, columns = np.unique(X.indices, return_inverse=True)
    ones = np.ones(len(columns), dtype=np.float32)
    return sparse.csr_matrix((ones, columns, X.indptr), shape=(X.shape[0], len(used)))


def _distances(both: np.ndarray, left_sizes: np.ndarray, right_sizes: np.ndarray) -> np.ndarray:
    union = left_sizes + right_sizes - both
    return (union - both) / np.maximum(union, 1)


def _overlaps(queries: sparse.csr_matrix, rows: sparse.csr_matrix) -> Iterator[tuple]:
    """Give the number of the first query, and the overlaps, for each block of queries."""
    by_column = rows.T.tocsr()
    for first in range(0, queries.shape[0], _BLOCK):
        yield first, queries[first : first + _BLOCK] @ by_column


def nearest_distances(queries: sparse.csr_matrix, rows: sparse.csr_matrix, k: int) -> np.ndarray:
    """Give each query's k least distances, sorted. The sets must be :func:`compact`."""
    parts = []
    for first, both in _overlaps(queries, rows):
        sizes = np.diff(queries.indptr)[first : first + _BLOCK, None]
        distances = _distances(both.toarray(), sizes, np.diff(rows.indptr))
        parts.append(np.sort(np.partition(distances, k - 1)[:, :k]))
    return np.vstack(parts)


def distances_to(queries: sparse.csr_matrix, rows: sparse.csr_matrix, found: np.ndarray):
    """Give the distance from query i to each row in ``found[i]``, and infinity for a -1."""
    owners = np.repeat(np.arange(len(found)), found.shape[1])
    both = np.asarray(queries[owners].multiply(rows[found.ravel()]).sum(axis=1))
    sizes = np.diff(queries.indptr)[:, None], np.diff(rows.indptr)[found]
    return np.where(found < 0, np.inf, _distances(both.reshape(found.shape), *sizes))


def similar_pairs(X: sparse.csr_matrix, threshold: float) -> dict[tuple[int, int], float]:
    """Give the similarity of each pair ``i < j`` that reaches a positive threshold."""
    sizes, pairs = np.diff(X.indptr), {}
    for first, both in _overlaps(X, X):
        both = both.tocoo()
        i, j = both.row + first, both.col
        similarity = both.data / (sizes[i] + sizes[j] - both.data)
        keep = (i < j) & (similarity >= threshold)
        found = zip(i[keep].tolist(), j[keep].tolist(), strict=True)
        pairs.update(zip(found, similarity[keep].tolist(), strict=True))
    return pairs
