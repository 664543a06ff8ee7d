"""The metrics that go by SciPy's and chemistry's names."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist

from sklearn_lsh import (
    CosineLSH,
    Deduplicator,
    HellingerLSH,
    LSHNeighbors,
    MinHashTransformer,
    SetSimilarityLSH,
)
from sklearn_lsh.metrics import pairwise_distances

RNG = np.random.default_rng(0)
POINTS = 3 * RNG.normal(size=(30, 24)).repeat(30, axis=0) + RNG.normal(size=(900, 24))
POINTS = RNG.permutation(POINTS + RNG.normal(0, 5, (900, 1)))
SETS = POINTS[:50] > 0


@pytest.mark.parametrize(("name", "usual"), [("tanimoto", "jaccard"), ("l2", "euclidean")])
def test_a_synonym_is_the_same_metric(name, usual):
    assert_allclose(pairwise_distances(SETS, metric=name), cdist(SETS, SETS, usual))
    index = LSHNeighbors(metric=name).fit(SETS).merge(LSHNeighbors(metric=usual).fit(SETS))
    index.set_params(metric=usual).partial_fit(SETS)
    stored = pickle.loads(pickle.dumps(index.set_params(metric="cosine")))
    assert (index.effective_metric_, stored.effective_metric_) == (usual, usual)
    assert Deduplicator(metric="tanimoto").fit(SETS).effective_metric_ == "jaccard"


@pytest.mark.parametrize("metric", ["sqeuclidean", "correlation"])
@pytest.mark.parametrize("form", [np.asarray, np.float32, sparse.csr_matrix])
def test_distances_are_scipys(metric, form):
    X = (POINTS[:40] * (RNG.random((40, 24)) < 0.5)).astype(np.float32).astype(float)
    found = pairwise_distances(form(X), X[:9], metric=metric)
    assert_allclose(found, cdist(X, X[:9], metric), rtol=1e-12, atol=1e-14)


def test_squares_of_whole_numbers_are_whole():
    index = LSHNeighbors(metric="sqeuclidean").fit([[0, 0], [1, 1], [2, 1]])
    assert index.radius_neighbors([[0, 0]], 2)[0][0].tolist() == [0, 2]


def test_correlation_of_constant_huge_and_shifted_rows():
    base = np.array([1.0, 2.0, 4.0])
    X = np.array([base, base * 4e307, base * 1e-310, base + 2.0**50, -base, [0.1] * 3, [0.0] * 3])
    before, found = X.copy(), pairwise_distances(X, metric="correlation")
    assert_allclose(found[0], [0, 0, 0, 0, 2, 1, 1], atol=1e-12)
    assert found[5, 6] == 0
    assert_array_equal(X, before)
    with pytest.raises(ValueError, match="metric='cosine'"):
        LSHNeighbors(metric="correlation").fit(sparse.csr_matrix((3, 2**31 - 1)))


@pytest.mark.parametrize("metric", ["sqeuclidean", "correlation"])
@pytest.mark.parametrize("algorithm", ["exact", "tables", "sketch"])
@pytest.mark.parametrize("by_radius", [False, True])
def test_every_algorithm_reaches_the_recall(metric, algorithm, by_radius):
    true = cdist(POINTS[800:], POINTS[:800], metric)
    radius = np.quantile(true, 0.01) if by_radius else None
    index = LSHNeighbors(radius=radius, metric=metric, algorithm=algorithm, random_state=0)
    graph = index.fit(POINTS[:800]).transform(POINTS[800:]).tocoo()
    assert_allclose(graph.data, true[graph.row, graph.col], rtol=1e-9)
    wanted = true <= (radius or np.sort(true)[:, 5:6])
    assert (
        wanted[graph.row, graph.col].sum() >= (1 if algorithm == "exact" else 0.93) * wanted.sum()
    )


@pytest.mark.parametrize(
    ("hasher", "metric", "named"),
    [
        (HellingerLSH(), "jaccard", "suits 'hellinger', 'jensenshannon', 'gjs', 'triangular'"),
        (CosineLSH(), "l2", "suits 'cosine', 'correlation'"),
        (MinHashTransformer(), "hamming", "suits 'jaccard', 'dice', 'sokalsneath'"),
        (MinHashTransformer(weighted=True), "jaccard", "suits 'weighted_jaccard'"),
        (SetSimilarityLSH(similarity=(1, 0.5, 0, 2)), "jaccard", "suits 'rational'"),
    ],
)
def test_a_hasher_under_the_wrong_metric_names_its_own(hasher, metric, named):
    with pytest.raises(ValueError, match=named):
        LSHNeighbors(metric=metric, hasher=hasher).fit(SETS)
