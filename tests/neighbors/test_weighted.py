"""Weighted Jaccard: the distance, the exact search, and the promised recall."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist

from sklearn_lsh import Deduplicator, LSHNeighbors, MinHashTransformer, SparseHashTransformer
from sklearn_lsh.metrics import pairwise_distances
from tests.oracles import awkward_rows, clustered_sets, true_neighbours, true_within
from tests.planted import weighted_pairs

METRIC = "weighted_jaccard"


def assert_exact(queries, rows, k, radius):
    """Compare the exact search with a sort of all distances."""
    distances = pairwise_distances(queries, rows, METRIC)
    index = LSHNeighbors(metric=METRIC, algorithm="exact").fit(rows)
    assert_array_equal(index.kneighbors(queries, k)[1], true_neighbours(distances, k)[1])
    found = index.radius_neighbors(queries, radius, return_distance=False)
    assert [row.tolist() for row in found] == true_within(distances, radius)


def weighted_families(n_rows):
    X = clustered_sets(n_rows)
    X.data = (1.0 + X.indices % 5) * np.random.default_rng(0).uniform(0.8, 1.2, X.nnz)
    return X


def test_the_distance_is_the_steinhaus_transform_of_l1():
    rng = np.random.default_rng(0)
    X = rng.random((40, 50)) * (rng.random((40, 50)) < 0.4)
    l1, totals = cdist(X, X, "cityblock"), X.sum(axis=1)
    expected = 2 * l1 / (totals[:, None] + totals + l1)
    assert_allclose(pairwise_distances(X, sparse.csc_matrix(X), METRIC), expected, rtol=1e-13)


@pytest.mark.parametrize("scale", [5e-324, 1.0, 5.9e307])
def test_the_distance_has_no_scale_and_no_nan(scale):
    X = np.array([[3, 0, 1], [1, 2, 1], [0, 0, 0]]) * scale
    expected = [[0, 2 / 3, 1], [2 / 3, 0, 1], [1, 1, 0]]
    assert_allclose(pairwise_distances(X, metric=METRIC), expected, rtol=1e-15)


def test_near_equal_rows_do_not_cancel():
    x = 0.1 + 1e-15
    exact = (Fraction(x) - Fraction(0.1)) / (Fraction(x) + 7)
    assert_allclose(pairwise_distances([[0.1, 7]], [[x, 7]], METRIC), float(exact), rtol=1e-14)


@given(awkward_rows(n_values=4), st.integers(1, 40), st.sampled_from([0, 0.2, 0.5, 0.75, 1, 2]))
def test_the_exact_search_breaks_ties_like_a_sort(X, k, radius):
    assert_exact(X, X[: len(X) // 2 + 1], min(k, len(X) // 2 + 1), radius)


@pytest.mark.parametrize("spread", [0, 1e-9, 1, 30, 300])
def test_the_exact_search_survives_any_range_of_weights(spread):
    rng = np.random.default_rng(0)
    present = rng.random((300, 60)) < np.geomspace(1, 0.01, 60)
    scales = 10.0 ** rng.choice([-spread, 0, spread], size=(300, 1))
    X = present * scales * 10.0 ** rng.uniform(-min(spread, 5), min(spread, 5), present.shape)
    assert_exact(X[:100], X, 7, 0.45)
    assert_exact(X[:100], X[scales[:, 0] <= 1], 3, 0.9)
    assert_exact(X[:100], X[scales[:, 0] == scales.min()], 3, 0.9)


def test_an_answer_may_be_longer_than_the_buffer():
    X = np.random.default_rng(0).random((700, 3))
    graph = LSHNeighbors(metric=METRIC, algorithm="exact").fit(X).radius_neighbors_graph(X, 1.0)
    assert (graph.toarray() == 1).all()


@pytest.mark.parametrize("algorithm", ["tables", "sketch"])
def test_neighbours_reach_the_recall(algorithm):
    X = weighted_families(2000)
    index = LSHNeighbors(5, metric=METRIC, algorithm=algorithm, recall=0.9, random_state=0)
    stats = index.fit(X[:1600]).search_stats(X[1600:])
    assert index.hasher_.weighted
    assert stats.recall >= 0.9 - 0.02
    assert stats.candidates < 400


@pytest.mark.parametrize("algorithm", ["tables", "sketch", "exact"])
def test_duplicates_on_the_threshold_are_found(algorithm):
    X = sparse.vstack(weighted_pairs(500, [4, 3, 1], [4, 4, 2]))
    found = Deduplicator(0.8, metric=METRIC, algorithm=algorithm, random_state=0).fit(X)
    i, j, similarity = found.pairs()
    assert_array_equal(j, i + 500)
    assert_allclose(similarity, 0.8)
    assert len(i) / 500 >= 0.99 - 4 * np.sqrt(0.99 * 0.01 / 500)


def test_equal_sets_with_other_weights_are_no_duplicates():
    labels = Deduplicator(metric=METRIC).fit_predict([[1, 9], [9, 1], [1, 9], [0, 0], [0, 0]])
    assert labels.tolist() == [0, 1, 0, 2, 3]


@pytest.mark.parametrize("estimator", [LSHNeighbors(1), Deduplicator()])
def test_negative_weights_are_refused(estimator):
    with pytest.raises(ValueError, match="Negative values"):
        estimator.set_params(metric=METRIC).fit([[1, -2, 0, 3], [1, 2, 0, 3]])


@pytest.mark.parametrize(
    ("metric", "hasher"),
    [
        (METRIC, MinHashTransformer()),
        (METRIC, SparseHashTransformer()),
        ("jaccard", MinHashTransformer(weighted=True)),
    ],
)
def test_a_hasher_for_the_other_jaccard_is_refused(metric, hasher):
    with pytest.raises(ValueError, match="does not suit"):
        LSHNeighbors(1, metric=metric, hasher=hasher).fit([[1, 2], [2, 1]])
