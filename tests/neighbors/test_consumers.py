"""LSHNeighbors among scikit-learn's estimators."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.cluster import DBSCAN, SpectralClustering
from sklearn.manifold import TSNE, Isomap
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import (
    KNeighborsClassifier,
    KNeighborsTransformer,
    LocalOutlierFactor,
    RadiusNeighborsTransformer,
)
from sklearn.pipeline import Pipeline, make_pipeline

from sklearn_lsh import LSHNeighbors, MinHashTransformer
from tests.oracles import as_matrix, true_distances

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.EfficiencyWarning")

_rng = np.random.default_rng(0)
LABELS = np.arange(120) % 3
#: Three noisy classes of sets, in which the first and fourth row are equal.
X = (_rng.random((3, 300)) < 0.3)[LABELS] ^ (_rng.random((120, 300)) < 0.08)
X[3] = X[0]


@pytest.mark.parametrize("metric", ["jaccard", "hamming"])
@pytest.mark.parametrize("mode", ["distance", "connectivity"])
@pytest.mark.parametrize("by_radius", [False, True])
def test_the_exact_graph_is_scikit_learns_up_to_ties(metric, mode, by_radius):
    size = {"radius": 0.401 if metric == "jaccard" else 0.151} if by_radius else {"n_neighbors": 7}
    kind = RadiusNeighborsTransformer if by_radius else KNeighborsTransformer
    theirs = kind(metric=metric, mode=mode, **size).fit(X[:100]).transform(X)
    ours = LSHNeighbors(metric=metric, mode=mode, recall=1.0, **size).fit(X[:100]).transform(X)
    assert (type(ours), ours.shape, ours.dtype) == (type(theirs), theirs.shape, theirs.dtype)
    assert_array_equal(ours.indptr, theirs.indptr)
    assert_allclose(ours.data, theirs.data, atol=1e-15)
    for true, mine, other in zip(true_distances(X, X[:100], metric), ours, theirs, strict=True):
        assert_allclose(true[mine.indices], np.sort(true[other.indices]))


def test_zeros_are_stored_so_that_dbscan_sees_copies():
    index = LSHNeighbors(radius=0.1, random_state=0)
    graph = index.fit_transform(as_matrix([{1, 2}, {1, 2}, {8, 9}]))
    assert (graph.indices.tolist(), graph.data.tolist()) == ([0, 1, 0, 1, 2], [0] * 5)
    labels = DBSCAN(eps=0.1, min_samples=2, metric="precomputed").fit_predict(graph)
    assert labels.tolist() == [0, 0, -1]


@pytest.fixture(params=["exact", "tables", "sketch"])
def index(request):
    return LSHNeighbors(50, algorithm=request.param, random_state=0)


def test_dbscan_finds_the_classes(index):
    pipeline = make_pipeline(index.set_params(radius=0.5), DBSCAN(0.5, metric="precomputed"))
    assert_array_equal(pipeline.fit_predict(X), LABELS)


def test_spectral_clustering_finds_the_classes(index):
    clustering = SpectralClustering(
        3, affinity="precomputed_nearest_neighbors", n_neighbors=45, random_state=0
    )
    assert adjusted_rand_score(make_pipeline(index, clustering).fit_predict(X), LABELS) == 1


@pytest.mark.parametrize(
    "embedding",
    [
        TSNE(perplexity=10, metric="precomputed", init="random", max_iter=400, random_state=0),
        Isomap(n_neighbors=50, metric="precomputed"),
    ],
    ids=["TSNE", "Isomap"],
)
def test_embeddings_keep_the_classes_apart(index, embedding):
    points = make_pipeline(index, clone(embedding)).fit_transform(X)
    assert KNeighborsClassifier().fit(points[:60], LABELS[:60]).score(points, LABELS) == 1


def test_local_outlier_factor_finds_a_stranger(index):
    rows = np.vstack([X, np.arange(300) % 3 == 0])
    detector = LocalOutlierFactor(20, metric="precomputed")
    assert np.flatnonzero(make_pipeline(index, detector).fit_predict(rows) < 0).tolist() == [120]


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_grid_search_without_labels_elects_the_least_work_that_reaches_the_recall(n_jobs):
    index = LSHNeighbors(radius=0.45, recall=0.9, random_state=0)
    grid = {"K": [2, 12], "L": [12, 100]}
    search = GridSearchCV(index, grid, cv=2, n_jobs=n_jobs, error_score="raise").fit(X)
    assert search.best_params_ == {"K": 2, "L": 12}
    assert (search.cv_results_["mean_test_score"] > 0).tolist() == [True, True, False, False]


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_grid_search_with_labels_reaches_every_step(n_jobs):
    pipeline = Pipeline(
        [
            ("hash", MinHashTransformer(random_state=0)),
            ("lsh", LSHNeighbors(10, metric="hamming", random_state=0)),
            ("knn", KNeighborsClassifier(10, metric="precomputed")),
        ]
    )
    grid = {"hash__n_hashes": [1, 64], "lsh__K": [2, 4], "lsh__L": [5, 10]}
    search = GridSearchCV(pipeline, grid, cv=2, n_jobs=n_jobs, error_score="raise").fit(X, LABELS)
    assert search.best_params_["hash__n_hashes"] == 64
    assert search.best_score_ == 1
    assert_array_equal(search.predict(X), LABELS)


def test_a_pipeline_scores_with_metadata_routing_on():
    with config_context(enable_metadata_routing=True):
        index = LSHNeighbors(K=4, L=4, random_state=0).set_score_request(sample_weight=True)
        pipeline = make_pipeline(index).fit(X)
        assert pipeline.score(X) == index.score(X)
        assert pipeline.score(X, sample_weight=LABELS) == index.score(X, sample_weight=LABELS)
