"""What the planner chooses with nothing forced or patched, and that the choice keeps the recall."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.feature_extraction.text import HashingVectorizer
from sklearn.metrics.pairwise import cosine_distances

from sklearn_lsh import Deduplicator, LSHNeighbors, MinHashTransformer
from tests import hard_data
from tests.oracles import true_distances

N_ROWS = 30_000


@functools.cache
def vectors():
    rng = np.random.default_rng(0)
    return (hard_data.draw(N_ROWS + 300, rng) @ rng.normal(size=(8, 128))).astype(np.float32)


@functools.cache
def documents():
    """Sets of 400 elements among 20,000, in families of 40 that differ in a few."""
    rng = np.random.default_rng(0)
    columns = rng.integers(20_000, size=(N_ROWS // 40, 400))[rng.integers(750, size=N_ROWS + 300)]
    columns[:, :25] = rng.integers(20_000, size=(len(columns), 25))
    starts = np.arange(len(columns) + 1) * 400
    return sparse.csr_matrix((np.ones(columns.size), columns.ravel(), starts)) != 0


def few_words(n_rows, signed=False):
    words = np.random.default_rng(0).integers(20 * n_rows, size=(n_rows, 5))
    return HashingVectorizer(alternate_sign=signed).transform(" w".join(map(str, w)) for w in words)


@pytest.mark.parametrize(
    ("rows", "options", "method"),
    [
        (lambda: vectors()[:500], {"metric": "cosine"}, "inner products"),
        (vectors, {"metric": "cosine"}, "IVF-RaBitQ"),
        (vectors, {"metric": "cosine", "recall": 1.0}, "inner products"),
        (vectors, {"metric": "canberra"}, "Brute force"),
        (lambda: vectors()[:10_000] ** 2, {"metric": "weighted_jaccard"}, "binary codes"),
        (lambda: documents()[:500], {}, "ScanCount"),
        (documents, {"radius": 0.15}, "LSH tables"),
        (lambda: few_words(20_000), {"metric": "cosine"}, "MaxScore"),
        (lambda: few_words(60_000), {"metric": "cosine"}, "L2AP"),
        (
            lambda: MinHashTransformer(n_bits=2, random_state=0).fit_transform(documents()[:5000]),
            {"metric": "hamming", "recall": 1.0},
            "Bitmap",
        ),
    ],
)
def test_the_method_suits_the_job(rows, options, method):
    told = LSHNeighbors(random_state=0, **options).fit(rows()).explain()
    assert method in told.method
    assert told.method.startswith(next(iter(told.bids)))
    assert list(told.bids.values()) == sorted(told.bids.values())
    assert all(name in repr(told) for name in told.bids)


@pytest.mark.parametrize("recall", [0.8, 0.95, 0.99])
def test_an_approximate_default_gets_the_recall_for_any_k(recall):
    rows, queries = vectors()[:N_ROWS], vectors()[N_ROWS:]
    index = LSHNeighbors(5, metric="euclidean", recall=recall, random_state=0).fit(rows)
    assert index.algorithm_ == "sketch"
    true = np.sort(cdist(queries, rows))
    for k in (1, 5, 30, 300):
        found = (index.kneighbors(queries, k)[0] <= true[:, [k - 1]] * (1 + 1e-6)).mean(axis=1)
        assert found.mean() >= recall - 3 * found.std() / np.sqrt(len(found)), k
        assert k > 30 or index.search_stats(queries).fallback == 0


def test_the_graph_outbids_exact_queries_and_keeps_the_recall():
    rows = hard_data.shown("jaccard", hard_data.draw(N_ROWS, np.random.default_rng(0)))
    index = LSHNeighbors(10, random_state=0).fit(rows)
    assert "NN-descent" in index.explain().graph_method
    assert (index.algorithm_, index.expected_recall_) == ("exact", 0.95)
    assert LSHNeighbors(10, recall=1.0).fit(rows).expected_recall_ == 1
    true = np.sort(true_distances(sparse.csr_matrix(rows[::60]), sparse.csr_matrix(rows)))[:, [10]]
    assert 0.94 < (index.kneighbors()[0][::60] <= true + 1e-12).mean() < 1
    assert "One query for each row" in index.set_params(recall=1.0).explain().graph_method


def test_a_deduplicator_explains_itself():
    found = Deduplicator(K=4, L=8, random_state=0).fit(documents()[:300])
    assert found.explain().method.endswith("(K=4, L=8)")


@pytest.mark.parametrize("n_rows", [10_000, 60_000])
def test_rows_that_share_nothing_are_not_verified_whatever_their_signs(n_rows):
    X = few_words(n_rows, signed=True)
    index = LSHNeighbors(10, metric="cosine").fit(X)
    true = cosine_distances(X[:100], X)
    assert_allclose(index.kneighbors(X[:100])[0], np.sort(true)[:, :10], atol=1e-12)
    assert index.search_stats(X[:100]).candidates < 40


@pytest.mark.parametrize("radius", [0.35, 0.9, 1.0])
def test_a_radius_search_of_many_queries_at_once_loses_no_row(radius):
    rows = hard_data.shown("jaccard", hard_data.draw(5000, np.random.default_rng(0)))
    rows = sparse.csr_matrix(rows)
    graph = LSHNeighbors(radius=radius, recall=1.0).fit(rows).radius_neighbors_graph(rows[:1200])
    assert_array_equal(graph.toarray(), true_distances(rows[:1200], rows) <= radius + 1e-12)
