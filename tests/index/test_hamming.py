"""Hamming search on byte fingerprints, against SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist

from sklearn_lsh import LSHNeighbors
from sklearn_lsh._utils.blocks import SERIAL
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import DenseRows
from sklearn_lsh.index._answers import Request
from sklearn_lsh.index._index import ExactSearch
from sklearn_lsh.index.exact._hamming import BitmapScan
from sklearn_lsh.metrics._byte_fingerprints import byte_fingerprints
from sklearn_lsh.metrics._hamming import DenseHamming, Hamming


def codes(n_rows, n_columns, values, seed=0):
    """Draw families of rows, each member with its own share of codes drawn anew."""
    rng = np.random.default_rng(seed)
    rows = rng.choice(values, (n_rows // 20 + 1, n_columns))[np.arange(n_rows) // 20]
    redrawn = rng.random(rows.shape) < rng.choice([0, 0.1, 0.5], (n_rows, 1))
    return rng.permutation(np.where(redrawn, rng.choice(values, rows.shape), rows))


def twins(n_values):
    """Give values that all have the same fingerprint."""
    values = np.arange(1000.0, 9000.0)
    prints = byte_fingerprints(DenseRows(values[:, None]), SERIAL)[:, 0]
    return values[prints == prints[0]][:n_values]


VALUES = {
    "bits": lambda: [0.0, 1.0],
    "zeros": lambda: [0.0, -0.0, 1.5, -3.0, 255.0, 256.0, 1e300],
    "hashes": lambda: np.random.default_rng(0).integers(2**53, size=12).astype(float),
    "rare": lambda: np.arange(10**6, dtype=float),
    "twins": lambda: twins(4),
}


def assert_exact(index, X, queries):
    true = cdist(queries.toarray() if sparse.issparse(queries) else queries, X, "hamming")
    order = np.argsort(true, kind="stable")
    for k in (1, 7, len(X)):
        distances, indices = index.kneighbors(queries, k)
        assert_array_equal(indices, order[:, :k])
        assert_allclose(distances, np.sort(true)[:, :k])
    for radius in (0, 1 - 0.7, 0.6, 1, np.inf):
        found = index.radius_neighbors(queries, radius, return_distance=False)
        for rows, own, distances in zip(found, order, true, strict=True):
            assert_array_equal(rows, own[distances[own] <= radius + 1e-12])


@pytest.mark.parametrize("values", VALUES)
@pytest.mark.parametrize(("n_rows", "n_columns"), [(9, 1), (512, 10), (1100, 64), (513, 300)])
def test_the_exact_search(values, n_rows, n_columns):
    X = codes(n_rows + 20, n_columns, VALUES[values]())
    index = LSHNeighbors(metric="hamming", algorithm="exact").fit(X[:n_rows])
    assert_exact(index, X[:n_rows], np.vstack([X[-25:], X[:3] + 32, np.zeros((1, n_columns))]))


def test_queries_of_another_type_or_layout():
    X = codes(700, 40, [0, 1, 300, 7000, -2])
    index = LSHNeighbors(metric="hamming", algorithm="exact").fit(X.astype(np.float32))
    for queries in (X[:9], X[:9].astype(np.int16), sparse.csr_matrix(X[:9]), X[:9] + 1e-9):
        assert_exact(index, X, queries)


def test_rare_agreements_and_rare_values_are_searched_as_sets():
    def chosen(X):
        return ExactSearch(Hamming(), Hamming().prepare(DenseRows(X))).method(Request(1))

    assert isinstance(chosen(codes(2000, 64, VALUES["hashes"]())), BitmapScan)
    assert isinstance(chosen(codes(2000, 64, VALUES["bits"]())), BitmapScan)
    assert type(chosen(codes(2000, 64, [1.0] + [0.0] * 20)).metric) is Hamming
    unique = np.random.default_rng(0).normal(size=(2000, 64))
    unique[::2, :3], unique[1::4, :3] = 0.0, -0.0
    assert type(chosen(unique).metric) is DenseHamming
    index = LSHNeighbors(metric="hamming", algorithm="exact").fit(unique)
    assert_exact(index, unique, unique[:8])


@pytest.mark.parametrize("values", VALUES)
@pytest.mark.parametrize(("k", "radius"), [(5, np.inf), (0, 0.5), (0, 0.0)])
def test_a_shortlist_is_the_answer_among_the_candidates(values, k, radius):
    X, metric, rng = codes(300, 130, VALUES[values]()), Hamming(), np.random.default_rng(0)
    lists = [rng.permutation(300)[:size] for size in (0, 300, 3, 150, 0)]
    pairs = Pairs(np.cumsum([0, *map(len, lists)]), np.concatenate(lists))
    points = metric.prepare(DenseRows(X))
    kept = metric.shortlist(points[slice(0, 5)], points, pairs, k, radius)
    for found, rows, true in zip(
        kept.split(kept.rows), lists, cdist(X, X, "hamming"), strict=False
    ):
        wanted = [row for row in sorted(rows, key=lambda r: (true[r], r)) if true[row] <= radius]
        assert sorted(found) == sorted(wanted[: k or None])
