"""Requests past the stated limits fail before they take memory."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from sklearn_lsh import Deduplicator, LSHNeighbors, MinHashTransformer
from sklearn_lsh.index import _index

SAME = sparse.csr_matrix(np.ones((140_000, 1)))
FEW = SAME[:50_000]


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: MinHashTransformer(2**24 + 1).fit(FEW), "n_hashes"),
        (lambda: MinHashTransformer(2**24).fit_transform(FEW), "n_hashes"),
        (lambda: LSHNeighbors(K=1000, L=1000).fit(FEW), r"K \* L"),
        (lambda: LSHNeighbors(K=1, L=2**16).fit(SAME), "Lower L"),
        (lambda: LSHNeighbors(K=1, L=2**16).fit(SAME[:1]).partial_fit(SAME), "Lower L"),
        (lambda: LSHNeighbors(recall=1.0).fit(FEW).kneighbors(n_neighbors=40_000), "n_neighbors"),
        (lambda: LSHNeighbors(recall=1.0).fit(FEW).radius_neighbors(radius=0.5), "radius"),
        (lambda: Deduplicator().fit(FEW).pairs(), "labels_"),
    ],
)
def test_a_limit_names_its_parameter(call, named):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=named):
            call()
        assert tracemalloc.get_traced_memory()[1] < 2**28
    finally:
        tracemalloc.stop()


def test_an_answer_that_the_sample_misses_is_stopped_as_it_grows(monkeypatch):
    monkeypatch.setattr(_index, "MAX_PAIRS", 3000)
    X = sparse.vstack([sparse.eye(2000), sparse.eye(2000).tocsr()[[0] * 40]])
    with pytest.raises(ValueError, match=r"pairs or more.*radius"):
        LSHNeighbors(radius=0).fit_transform(X)
    assert LSHNeighbors(radius=0).fit_transform(X.tocsr()[:2000]).nnz == 2000


@pytest.mark.parametrize("algorithm", ["auto", "sketch", "tables"])
def test_planning_for_very_many_neighbours_takes_little_memory(algorithm):
    X = np.random.default_rng(0).normal(size=(30_000, 16))
    LSHNeighbors(metric="euclidean", algorithm=algorithm).fit(X[:3000])  # Compiles.
    tracemalloc.start()
    try:
        index = LSHNeighbors(5000, metric="euclidean", algorithm=algorithm, random_state=0).fit(X)
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()
    true = np.sort(np.linalg.norm(X - X[0], axis=1))[:5000]
    np.testing.assert_allclose(index.kneighbors(X[:1])[0][0], true)


def test_a_graph_with_too_many_neighbours_is_refused_at_once():
    X = np.random.default_rng(0).normal(size=(50_000, 16))
    with pytest.raises(ValueError, match="Lower n_neighbors"):
        LSHNeighbors(40_000, metric="euclidean").fit(X).kneighbors()
