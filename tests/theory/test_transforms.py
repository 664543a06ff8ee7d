"""Metrics made from metrics."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.neighbors import NearestNeighbors

from sklearn_lsh.theory import DerivedMetric

X = np.random.default_rng(0).exponential(size=(30, 6)).round(1)
X[0] = X[1] = 0


def test_steinhaus_turns_hamming_into_jaccard():
    sets = X > 0.7
    assert_allclose(
        DerivedMetric("hamming").steinhaus().pairwise(sets), cdist(sets, sets, "jaccard")
    )


def test_steinhaus_turns_cityblock_into_weighted_jaccard():
    A, B = X[2:10, None], X[10:]
    expected = 1 - np.minimum(A, B).sum(axis=2) / np.maximum(A, B).sum(axis=2)
    assert_allclose(DerivedMetric("minkowski", p=1).steinhaus().pairwise(A[:, 0], B), expected)


def test_every_other_point_is_at_1_from_the_anchor():
    assert_allclose(DerivedMetric().steinhaus(X[5]).pairwise(X[5:6], X)[0], np.arange(30) != 5)


@pytest.mark.parametrize("p", [1, 1.5, 2, np.inf])
@pytest.mark.parametrize(
    ("function", "formula"),
    [
        ("ratio", lambda d: d / (1 + d)),
        ("clip", lambda d: d.clip(max=1)),
        ("sqrt", lambda d: d**0.5),
        ("log1p", lambda d: np.log(1 + d)),
        (np.tanh, np.tanh),
    ],
)
def test_the_results_are_metrics(p, function, formula):
    base = DerivedMetric("minkowski", p=p)
    concave = base.concave(function, scale=3)
    assert_allclose(concave.pairwise(X), formula(np.linalg.norm(X[:, None] - X, p, axis=2) / 3))
    for metric in (concave, concave.steinhaus(X[7]), base.steinhaus().concave(function)):
        d = metric.pairwise(X)
        assert_allclose(d, d.T)
        assert_array_equal(d == 0, (X[:, None] == X).all(axis=2))
        assert (d[:, None, :] <= d[:, :, None] + d + 1e-12).all()


def test_it_serves_as_a_callable_metric():
    metric = pickle.loads(pickle.dumps(DerivedMetric("cityblock").steinhaus().concave("sqrt")))
    distances, _ = NearestNeighbors(n_neighbors=3, metric=metric).fit(X).kneighbors(X[:5])
    assert_allclose(distances, np.sort(metric.pairwise(X[:5], X))[:, :3])
    assert_array_equal(eval(repr(metric)).pairwise(X), metric.pairwise(X))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: DerivedMetric("minkowski", p=0.5), "p must"),
        (lambda: DerivedMetric("mahalanobis"), "VI"),
        (lambda: DerivedMetric().concave("square"), "'ratio'"),
        (lambda: DerivedMetric().concave(np.square), "not concave"),
        (lambda: DerivedMetric().concave(lambda d: d / (1 + d * d)), "falls"),
        (lambda: DerivedMetric().concave(lambda d: d + 1), "0 to 0"),
        (lambda: DerivedMetric().concave("sqrt", scale=0), "scale"),
        (lambda: DerivedMetric().steinhaus([1, 2]).pairwise(X), "anchor has 2"),
        (lambda: DerivedMetric().pairwise([[np.nan]]), "NaN"),
    ],
)
def test_bad_arguments(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
