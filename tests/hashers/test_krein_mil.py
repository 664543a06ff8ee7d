import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

from sklearn_lsh import KreinMILTransformer
from tests.joint_counts import textbook_losses, word_table

TABLE = word_table(60, 6)


def products(krein, X):
    return krein.embed(X, side="left") @ krein.embed(X, side="right").T


def scaled_error(krein, X):
    X = X[X.any(axis=1)]
    masses = X.sum(axis=1) / krein.total_
    errors = products(krein, X) - textbook_losses(X, X, krein.total_)
    return np.abs(errors / np.sqrt(np.outer(masses, masses))).max()


def assert_collides_at(krein, queries, rows, chances):
    seen = (krein.transform_queries(queries)[:, None] == krein.transform(rows)).sum(axis=2)
    least, most = stats.binom.interval(1 - 1e-6, krein.n_hashes, chances)
    assert ((least <= seen) & (seen <= most)).all()


@pytest.mark.parametrize("tol", [0.1, 1e-3, 1e-7])
@pytest.mark.parametrize("X", [TABLE, TABLE[:, :2], np.eye(4), np.array([[1e-3, 1e3], [1e3, 1]])])
def test_inner_products_match_the_loss_within_tol(X, tol):
    krein = KreinMILTransformer(tol=tol).fit(X)
    assert scaled_error(krein, X) <= krein.error_ <= tol
    assert krein.n_frequencies_ < 64


def test_a_given_discretisation_is_obeyed_and_its_error_shown():
    coarse = KreinMILTransformer(n_frequencies=2, step=0.5).fit(TABLE)
    assert (coarse.n_frequencies_, coarse.step_) == (2, 0.5)
    assert coarse.embed(TABLE).shape == (60, 2 * 2 * 7)
    assert coarse.tol < scaled_error(coarse, TABLE) <= coarse.error_
    for name, value in [("n_frequencies", 30), ("step", 0.05)]:
        half_given = KreinMILTransformer(**{name: value}).fit(TABLE)
        assert getattr(half_given, name + "_") == value
        assert scaled_error(half_given, TABLE) <= half_given.tol


def test_features_have_the_norm_of_the_paper_and_the_storage_of_the_input():
    krein = KreinMILTransformer(tol=1e-6).fit(TABLE)
    for side in ("left", "right"):
        features = krein.embed(TABLE, side)
        expected = 4 * np.log(2) * TABLE.sum(axis=1) / TABLE.sum()
        assert_allclose((features**2).sum(axis=1), expected, rtol=1e-6)
        assert_array_equal(krein.embed(sparse.csr_matrix(TABLE), side).toarray(), features)


def test_one_range_collides_at_the_angles_of_the_published_scheme():
    X = np.array([[30, 0], [5, 15], [0, 40], [1, 0], [0, 0]])
    krein = KreinMILTransformer(2**15, n_ranges=1, random_state=0).fit(X)
    left, right = krein.embed(X), krein.embed(X, side="right")
    norms = (left**2).sum(axis=1, keepdims=True)
    padding = np.sqrt(norms.max() - norms)
    queries, rows = np.hstack([-left, padding, 0 * norms]), np.hstack([right, 0 * norms, padding])
    chances = 1 - np.arccos(queries @ rows.T / norms.max()) / np.pi
    assert chances.min() < 0.4
    assert_allclose(krein.collision_probability(X), chances, atol=1e-12)
    assert_collides_at(krein, X, X, chances)


def test_within_a_range_a_smaller_loss_collides_more_often():
    X = np.array([[50 - i, i] for i in range(0, 51, 10)] + [[5000, 1]])
    chances = KreinMILTransformer().fit(X).collision_probability(X[:1], X[:-1])[0]
    assert chances[0] == pytest.approx(0.5, abs=1e-4)
    assert (np.diff(chances) < -0.005).all()
    drowned = KreinMILTransformer(n_ranges=1).fit(X).collision_probability(X[:1], X[:-1])
    assert np.ptp(chances) > 50 * np.ptp(drowned)


@pytest.mark.parametrize("n_ranges", [1, 64])
def test_rows_and_queries_heavier_than_any_fitted_one_keep_their_signal(n_ranges):
    krein = KreinMILTransformer(2**14, n_ranges=n_ranges, random_state=0).fit([[3, 1], [1, 9]])
    X = np.array([[700, 0], [0, 700], [35, 5], [3, 1]])
    chances = krein.collision_probability(X)
    assert chances[0, 1] < 0.42
    assert_collides_at(krein, X, X, chances)


def test_sparse_tables_may_have_any_number_of_classes():
    X = sparse.csr_matrix(([5, 5, 1, 4], [7, 2**61, 7, 2**61], [0, 1, 2, 4]), shape=(3, 2**62))
    krein = KreinMILTransformer(2**13, random_state=0).fit(X)
    narrow = [[5, 0], [0, 5], [1, 4]]
    assert_collides_at(krein, X, X, KreinMILTransformer().fit(narrow).collision_probability(narrow))
    with pytest.raises(ValueError, match="drop the empty columns"):
        krein.embed(X)


def test_more_hashes_leave_the_first_ones_as_they_are():
    short, long = (KreinMILTransformer(n, random_state=0).fit_transform(TABLE) for n in (70, 3000))
    assert_array_equal(short, long[:, :70])


def test_bad_input_is_refused():
    bad = {"n_frequencies": [0, "many"], "step": [0, np.nan], "tol": [0, 2], "n_ranges": [0, 1.5]}
    for name, values in bad.items():
        for value in values:
            with pytest.raises(ValueError, match=name):
                KreinMILTransformer(**{name: value}).fit(TABLE)
    with pytest.raises(ValueError, match="Negative values"):
        KreinMILTransformer().fit(-TABLE)
    with pytest.raises(ValueError, match="at least two classes"):
        KreinMILTransformer().fit(TABLE[:, :1])
    with pytest.raises(ValueError, match="side"):
        KreinMILTransformer().fit(TABLE).embed(TABLE, side="both")
