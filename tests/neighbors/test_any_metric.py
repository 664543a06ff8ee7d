"""Inner products, Kreĭn features, the ℓp metrics and any other, against NumPy and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist

from sklearn_lsh import Deduplicator, LSHNeighbors, theory
from sklearn_lsh.index._answers import VERIFIED, Request
from tests.oracles import true_neighbours

_rng = np.random.default_rng(0)
X = _rng.normal(size=(3000, 10)) * (_rng.random((3000, 10)) < 0.5) * _rng.lognormal(size=(3000, 1))
X[[5, 2500]], X[7] = 0, X[8]


def krein(left, right, split=5):
    halves = (
        cdist(left[:, at], right[:, at], "sqeuclidean") for at in (slice(split), slice(split, None))
    )
    return np.maximum(np.subtract(*halves), 0)


def shifted(left, right, by):
    return np.abs(left - right).sum() + by


CASES = [
    ("inner_product", {}, lambda a, b: 1 - a @ b.T),
    ("krein", {}, krein),
    ("krein", {"split": 9}, lambda a, b: krein(a, b, 9)),
    ("l1", {}, lambda a, b: cdist(a, b, "cityblock")),
    ("chebyshev", {}, lambda a, b: cdist(a, b, "chebyshev")),
    ("minkowski", {"p": 3}, lambda a, b: cdist(a, b, "minkowski", p=3)),
    ("minkowski", {}, cdist),
    (
        "seuclidean",
        {"V": np.arange(1.0, 11)},
        lambda a, b: cdist(a, b, "seuclidean", V=np.arange(1.0, 11)),
    ),
    ("yule", {}, lambda a, b: cdist(a != 0, b != 0, "yule")),
]


@pytest.mark.parametrize("layout", [np.asarray, np.float32, sparse.csr_matrix])
@pytest.mark.parametrize(("metric", "params", "oracle"), CASES)
def test_the_answers_are_exact(metric, params, oracle, layout):
    values = X.astype(np.float32).astype(float)
    index = LSHNeighbors(metric=metric, metric_params=params).fit(layout(values))
    table = oracle(values[:60], values)
    for k in (1, 10, 700):
        distances, rows = index.kneighbors(layout(values[:60]), k)
        assert_allclose(distances, true_neighbours(table, k)[0], rtol=1e-9, atol=1e-12)
        assert_allclose(np.take_along_axis(table, rows, 1), distances, rtol=1e-9, atol=1e-12)
    radius = np.quantile(table, 0.01) + 1e-7
    assert_array_equal(
        index.radius_neighbors_graph(layout(values[:60]), radius).toarray(), table <= radius
    )


@pytest.mark.parametrize("scale", [1e-120, 1e120])
def test_inner_products_of_any_size(scale):
    found = LSHNeighbors(metric="inner_product").fit(X * scale).kneighbors(X[10:40] / scale)
    assert_allclose(found[0], true_neighbours(1 - X[10:40] @ X.T, 5)[0])


@pytest.mark.parametrize("rows", [X, sparse.random(3000, 10**5, 3e-5, "csr", random_state=0)])
def test_few_products_are_verified_even_where_most_rows_tie(rows):
    index = LSHNeighbors(metric="inner_product").fit(rows)
    answers = index._search(index._read(rows[10:100]), Request(5))
    assert answers.effort[:, VERIFIED].mean() < 40


def test_a_row_need_not_be_its_own_nearest():
    index = LSHNeighbors(1, metric="inner_product").fit([[1, 0], [3, 0], [2, 1]])
    assert index.kneighbors([[1, 0]])[0].item() == -2
    assert index.kneighbors(return_distance=False).ravel().tolist() == [1, 2, 1]


def test_a_function_is_searched_by_brute_force():
    index = LSHNeighbors(3, metric=shifted, metric_params={"by": 2}).fit(X[:80])
    assert index.explain().method == "Brute force"
    assert_allclose(
        index.kneighbors(X[80:90])[0], np.sort(cdist(X[80:90], X[:80], "cityblock"))[:, :3] + 2
    )
    with pytest.raises(ValueError, match="must be at least 0"):
        LSHNeighbors(metric=shifted, metric_params={"by": -1}).fit(X[:80])


def test_the_steinhaus_transform_of_the_symmetric_difference_is_jaccard():
    sets, metric = X[:200] > 0, theory.DerivedMetric("hamming").steinhaus()
    found = LSHNeighbors(metric=metric).fit(sets).kneighbors(sets[10:30])[0]
    assert_allclose(found, np.sort(np.nan_to_num(cdist(sets[10:30], sets, "jaccard")))[:, :5])


@pytest.mark.parametrize(
    ("estimator", "cause"),
    [
        (LSHNeighbors(metric="manhattan", K=3), "No hash suits"),
        (LSHNeighbors(metric="krein", metric_params={"split": 11}), "beyond n_features"),
        (LSHNeighbors(metric="minkowski", metric_params={"p": 0}), "p must"),
        (LSHNeighbors(metric="mahalanobis"), "VI"),
        (Deduplicator(metric="inner_product"), "no similarity"),
    ],
)
def test_what_cannot_be_searched_is_refused(estimator, cause):
    with pytest.raises(ValueError, match=cause):
        estimator.fit(X[:20])


@pytest.mark.parametrize(
    "rows",
    [X + 1e9, X * 1e-200, X * 1e200, X * 10.0 ** np.arange(10), np.ones_like(X), np.sign(X)],
    ids=["far off", "tiny", "huge", "unlike columns", "constant", "ties"],
)
def test_bytes_lose_no_manhattan_neighbour(rows):
    index, queries = (
        LSHNeighbors(metric="manhattan").fit(rows),
        np.vstack([rows[:30], 3 * rows[:9]]),
    )
    assert "8-bit" in index.explain().method
    assert_allclose(index.kneighbors(queries)[0], np.sort(cdist(queries, rows, "cityblock"))[:, :5])
