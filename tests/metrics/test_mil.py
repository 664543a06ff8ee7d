import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.metrics import mutual_info_score
from sklearn.metrics.cluster import contingency_matrix

from sklearn_lsh.metrics import pairwise_distances
from tests.joint_counts import textbook_losses, word_table


def losses(X, Y=None, **params):
    return pairwise_distances(X, Y, metric="mil", **params)


def test_the_loss_is_the_drop_in_mutual_information_after_a_real_merge():
    rng = np.random.default_rng(0)
    values = rng.geometric(0.3, 500).clip(max=8) - 1
    y = (values + rng.integers(3, size=500)) % 4
    before = mutual_info_score(values, y)
    drops = [
        [before - mutual_info_score(np.where(values == b, a, values), y) for b in range(8)]
        for a in range(8)
    ]
    assert_allclose(losses(contingency_matrix(values, y)), drops, atol=1e-14)


def test_a_known_value():
    assert losses([[30, 10], [5, 15], [20, 20]])[0, 1] == pytest.approx(0.0701149, abs=1e-7)


def test_absent_classes():
    assert_allclose(losses(5 * np.eye(3)), 0.462098 * (1 - np.eye(3)), atol=1e-6)
    assert losses([[2, 4, 0], [1, 2, 0]])[0, 1] == 0


@pytest.mark.parametrize("convert", [np.asarray, np.float32, np.int32, sparse.csr_matrix])
def test_every_storage_gives_the_textbook_loss(convert):
    X, Y = word_table(30, 11), word_table(40, 11, seed=1)
    assert_allclose(losses(convert(X), convert(Y)), textbook_losses(X, Y), atol=1e-14)


def test_the_loss_is_symmetric_and_an_empty_row_loses_nothing():
    found = losses(np.vstack([np.zeros((2, 5)), word_table(30, 5)]))
    assert_allclose(found, found.T, rtol=1e-14)
    assert_array_equal(found[:2], 0)
    assert_array_equal(losses(np.zeros((2, 3))), 0)


@pytest.mark.parametrize(
    "rows", [[[2**30 + 1, 2**30 - 1], [2**30, 2**30]], [[1e15, 3e15], [1, 0]], [[1e-40, 0], [1, 1]]]
)
def test_tiny_losses_keep_their_digits(rows):
    def k(a, b):
        return sum(x * mpmath.log((a + b) / x) for x in (a, b) if x)

    with mpmath.workdps(100):
        x, y = ([mpmath.mpf(count) for count in row] for row in rows)
        expected = (k(sum(x), sum(y)) - sum(map(k, x, y))) / sum(x + y)
    assert_allclose(losses(rows)[[0, 1], [1, 0]], float(expected), rtol=1e-10)


def test_the_total_is_that_of_Y_unless_it_is_given():
    X, Y = word_table(5, 3), word_table(9, 3, seed=1)
    assert_allclose(losses(X, Y), losses(X, Y, total=1.0) / Y.sum(), rtol=1e-12)


@pytest.mark.parametrize(
    ("table", "params", "message"),
    [
        ([[1, -1], [1, 2]], {}, "Negative values"),
        ([[1], [2]], {}, "at least two classes"),
        ([[1e308, 1e308]], {}, "scale them down"),
        ([[1e200, 1]], {"total": 1e-200}, "out of all proportion"),
        *(([[1, 2]], {"total": total}, "total") for total in (0, -1, np.inf, np.nan, "sum")),
    ],
)
def test_bad_tables_are_refused(table, params, message):
    with pytest.raises(ValueError, match=message):
        losses(table, **params)
