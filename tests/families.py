"""Sets with near neighbours, and the brute force that searches among them are held to."""

import numpy as np
from numpy.testing import assert_array_equal
from scipy import sparse


def families(n_rows, n_families=30, noise=0.12, n_features=5000, seed=0):
    """Give sets of about 24 elements, each a noisy copy of one of the same few prototypes."""
    prototypes = np.random.RandomState(0).randint(n_features, size=(n_families, 24))
    random = np.random.RandomState(seed + 1)
    columns = prototypes[random.randint(n_families, size=n_rows)]
    strays = random.randint(n_features, size=columns.shape)
    columns = np.where(random.rand(*columns.shape) < noise, strays, columns)
    arrays = np.ones(columns.size), columns.ravel(), np.arange(n_rows + 1) * 24
    X = sparse.csr_matrix(arrays, shape=(n_rows, n_features))
    X.sum_duplicates()
    return X.sign()


def jaccard(A, B):
    both = (A @ B.T).toarray()
    either = A.getnnz(axis=1)[:, None] + B.getnnz(axis=1) - both
    return (either - both) / np.maximum(either, 1)


def assert_same_answers(index, other, queries):
    for method in ("kneighbors_graph", "radius_neighbors_graph")[: 1 + (index.radius is not None)]:
        ours, theirs = (getattr(each, method)(queries, mode="distance") for each in (index, other))
        for part in ("indptr", "indices", "data"):
            assert_array_equal(getattr(ours, part), getattr(theirs, part))
