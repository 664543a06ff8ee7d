import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.model_selection import GridSearchCV

from sklearn_lsh import KreinMILTransformer, LSHNeighbors, MinHashTransformer
from sklearn_lsh.metrics import pairwise_distances
from tests.joint_counts import textbook_losses, word_table


def search(k=10, **parameters):
    return LSHNeighbors(k, metric="mil", random_state=0, **parameters)


def wide_table():
    X = sparse.csr_matrix(word_table(400, 300, concentration=0.01))
    columns = X.indices.astype(np.int64) * 2**50
    return sparse.csr_matrix((X.data, columns, X.indptr), shape=(400, 2**62))


def scales(low, high):
    return 10.0 ** np.random.default_rng(0).uniform(low, high, (600, 1))


TABLES = {
    "two classes": lambda: word_table(900, 2),
    "twenty classes": lambda: word_table(900, 20),
    "float32": lambda: word_table(300, 5).astype(np.float32),
    "sparse": lambda: sparse.csr_matrix(word_table(600, 12)),
    "wide": wide_table,
    "masses of every order": lambda: word_table(600, 4) * scales(-60, 60),
    "nearly equal": lambda: 1 + np.random.default_rng(0).random((600, 3)) * scales(-9, -5),
    "proportional": lambda: np.eye(3)[np.arange(600) % 3] * scales(0, 3),
    "mostly empty": lambda: word_table(300, 3) * (np.arange(300) % 9 == 8)[:, None],
    "few rows": lambda: word_table(24, 3),
}


@pytest.mark.parametrize("name", TABLES)
def test_the_exact_search_equals_a_full_scan(name):
    table = TABLES[name]()
    X, queries = table[: table.shape[0] * 3 // 4], table[::3]
    index = search().fit(X)
    assert index.algorithm_ == "exact"
    losses = pairwise_distances(queries, X, metric="mil")
    order = np.argsort(losses, axis=1, kind="stable")
    for k in (1, 10, X.shape[0]):
        distances, rows = index.kneighbors(queries, k)
        assert_array_equal(rows, order[:, :k])
        assert_array_equal(distances, np.take_along_axis(losses, rows, axis=1))
    for radius in (0.0, np.quantile(losses, 0.3, method="lower"), np.inf):
        for found, own, ranking in zip(
            index.radius_neighbors(queries, radius)[1], losses, order, strict=True
        ):
            assert_array_equal(found, ranking[own[ranking] <= radius * (1 + 1e-14)])


def test_the_bound_spares_nearly_every_row():
    X = word_table(4000, 8)
    assert search().fit(X).search_stats(X[:200]).candidates < 0.01 * len(X)


def test_a_row_may_repeat_very_often():
    X = np.vstack([np.tile([1.0, 0.0], (30_000, 1)), [[1, 5]]])
    assert_array_equal(search(2).fit(X).kneighbors()[1][[0, 5, -1]], [[1, 2], [0, 1], [0, 1]])


@pytest.mark.parametrize("total", [None, 1e6])
def test_the_total_is_frozen_and_shared_with_the_hasher(total):
    X, heavy = word_table(200, 4), 1000 * word_table(5, 4, seed=1)
    index = search(hasher=KreinMILTransformer(), metric_params={"total": total}).fit(X)
    assert index.hasher_.total_ == (total or X.sum())
    distances, rows = index.kneighbors(heavy)
    expected = np.take_along_axis(textbook_losses(heavy, X, total), rows, axis=1)
    assert_allclose(distances, expected, atol=1e-10)


@pytest.mark.parametrize("recall", [0.8, 0.95])
def test_a_scan_of_ranged_sketches_reaches_the_recall_on_new_rows(recall):
    X, queries = np.split(word_table(3400, 8), [3000])
    index = search(hasher=KreinMILTransformer(), recall=recall).fit(X)
    assert index.algorithm_ == "sketch"
    for k in (10, 40):
        measured = index.set_params(n_neighbors=k).search_stats(queries)
        # A query's recall varies at most as much as one coin with that chance.
        assert measured.recall >= recall - 3 * np.sqrt(recall * (1 - recall) / len(queries))
        assert measured.candidates < 0.3 * len(X)


def test_rows_heavier_than_any_fitted_one_can_be_appended():
    light, heavy = word_table(300, 5), 1000 * (word_table(40, 5, seed=1) + 1)
    index = search(3, hasher=KreinMILTransformer(), recall=0.9).fit(light).partial_fit(heavy)
    distances, rows = index.kneighbors(heavy)
    losses = textbook_losses(heavy, np.vstack([light, heavy]), light.sum())
    assert_allclose(distances, np.take_along_axis(losses, rows, axis=1), atol=1e-10)
    assert index.search_stats(light).recall >= 0.9


def test_ranges_verify_far_fewer_rows_than_the_published_scheme():
    X = word_table(1500, 8)
    one, many = (
        search(hasher=KreinMILTransformer(n_ranges=n), recall=0.9).fit(X).search_stats(X[:100])
        for n in (1, 64)
    )
    assert many.candidates < one.candidates / 5


@pytest.mark.parametrize("plan", [{}, {"K": 3}, {"algorithm": "tables"}])
def test_a_radius_search_keeps_its_promise(plan):
    X = word_table(60, 4) + 1
    radius = np.quantile(textbook_losses(X, X), 0.05)
    index = search(radius=radius, hasher=KreinMILTransformer(), recall=0.9, **plan)
    # The promise is for each pair over the seeds; under one seed, like rows miss together.
    recalls = [index.set_params(random_state=s).fit(X).search_stats(X).recall for s in range(30)]
    assert index.expected_recall_ >= 0.9
    assert np.mean(recalls) >= 0.9 - 3 * np.std(recalls) / np.sqrt(30)


def test_given_tables_find_the_rows_that_share_a_key():
    X = word_table(300, 4)
    index = search(hasher=KreinMILTransformer(), K=5, L=3).fit(X)
    queries, rows = index.hasher_.transform_queries(X[:20]), index.hasher_.transform(X)
    agree = queries[:, None] == rows
    shared = agree.reshape(20, 300, 3, 5).all(axis=3).any(axis=2)
    assert_array_equal(index.radius_neighbors_graph(X[:20], np.inf).toarray(), shared)


def test_grid_search_over_K_L_and_the_hasher():
    grid = {"K": [1, 8], "L": [2, 12], "hasher__n_ranges": [1, 16], "hasher__tol": [0.1]}
    tuned = GridSearchCV(
        search(3, hasher=KreinMILTransformer(), recall=0.9), grid, cv=2, error_score="raise"
    ).fit(word_table(200, 4))
    scores = tuned.cv_results_["mean_test_score"]
    assert scores.min() < 0 < scores.max()
    assert tuned.best_estimator_.hasher_.n_ranges == tuned.best_params_["hasher__n_ranges"]


@pytest.mark.parametrize("n_rows", [1, 2, 5])
def test_sketches_of_tiny_tables(n_rows):
    X = word_table(n_rows, 3) + 1
    rows = search(n_rows, hasher=KreinMILTransformer()).fit(X).kneighbors(X)[1]
    assert_array_equal(np.sort(rows), np.tile(np.arange(n_rows), (n_rows, 1)))


def test_the_hasher_and_the_metric_must_suit_each_other():
    for index in (search(hasher=MinHashTransformer()), LSHNeighbors(hasher=KreinMILTransformer())):
        with pytest.raises(ValueError, match="does not suit"):
            index.fit(word_table(20, 3))
