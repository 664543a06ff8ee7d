"""HellingerLSH, EuclideanLSH and CosineLSH."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from scipy.spatial.distance import cdist
from sklearn.exceptions import NotFittedError

from sklearn_lsh import CosineLSH, EuclideanLSH, HellingerLSH, LSHNeighbors
from sklearn_lsh._utils.rows import DenseRows
from sklearn_lsh._utils.state import blank
from sklearn_lsh.hashers.projection._gaussian import project
from tests.distributions import ORACLES, histograms

N = 40_000


def assert_rates(codes, expected):
    rates = (codes[:, None] == codes).mean(axis=2)
    errors = np.sqrt(np.multiply(expected, 1 - np.array(expected)) / codes.shape[1])
    assert (np.abs(rates - expected) <= 4.5 * errors + 1e-12).all()


@pytest.mark.parametrize(("distance", "chance"), [(2, 0.368746), (0.5, 0.800532)])
@pytest.mark.parametrize("direction", [[1, 0, 0, 0], [0.5, -0.5, 0.5, 0.5]])
def test_euclidean_collisions(direction, distance, chance):
    X = np.array([[0, 0, 0, 0], distance * np.array(direction)]) + 100
    hasher = EuclideanLSH(N, bucket_width=2, random_state=0).fit(X)
    assert_allclose(hasher.collision_probability(X)[0, 1], chance, atol=1e-6)
    assert_rates(hasher.transform(X), [[1, chance], [chance, 1]])


@pytest.mark.parametrize(
    ("hasher", "metric"),
    [(HellingerLSH(), "hellinger"), (EuclideanLSH(), "euclidean"), (CosineLSH(), "cosine")],
)
def test_rates_and_estimates(hasher, metric):
    X = histograms(8)
    hasher.set_params(n_hashes=N, random_state=0).fit(X)
    codes = hasher.transform(np.vstack([X, np.zeros((2, 40))]))
    assert_rates(codes, hasher.collision_probability(np.vstack([X, np.zeros((2, 40))])))
    assert_allclose(hasher.estimate_distance(codes[:8]), ORACLES[metric](X, X), 0.1, 1e-9)


def test_hellinger_hashes_the_roots_of_proportions():
    X = histograms(50)
    roots = np.sqrt(X / X.sum(axis=1, keepdims=True))
    expected = EuclideanLSH(random_state=3).fit_transform(roots)
    assert_array_equal(HellingerLSH(random_state=3).fit_transform(X), expected)


def test_projections_are_normal_and_uncorrelated():
    values = project(DenseRows(np.eye(2000)), 0, 600)
    assert stats.kstest(values[:, 0], "norm").pvalue > 1e-3
    assert stats.kstest(values[0], "norm").pvalue > 1e-3
    assert np.abs(np.corrcoef(values.T) - np.eye(600)).max() < 5.5 / np.sqrt(2000)


@pytest.mark.parametrize("kind", [HellingerLSH, EuclideanLSH, CosineLSH])
def test_dense_and_sparse_differ_in_under_one_code_in_a_million(kind):
    X = histograms(1000) / 7
    dense, spread = (kind(1024, random_state=0).fit_transform(x) for x in (X, sparse.csr_matrix(X)))
    assert_array_equal(dense, spread)


@pytest.mark.parametrize("kind", [HellingerLSH, EuclideanLSH, CosineLSH])
def test_wide_rows_need_no_matrix(kind):
    X = sparse.csr_matrix(([3.0, 1, 2], [5, 2**61, 5], [0, 2, 3]), shape=(2, 2**62))
    hasher = kind(N, random_state=0).fit(X)
    assert_rates(hasher.transform(X), hasher.collision_probability(X))
    tracemalloc.start()
    hasher.transform(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7


def test_the_automatic_width_follows_the_nearest_rows():
    X = np.random.RandomState(0).randn(300, 5)
    nearest = np.median(np.sort(cdist(X, X))[:, 1])
    assert_allclose(EuclideanLSH().fit(1e6 * X).bucket_width_, 3e6 * nearest, rtol=0.2)
    assert EuclideanLSH().fit(np.ones((4, 2))).bucket_width_ == 1


@pytest.mark.parametrize("width", [0, -1, np.inf, np.nan, "wide", True])
def test_a_bad_width_is_refused(width):
    with pytest.raises(ValueError, match="bucket_width must be"):
        HellingerLSH(bucket_width=width).fit([[1, 2]])


@pytest.mark.parametrize("n_features", [1, 40, 300])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix])
def test_centered_simhash_follows_its_angles(layout, n_features):
    X = np.random.RandomState(0).randn(6, n_features) + 3
    X[1], X[2] = X[0] + np.eye(n_features)[0], X[0] + 0.1
    sketch = EuclideanLSH(N, algorithm="centered_simhash", random_state=0).fit(layout(X))
    moved = np.column_stack([X - (0 if sketch.centre_ is None else X.mean(0)), [sketch.lift_] * 6])
    expected = 1 - np.arccos(np.clip(1 - cdist(moved, moved, "cosine"), -1, 1)) / np.pi
    np.fill_diagonal(expected, 1)
    assert_allclose(sketch.collision_probability(X), expected, atol=1e-6)
    assert_rates(sketch.transform(X), expected)


SPACES = [(HellingerLSH, "hellinger"), (EuclideanLSH, "euclidean"), (CosineLSH, "cosine")]
#: The codes that the class of format 1 gave for the stored state below.
CODES = {"hellinger": [255, 244], "euclidean": [255, 242], "cosine": [255, 230]}


@pytest.mark.parametrize(("kind", "metric"), SPACES)
def test_a_plan_scans_the_public_centered_simhash(kind, metric):
    X = histograms(300)
    default, named = (
        LSHNeighbors(metric=metric, algorithm="sketch", hasher=hasher, random_state=0).fit(X)
        for hasher in (None, kind(algorithm="centered_simhash"))
    )
    assert type(default.hasher_) is kind
    assert default.hasher_.get_params() == named.hasher_.get_params()
    assert_array_equal(default.kneighbors(), named.kneighbors())


@pytest.mark.parametrize("kind", [HellingerLSH, EuclideanLSH, CosineLSH])
@pytest.mark.parametrize("step", [1, -1])
def test_another_algorithm_needs_another_fit(kind, step):
    X, (first, second) = histograms(20), ("classic", "centered_simhash")[::step]
    hasher = kind(algorithm=first, random_state=0).fit(X).set_params(algorithm=second)
    with pytest.raises(NotFittedError):
        hasher.transform(X)
    fresh = kind(algorithm=second, random_state=0).fit(X)
    np.testing.assert_equal(vars(hasher.fit(X)), vars(fresh))


@pytest.mark.parametrize(("kind", "space"), SPACES)
def test_a_sign_sketch_of_format_1_loads_as_a_public_hasher(kind, space):
    class Stored:
        def __reduce__(self):
            parameters = {"n_hashes": 16, "space": space, "encode": "packed", "random_state": 5}
            fitted = {"n_features_in_": 3, "_seed": 5, "centre_": np.full(3, 0.5), "lift_": 0.25}
            state = {"version": 1, "parameters": parameters, "fitted": fitted, "other": {}}
            return blank, ("SignSketch",), state

    loaded = pickle.loads(pickle.dumps(Stored()))
    assert type(loaded) is kind
    assert loaded.algorithm == "centered_simhash"
    assert loaded.transform([[1, 2, 0]]).tolist() == [CODES[space]]
