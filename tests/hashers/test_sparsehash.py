import itertools
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_lsh import MinHashTransformer, SparseHashTransformer
from sklearn_lsh._utils.mixing import STEP, mix_array, stream
from sklearn_lsh.hashers._sparsehash import _thresholds
from tests.planted import agreements, assert_rate, set_pairs

both_algorithms = pytest.mark.parametrize("algorithm", ["fast", "direct"])


def prefixes(*sizes):
    """Give the sets {0, ..., size - 1}."""
    return np.arange(max(*sizes, 1)) < np.array(sizes)[:, None]


@both_algorithms
@pytest.mark.parametrize(
    ("both", "only_left", "only_right", "gamma"),
    [
        (154, 77, 77, 0.003),
        (20, 0, 60, 0.02),
        (5, 100, 3, 0.01),
        (0, 30, 30, 0.02),
        (0, 0, 9, 0.1),
        (1, 1, 0, 0.3),
        (0, 1, 1, 0.9),
        (600, 500, 0, 0.001),
    ],
)
def test_bits_agree_by_the_law(algorithm, both, only_left, only_right, gamma):
    left, right = set_pairs(400, both, only_left, only_right)
    hasher = SparseHashTransformer(601, gamma=gamma, algorithm=algorithm, random_state=0)
    q, a, b = 1 - gamma, both + only_left, both + only_right
    law = 1 - q**a - q**b + 2 * q ** (a + only_right)
    assert_rate(agreements(hasher, left, right), law)
    assert_rate(hasher.transform(right), 1 - q**b)
    assert_allclose(hasher.collision_probability(left[:1], right[:1]), law)


@both_algorithms
def test_balanced_bits_of_half_similar_sets_agree_at_0_7937(algorithm):
    hasher = SparseHashTransformer(512, algorithm=algorithm, random_state=1)
    assert_rate(agreements(hasher, *set_pairs(1000, 14, 7, 7)), 0.7937)


@pytest.mark.parametrize(("size", "n_hashes"), [(3, 1500), (40, 50), (700, 5000), (1, 1)])
def test_fast_bits_are_interleaved_disjoint_windows(size, n_hashes):
    X, _ = set_pairs(3, size, 0, 0)
    gamma = 0.4 if size < 4 else 0.7 / size
    n_rounds = -(-n_hashes // int(1 / gamma))
    bits = np.arange(n_hashes)
    states = stream(5, "rounds", n_rounds)[bits % n_rounds]
    codes = SparseHashTransformer(n_hashes, gamma=gamma, random_state=5).fit_transform(X)
    for row, found in zip(X, codes, strict=True):
        hashes = mix_array(states + row.indices.astype(np.uint64)[:, None] * STEP) / 2.0**64
        low = bits // n_rounds * gamma
        assert_array_equal(found, ((low <= hashes) & (hashes < low + gamma)).any(axis=0))


def test_direct_bits_are_right_for_a_gamma_below_one_step_of_the_hash():
    # Of the 2^31 odd hashes, half of a threshold lie below it.
    assert_rate(_thresholds(0, 100_000, 1e-10) / 2, 1e-10 * 2**31)


@both_algorithms
@pytest.mark.parametrize(("gamma", "bit"), [(5e-324, 0), (1 - 1e-16, 1)])
def test_extreme_gammas_give_constant_bits_and_an_empty_set_none(algorithm, gamma, bit):
    hasher = SparseHashTransformer(gamma=gamma, algorithm=algorithm, random_state=0)
    assert_array_equal(hasher.fit_transform(prefixes(9, 0, 9)), np.tile([[bit], [0], [bit]], 128))


def estimate_pairs(hasher, left, right):
    A, B = hasher.fit_transform(left), hasher.transform(right)
    blocks = [slice(at, at + 100) for at in range(0, len(A), 100)]
    return np.concatenate([hasher.estimate_distance(A[b], B[b]).diagonal() for b in blocks])


@pytest.mark.parametrize(
    ("size", "n_hashes", "expected"),
    [
        (231, 50, [0.119, 0.116, 0.123]),
        (231, 512, [0.036, 0.030, 0.038]),
        (21, 1024, [0.026, 0.021, 0.027]),
    ],
)
def test_errors_of_direct_fast_and_one_bit_minhash(size, n_hashes, expected):
    pairs = set_pairs(2000, 2 * size // 3, size // 3, size // 3)
    hashers = [
        SparseHashTransformer(algorithm="direct"),
        SparseHashTransformer(algorithm="fast"),
        MinHashTransformer(n_bits=1),
    ]
    settings = {"n_hashes": n_hashes, "encode": "packed", "random_state": 0}
    errors = [estimate_pairs(hasher.set_params(**settings), *pairs) - 0.5 for hasher in hashers]
    # The relative standard error of an RMSE is 1 / sqrt(2n); the references have three decimals.
    rmse = np.sqrt(np.mean(np.square(errors), axis=1))
    assert_allclose(rmse, expected, rtol=4 / np.sqrt(4000), atol=5e-4)


def test_the_estimate_is_the_papers_formula():
    X = np.random.default_rng(0).random((30, 200)) < np.linspace(0.1, 0.6, 30)[:, None]
    hasher = SparseHashTransformer(333, random_state=0)
    codes = hasher.fit_transform(X)
    zeros = 1 - codes
    z, z_both = zeros.mean(axis=1), zeros @ zeros.T / 333
    expected = np.clip(1 - np.log(np.outer(z, z) / z_both) / np.log(z_both), 0, 1)
    assert_allclose(hasher.estimate_distance(codes[:7], codes), expected[:7], atol=1e-12)


def test_empty_sets_are_estimated_exactly_and_quietly():
    hasher = SparseHashTransformer(random_state=0)
    with warnings.catch_warnings(action="error"):
        distances = hasher.estimate_distance(hasher.fit_transform(prefixes(0, 0, 50, 50)))
    assert_array_equal(distances, np.kron(1 - np.eye(2), np.ones((2, 2))))


@pytest.mark.parametrize(
    ("sizes", "gamma", "advice"),
    [
        ((500, 400), 0.1, "lower gamma from 0.1"),
        ((5, 4), 1e-9, "raise gamma from 1e-09"),
        ((1, 1, 100, 9000), 0.02, "no one gamma"),
    ],
)
def test_saturated_sketches_get_advice_and_bounded_estimates(sizes, gamma, advice):
    hasher = SparseHashTransformer(gamma=gamma, random_state=0)
    codes = hasher.fit_transform(prefixes(*sizes))
    with pytest.warns(UserWarning, match=advice) as caught:
        distances = hasher.estimate_distance(codes)
    assert caught[0].filename == __file__
    assert ((distances >= 0) & (distances <= 1)).all()
    assert not distances.diagonal().any()


def test_a_pair_with_no_common_zero_is_saturated():
    hasher = SparseHashTransformer(8).fit([[1]])
    with pytest.warns(UserWarning, match="lower gamma"):
        assert hasher.estimate_distance([[0, 1] * 4], [[1, 0] * 4]) == 1


@pytest.mark.parametrize(("sizes", "median"), [((3, 10, 900, 0, 0, 0), 10), ((0, 0), 1)])
def test_automatic_gamma_balances_the_median_set(sizes, median):
    hasher = SparseHashTransformer().fit(prefixes(*sizes))
    assert hasher.gamma == "auto"
    assert (1 - hasher.gamma_) ** median == pytest.approx(0.5)


@pytest.mark.parametrize("gamma", [0, 1, -0.1, 1.5, np.nan, True, None, "scale", [0.1]])
def test_a_bad_gamma_is_refused(gamma):
    with pytest.raises(ValueError, match=r"gamma must be (a number in \(0, 1\)|'auto')"):
        SparseHashTransformer(gamma=gamma).fit([[1]])


@pytest.mark.parametrize("gamma", [0.005, 0.06, 0.4])
@pytest.mark.parametrize("reach", [0, 0.25, 0.5, 0.75])
def test_the_least_agreement_is_that_of_the_worst_row_within_reach(gamma, reach):
    hasher = SparseHashTransformer(gamma=gamma).fit(prefixes(12))
    q = 1 - gamma
    worst = min(
        1 - q**12 - q ** (12 - missing + extra) + 2 * q ** (12 + extra)
        for missing, extra in itertools.product(range(13), range(60))
        if missing + extra <= reach * (12 + extra)
    )
    least = hasher._least_agreement(hasher._validate(prefixes(12, 0)), reach)
    assert_allclose(least, [worst, 1])
