"""A user's own f."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.stats import entropy
from sklearn.base import clone

from sklearn_lsh import FDivergence, LSHNeighbors
from sklearn_lsh.metrics import pairwise_distances
from tests.distributions import ORACLES, histograms


def jensen_shannon(t):
    return (t * np.log(t) - (1 + t) * np.log((1 + t) / 2)) / 2


def tilted_triangular(t):
    return (t - 1) ** 2 / (t + 1) + 5 * (t - 1)


def lopsided(t):
    mean = 0.1 * t + 0.9
    return 0.1 * t * math.log(t) - mean * math.log(mean)  # For single numbers only.


def kullback_leibler(t):
    return t * np.log(t)


CASES = [
    (jensen_shannon, "gjs", {}, (0.693147, 1)),
    (tilted_triangular, "triangular", {}, (2, 4)),
    (lopsided, "gjs", {"weight": 0.1}, (0.189649, 0.494376)),
]


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize(("f", "metric", "params", "bounds"), CASES)
def test_distances_bounds_and_neighbours(f, metric, params, bounds, layout):
    X, Q, own = histograms(150), histograms(8, seed=1), FDivergence(f)
    expected = ORACLES[metric](Q, X, **params)
    assert_allclose(pairwise_distances(layout(Q), X, own), expected, rtol=1e-9, atol=1e-14)
    assert_allclose((own._profile.lower, own._profile.upper), bounds, rtol=2e-4)
    distances, _ = LSHNeighbors(metric=own, recall=1.0).fit(layout(X)).kneighbors(Q)
    assert_allclose(distances, np.sort(expected)[:, :5], rtol=1e-9)


def test_given_limits_and_bounds_are_used():
    own = FDivergence(tilted_triangular, at_zero=-4, slope_at_infinity=6, bounds=(1.5, 5))
    assert (own._profile.lower, own._profile.upper) == (1.5, 5)
    assert_allclose(pairwise_distances([[1, 0], [0, 0]], [[0, 1]], own), 2)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("algorithm", ["exact", "sketch"])
def test_bounded_ratios_admit_kullback_leibler(algorithm, layout):
    X, Q = histograms(300) + 1, histograms(20, seed=1) + 1
    own = FDivergence(kullback_leibler, min_ratio=1e-3)
    search = LSHNeighbors(metric=own, algorithm=algorithm, recall=0.99, random_state=0)
    distances, indices = search.fit(layout(X)).kneighbors(Q)
    expected = entropy(Q[:, None], X, axis=2)
    assert_allclose(distances, np.take_along_axis(expected, indices, 1), rtol=1e-9)
    is_true = distances <= np.sort(expected)[:, 4:5] * (1 + 1e-9)
    assert is_true.mean() >= (1 if algorithm == "exact" else 0.95)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("stray", [[1, 100, 0], [0, 1, 0], [1, 1, 1], [0, 0, 0]])
def test_min_ratio_is_checked_on_rows_and_queries(stray, layout):
    X = [[1, 1, 0], [1, 2, 0], [2, 1, 0]]
    search = LSHNeighbors(radius=1e-9, metric=FDivergence(kullback_leibler, min_ratio=0.2))
    with pytest.raises(ValueError, match=r"min_ratio=0\.2 does not hold"):
        search.fit(layout([*X, stray]))
    search.fit(layout(X))
    with pytest.raises(ValueError, match=r"min_ratio=0\.2 does not hold"):
        search.radius_neighbors([stray])


@pytest.mark.parametrize("layout", [np.array, sparse.csr_matrix])
@pytest.mark.parametrize("tables", [{}, {"K": 2, "L": 4}])
def test_rows_that_break_min_ratio_are_not_added(layout, tables):
    metric = FDivergence(kullback_leibler, min_ratio=0.2)
    search = LSHNeighbors(1, metric=metric, random_state=0, **tables)
    # Each batch keeps the promise among its own rows.
    rows, strays = layout([[2.0, 3, 4], [3, 3, 3]]), layout([[1.0, 50, 50]])
    other = clone(search).fit(strays)
    search.fit(rows)
    for add in (lambda: search.partial_fit(strays), lambda: search.merge(other)):
        with pytest.raises(ValueError, match=r"min_ratio=0\.2 does not hold"):
            add()
    assert search.partial_fit(rows).n_samples_fit_ == 4
    assert search.kneighbors(rows, return_distance=False).tolist() == [[0], [1]]


@pytest.mark.parametrize(
    ("f", "options", "message"),
    [
        (kullback_leibler, {}, "no finite slope_at_infinity.*min_ratio"),
        (lambda t: -np.log(t), {}, "no finite at_zero"),
        (lambda t: (t - 1) ** 2, {}, "no finite slope_at_infinity"),
        (lambda t: np.exp(t) - np.e, {}, "not finite"),
        (lambda t: abs(t - 1) / 2, {}, "corner"),
        (lambda t: (t - 1) ** 4, {"min_ratio": 0.5}, "flat"),
        (lambda t: np.sqrt(t) - 1, {}, "convex"),
        (lambda t: t * t, {}, r"f\(1\) must be 0"),
        ("kl", {}, "must be a function"),
        (jensen_shannon, {"bounds": (0.9, 1)}, "do not hold"),
        (jensen_shannon, {"bounds": (0, 1)}, "lower bound must be"),
        (jensen_shannon, {"at_zero": 1}, "at_zero=1.0 does not fit"),
        (jensen_shannon, {"min_ratio": 1}, "min_ratio must be"),
    ],
)
def test_an_unsuitable_f_is_refused(f, options, message):
    with pytest.raises(ValueError, match=message):
        FDivergence(f, **options)


def test_clone_and_pickle():
    X, search = histograms(30), LSHNeighbors(metric=FDivergence(jensen_shannon))
    assert clone(search).metric == search.metric
    restored = pickle.loads(pickle.dumps(search.fit(X)))
    assert_allclose(restored.kneighbors(X), search.kneighbors(X))
