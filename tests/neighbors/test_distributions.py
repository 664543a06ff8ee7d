"""Search under the divergences, and the Euclidean and cosine distances."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.decomposition import LatentDirichletAllocation
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from sklearn_lsh import Deduplicator, HellingerLSH, LSHNeighbors
from sklearn_lsh.index.exact import _inner_products
from sklearn_lsh.metrics import pairwise_distances
from tests.distributions import METRICS, ORACLES, histograms

LAYOUTS = [np.asarray, sparse.csr_matrix]


@pytest.mark.parametrize("layout", [*LAYOUTS, np.float32])
@pytest.mark.parametrize(("metric", "params"), METRICS)
def test_exact_search_matches_scipy(metric, params, layout, monkeypatch):
    monkeypatch.setattr(_inner_products, "_TILE", 150)
    X, Q = histograms(400), histograms(30, seed=1)
    expected = ORACLES[metric](Q, X, **params)
    search = LSHNeighbors(7, metric=metric, metric_params=params, recall=1.0).fit(layout(X))
    distances, indices = search.kneighbors(Q)
    assert_allclose(distances, np.sort(expected)[:, :7], rtol=1e-9)
    assert_allclose(distances, np.take_along_axis(expected, indices, 1), rtol=1e-9)
    radius = np.quantile(expected, 0.05) * (1 + 1e-7)
    assert_array_equal(search.radius_neighbors_graph(Q, radius).toarray(), expected <= radius)


@given(
    arrays(float, (12, 4), elements=st.sampled_from([0, 0, 0, 1, 2, 1e-40]), fill=st.nothing()),
    st.sampled_from(METRICS),
    st.sampled_from(LAYOUTS),
    st.integers(1, 9),
)
def test_exact_search_among_ties_and_empty_rows(rows, chosen, layout, k):
    (metric, params), X, Q = chosen, layout(rows[:9]), layout(rows[7:])
    expected = pairwise_distances(Q, X, metric, **params)
    search = LSHNeighbors(k, metric=metric, metric_params=params, recall=1.0).fit(X)
    distances, indices = search.kneighbors(Q)
    assert_array_equal(distances, np.sort(expected)[:, :k])
    if 1e-40 not in rows:
        assert_array_equal(indices, np.argsort(expected, kind="stable")[:, :k])
    within = search.radius_neighbors_graph(Q, distances[0, -1]).toarray()
    assert within[expected <= distances[0, -1]].all()


@pytest.mark.parametrize("metric", ["jensenshannon", "euclidean", "cosine"])
def test_rows_that_float32_cannot_tell_apart(metric):
    X = 1 + 1e-9 * np.random.RandomState(0).rand(200, 30)
    _, indices = LSHNeighbors(3, metric=metric, recall=1.0).fit(X).kneighbors(X[:20])
    assert_array_equal(indices, np.argsort(pairwise_distances(X[:20], X, metric))[:, :3])


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
@pytest.mark.parametrize("algorithm", ["exact", "sketch", "tables"])
def test_signed_vectors_of_any_scale(algorithm, scale):
    X = np.random.RandomState(0).randn(500, 3)
    search = LSHNeighbors(metric="euclidean", algorithm=algorithm, random_state=0).fit(X * scale)
    truth = np.sort(ORACLES["euclidean"](X, X))[:, 5:6] * (1 + 1e-9)
    assert (search.kneighbors()[0] / scale <= truth).mean() >= (1 if algorithm == "exact" else 0.93)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("algorithm", ["tables", "sketch"])
@pytest.mark.parametrize("metric", ["jensenshannon", "euclidean", "cosine"])
def test_recall_is_kept(metric, algorithm, layout):
    X, Q = histograms(1500), histograms(200, seed=1)
    expected = ORACLES[metric](Q, X)
    search = LSHNeighbors(10, metric=metric, recall=0.9, algorithm=algorithm, random_state=0)
    distances, _ = search.fit(layout(X)).kneighbors(Q)
    assert (distances <= np.sort(expected)[:, 9:10] * (1 + 1e-9)).mean() >= 0.88
    assert search.search_stats(Q).candidates < 300

    radius = np.quantile(expected, 0.01)
    found = search.set_params(radius=radius).fit(layout(X)).radius_neighbors_graph(Q).toarray()
    assert found[(expected > 0.9 * radius) & (expected < radius)].mean() >= 0.88
    assert not found[expected > radius * (1 + 1e-9)].any()


def test_many_queries_get_the_answers_of_few():
    X, Q = histograms(2000, 300), histograms(500, 300, seed=1)
    search = LSHNeighbors(40, metric="jensenshannon", algorithm="sketch", random_state=0).fit(X)
    one_by_one = np.hstack([search.kneighbors(part) for part in np.split(Q, 10)])
    assert_array_equal(search.kneighbors(Q), one_by_one)


@pytest.mark.parametrize("metric", ["hellinger", "cosine"])
def test_multiples_are_duplicates(metric):
    X = histograms(5)
    labels = Deduplicator(1.0, metric=metric).fit_predict(np.vstack([X, X * 0.3, 0 * X[:2]]))
    assert_array_equal(labels, [0, 1, 2, 3, 4, 0, 1, 2, 3, 4, 5, 6])


def test_topic_pipeline():
    random, y = np.random.RandomState(0), np.arange(90) % 3
    texts = [" ".join(f"w{w}" for w in random.randint(20, size=30) + 15 * label) for label in y]
    pipeline = make_pipeline(
        CountVectorizer(),
        LatentDirichletAllocation(max_iter=3, random_state=0),
        LSHNeighbors(metric="jensenshannon"),
        KNeighborsClassifier(metric="precomputed"),
    )
    assert pipeline.fit(texts[:60], y[:60]).score(texts[60:], y[60:]) >= 0.9


def test_grid_search_elects_the_least_work_that_reaches_the_recall():
    X = histograms(900)
    search = LSHNeighbors(metric="jensenshannon", hasher=HellingerLSH(), recall=0.9, random_state=0)
    grid = {"K": [1, 6], "L": [1, 20], "hasher__bucket_width": [0.05, 1.0]}
    found = GridSearchCV(search, grid, cv=2).fit(X)
    assert found.best_params_ == {"K": 6, "L": 20, "hasher__bucket_width": 1.0}
    assert found.best_estimator_.search_stats().recall >= 0.9
