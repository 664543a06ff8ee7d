"""The classifier and the regressor, against scikit-learn's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.neighbors import (
    KNeighborsClassifier,
    KNeighborsRegressor,
    RadiusNeighborsClassifier,
    RadiusNeighborsRegressor,
)

from sklearn_lsh import LSHNeighbors, LSHNeighborsClassifier, LSHNeighborsRegressor, load, save

_rng = np.random.default_rng(0)
X, LABELS = _rng.normal(size=(300, 4)), _rng.choice(["a", "b", "c"], (300, 2))
TARGETS, QUERIES = _rng.normal(size=(300, 2)), np.vstack([_rng.normal(size=(50, 4)), X[:5]])
WEIGHTS = ["uniform", "distance", lambda distances: 1 / (1 + distances)]


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "cosine"])
@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("outputs", [0, slice(None)])
def test_exact_predictions_are_scikit_learns(metric, weights, outputs):
    queries = QUERIES[:50] if metric == "cosine" else QUERIES  # Theirs is not 0 for equal rows.
    options = {"n_neighbors": 6, "metric": metric, "weights": weights}
    ours = LSHNeighborsClassifier(**options, recall=1.0).fit(X, LABELS[:, outputs])
    theirs = KNeighborsClassifier(**options).fit(X, LABELS[:, outputs])
    assert_array_equal(ours.classes_, theirs.classes_)
    for given in (queries, None):
        assert_array_equal(ours.predict(given), theirs.predict(given))
        assert_allclose(ours.predict_proba(given), theirs.predict_proba(given))
    assert_array_equal(ours.kneighbors(queries)[1], theirs.kneighbors(queries)[1])
    ours = LSHNeighborsRegressor(**options, recall=1.0).fit(X, TARGETS[:, outputs])
    theirs = KNeighborsRegressor(**options).fit(X, TARGETS[:, outputs])
    assert_allclose(ours.predict(queries), theirs.predict(queries))


@pytest.mark.parametrize("weights", WEIGHTS)
def test_a_radius_lets_all_within_it_vote(weights):
    options = {"radius": 2.5, "metric": "euclidean", "weights": weights}
    for ours, theirs, y, check in (
        (LSHNeighborsClassifier, RadiusNeighborsClassifier, LABELS[:, 0], assert_array_equal),
        (LSHNeighborsRegressor, RadiusNeighborsRegressor, TARGETS, assert_allclose),
    ):
        check(*(kind(**options).fit(X, y).predict(QUERIES) for kind in (ours, theirs)))
    with pytest.raises(ValueError, match="no neighbour"):
        LSHNeighborsClassifier(**options).fit(X, LABELS).predict(QUERIES + 99)
    with pytest.warns(UserWarning, match="get NaN"):
        assert np.isnan(LSHNeighborsRegressor(**options).fit(X, TARGETS).predict(X + 99)).all()


@pytest.mark.parametrize(
    ("kind", "y"), [(LSHNeighborsClassifier, LABELS), (LSHNeighborsRegressor, TARGETS)]
)
def test_a_grown_and_saved_model_is_the_one_fitted_at_once(kind, y, tmp_path):
    order = np.argsort(y[:, 0])[::-1]  # So that later batches bring new classes.
    grown = kind(metric="euclidean")
    for part in np.array_split(order, 5):
        save(grown.partial_fit(X[part], y[part]), tmp_path / "model")
        grown = load(tmp_path / "model")
    with pytest.raises(ValueError, match="inconsistent numbers"):
        grown.partial_fit(X[:3], y[:2])
    whole = kind(metric="euclidean").fit(X[order], y[order])
    assert grown.n_samples_fit_ == 300
    assert_array_equal(grown.predict(QUERIES), whole.predict(QUERIES))


def test_negative_distances_cannot_weigh():
    with pytest.raises(ValueError, match="can make negative"):
        LSHNeighborsRegressor(metric="inner_product", weights="distance").fit(X, TARGETS)


def test_search_stats_are_those_of_the_index():
    tables = {"metric": "euclidean", "K": 6, "L": 2, "random_state": 0}
    stats = LSHNeighborsRegressor(**tables).fit(X, TARGETS).search_stats(X + 0.5)
    assert stats == LSHNeighbors(**tables).fit(X).search_stats(X + 0.5)
    assert stats.recall < 1
