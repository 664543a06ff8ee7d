"""Prefix filtering with L2 norms, against a full table of distances."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.neighbors import NearestNeighbors

from sklearn_lsh import LSHNeighbors
from sklearn_lsh.index._answers import VERIFIED, Request
from sklearn_lsh.index._index import ExactSearch
from sklearn_lsh.index.exact._inner_products import InnerProductSearch
from sklearn_lsh.index.exact.l2_prefix._scoring import LONGEST
from sklearn_lsh.index.exact.l2_prefix._search import L2PrefixSearch
from sklearn_lsh.index.exact.l2_prefix._suffix_lists import BUNDLE
from sklearn_lsh.index.exact.max_score._search import MaxScoreSearch
from sklearn_lsh.metrics._divergences import Hellinger, JensenShannon, Triangular
from sklearn_lsh.metrics._vectors import Cosine, Euclidean
from tests.index.sparse_rows import VALUES, check_exact, documents, prepared


def names(n_rows, size=9, width=8000):
    """Give rows like the TF-IDF of 3-grams, in families that share most of their columns."""
    rng = np.random.default_rng(0)
    columns = width ** rng.random((n_rows // 20, size))
    columns = columns[rng.integers(len(columns), size=n_rows)]
    columns = np.where(rng.random(columns.shape) < 0.2, width ** rng.random(columns.shape), columns)
    columns, starts = columns.astype(int).ravel(), size * np.arange(n_rows + 1)
    X = sparse.csr_matrix((np.log(columns + 1.0), columns, starts), shape=(n_rows, width))
    X.sum_duplicates()
    return X


def chosen(metric, X):
    return type(ExactSearch(metric, prepared(metric, X)).method(Request(1)))


@pytest.mark.parametrize(
    ("metric", "values"),
    [
        *[(Cosine(), values) for values in VALUES],
        (Hellinger(), "counts"),
        (JensenShannon(), "of any size"),
        (Triangular(), "counts"),
    ],
    ids=lambda given: given if isinstance(given, str) else type(given).__name__,
)
@pytest.mark.parametrize("n_rows", [300, 9000])
def test_it_equals_a_full_table(metric, values, n_rows):
    X = documents(n_rows + 30, values)
    check_exact(L2PrefixSearch, metric, X[:n_rows], X[-40:])


@pytest.mark.parametrize("metric", [Cosine(), Hellinger()], ids=lambda m: type(m).__name__)
@pytest.mark.parametrize("size", [2, 9, 40])
def test_the_prefixes_alone_answer_near_queries(metric, size, monkeypatch):
    monkeypatch.setattr(MaxScoreSearch, "search", None)
    X = names(6000, size)
    X = X[X.max(axis=1).toarray().ravel() > 6]
    check_exact(L2PrefixSearch, metric, X[:-40], X[-60:-40], ks=(1, 3))


@pytest.mark.parametrize("n_rows", [1, BUNDLE - 1, BUNDLE, BUNDLE + 1, 3 * BUNDLE + 5])
def test_lists_that_start_and_end_anywhere_in_a_bundle(n_rows):
    rng = np.random.default_rng(n_rows)
    X = sparse.csr_matrix(rng.random((n_rows + 9, 7)) ** 3 * (rng.random((n_rows + 9, 7)) < 0.9))
    check_exact(L2PrefixSearch, Cosine(), X[:n_rows], X, ks=(1, min(n_rows, 5)))


def test_rows_and_queries_around_the_longest():
    rng = np.random.default_rng(0)
    sizes = np.repeat([LONGEST - 1, LONGEST, LONGEST + 1, 20 * LONGEST], 6)
    long = np.where(np.arange(20_000) < sizes[:, None], rng.uniform(0.5, 1, (24, 20_000)), 0)
    X = sparse.vstack([documents(3000), long[:, ::-1]], format="csr")
    check_exact(L2PrefixSearch, Cosine(), X[::2], X[-24:], ks=(1, 4))


def test_ties_in_a_few_common_columns():
    rng = np.random.default_rng(0)
    X = sparse.csr_matrix(np.hstack([np.eye(n)[rng.integers(n, size=20_000)] for n in (2, 3, 5)]))
    check_exact(L2PrefixSearch, Cosine(), X, X[:8], ks=(1, 700))


def test_a_query_that_shares_nothing_verifies_only_the_first_rows():
    X = sparse.hstack([names(2000), sparse.csr_matrix((2000, 1))], format="csr")
    unseen = sparse.csr_matrix(([1.0], [X.shape[1] - 1], [0, 1]), (1, X.shape[1]))
    search = L2PrefixSearch(Cosine(), prepared(Cosine(), X))
    answers = search.search(prepared(Cosine(), unseen), Request(4))
    assert answers.pairs.rows.tolist() == [0, 1, 2, 3]
    assert answers.effort[0, VERIFIED] == 4


def test_it_is_chosen_only_where_its_bounds_are_tight():
    X = names(60_000)
    assert chosen(Cosine(), X) is L2PrefixSearch
    assert chosen(Euclidean(), X) is MaxScoreSearch
    assert chosen(Cosine(), X[:2000]) is InnerProductSearch
    assert chosen(Cosine(), X[:20_000]) is MaxScoreSearch
    assert chosen(Cosine(), names(50_000, size=40)) is MaxScoreSearch
    columns = np.random.default_rng(0).integers(30, size=(50_000, 8)) + 30 * np.arange(8)
    one_hot = sparse.csr_matrix((np.ones(400_000), columns.ravel(), 8 * np.arange(50_001)))
    assert L2PrefixSearch.suits(Cosine(), prepared(Cosine(), one_hot))
    assert chosen(Cosine(), one_hot) is MaxScoreSearch


def test_the_estimator_agrees_with_scikit_learn_on_any_threads_and_when_stored():
    X = names(60_200)
    rows, queries = X[:60_000], X[60_000:]
    index = LSHNeighbors(7, metric="cosine", recall=1.0).fit(rows)
    distances, found = index.kneighbors(queries)
    true, _ = NearestNeighbors(n_neighbors=7, metric="cosine").fit(rows).kneighbors(queries)
    assert_allclose(distances, true, atol=1e-12)
    stored = pickle.loads(pickle.dumps(index)).set_params(n_jobs=2)
    assert_array_equal(stored.kneighbors(queries)[1], found)
