import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_lsh import theory

BOUND = {"eps": 0.1, "gamma": 0.003, "min_size": 200, "max_size": 300}


@pytest.mark.parametrize("size", [1, 230, 1e12])
def test_gamma_balances_the_bits(size):
    with mpmath.workdps(40):
        expected = float(1 - mpmath.mpf(2) ** (-1 / mpmath.mpf(size)))
    assert theory.sparsehash_gamma(size) == pytest.approx(expected, rel=1e-14, abs=0)


@pytest.mark.parametrize("sizes", [None, (50, 50)])
def test_balanced_agreement(sizes):
    J = np.linspace(0, 1, 11)
    assert_allclose(theory.sparsehash_agreement(J, sizes=sizes), 2 ** ((J - 1) / (J + 1)))


def test_agreement_of_unequal_sets_by_enumeration():
    # The sets {0, 1} and {1, 2, 3, 4}, and every choice of the elements that switch the bit on.
    on = np.arange(32)[:, None] >> np.arange(5) & 1
    chances = np.where(on, 0.3, 0.7).prod(axis=1)
    expected = chances[on[:, :2].any(axis=1) == on[:, 1:].any(axis=1)].sum()
    assert theory.sparsehash_agreement(0.2, sizes=(4, 2), gamma=0.3) == pytest.approx(expected)


def test_the_bound_on_the_bits():
    expected = 32 * np.log(4 * 50**2.5) / (0.003**2 * 200**2 * np.exp(-0.003 * 300) * 0.1**2)
    assert theory.sparsehash_min_hashes(50, beta=2.5, **BOUND) == np.ceil(expected)


@pytest.mark.parametrize("K", [1, 8, 32])
def test_the_table_ratio_equates_the_s_curves(K):
    J = np.linspace(0, 0.95, 20)
    ratio = theory.sparsehash_table_ratio(J, K)
    missed_by_sparsehash = (1 - 2 ** (K * (J - 1) / (J + 1))) ** (10 * ratio)
    assert_allclose(1 - missed_by_sparsehash, theory.s_curve((1 + J) / 2, K, 10), rtol=1e-5)
    assert ratio[0] == pytest.approx(1)
    assert (ratio[1:] < 1).all()


def test_the_table_ratio_at_its_limits():
    assert theory.sparsehash_table_ratio(1.0, 16) == 1
    assert theory.sparsehash_table_ratio(0.0, 5000) == pytest.approx(1)


@pytest.mark.parametrize(("p1", "p2", "n_rows"), [(0.9, 0.5, 2**10), (0.8, 0.1, 10**6)])
def test_the_classic_rule_leaves_one_far_row_and_finds_most_near_ones(p1, p2, n_rows):
    assert p2 ** theory.lsh_exponent(p1, p2) == pytest.approx(p1)
    K, L = theory.asymptotic_K_L(p1, p2, n_rows)
    assert n_rows * p2**K == pytest.approx(1)
    assert np.ceil(p1**-K) == L
    assert theory.s_curve(p1, K, L) > 1 - 1 / np.e
    K, L = theory.asymptotic_K_L(p1, p2, n_rows, recall=0.99)
    assert theory.s_curve(p1, K, L - 1) < 0.99 <= theory.s_curve(p1, K, L)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.sparsehash_gamma(0), "size must be"),
        (lambda: theory.sparsehash_agreement(1.1), "similarity must lie"),
        (lambda: theory.sparsehash_agreement(0.5, gamma=0.1), "give sizes"),
        (lambda: theory.sparsehash_agreement(0.5, sizes=10), "a pair"),
        (lambda: theory.sparsehash_agreement(0.6, sizes=(1, 2)), "at most 0.5"),
        (lambda: theory.sparsehash_agreement(0.5, sizes=(2, 2), gamma=1), "gamma must be"),
        (lambda: theory.sparsehash_min_hashes(9, beta=2, **BOUND), "beta must be"),
        (lambda: theory.sparsehash_min_hashes(9, **BOUND | {"max_size": 9}), "max_size must"),
        (lambda: theory.sparsehash_min_hashes(9, **BOUND | {"max_size": 1e9}), "No number of"),
        (lambda: theory.lsh_exponent(0.3, 0.5), "Near pairs must agree more"),
        (lambda: theory.asymptotic_K_L(0.5, 0.3, 0), "n_rows must be"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
