"""PGFs against mpmath, and the check by forward differences."""

import copy
import dataclasses
import math
import pickle
import re

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_lsh.theory import PGF, check_pgf


def normalised(function):
    return lambda s: function(s) / function(mp.mpf(1))


def root_rational(alpha, w, v=0):
    """Theorem 4.3 as it is printed."""
    v, w = mp.mpf(v), mp.mpf(w)
    return lambda s: 1 - (1 - (v / w + (1 - v / w) * s / (s + w * (1 - s)))) ** alpha


def polylog(order):
    return lambda s: mp.polylog(order, s) / mp.zeta(order)


GEOMETRIC, ROOT, POISSON = PGF.geometric(2), PGF.root(0.5), PGF.exponential(3)
FORMS = {
    PGF.from_coefficients([0.1, 0, 0.6]): lambda s: 0.1 + 0.6 * s**2,
    PGF.power(0): lambda s: s**0,
    PGF.power(3): lambda s: s**3,
    PGF.geometric(1): lambda s: s,
    GEOMETRIC: lambda s: s / (2 - s),
    ROOT: lambda s: 1 - mp.sqrt(1 - s),
    PGF.root_rational(0.5, 0.75): root_rational(0.5, 0.75),
    PGF.root_rational(0.3, 2, 0.5): root_rational(0.3, 2, 0.5),
    PGF.root_rational(1, 3, 1): root_rational(1, 3, 1),
    POISSON: lambda s: 3**s / 3,
    PGF.polylogarithm(2): polylog(2),
    PGF.polylogarithm(4): polylog(4),
    PGF.polylogarithm(13): polylog(13),
    PGF.series("sinh"): normalised(mp.sinh),
    PGF.series("cosh"): normalised(mp.cosh),
    PGF.series("tan"): normalised(mp.tan),
    PGF.series("sec"): normalised(mp.sec),
    PGF.series("xcsc"): normalised(lambda s: 1 / mp.sinc(s)),
    PGF.series("erfi"): normalised(mp.erfi),
    PGF.series("arcsin"): normalised(mp.asin),
    PGF.series("lambertw"): lambda s: -mp.lambertw(-s / mp.e).real,
    GEOMETRIC.scale(0.5): lambda s: s / (2 - s) / 2,
    PGF.mix([ROOT, POISSON], [0.25, 0.5]): lambda s: (1 - mp.sqrt(1 - s)) / 4 + 3**s / 6,
    GEOMETRIC * POISSON: lambda s: s / (2 - s) * 3**s / 3,
    ROOT.compose(POISSON): lambda s: 1 - mp.sqrt(1 - 3**s / 3),
    ROOT.compose(0.5 * GEOMETRIC): lambda s: 1 - mp.sqrt(1 - s / (2 - s) / 2),
    PGF.polylogarithm(3).compose(GEOMETRIC): lambda s: polylog(3)(s / (2 - s)),
}
each_form = pytest.mark.parametrize("f", FORMS, ids=repr)


@each_form
def test_coefficients_are_the_taylor_series(f):
    expected = [float(mp.re(c)) for c in mp.taylor(FORMS[f], 0, 9)]
    assert_allclose(f.coefficients(10), expected, atol=2e-14, rtol=0)
    assert_allclose(f.coefficients(5000)[:10], expected, atol=2e-14, rtol=0)
    assert_allclose(f.coefficients(1), expected[:1], atol=2e-14, rtol=0)


@each_form
def test_values(f):
    points = [0, 1e-9, 0.3, 0.7, 0.999]
    expected = [float(mp.re(FORMS[f](mp.mpf(s)))) for s in points]
    assert_allclose(f(points), expected, atol=1e-13, rtol=0)
    assert f(1) == pytest.approx(float(mp.re(FORMS[f](mp.mpf(1)))), abs=1e-7)
    assert f(np.full((2, 3), 0.3)).shape == (2, 3)


@each_form
def test_the_mean_is_the_slope_at_1(f):
    def slope(step):
        return (f(1) - f(1 - step)) / step

    if math.isinf(f.mean):
        assert slope(1e-8) > slope(1e-4) + 5
    else:
        assert f.mean == pytest.approx(slope(1e-7), abs=1e-4)


@pytest.mark.parametrize("order", [1.01, 1.5, 2.000001, 11.9])
def test_the_polylogarithm_of_any_order(order):
    for s in (0.2, 0.9, 1 - 1e-12):
        with mp.workdps(30):
            expected = float(mp.re(polylog(mp.mpf(order))(mp.mpf(s))))
        assert PGF.polylogarithm(order)(s) == pytest.approx(expected, abs=1e-12)


def test_the_boundary_of_theorem_4_3():
    expected = [0, 0.666667, 0, 0.074074, 0.024691]
    assert_allclose(PGF.root_rational(0.5, 0.75).coefficients(5), expected, atol=5e-7)
    assert float(mp.taylor(root_rational(0.5, 0.7), 0, 2)[2]) == pytest.approx(-0.05102, abs=5e-6)
    assert check_pgf(root_rational(0.5, 0.7)).order == 2
    with pytest.raises(ValueError, match=r"w >= \(alpha \+ 1\) / 2 = 0.75"):
        PGF.root_rational(0.5, 0.7)


def test_distant_coefficients_of_a_composition():
    composed, direct = ROOT.compose(GEOMETRIC), PGF.root_rational(0.5, 2)
    assert_allclose(composed.coefficients(20_000), direct.coefficients(20_000), atol=1e-14, rtol=0)


@each_form
def test_a_cut_is_the_shortest_within_tol(f):
    tol, s = 0.05, np.linspace(0, 1, 101)
    cut = f.truncate(tol)
    degree = len(cut.arguments) - 1
    assert f(1) - f.coefficients(degree + 1).sum() <= tol + 1e-12
    assert degree == 0 or f(1) - f.coefficients(degree).sum() > tol
    assert (f(s) <= cut(s) + 1e-12).all()
    assert (cut(s) <= f(s) + tol * s**degree + 1e-12).all()
    assert ((1 - tol / f(1)) * cut(s) <= f(s) + 1e-12).all()
    assert cut(1) == pytest.approx(f(1))


def test_a_cut_past_the_limit_names_the_tol_that_fits():
    with pytest.raises(ValueError, match="65,536") as caught:
        ROOT.truncate(1e-6)
    fits = float(re.search(r"tol=(\S+) would fit", str(caught.value))[1])
    assert len(ROOT.truncate(fits).arguments) <= 2**16 + 1
    with pytest.raises(ValueError, match="would fit"):
        ROOT.truncate(0.9 * fits)
    with pytest.raises(ValueError, match="no tol would fit"):
        PGF.power(10**6).truncate(0.5)


@each_form
def test_draws_follow_the_coefficients(f):
    size = 20_000
    draws = f.sample(size, max_degree=8, random_state=0)
    head = f.coefficients(8)
    chances = np.clip([1 - f(1), *head, f(1) - head.sum()], 0, 1)
    least, most = stats.binom.interval(1 - 1e-6, size, chances)
    counts = np.bincount(draws + 1, minlength=10)
    assert ((least <= counts) & (counts <= most)).all()
    assert_array_equal(f.sample(50, max_degree=8, random_state=0), draws[:50])


def test_draws_reach_far_into_a_heavy_tail():
    draws = ROOT.sample(100_000, random_state=0)
    for degree in (100, 10_000, 2**16 - 1):
        tail = float(mp.binomial(2 * degree, degree) / 4**degree)
        assert stats.binomtest(int((draws > degree).sum()), len(draws), tail).pvalue > 1e-6


@each_form
def test_it_is_a_value(f):
    twins = [pickle.loads(pickle.dumps(f)), copy.deepcopy(f), eval(repr(f)), dataclasses.replace(f)]
    assert {f, *twins} == {f}
    assert list(FORMS).count(f) == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        f.form = "power"


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: PGF.from_coefficients([0.5, -0.1]), "-0.1 at position 1"),
        (lambda: PGF.from_coefficients([0.5, np.nan]), "finite"),
        (lambda: PGF.from_coefficients([0.6, 0.6]), "at most 1"),
        (lambda: PGF.from_coefficients([]), "non-empty"),
        (lambda: PGF.from_coefficients([[0.5], [0.2, 0.3]]), "flat"),
        (lambda: PGF.power(1.5), "degree"),
        (lambda: PGF.geometric(0.5), "w must"),
        (lambda: PGF.root(0), "alpha"),
        (lambda: PGF.root_rational(0.5, 1, 2), "v must"),
        (lambda: PGF.exponential(0.5), "base"),
        (lambda: PGF.polylogarithm(1), "order"),
        (lambda: PGF.series("sin"), "sinh"),
        (lambda: PGF.mix([ROOT], [0.5, 0.5]), "one weight for each"),
        (lambda: PGF.mix([ROOT, ROOT], [1, 1]), "at most 1"),
        (lambda: PGF([0.5, 0.5], ()), "from_coefficients"),
        (lambda: ROOT.compose(math.sqrt), "must be a PGF"),
        (lambda: 2 * ROOT, "factor"),
        (lambda: ROOT.truncate(1), "tol"),
        (lambda: ROOT(1.5), r"\[0, 1\]"),
    ],
)
def test_bad_arguments(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.parametrize("f", [ROOT, POISSON.scale(0.5), PGF.series("arcsin")], ids=repr)
def test_a_pgf_passes_without_a_claim_of_proof(f):
    verdict = check_pgf(f)
    assert verdict
    assert "not a proof" in str(verdict)


@pytest.mark.parametrize(
    ("function", "order"),
    [
        (lambda s: 1 - s, 1),
        (math.sqrt, 2),
        (lambda s: 2 * s / (1 + s), 2),
        (lambda s: s**1.5, 3),
        (lambda s: s**6.5, 8),
        (lambda s: 1 - (1 - s**4) ** 4, 2),
    ],
)
def test_a_witness_can_be_checked(function, order):
    verdict = check_pgf(function)
    assert not verdict
    assert verdict.order == order
    points = verdict.x + verdict.step * np.arange(order + 1)
    assert points.max() < 1
    terms = [(-1) ** (order - i) * math.comb(order, i) * function(s) for i, s in enumerate(points)]
    assert sum(terms) == pytest.approx(verdict.difference)
    assert verdict.difference < 0


@pytest.mark.parametrize("function", [math.exp, lambda s: s - 0.5, lambda s: math.nan])
def test_a_value_out_of_range_is_a_witness(function):
    assert "outside [0, 1]" in str(check_pgf(function))
