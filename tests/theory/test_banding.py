import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_lsh.theory import choose_K_L, n_tables, s_curve

CHANCES = st.floats(0.05, 0.999)


def test_the_s_curve_is_that_of_mining_of_massive_datasets():
    table = [0.0064, 0.0320, 0.0985, 0.2275, 0.4260, 0.6666, 0.8785]
    assert_allclose(s_curve(np.arange(2, 9) / 10, K=4, L=4), table, atol=5e-5)


@pytest.mark.parametrize("p", [0, 1e-9, 0.01, 0.5, 1 - 1e-9, 1])
def test_the_s_curve_keeps_its_digits_at_the_ends(p):
    with mpmath.workdps(100):
        exact = float(1 - (1 - mpmath.mpf(p) ** 5) ** 20)
    assert s_curve(p, 5, 20) == pytest.approx(exact, rel=1e-13, abs=0)


@given(CHANCES, st.integers(1, 6), CHANCES)
def test_n_tables_is_the_least_that_reaches_the_recall(p, K, recall):
    L = n_tables(p, K, recall)
    assert s_curve(p, K, L) >= recall - 1e-11
    assert L == 1 or s_curve(p, K, L - 1) < recall


def test_a_recall_that_is_met_exactly_takes_no_extra_table():
    assert [n_tables(0.5, 1, 0.875), n_tables(0.9, 1, 0.99), n_tables(1, 9, 0.999)] == [3, 2, 1]


@pytest.mark.parametrize("p", [0.3, 0.5, 0.8, 0.95, 1.0])
@pytest.mark.parametrize("budget", [16, 128, 500])
def test_the_choice_is_the_longest_key_within_the_budget(p, budget):
    settings = [(K, L) for K in range(budget, 0, -1) for L in range(1, budget // K + 1)]
    best = next((K, L) for K, L in settings if 1 - (1 - p**K) ** L >= 0.95)
    assert choose_K_L(p, 0.95, max_hashes=budget) == best


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: s_curve([0.5, np.nan], 1, 1), "p must lie"),
        (lambda: s_curve(0.5, 0, 1), "K must"),
        (lambda: n_tables(0.5, 1, 1.0), "recall must"),
        (lambda: n_tables(1e-200, 5), "lower K"),
        (lambda: choose_K_L(0.01), "max_hashes >= 299"),
    ],
)
def test_the_impossible_is_refused_with_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
