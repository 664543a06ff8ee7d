"""Cascades against the tables of Mining of Massive Datasets, and against brute force."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from sklearn_lsh.theory import Cascade

AND_OR, OR_AND = Cascade([("and", 4), ("or", 4)]), Cascade([("or", 4), ("and", 4)])
DEEP = Cascade([("or", 2), ("and", 3), ("or", 2), ("and", 2)])


def test_the_books_tables():
    p = np.arange(2, 9) / 10
    assert_allclose(AND_OR(p), [0.0064, 0.032, 0.0985, 0.2275, 0.426, 0.6666, 0.8785], atol=5e-5)
    assert_allclose(OR_AND(p), [0.1215, 0.3334, 0.574, 0.7725, 0.9015, 0.968, 0.9936], atol=5e-5)


def test_the_books_family_of_256_hashes():
    cascade = Cascade(OR_AND.steps + AND_OR.steps)
    assert cascade.n_hashes == 256
    assert_allclose(
        cascade.amplify(0.2, 0.8, 0.8, 0.2), (0.2, 0.8, 0.9999996, 0.0008715), atol=1e-7
    )


def test_extreme_chances_keep_their_digits():
    assert_array_equal(DEEP([0, 1]), [0, 1])
    assert AND_OR(1e-30) == pytest.approx(4e-120, rel=1e-12, abs=0)
    assert Cascade([("or", 60), ("and", 2**60)])(0.5) == pytest.approx(math.exp(-1))


def test_fixed_points():
    golden = (math.sqrt(5) - 1) / 2
    assert Cascade([("and", 2), ("or", 2)]).fixed_point == pytest.approx(golden, abs=1e-12)
    assert Cascade([("or", 2), ("and", 2)]).fixed_point == pytest.approx(1 - golden, abs=1e-12)
    assert DEEP(DEEP.fixed_point) == pytest.approx(DEEP.fixed_point, abs=1e-12)
    assert Cascade([("and", 3), ("or", 1)]).fixed_point == 1
    assert Cascade([("or", 3)]).fixed_point == 0
    assert math.isnan(Cascade([]).fixed_point)


@pytest.mark.parametrize(("K", "L"), [(1, 1), (4, 4), (5, 20), (1, 10**6), (50_000, 3)])
@pytest.mark.parametrize("threshold", [0, 0.3, 0.8, 1])
def test_areas_match_the_incomplete_beta_function(K, L, threshold):
    def missed(p):
        whole = special.beta(1 / K, L + 1) / K
        return whole * special.betainc(1 / K, L + 1, p**K) if p**K else p

    expected = threshold - missed(threshold), missed(1) - missed(threshold)
    assert_allclose(Cascade([("and", K), ("or", L)]).error_areas(threshold), expected, atol=1e-8)


def fewest_hashes(near, far, budget):
    """Try every cascade within the budget."""

    def best(p, q, cost):
        if p >= near[1] and q <= far[1]:
            return cost
        options = [math.inf]
        for k in range(2, budget // cost + 1):
            options += [best(p**k, q**k, cost * k)]
            options += [best(1 - (1 - p) ** k, 1 - (1 - q) ** k, cost * k)]
        return min(options)

    return best(near[0], far[0], 1)


@pytest.mark.parametrize("seed", range(12))
def test_the_cheapest_cascade_is_that_of_brute_force(seed):
    rng = np.random.default_rng(seed)
    low = rng.uniform(0.05, 0.55)
    near, far = (low + 0.35, rng.uniform(0.85, 0.99)), (low, rng.uniform(0.01, 0.15))
    cascade = Cascade.cheapest(near, far)
    assert cascade(near[0]) >= near[1]
    assert cascade(far[0]) <= far[1]
    assert cascade.n_hashes == fewest_hashes(near, far, cascade.n_hashes)
    with pytest.raises(ValueError, match="max_hashes"):
        Cascade.cheapest(near, far, max_hashes=cascade.n_hashes - 1)


def test_a_deep_cascade_is_found_and_a_hopeless_one_refused():
    # 8,640 is the least cost that a search without the bound on the gap finds.
    assert Cascade.cheapest((0.8, 0.99), (0.7, 0.01)).n_hashes == 8640
    with pytest.raises(ValueError, match="65,536"):
        Cascade.cheapest((0.51, 0.999), (0.5, 0.001))


def test_a_family_that_is_good_enough_needs_no_step():
    assert Cascade.cheapest((0.9, 0.8), (0.1, 0.2)) == Cascade([])
    assert Cascade.cheapest((1, 1), (0.5, 0.125)) == Cascade([("and", 3)])


def test_matches_group_consecutive_codes():
    def holds(agree, steps):
        if not steps:
            return agree[0]
        kind, count = steps[-1]
        parts = [holds(part, steps[:-1]) for part in np.split(agree, count)]
        return all(parts) if kind == "and" else any(parts)

    A, B = np.split(np.random.default_rng(0).integers(2, size=(20, 24)) + 2**60, [7])
    assert_array_equal(DEEP.matches(A, B), [[holds(a == b, DEEP.steps) for b in B] for a in A])
    assert_array_equal(DEEP.matches(A), DEEP.matches(A, A))


@pytest.mark.parametrize("p", [0.3, 0.5, 0.7])
def test_matches_happen_at_the_rate_of_the_curve(p):
    codes = np.random.default_rng(0).random((30_000, 24)) < p
    found = DEEP.matches(np.ones((1, 24)), codes)
    assert stats.binomtest(int(found.sum()), found.size, DEEP(p)).pvalue > 1e-6


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Cascade(("and", 4)), "pairs"),
        (lambda: Cascade([("xor", 4)]), "'and', 'or'"),
        (lambda: Cascade([("or", 0)]), "count"),
        (lambda: AND_OR(1.1), "p must"),
        (lambda: AND_OR.amplify(0.8, 0.2, 0.8, 0.2), "d2"),
        (lambda: AND_OR.amplify(0.2, 0.8, 0.2, 0.8), "p1"),
        (lambda: AND_OR.matches(np.ones((2, 15))), "n_hashes=16"),
        (lambda: Cascade.cheapest((0.2, 0.9), (0.8, 0.1)), "more often"),
        (lambda: Cascade.cheapest((0.8, 1), (0.2, 0.1)), "all the way"),
        (lambda: Cascade.cheapest(0.8, 0.2), "two probabilities"),
    ],
)
def test_bad_arguments(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
