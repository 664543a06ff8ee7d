"""MinHash and HammingLSH against their laws, on the inputs that expose a weak hash."""

import numpy as np
import pytest
from scipy import sparse, stats

from sklearn_lsh import HammingLSH, MinHashTransformer
from sklearn_lsh.theory import s_curve
from tests.oracles import as_matrix, span


def assert_fair(agreements, chance):
    """Fail once in 100,000 times if each agreement has that chance."""
    assert stats.binomtest(int(agreements.sum()), agreements.size, chance).pvalue > 1e-5


@pytest.mark.parametrize("size", [1, 2, 3, 10, 1000, 500_000])
@pytest.mark.parametrize("stride", [1, 2**32, 0x9E3779B97F])
def test_minhash_agrees_as_often_as_sets_overlap(size, stride):
    shifts = np.unique(np.ceil(size * np.array([0, 0.05, 1 / 3, 0.8, 1])).astype(int))
    runs = as_matrix([np.arange(shift, shift + size) * stride for shift in shifts], 2**62)
    codes = MinHashTransformer(2048 if size > 1000 else 20_000, random_state=0).fit_transform(runs)
    for shift, other in zip(shifts, codes, strict=True):
        # Hashes have 32 bits, so the minima of large sets can also meet by accident.
        assert_fair(codes[0] == other, (size - shift) / (size + shift) + shift / 2**33)


def test_each_element_is_the_least_equally_often():
    singles = [[element] for element in range(50)]
    codes = MinHashTransformer(50_000, random_state=0).fit_transform(
        as_matrix([range(50), *singles])
    )
    assert stats.chisquare((codes[1:] == codes[0]).sum(axis=1)).pvalue > 1e-5


@pytest.mark.parametrize(("hasher", "p"), [(MinHashTransformer, 0.5), (HammingLSH, 2 / 3)])
def test_hashes_are_independent_enough_for_the_s_curve(hasher, p):
    K, L, pair = 4, 5, as_matrix([span(0, 2), span(1, 3)], 6)
    codes = hasher(K * L * 10_000, random_state=0).fit_transform(pair)
    keys_agree = (codes[0] == codes[1]).reshape(-1, L, K).all(axis=2)
    assert_fair(keys_agree.any(axis=1), s_curve(p, K, L))


def test_one_draw_of_hashes_is_fair_to_many_pairs():
    firsts = np.arange(4000) * 6
    left, right = (as_matrix(firsts[:, None] + np.arange(3) + shift, 24_000) for shift in (0, 1))
    hasher = MinHashTransformer(32, random_state=0).fit(left)
    agreements = hasher.transform(left) == hasher.transform(right)
    assert_fair(agreements, 0.5)
    # Correlated hashes would spread the counts wider than a binomial's.
    assert agreements.sum(axis=1).var() == pytest.approx(8, rel=4.5 * np.sqrt(2 / 4000))


@pytest.mark.parametrize(("n_bits", "agreement"), [(1, 0.75), (3, 0.5625)])
def test_short_codes_are_corrected_for_chance(n_bits, agreement):
    pair = as_matrix([span(0, 29), span(10, 39)])
    hasher = MinHashTransformer(40_000, n_bits=n_bits, random_state=0).fit(pair)
    codes = hasher.transform(pair)
    assert hasher.collision_probability(pair)[0, 1] == agreement
    assert_fair(codes[0] == codes[1], agreement)
    error = np.sqrt(agreement * (1 - agreement) / 40_000) / (1 - 2.0**-n_bits)
    assert hasher.estimate_distance(codes)[0, 1] == pytest.approx(0.5, abs=4.5 * error)


@pytest.mark.parametrize("layout", [np.array, sparse.csr_matrix])
@pytest.mark.parametrize("column", range(5))
def test_hamming_draws_each_column_equally_often(layout, column):
    pair = np.array([[0, -1.5, 2, 0, 2.0**52]] * 2)
    pair[1, column] += 1
    codes = HammingLSH(20_000, random_state=0).fit_transform(layout(pair))
    assert_fair(codes[0] == codes[1], 0.8)
