"""Adding, removing and merging rows."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from sklearn_lsh import (
    AmplifiedLSH,
    Deduplicator,
    LSHNeighbors,
    MinHashTransformer,
    SparseHashTransformer,
)
from sklearn_lsh.metrics import pairwise_distances
from sklearn_lsh.metrics._registry import METRICS
from sklearn_lsh.neighbors import _segments
from tests.families import assert_same_answers, families, jaccard


def grown(estimator, X, size):
    for start in range(0, X.shape[0], size):
        estimator.partial_fit(X[start : start + size])
    return estimator


@pytest.mark.parametrize(("n_rows", "size"), [(30, 10), (1500, 70)])
def test_batches_give_the_answers_of_one_fit(n_rows, size):
    X = families(n_rows)
    whole = LSHNeighbors(4, radius=0.6, K=3, L=4, random_state=0).fit(X)
    parts = grown(LSHNeighbors(4, radius=0.6, K=3, L=4, random_state=0), X, size)
    assert (parts.K_, parts.L_, parts.n_samples_fit_) == (3, 4, n_rows)
    assert_same_answers(parts, whole, None)
    assert_same_answers(parts, whole, families(20, seed=1))


@pytest.mark.parametrize("metric", sorted(set(METRICS) - {"rational"}))
def test_every_metric_grows_in_either_layout(metric):
    X = np.random.default_rng(0).poisson(1.0, (330, 8)).astype(float)
    given = {"mahalanobis": {"VI": np.eye(8) + 0.1}, "seuclidean": {"V": X.var(0)}}.get(metric, {})
    index = LSHNeighbors(3, metric=metric, metric_params=given, recall=1.0).fit(X[:200])
    index.partial_fit(sparse.csr_matrix(X[200:320])).partial_fit(X[320:]).remove([0, 250])
    learnt = {"total": X[:200].sum()} if metric == "mil" else given
    true = pairwise_distances(X[:25], X, metric=metric, **learnt)
    true[:, [0, 250]] = np.inf
    assert_allclose(index.kneighbors(X[:25])[0], np.sort(true)[:, :3], atol=1e-7)


def test_a_batch_is_copied():
    X = np.random.default_rng(0).integers(3, size=(400, 6)).astype(float)
    index, batch = LSHNeighbors(1, metric="hamming"), np.empty((200, 6))
    for start in (0, 200):
        batch[:] = X[start : start + 200]
        index.partial_fit(batch)
    batch[:] = -1
    assert_array_equal(index.kneighbors(X)[1][:, 0], cdist(X, X, "hamming").argmin(axis=1))


@pytest.mark.parametrize("algorithm", ["tables", "sketch"])
def test_recall_holds_while_the_index_grows_a_hundredfold_and_shrinks(algorithm):
    X = families(10_400, n_families=400, noise=0.35)
    X, queries = X[:10_000], X[10_000:]
    true = jaccard(queries, X)
    index = LSHNeighbors(5, recall=0.9, algorithm=algorithm, random_state=0)

    def check(columns):
        kth = np.sort(true[:, columns])[:, 4:5]
        recalls = (index.kneighbors(queries)[0] <= kth + 1e-12).mean(axis=1)
        assert recalls.mean() >= 0.9 - 3 * recalls.std() / np.sqrt(len(recalls))

    for end in range(100, 10_001, 100):
        index.partial_fit(X[end - 100 : end])
        if end in (2600, 8000, 10_000):  # The first two are just before a new plan.
            check(slice(end))
    assert index.algorithm_ == algorithm
    for step in (4, 2):
        index.remove(np.arange(0, 10_000, step))
        check(np.arange(10_000) % step > 0)


def test_a_radius_keeps_its_recall_in_every_segment():
    X = families(4000, n_families=800)
    index = grown(LSHNeighbors(radius=0.4, recall=0.9, algorithm="tables", random_state=0), X, 500)
    found = index.radius_neighbors_graph(X[::8]).toarray() > 0
    true = jaccard(X[::8], X) <= 0.4
    assert not (found & ~true).any()
    assert (found.sum() - 500) / (true.sum() - 500) >= 0.9


def test_planned_tables_still_serve_after_removals():
    X = families(3300, n_families=400, noise=0.25)
    index = LSHNeighbors(2, recall=0.9, algorithm="tables", random_state=0).fit(X[:3000])
    for step in (13, 4):
        stats = index.remove(np.arange(0, 3000, step)).search_stats(X[3000:])
        assert stats.recall >= 0.9 - 3 * np.sqrt(0.09 / 300)
        assert stats.work < 0.5
        assert (index.transform(X[3000:]).indices % step).all()


def test_segments_stay_few():
    X = families(3000)
    index = grown(LSHNeighbors(K=2, L=2, random_state=0), X, 7)
    shard = grown(LSHNeighbors(K=2, L=2, random_state=0), X[:900], 300)
    for _ in range(30):
        assert len(index.merge(shard)._collection.segments) <= 7


@pytest.mark.parametrize("n_left", [700, 500, 12])
@pytest.mark.parametrize("settings", [{}, {"K": 1, "L": 64}])
def test_removed_rows_are_queries_but_never_neighbours(n_left, settings):
    X = families(720, n_families=10)
    true = jaccard(X, X)
    gone = np.argsort(true[0], kind="stable")[:-n_left]  # All the nearest rows of one query.
    index = LSHNeighbors(4, random_state=0, **settings).fit(X).remove(gone).remove(gone[:3])
    np.fill_diagonal(true, np.inf)
    true[:, gone] = np.inf
    distances, indices = index.kneighbors()
    assert index.n_samples_fit_ == 720
    assert_allclose(distances, np.take_along_axis(true, indices, axis=1))
    if not settings:
        assert_array_equal(indices, np.argsort(true, axis=1, kind="stable")[:, :4])
        assert index.search_stats().recall == 1
    assert not np.isin(np.concatenate(index.radius_neighbors(radius=1.0)[1]), gone).any()


@pytest.mark.parametrize("settings", [{}, {"K": 2, "L": 2}])
def test_an_emptied_index_can_be_refilled(settings):
    X = families(8)
    index = LSHNeighbors(1, radius=1.0, **settings).fit(X).remove(range(8))
    assert index.radius_neighbors_graph().nnz == 0
    assert index.search_stats(X).recall == 1
    with pytest.raises(ValueError, match="less the removed rows = 0"):
        index.kneighbors(X)
    index = pickle.loads(pickle.dumps(index))
    assert_array_equal(index.partial_fit(X).kneighbors(X)[1][:, 0], np.arange(8, 16))


def test_rows_are_removed_even_if_no_tables_suit_the_rest(monkeypatch):
    index = LSHNeighbors(1, K=2, random_state=0).fit(families(60, n_families=5))
    build = _segments.build_index

    def refuse(metric, rows, wishes, *rest):
        if wishes.K:
            raise ValueError("recall cannot be reached")
        return build(metric, rows, wishes, *rest)

    monkeypatch.setattr(_segments, "build_index", refuse)
    with pytest.warns(UserWarning, match="searched exactly"):
        index.remove(np.arange(50))
    assert index.algorithm_ == "exact"
    assert index.kneighbors()[1].min() >= 50


@pytest.mark.parametrize("indices", [[-1], [0, 8], [0.0], [True] * 8, [[0]], "0", None, [2**70]])
def test_bad_indices_remove_nothing(indices):
    index = LSHNeighbors(8).fit(X := families(8))
    with pytest.raises(ValueError, match="indices must be"):
        index.remove(indices)
    assert index.remove([]).kneighbors(X)[1].shape == (8, 8)


@pytest.mark.parametrize("settings", [{"recall": 1.0}, {"K": 3, "L": 5}])
def test_merging_equals_fitting_on_both(settings):
    X = families(700)

    def fit(rows):
        return LSHNeighbors(3, radius=0.5, random_state=0, **settings).fit(rows)

    left, right = fit(X[:400]).remove([5]), fit(X[400:]).remove([0, 7])
    before = pickle.dumps(right)
    assert_same_answers(left.merge(right), fit(X).remove([5, 400, 407]), None)
    left.remove([401])
    assert pickle.dumps(right) == before


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"random_state": 1}, "seed"),
        ({"random_state": None}, "seed"),
        ({"metric": "hamming"}, "metric"),
        ({"K": 3}, "K"),
        ({"hasher": MinHashTransformer(random_state=5)}, "hasher"),
    ],
)
def test_an_unsafe_merge_changes_neither_index(change, named):
    X, settings = families(40, n_features=50), {"K": 2, "L": 4, "random_state": 0}
    left, right = LSHNeighbors(**settings).fit(X), LSHNeighbors(**settings | change).fit(X)
    before = pickle.dumps((left, right))
    with pytest.raises(ValueError, match=f"differ in .*{named}"):
        left.merge(right)
    assert pickle.dumps((left, right)) == before


def test_merge_needs_two_fitted_indexes_of_one_width():
    index = LSHNeighbors().fit(X := families(8))
    with pytest.raises(ValueError, match="n_features_in_"):
        index.merge(LSHNeighbors().fit(X[:, :50]))
    with pytest.raises(ValueError, match="partial_fit"):
        index.merge(X)
    for call in (lambda: index.merge(LSHNeighbors()), lambda: LSHNeighbors().merge(index)):
        with pytest.raises(NotFittedError):
            call()


def test_hashers_that_learnt_otherwise_share_no_tables():
    X = families(600)
    X = sparse.vstack([X[:400], X[400:] + X[:200] + X[200:400]]).tocsr()  # Another gamma_.
    hasher = AmplifiedLSH(SparseHashTransformer(), function=(0, 1))
    left, right = (
        LSHNeighbors(radius=0, hasher=hasher, K=32, L=1, random_state=0).fit(rows)
        for rows in (X[:400], X[400:])
    )
    assert left.merge(right).radius_neighbors_graph(X).diagonal().all()
    assert left.hasher_.hasher_.gamma_ != right.hasher_.hasher_.gamma_


def test_unseeded_tables_are_hashed_again_when_merged():
    X = families(600)
    index = LSHNeighbors(radius=0, K=8, L=2).fit(X[:400])
    index.merge(LSHNeighbors(radius=0, K=8, L=2).fit(X[400:]))
    assert index.radius_neighbors_graph(X).diagonal().all()


def test_the_first_total_is_frozen():
    X = np.random.default_rng(0).poisson(3.0, (30, 3))
    index = LSHNeighbors(metric="mil").fit(X[:10])
    with pytest.raises(ValueError, match="total"):
        index.merge(LSHNeighbors(metric="mil").fit(X[10:]))
    index.merge(LSHNeighbors(metric="mil", metric_params={"total": X[:10].sum()}).fit(X[10:]))
    true = pairwise_distances(X, metric="mil", total=X[:10].sum())
    assert_allclose(pickle.loads(pickle.dumps(index)).kneighbors(X)[0], np.sort(true)[:, :5])


@pytest.mark.parametrize(
    ("estimator", "change"),
    [(LSHNeighbors(), {"metric": "hamming"}), (Deduplicator(), {"threshold": 0.5})],
)
def test_later_batches_need_the_first_one_s_metric(estimator, change):
    estimator.fit(X := families(8)).set_params(**change)
    with pytest.raises(ValueError, match="start again with fit"):
        estimator.partial_fit(X)


class Fragile(BaseEstimator):
    """A user's hasher that is interrupted on request."""

    is_broken = False

    def __init__(self, n_hashes=8):
        self.n_hashes = n_hashes

    def fit(self, X):
        self.inner_ = MinHashTransformer(self.n_hashes, random_state=0).fit(X)
        return self

    def transform(self, X):
        if Fragile.is_broken:
            raise KeyboardInterrupt
        return self.inner_.transform(X)

    def collision_probability(self, X, Y=None):
        return self.inner_.collision_probability(X, Y)


@pytest.mark.parametrize("method", ["fit", "partial_fit", "merge"])
def test_an_interrupted_call_changes_nothing(method, monkeypatch):
    X = families(60)
    index, twin = (
        LSHNeighbors(radius=0.5, hasher=Fragile(), K=2, L=4, random_state=0).fit(X) for _ in "ab"
    )
    argument = {"fit": X[:20, :99], "partial_fit": X, "merge": twin}[method]
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Fragile, "is_broken", True)
        getattr(index, method)(argument)
    assert (index.n_samples_fit_, index.n_features_in_) == X.shape
    assert_same_answers(index, twin, X)


@pytest.mark.parametrize("kind", [LSHNeighbors, Deduplicator])
def test_a_bad_batch_changes_nothing(kind):
    estimator = kind(random_state=0).fit(X := families(30))
    before = pickle.dumps(estimator)
    for batch in (X[:, :9], X * np.nan, ["some text"], X[:0]):
        with pytest.raises(ValueError):
            estimator.partial_fit(batch)
    assert pickle.dumps(estimator) == before


@pytest.mark.parametrize("linkage", ["connected", "greedy"])
@pytest.mark.parametrize("settings", [{"recall": 1.0}, {"K": 4, "L": 3}])
def test_deduplicating_in_batches_equals_one_fit(linkage, settings):
    X = families(500, n_families=60).tolil()
    X[:40], X[300] = 0, 0
    X = sparse.vstack([X, X[::3], X[100:110]]).tocsr()
    whole = Deduplicator(0.65, linkage=linkage, random_state=0, **settings).fit(X)
    parts = grown(Deduplicator(0.65, linkage=linkage, random_state=0, **settings), X[:400], 40)
    parts = grown(pickle.loads(pickle.dumps(parts)), X[400:], 45)
    assert 60 < whole.keep_.sum() < 450
    assert_array_equal(parts.labels_, whole.labels_)
    assert_array_equal(parts.keep_, whole.keep_)
    assert_array_equal(parts.pairs(), whole.pairs())


def test_a_late_row_joins_two_clusters():
    X = np.array([np.isin(np.arange(120), np.arange(s, s + 100)) for s in (0, 20, 10)])
    assert_array_equal(grown(Deduplicator(0.8), X, 1).labels_, [0, 0, 0])
    assert_array_equal(grown(Deduplicator(0.8, linkage="greedy"), X, 1).labels_, [0, 1, 0])


def test_a_row_that_is_in_every_batch_is_indexed_once():
    found = grown(Deduplicator(), families(1)[np.zeros(5000, dtype=int)], 100)
    assert len(found._collection) == found.keep_.sum() == 1
