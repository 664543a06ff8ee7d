"""The exact search among dense rows."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from sklearn_lsh import LSHNeighbors
from sklearn_lsh._utils.rows import DenseRows
from sklearn_lsh.index._answers import VERIFIED, Request
from sklearn_lsh.index.exact._inner_products import InnerProductSearch
from sklearn_lsh.metrics._vectors import Cosine, Euclidean
from tests.oracles import true_neighbours


@pytest.mark.parametrize(
    ("metric", "centres"),
    [
        (Euclidean(), [[40.75, -73.98]]),
        (Euclidean(), [[1e9, 1e9, -1e9]]),
        (Euclidean(), [[40.75, -73.98], [-33.87, 151.21], [0, 0]]),
        (Cosine(), [[40.0, 70.0, 10.0, 90.0]]),
    ],
    ids=["a city", "timestamps", "three cities", "one direction"],
)
def test_points_far_from_the_origin_verify_few_rows(metric, centres):
    rng, centres = np.random.default_rng(0), np.array(centres)
    X = centres[rng.integers(len(centres), size=3000)]
    X = X + 0.03 * rng.normal(size=X.shape)
    points = metric.prepare(DenseRows(X))
    answers = InnerProductSearch(metric, points).search(points[slice(0, 100)], Request(5))
    if isinstance(metric, Cosine):
        X = X / np.linalg.norm(X, axis=1, keepdims=True)
    assert_array_equal(answers.pairs.rows.reshape(-1, 5), true_neighbours(cdist(X[:100], X), 5)[1])
    assert answers.effort[:, VERIFIED].mean() < 20


def test_many_neighbours_take_little_more_memory_than_the_answer():
    X = np.random.default_rng(0).normal(size=(12_000, 16))
    index = LSHNeighbors(5000, metric="euclidean", algorithm="exact").fit(X)
    index.kneighbors(X[:2])
    tracemalloc.start()
    try:
        distances, _ = index.kneighbors(X[:200])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * distances.nbytes
    assert_allclose(distances[-3:], np.sort(cdist(X[197:200], X))[:, :5000], rtol=1e-12)


def test_single_queries_answer_alike_before_and_after_the_directions_are_kept():
    X = np.random.default_rng(0).normal(size=(3000, 100))
    metric = Cosine()
    search = InnerProductSearch(metric, points := metric.prepare(DenseRows(X)))
    assert search._vectors is None
    found = [search.search(points[slice(i, i + 1)], Request(5)).pairs.rows for i in range(30)]
    assert search._vectors is not None
    assert_array_equal(found, true_neighbours(cdist(X[:30], X, "cosine"), 5)[1])
