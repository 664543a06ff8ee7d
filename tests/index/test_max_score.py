"""The search over posting lists, against a full table of distances."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.spatial.distance import cdist

from sklearn_lsh import LSHNeighbors
from sklearn_lsh.index._answers import VERIFIED, Request
from sklearn_lsh.index.exact.max_score._blocked_lists import TILE
from sklearn_lsh.index.exact.max_score._search import MaxScoreSearch
from sklearn_lsh.metrics._divergences import Hellinger, JensenShannon, Triangular
from sklearn_lsh.metrics._sets import Jaccard, Rational
from sklearn_lsh.metrics._squared_euclidean import SquaredEuclidean
from sklearn_lsh.metrics._vectors import Cosine, Euclidean
from tests.index.sparse_rows import VALUES, check_exact, documents, prepared


@pytest.mark.parametrize(
    ("metric", "values"),
    [
        (Jaccard(), "ones"),
        (Rational("dice"), "ones"),
        *[(Cosine(), values) for values in VALUES],
        *[(Euclidean(), values) for values in ("counts", "signed", "of any size")],
        (SquaredEuclidean(), "weights"),
        (Hellinger(), "counts"),
        (JensenShannon(), "of any size"),
        (Triangular(), "counts"),
    ],
    ids=lambda given: given if isinstance(given, str) else type(given).__name__,
)
@pytest.mark.parametrize("n_rows", [300, 2 * TILE + 77])
def test_it_equals_a_full_table(metric, values, n_rows):
    X = documents(n_rows + 12, values)
    check_exact(MaxScoreSearch, metric, X[:n_rows], X[-20:])


@pytest.mark.parametrize(
    "metric", [Jaccard(), Cosine(), Euclidean()], ids=lambda m: type(m).__name__
)
def test_rows_that_are_very_long_or_nearly_equal(metric):
    rng = np.random.default_rng(0)
    forms = np.hstack([rng.normal(1e4, 1, (4000, 1)), np.eye(40)[rng.integers(40, size=4000)]])
    forms = sparse.hstack([forms, sparse.csr_matrix((4000, 5000 - 41))])
    densities = np.tile([0.3, 0.35, 0.9], 2)[:, None]
    long = rng.random((6, 5000)) * (rng.random((6, 5000)) < densities)
    X = sparse.vstack([forms, long], format="csr")
    check_exact(MaxScoreSearch, metric, X, X[-10:], ks=(2, 5))


def test_lengths_that_cannot_be_squared():
    X = documents(300, width=100)
    check_exact(
        MaxScoreSearch,
        Euclidean(),
        X,
        sparse.vstack([X[:4] * 1e200, X[:4] * 1e-200], format="csr"),
        (3,),
    )
    check_exact(
        MaxScoreSearch,
        Euclidean(),
        X * 1e200,
        sparse.vstack([X[:4] * 1e200, X[:4]], format="csr"),
        (3,),
    )


@pytest.mark.parametrize("metric", ["cosine", "euclidean"])
def test_the_estimator_agrees_with_scipy(metric):
    X = documents(14_000, width=300, mean_size=12)
    X = X[np.diff(X.indptr) > 0]
    assert MaxScoreSearch.suits(Cosine(), prepared(Cosine(), X))
    found, _ = LSHNeighbors(7, metric=metric, recall=1.0).fit(X).kneighbors(X[:40])
    true = np.sort(cdist(X[:40].toarray(), X.toarray(), metric))[:, :7]
    assert_allclose(found, true, atol=1e-12)


def test_a_query_that_shares_nothing_verifies_only_the_first_rows():
    X = documents(5000)
    unseen = sparse.csr_matrix(
        ([1.0], [np.setdiff1d(np.arange(20_000), X.indices)[0]], [0, 1]), (1, 20_000)
    )
    search = MaxScoreSearch(Cosine(), prepared(Cosine(), X))
    answers = search.search(prepared(Cosine(), unseen), Request(4))
    assert answers.pairs.rows.tolist() == [0, 1, 2, 3]
    assert answers.effort[0, VERIFIED] == 4
