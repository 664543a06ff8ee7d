"""The kernels of MinHash's three forms."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

from sklearn_lsh import MinHashTransformer, SparseHashTransformer
from sklearn_lsh._utils.mixing import STEP, mix_array, salt, stream
from sklearn_lsh.theory import s_curve
from tests.planted import agreements, assert_rate, set_pairs, weighted_pairs


def draws(seed, positions):
    return mix_array(np.array([seed]) + np.asarray(positions).astype(np.uint64) * STEP)


def one_permutation(n_hashes, seed=0):
    return MinHashTransformer(n_hashes, algorithm="one_permutation", random_state=seed)


def weighted(n_hashes, seed=0):
    return MinHashTransformer(n_hashes, weighted=True, random_state=seed)


@pytest.mark.parametrize("n_hashes", [1, 32, 33, 64, 96, 200])
@pytest.mark.parametrize("size", [1, 17, 2500])
def test_independent_codes_are_the_minima_of_their_hashes(size, n_hashes):
    X, _ = set_pairs(3, size, 0, 0)
    factors = stream(3, "factors", n_hashes) >> 32 | 1
    mixed = draws(salt(3, "elements"), X.indices) >> 32 | 1
    expected = (mixed[:, None] * factors % 2**32).reshape(3, size, -1).min(axis=1)
    assert_array_equal(MinHashTransformer(n_hashes, random_state=3).fit_transform(X), expected)


@pytest.mark.parametrize(("size", "n_hashes"), [(1, 20), (7, 64), (1300, 50), (4, 1), (5000, 64)])
def test_one_permutation_codes_are_the_first_arrivals_in_their_bins(size, n_hashes):
    X, _ = set_pairs(1, size, 0, 0)
    arrivals = [[] for _ in range(n_hashes)]
    turn = 0
    while not all(arrivals):
        for word in draws(draws(salt(3, "bins"), [turn])[0], X.indices).tolist():
            arrivals[(word >> 32) * n_hashes >> 32].append((turn << 32) + word % 2**32)
        turn += 1
    assert one_permutation(n_hashes, 3).fit_transform(X)[0].tolist() == list(map(min, arrivals))


def test_large_sets_whose_low_ranks_leave_a_bin_unfilled():
    """That happens to about one set in fifty."""
    X, _ = set_pairs(400, 1000, 0, 0)
    words = draws(draws(salt(3, "bins"), [0])[0], X.indices)
    expected = np.full((400, 16), 2**32, dtype=np.uint64)
    np.minimum.at(expected, (np.arange(400).repeat(1000), words >> 60), words % 2**32)
    assert_array_equal(one_permutation(16, 3).fit_transform(X), expected)


@pytest.mark.parametrize(
    "counts", [(1, 1, 0), (1, 1, 1), (2, 0, 7), (9, 1, 0), (0, 3, 3), (40, 30, 30), (900, 0, 2100)]
)
@pytest.mark.parametrize("n_hashes", [3, 256])
def test_one_permutation_is_unbiased_at_every_size(counts, n_hashes):
    events = agreements(one_permutation(n_hashes), *set_pairs(300, *counts))
    assert_rate(events, counts[0] / sum(counts))


@pytest.mark.parametrize("third", [2, 50])
def test_one_permutation_varies_less_than_independent_hashes(third):
    shares = agreements(one_permutation(128), *set_pairs(2000, third, third, third)).mean(axis=1)
    assert shares.var() < (1 - 4.5 * np.sqrt(2 / 2000)) * (2 / 9) / 128


@pytest.mark.parametrize(
    ("left", "right"),
    [
        ([3, 0, 1], [1, 2, 1]),
        ([1.0], [1.7]),
        ([1, 1, 1], [100, 100, 100]),
        ([5, 0], [0, 5]),
        ([0.3, 0.7], [0.3, 0.7]),
        ([1000] + [1] * 500, [1] * 501),
        (np.linspace(0, 1, 90) ** 4, np.linspace(1, 0.2, 90)),
        ([1e300, 1e-300], [4e299, 1e-200]),
    ],
)
@pytest.mark.parametrize(("n_pairs", "n_hashes"), [(3000, 2), (60, 1000)])
def test_weighted_codes_agree_with_the_weighted_similarity(left, right, n_pairs, n_hashes):
    similarity = np.minimum(left, right).sum() / np.maximum(left, right).sum()
    A, B = weighted_pairs(n_pairs, left, right)
    hasher = weighted(n_hashes)
    assert_rate(agreements(hasher, A, B), similarity)
    assert_allclose(hasher.collision_probability(A[:1], B[:1]), similarity, atol=1e-15)


@pytest.mark.parametrize("scale", [5e-324, 1e-300, 1e-9, 0.77, 1e9, 1e300, 5.9e307])
def test_weights_may_have_any_scale(scale):
    pairs = weighted_pairs(200, np.array([3, 0, 1]) * scale, np.array([1, 2, 1]) * scale)
    assert_rate(agreements(weighted(128), *pairs), 1 / 3)


def test_weighted_codes_are_independent():
    events = agreements(weighted(12), *weighted_pairs(20_000, [3, 1], [2, 2.5]))
    chance = 3 / 5.5
    expected = 20_000 * stats.binom.pmf(np.arange(13), 12, chance)
    counts = np.bincount(events.sum(axis=1), minlength=13)
    edges = [0, *range(2, 12)]
    assert stats.chisquare(*(np.add.reduceat(c, edges) for c in (counts, expected))).pvalue > 1e-4
    assert_rate(events.reshape(-1, 3, 4).all(axis=2).any(axis=1), s_curve(chance, 4, 3))


def test_wide_weighted_rows_need_no_table():
    columns = np.array([0, 2**30 - 1, 0, 2**29, 2**30 - 1])
    X = sparse.csr_matrix(([3, 1, 1, 2, 1], columns, [0, 2, 5]), shape=(2, 2**30))
    hasher = weighted(4096).fit(X)
    hasher.estimate_distance(hasher.transform(X))  # Compiles.
    tracemalloc.start()
    distance = hasher.estimate_distance(hasher.fit_transform(X))[0, 1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert distance == pytest.approx(2 / 3, abs=4.5 * np.sqrt(2 / 9 / 4096))
    assert peak < 50e6


def test_a_weighted_row_has_the_same_codes_alone_and_in_a_batch():
    X = np.array([[1e9] * 40, [1, 2, 0, 3] + [0] * 36, [0] * 40])
    before, hasher = X.copy(), weighted(64).fit(X)
    assert_array_equal(hasher.transform(X), np.vstack([hasher.transform([row]) for row in X]))
    assert_array_equal(X, before)


@pytest.mark.parametrize("layout", [np.array, sparse.csr_matrix])
def test_negative_weights_are_refused(layout):
    bad = layout([[1, -2, 0, 3]])
    for call in (weighted(8).fit, weighted(8).fit([[1, 2, 0, 3]]).transform):
        with pytest.raises(ValueError, match=r"Negative values.*-2"):
            call(bad)


@pytest.mark.parametrize("make", [one_permutation, weighted])
def test_empty_rows_agree_only_with_each_other(make):
    hasher = make(64)
    distances = hasher.estimate_distance(hasher.fit_transform([[0, 0], [1, 2], [0, 0]]))
    assert_array_equal(distances, [[0, 1, 0], [1, 0, 1], [0, 1, 0]])


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"weighted": True, "algorithm": "one_permutation"}, "is for unweighted sets"),
        ({"weighted": "yes"}, "weighted must be True or False"),
        ({"algorithm": "fast"}, "algorithm must be one of"),
    ],
)
def test_bad_forms_are_refused(parameters, message):
    with pytest.raises(ValueError, match=message):
        MinHashTransformer(**parameters).fit([[1]])


@pytest.mark.parametrize(
    ("hasher", "algorithm"),
    [(one_permutation(9), "independent"), (SparseHashTransformer(9, gamma=0.1), "direct")],
)
def test_the_independent_form_changes_the_algorithm_alone(hasher, algorithm):
    independent = hasher.fit([[1]])._independent()
    assert independent.get_params() == hasher.get_params() | {"algorithm": algorithm}
    assert hasher._is_dependent and not independent._is_dependent
    assert not hasattr(independent, "n_features_in_")
