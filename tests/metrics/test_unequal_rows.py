"""Sparse rows of any sizes get the distances of their dense forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.spatial.distance import cdist

from sklearn_lsh.metrics import pairwise_distances


def weighted_jaccard(a, b):
    return 1 - np.minimum(a, b).sum() / np.maximum(a, b).sum()


ORACLES = {
    "jaccard": lambda X: cdist(X != 0, X != 0, "jaccard"),
    "weighted_jaccard": lambda X: cdist(X, X, weighted_jaccard),
    "cosine": lambda X: cdist(X, X, "cosine"),
    "euclidean": lambda X: cdist(X, X),
    "sqeuclidean": lambda X: cdist(X, X, "sqeuclidean"),
    "jensenshannon": lambda X: cdist(X, X, "jensenshannon"),
}


@pytest.mark.parametrize("stride", [1, 2**18 + 1], ids=["narrow", "hashed"])
@pytest.mark.parametrize("metric", ORACLES)
def test_rows_from_one_column_to_all(metric, stride):
    rng, width = np.random.default_rng(0), 10_000
    sizes = np.repeat([1, 3, 12, 60, 700, 9000, width], 2)
    X = rng.uniform(0.1, 1, (len(sizes), width)) * (rng.random(width).argsort() < sizes[:, None])
    X[::2] = rng.permuted(X[::2], axis=1)
    rows = sparse.csr_matrix(X)
    columns = rows.indices.astype(np.int64) * stride
    rows = sparse.csr_matrix((rows.data, columns, rows.indptr), (len(X), width * stride))
    found = pairwise_distances(rows, metric=metric)
    assert_allclose(found, ORACLES[metric](X), rtol=1e-11, atol=1e-14)
    assert_allclose(pairwise_distances(rows, rows[5], metric=metric)[:, 0], found[:, 5], rtol=1e-13)


def test_a_small_difference_beside_large_shared_values_keeps_its_digits():
    X = sparse.csr_matrix([[1e9, 3e8, 3e-4, 0], [1e9, 3e8, 0, 4e-4]])
    assert_allclose(pairwise_distances(X, metric="euclidean")[0, 1], 5e-4, rtol=1e-14)
