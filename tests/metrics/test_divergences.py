"""The divergences, and the Euclidean and cosine distances."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.validation import as_rows
from sklearn_lsh.metrics import pairwise_distances
from sklearn_lsh.metrics._registry import get_metric
from sklearn_lsh.theory import gjs_bounds
from tests.distributions import DIVERGENCES, METRICS, ORACLES, histograms, proportions

CLOSE = {"rtol": 1e-9, "atol": 1e-14}


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize(("metric", "params"), METRICS)
def test_distances_match_scipy(metric, params, layout):
    X, Y = histograms(20, 67), histograms(30, 67, seed=1)
    found = pairwise_distances(layout(X), Y, metric, **params)
    assert_allclose(found, ORACLES[metric](X, Y, **params), **CLOSE)
    assert_array_equal(np.diag(pairwise_distances(layout(X / 7), metric=metric, **params)), 0)


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_signed_vectors_match_scipy(metric):
    X, Y = np.random.RandomState(0).randn(2, 15, 9)
    assert_allclose(pairwise_distances(X, Y, metric), ORACLES[metric](X, Y), **CLOSE)


def exact_gjs(p, q, weight):
    with mpmath.workdps(60):
        p, q = ([mpmath.mpf(x) / mpmath.fsum(row) for x in row] for row in (p, q))
        w = mpmath.mpf(weight)
        terms = (
            share * x * mpmath.log(x / (w * a + (1 - w) * b))
            for a, b in zip(p, q, strict=True)
            for share, x in ((w, a), (1 - w, b))
            if x
        )
        return float(mpmath.fsum(terms))


@pytest.mark.parametrize("weight", [0.5, 0.1, 1e-6, 0.999])
@pytest.mark.parametrize("spread", [1e-12, 1e-8, 1e-4, 0.3, 1, 30])
def test_near_and_far_rows_match_mpmath(spread, weight):
    random = np.random.RandomState(0)
    p = random.rand(12) ** 8
    q = p * np.exp(spread * random.randn(12))
    found = pairwise_distances([p], [q], "gjs", weight=weight)[0, 0]
    assert_allclose(math.sqrt(found), math.sqrt(exact_gjs(p, q, weight)), **CLOSE)


def test_cancellation():
    distance = pairwise_distances([[0.5 + 1e-9, 0.5 - 1e-9]], [[0.5, 0.5]], "jensenshannon")
    assert_allclose(distance**2, 5e-19, rtol=1e-6)
    P = np.random.RandomState(0).rand(20, 50)
    assert np.diag(pairwise_distances(P, 3 * P, "jensenshannon")).max() < 1e-15


def test_integer_counts():
    X, Y = np.array([[3, 0, 1]]), np.array([[0, 2, 2]])
    assert_allclose(pairwise_distances(X, Y, "jensenshannon"), 0.674132, atol=5e-7)
    assert_allclose(pairwise_distances(X, Y, "triangular"), 4 / 3)


@pytest.mark.parametrize("scale", [1e-320, 1e-200, 1 / 3, 1e200, 1e306])
@pytest.mark.parametrize(("metric", "params"), [*DIVERGENCES, ("cosine", {})])
def test_the_scale_of_a_row_does_not_matter(metric, params, scale):
    X = histograms(6)
    expected = pairwise_distances(proportions(X), metric=metric, **params)
    assert_allclose(pairwise_distances(X * scale, X, metric, **params), expected, **CLOSE)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_euclidean_squares_stay_in_range(scale):
    X = np.array([[3, 0], [0, 4], [0, 0]])
    found = pairwise_distances(X * scale, metric="euclidean")
    assert_allclose(found, ORACLES["euclidean"](X, X) * scale)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize(
    ("metric", "apart"),
    [("hellinger", 1), ("jensenshannon", math.log(2) ** 0.5), ("triangular", 2), ("cosine", 1)],
)
def test_empty_rows_are_as_far_as_disjoint_ones(metric, apart, layout):
    X = layout([[0, 0, 0, 0], [0, 0, 0, 0], [0.1, 0.7, 0, 0], [0, 0, 0.3, 0.4]])
    expected = np.where([[0, 0, 1, 1], [0, 0, 1, 1], [1, 1, 0, 1], [1, 1, 1, 0]], apart, 0)
    found = pairwise_distances(X, metric=metric)
    assert_allclose(found, expected, rtol=1e-15)
    assert len(np.unique(found)) == 2


@pytest.mark.parametrize(("metric", "params"), DIVERGENCES)
def test_negative_values_are_refused(metric, params):
    with pytest.raises(ValueError, match="Negative values"):
        pairwise_distances([[1, -1]], metric=metric, **params)


@pytest.mark.parametrize("weight", [0, 1, float("nan"), "half"])
def test_a_bad_weight_is_refused(weight):
    with pytest.raises(ValueError, match="weight must be"):
        pairwise_distances([[1, 1]], metric="gjs", weight=weight)


masses = st.one_of(st.just(0.0), st.floats(1e-30, 1), st.floats(0.999, 1))
two_rows = st.lists(st.tuples(masses, masses), min_size=16, max_size=20).map(np.transpose)


@given(two_rows, st.floats(0.001, 0.999))
def test_hellinger_bounds_hold(X, weight):
    squared = pairwise_distances(X, metric="hellinger")[0, 1] ** 2
    for metric, params, (lower, upper) in [
        ("gjs", {"weight": weight}, gjs_bounds(weight)),
        ("triangular", {}, (2, 4)),
    ]:
        found = pairwise_distances(X, metric=metric, **params)[0, 1]
        assert lower * squared * (1 - 1e-9) - 1e-20 <= found <= upper * squared * (1 + 1e-9) + 1e-20


@given(two_rows, st.sampled_from([*DIVERGENCES, ("gjs", {"weight": 1e-5})]))
def test_the_float32_screen_encloses_the_distance(X, chosen):
    metric = get_metric(*chosen)
    points, pairs = metric.prepare(as_rows(X, metric.domain)), Pairs.full(2, 2)
    lower, upper = metric.screen(points, points, pairs)
    distances = metric.distances(points, points, pairs)
    assert (lower <= distances).all() and (distances <= upper).all()
