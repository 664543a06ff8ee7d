import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist

from sklearn_lsh.metrics import pairwise_distances
from tests.oracles import as_matrix, awkward_rows, clustered_sets, true_distances


@given(awkward_rows(n_values=3))
def test_distances_are_scipys_in_any_layout(table):
    signed = table - 2 * (table == 1)
    expected = {
        "jaccard": cdist(table != 0, table[1:] != 0, "jaccard"),
        "hamming": cdist(table, table[1:], "hamming"),
    }
    for left in (signed, signed.astype(np.float32), sparse.csr_array(signed)):
        for right in (signed[1:], signed[1:].astype(np.float32), sparse.csc_matrix(signed[1:])):
            for metric, distances in expected.items():
                assert_allclose(pairwise_distances(left, right, metric), distances, atol=1e-15)


def test_storage_does_not_matter():
    others = np.array([[0.9, 0.1, 0], [0, 0.4, 0.4]])
    unsorted = sparse.csr_matrix(([0.7, 0.2], [1, 0], [0, 2]), shape=(1, 3))
    with_zero = sparse.csr_matrix(([0.2, 0.7, 0], [0, 1, 2], [0, 3]))
    for row in ([[0.2, 0.7, 0]], unsorted.sorted_indices(), unsorted.tocsc(), unsorted, with_zero):
        assert_allclose(pairwise_distances(row, others), [[0, 2 / 3]])


def test_many_blocks_on_two_threads_give_one_matrix():
    X = clustered_sets(2100)
    assert_array_equal(pairwise_distances(X[:300], X, n_jobs=2), true_distances(X[:300], X))


@pytest.mark.parametrize("width", [2**31 - 1, 2**31, 2**62])
def test_the_last_columns_of_a_huge_width_are_told_apart(width):
    X = as_matrix([range(width - 20, width), range(width - 30, width - 10), []], width)
    assert_allclose(pairwise_distances(X)[0], [0, 2 / 3, 1])
    assert_allclose(pairwise_distances(X, metric="hamming")[0], np.array([0, 20, 20]) / width)


def test_hamming_compares_values_and_not_their_bits():
    assert pairwise_distances([[0.0, 0.5]], [[-0.0, 0.5]], "hamming") == 0
    assert pairwise_distances(np.float32([[2**24]]), [[2**24 + 1]], "hamming") == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"Y": [[1, 2, 3]]}, "X has 2 features and Y has 3"),
        ({"Y": [[1, np.nan]]}, "Y contains NaN"),
        ({"metric": "jacard"}, "'jaccard'.*got 'jacard'"),
        ({"weight": 0.5}, "metric='jaccard'.*weight"),
    ],
)
def test_the_error_names_the_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        pairwise_distances([[1, 2]], **arguments)
