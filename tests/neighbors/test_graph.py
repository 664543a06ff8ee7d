"""The graph of all rows, when it is built as a whole, against SciPy's distances."""

from functools import cache

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from sklearn_lsh import LSHNeighbors
from sklearn_lsh._utils.blocks import SERIAL
from sklearn_lsh._utils.rows import DenseRows
from sklearn_lsh.index.graph import _draft as _graph
from sklearn_lsh.index.graph._quantised import Quantiser
from sklearn_lsh.index.graph._sample import GraphSample
from sklearn_lsh.planning._planner import own_neighbours

N_ROWS = 4000
#: The rows that are checked.
SOME = np.arange(0, N_ROWS, 4)


@pytest.fixture(autouse=True)
def built(monkeypatch):
    """Make a graph worth building for few rows, and list those that were built."""
    graphs, answers = [], _graph._answers
    monkeypatch.setattr(_graph, "_LEAST_ROWS", 0)
    monkeypatch.setattr(_graph, "_LEAST_STEPS", 0)
    monkeypatch.setattr(_graph, "_CELL_SIZES", (48, 48))
    monkeypatch.setattr(_graph, "_query_steps", lambda *_: 1e6)
    monkeypatch.setattr(_graph, "_answers", lambda *given: graphs.append(given) or answers(*given))
    return graphs


@cache
def vectors(shape="plain"):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(N_ROWS, 12)) @ rng.normal(size=(12, 21))
    if shape == "bootstrap":
        return X[rng.integers(N_ROWS // 5, size=N_ROWS)]
    if shape == "noisy copies":
        return X[np.arange(N_ROWS) // 5] + 1e-3 * rng.normal(size=X.shape)
    if shape == "tight clusters":
        return X[np.arange(N_ROWS) // 200] * 300 + X
    if shape == "one cluster too tight for any code":
        X[:600] = X[0] + 1e-7 * X[:600]
    if shape == "far from the origin":
        return X + 1e9
    if shape == "outliers":
        X[::150] *= 10.0 ** rng.integers(2, 100, size=(len(X[::150]), 1))
    if shape == "heavy tails":
        return X * rng.lognormal(0, 2, size=(N_ROWS, 1))
    if shape == "mostly zeros":
        X[rng.random(N_ROWS) < 0.7] = 0
    if shape == "few distinct":
        return X[rng.integers(3, size=N_ROWS)]
    if shape == "grid":
        return rng.integers(6, size=(N_ROWS, 5)).astype(np.float32)
    if shape == "a line":
        return np.sort(X[:, :1], axis=0)
    return X


@cache
def sets(shape="plain"):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(N_ROWS, 8)) @ rng.normal(size=(8, 96)) > 2.5
    if shape == "bootstrap":
        return X[rng.integers(N_ROWS // 5, size=N_ROWS)]
    if shape == "some empty":
        X[::3] = False
    if shape == "tiny":
        return rng.random((N_ROWS, 200)) < 0.012
    return X


def true_distances(X, metric):
    if metric == "jensenshannon":
        return np.nan_to_num(cdist(X[SOME[::4]], X, metric)), SOME[::4]
    return np.nan_to_num(cdist(X[SOME], X, metric)), SOME


def check(X, metric, built, k=10, recall=0.95, given=None):
    """Hold the graph to its recall, its distances and its form."""
    index = LSHNeighbors(k, metric=metric, recall=recall, random_state=0)
    distances, indices = index.fit(X if given is None else given).kneighbors()
    assert len(built) == 1
    assert (indices != np.arange(N_ROWS)[:, None]).all()
    assert np.diff(np.sort(indices), axis=1).all()
    assert (np.diff(distances, axis=1) >= 0).all()
    true, rows = true_distances(X, metric)
    found = np.take_along_axis(true, indices[rows], axis=1)
    np.testing.assert_allclose(distances[rows], found, rtol=1e-6, atol=1e-13)
    true[np.arange(len(rows)), rows] = np.inf
    kth = np.partition(true, k - 1)[:, k - 1 : k]
    assert (found <= kth * (1 + 1e-9)).mean() >= recall - 0.02


@pytest.mark.parametrize(
    "shape",
    [
        *("bootstrap", "noisy copies", "tight clusters", "one cluster too tight for any code"),
        *("far from the origin", "outliers", "heavy tails", "mostly zeros", "few distinct"),
        *("grid", "a line"),
    ],
)
def test_recall_on_odd_vectors(shape, built):
    check(vectors(shape), "euclidean", built)


@pytest.mark.parametrize("shape", ["bootstrap", "some empty", "tiny"])
def test_recall_on_odd_sets(shape, built):
    check(sets(shape), "jaccard", built)


@pytest.mark.parametrize(("k", "recall"), [(1, 0.9), (10, 0.8), (40, 0.99)])
def test_recall_as_named(k, recall, built):
    check(vectors(), "cosine", built, k, recall)


@pytest.mark.parametrize("metric", ["dice", "rogerstanimoto", "hamming"])
def test_other_set_metrics(metric, built):
    check(sets(), metric, built)


def test_divergence(built):
    check(np.exp(vectors() / 4), "jensenshannon", built)


def test_sets_that_are_wider_than_the_slots(built):
    narrow = sparse.csr_matrix(sets())
    wide = (narrow.data, narrow.indices.astype(np.int64) * 2**30, narrow.indptr)
    check(sets(), "jaccard", built, given=sparse.csr_matrix(wide, shape=(N_ROWS, 2**40)))


@pytest.mark.parametrize(("X", "metric"), [(vectors, "cosine"), (sets, "jaccard")])
def test_one_seed_gives_one_graph_on_any_threads(X, metric, built):
    index = LSHNeighbors(10, metric=metric, random_state=0).fit(X())
    graphs = [index.set_params(n_jobs=n_jobs).kneighbors()[1] for n_jobs in (1, 2, 5)]
    assert len(built) == 3
    np.testing.assert_array_equal(graphs[0], graphs[1])
    np.testing.assert_array_equal(graphs[0], graphs[2])


@pytest.mark.parametrize(("mode", "k"), [("distance", 6), ("connectivity", 5)])
def test_fit_transform_has_the_form_of_transform(mode, k, built):
    index = LSHNeighbors(5, metric="cosine", mode=mode, random_state=0)
    whole, by_query = index.fit_transform(vectors()), index.transform(vectors())
    assert len(built) == 1
    assert (type(whole), whole.dtype) == (type(by_query), by_query.dtype)
    np.testing.assert_array_equal(whole.indptr, by_query.indptr)
    np.testing.assert_array_equal(whole.indices[::k], np.arange(N_ROWS))
    assert np.isclose(whole.data, by_query.data).mean() > 0.8


@pytest.mark.parametrize("removed", [[], SOME[::3]])
def test_an_index_that_grew_and_lost_rows(removed, built):
    X, index = vectors(), LSHNeighbors(10, metric="cosine", random_state=0)
    distances, indices = index.fit(X[:3000]).partial_fit(X[3000:]).remove(removed).kneighbors()
    assert len(built) == 1
    true = cdist(X[SOME], X, "cosine")
    true[:, removed] = true[np.arange(len(SOME)), SOME] = np.inf
    found = np.take_along_axis(true, indices[SOME], axis=1)
    np.testing.assert_allclose(distances[SOME], found, rtol=1e-6)
    assert (found <= np.partition(true, 9)[:, 9:10]).mean() >= 0.93


def test_search_stats_measure_the_graph(built):
    index = LSHNeighbors(10, metric="cosine", recall=0.6, random_state=0).fit(vectors())
    true = LSHNeighbors(10, metric="cosine", recall=1.0).fit(vectors()).kneighbors()[0]
    recall = (index.kneighbors()[0] <= true[:, -1:]).mean()
    assert recall < 1
    assert index.search_stats().recall == pytest.approx(recall)


@pytest.mark.parametrize(
    "parameters",
    [{"algorithm": "exact"}, {"algorithm": "sketch"}, {"recall": 1.0}, {"K": 3, "L": 8}],
)
def test_a_chosen_method_is_obeyed(parameters, built):
    LSHNeighbors(random_state=0, **parameters).fit(sets()).kneighbors()
    assert not built


@pytest.mark.parametrize("shape", ["plain", "tight clusters", "outliers", "grid", "mostly zeros"])
@pytest.mark.parametrize("dtype", [np.int8, np.int16])
def test_the_sample_knows_the_true_neighbours_whatever_the_codes(shape, dtype):
    X = vectors(shape)
    index = LSHNeighbors(metric="euclidean").fit(X)._collection.segments[0].index()
    sample = GraphSample(
        index, Quantiser(DenseRows(X), "euclidean", SOME, dtype), 6, 0.95, 0, SERIAL
    )
    np.testing.assert_allclose(sample._true, np.sort(cdist(X[sample._rows], X))[:, :6], rtol=1e-9)


@pytest.mark.parametrize("recall", [0.8, 0.95, 0.99])
@pytest.mark.parametrize("metric", ["cosine", "jaccard"])
def test_a_far_minority_gets_the_recall_too(metric, recall, built):
    rng, n_far = np.random.default_rng(0), 120
    X = rng.normal(size=(6000, 6)) @ rng.normal(size=(6, 256))
    X[:n_far] = rng.normal(size=(n_far, 256))
    X = np.sort(X)[:, [-30]] <= X if metric == "jaccard" else X
    found = LSHNeighbors(10, metric=metric, recall=recall, random_state=0).fit(X).kneighbors()[0]
    true = np.sort(cdist(X[:1000], X, metric))[:, [10]]
    recalls = (found[:1000] <= true + 1e-9).mean(axis=1)
    assert built
    assert recalls[:n_far].mean() >= recall - 0.03
    assert recalls[n_far + np.argsort(-true[n_far:, 0])[:80]].mean() >= recall - 0.03


def test_a_cheaper_index_is_left_to_search(monkeypatch):
    index = LSHNeighbors(random_state=0).fit(sets())._collection.segments[0].index()
    monkeypatch.setattr(_graph, "_query_steps", lambda *_: 500.0)
    assert own_neighbours(index, 11, 0.95, 0, SERIAL) is None


def test_the_index_finishes_what_the_graph_cannot(monkeypatch, built):
    monkeypatch.setattr(_graph, "_query_steps", lambda *_: 2e4)
    monkeypatch.setattr(_graph, "_HARD_WIDTH", 16)
    monkeypatch.setattr(_graph, "_BONUS", 1e-3)
    check(np.random.default_rng(0).normal(size=(N_ROWS, 64)), "euclidean", built)
    *_, cut, _ = built[0]
    assert cut < np.inf
