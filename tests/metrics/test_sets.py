"""The rational set distances, and searches by them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial import distance

from sklearn_lsh import Deduplicator, HammingLSH, LSHNeighbors, MinHashTransformer, SetSimilarityLSH
from sklearn_lsh.metrics import pairwise_distances
from tests.set_similarities import SETS, similarity

NAMED = ["jaccard", "dice", "sokalsneath", "rogerstanimoto"]
RATIONAL = [
    {"similarity": (1, 0.25, 0.5, 2)},
    {"similarity": (1, 4, 0, 1), "alpha": 0.5},
    {"similarity": (0, 1, 0, 1)},
    {"similarity": (3, 0, 0, 1), "alpha": 0.3},
    {"similarity": (0, 0, 1, 2)},
]
#: All pairs are at 0, so only the exact search can find them all.
CONSTANT = [{"similarity": (1, 1, 2, 2)}, {"similarity": (1, 0, 0, 0)}]


def over_metrics(rational):
    cases = [(name, {}) for name in NAMED[1:]] + [("rational", params) for params in rational]
    return pytest.mark.parametrize(("metric", "params"), cases)


def clustered():
    """Give noisy copies of sets of many sizes, with empty and full ones."""
    rng = np.random.default_rng(0)
    centres = rng.random((60, 64)) < rng.uniform(0.05, 0.9, (60, 1))
    noisy = np.repeat(centres, 10, axis=0) ^ (rng.random((600, 64)) < 0.03)
    noisy[[3, 500]], noisy[[7, 550]] = False, True
    return rng.permutation(noisy) * rng.integers(1, 4, (600, 64))


X = clustered()


@pytest.mark.parametrize("metric", NAMED)
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix])
def test_named_metrics_match_scipy(metric, container):
    rows = X[X.any(axis=1)][:80]
    expected = distance.cdist(rows != 0, rows != 0, metric)
    assert_allclose(pairwise_distances(container(rows), metric=metric), expected, atol=1e-15)


@pytest.mark.parametrize("metric", NAMED[:3])
def test_empty_rows_are_at_0_from_each_other_and_at_1_from_the_rest(metric):
    assert_array_equal(pairwise_distances([[0, 0]], [[0, 0], [0, 5]], metric=metric), [[0, 1]])


@pytest.mark.parametrize("params", RATIONAL + CONSTANT)
def test_rational_distances_follow_the_definition(params):
    expected = 1 - similarity(SETS, params["similarity"], params.get("alpha", 1))
    assert_allclose(pairwise_distances(SETS, metric="rational", **params), expected, atol=1e-12)


@pytest.mark.parametrize("scale", [1e-300, 1e308])
def test_only_the_ratios_of_the_weights_matter(scale):
    found = pairwise_distances(SETS, metric="rational", similarity=np.array([1, 1, 0, 1]) * scale)
    assert_allclose(found, distance.cdist(SETS, SETS, "hamming"))


@over_metrics(RATIONAL + CONSTANT)
def test_the_exact_search_is_brute_force(metric, params):
    true = pairwise_distances(X, metric=metric, **params)
    index = LSHNeighbors(12, metric=metric, metric_params=params, algorithm="exact").fit(X)
    distances, indices = index.kneighbors(X)
    assert_array_equal(distances, np.sort(true)[:, :12])
    assert_array_equal(indices, np.argsort(true, kind="stable")[:, :12])
    for radius in np.quantile(true, [0, 0.01, 0.2, 1], method="nearest"):
        graph = index.radius_neighbors_graph(X[:100], radius)
        assert_array_equal(graph.toarray(), true[:100] <= radius)


@over_metrics(RATIONAL)
@pytest.mark.parametrize("algorithm", ["tables", "sketch"])
def test_hashed_searches_reach_their_recall(metric, params, algorithm):
    true = pairwise_distances(X, metric=metric, **params)
    np.fill_diagonal(true, np.inf)
    radius = min(np.quantile(true, 0.01, method="nearest"), 0.4)
    options = {"metric": metric, "metric_params": params, "algorithm": algorithm}
    index = LSHNeighbors(radius=radius, recall=0.9, random_state=0, **options).fit(X)
    found = index.radius_neighbors_graph().toarray() > 0
    assert index.algorithm_ == algorithm
    assert (true[found] <= radius).all()
    assert found.sum() >= 0.9 * (true <= radius).sum()


@pytest.mark.parametrize("metric", NAMED[1:])
def test_deduplicator_finds_the_pairs_at_the_threshold(metric):
    rows = X[X.any(axis=1)]
    true = 1 - distance.cdist(rows != 0, rows != 0, metric)
    i, j, similarities = Deduplicator(0.8, metric=metric, recall=1.0).fit(rows).pairs()
    assert_array_equal([i, j], np.nonzero(np.triu(true >= 0.8 - 1e-12, 1)))
    assert_allclose(similarities, true[i, j])


def test_one_column_among_2_to_the_62_is_a_distance():
    rows = sparse.csr_matrix((np.ones(4), [5, 5, 5, 2**61], [0, 1, 2, 4]), shape=(3, 2**62))
    index = LSHNeighbors(radius=0, metric="rogerstanimoto").fit(rows)
    assert_array_equal(index.radius_neighbors(rows[:1])[1][0], [0, 1])
    assert_allclose(index.kneighbors(rows[:1], 3)[0], [[0, 0, 2.0**-61]])


@pytest.mark.parametrize(
    ("metric", "hasher", "suits"),
    [
        ("dice", MinHashTransformer(), True),
        ("dice", SetSimilarityLSH(similarity="anderberg"), True),
        ("rogerstanimoto", HammingLSH(), True),
        ("hamming", SetSimilarityLSH(similarity="rogerstanimoto"), True),
        ("rogerstanimoto", MinHashTransformer(), False),
        ("jaccard", SetSimilarityLSH(similarity=(2, 1, 0, 2)), False),
    ],
)
def test_a_hasher_suits_the_metrics_that_rise_with_its_own(metric, hasher, suits):
    index = LSHNeighbors(radius=0.3, metric=metric, hasher=hasher, random_state=0)
    if suits:
        found = index.fit(X).radius_neighbors_graph(X[:100])
        assert found.nnz >= 0.95 * (pairwise_distances(X[:100], X, metric) <= 0.3).sum()
    else:
        with pytest.raises(ValueError, match="does not suit"):
            index.fit(X)


@pytest.mark.parametrize(
    ("params", "cause"),
    [
        ({}, "similarity"),
        ({"similarity": "tversky"}, "'dice'"),
        ({"similarity": (1, 0, 1)}, "four numbers"),
        ({"similarity": (1, -1, 0, 1)}, "-1"),
        ({"similarity": (1, np.nan, 0, 1)}, "nan"),
        ({"similarity": (1, 0, 2, 1)}, "z' >= z"),
        ({"similarity": (0, 0, 0, 0)}, "above 0"),
        ({"similarity": "dice", "alpha": 2}, "alpha"),
    ],
)
def test_bad_parameters(params, cause):
    with pytest.raises(ValueError, match=cause):
        pairwise_distances(SETS, metric="rational", **params)
