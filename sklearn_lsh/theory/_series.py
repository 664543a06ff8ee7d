"""The power series behind each form of :class:`PGF`.

A series checks its own arguments, and is evaluated at real or complex points of the unit disc.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft, special

from sklearn_lsh._utils.parameters import check_integer, check_option, check_real

#: Sums and bounds that are off by less than this count as exact.
ROUNDING = 1e-12


class Series(ABC):
    """A power series whose coefficients are at least 0 and sum to at most 1."""

    #: The sum of the coefficients.
    total = 1.0

    @abstractmethod
    def inside(self, s: np.ndarray) -> np.ndarray:
        """Evaluate at a flat array of points other than 1."""

    def at(self, s: np.ndarray) -> np.ndarray:
        """Evaluate at a flat array of points."""
        out, is_inside = np.full_like(s, self.total), s != 1
        with np.errstate(under="ignore"):
            out[is_inside] = self.inside(s[is_inside])
        return out

    def slope(self, s: float = 1.0) -> float:
        """Differentiate by a complex step, which needs the series to be smooth at ``s``."""
        return float(self.inside(np.array([s + 1e-100j]))[0].imag * 1e100)

    @property
    def mean(self) -> float:
        """The slope at 1."""
        return self.slope()

    def coefficients(self, count: int) -> np.ndarray:
        """Find the first coefficients by Cauchy's integral, as a Fourier transform.

        On this circle the terms that alias are damped to 1e-15, and rounding grows 75-fold at most.
        """
        n_points = 8 * fft.next_fast_len(max(count, 64))
        log_radius = math.log(1e-15) / n_points
        circle = np.exp(log_radius - 2j * np.pi * fft.rfftfreq(n_points))
        found = fft.irfft(self.inside(circle), n_points)[:count]
        return np.where(np.abs(found) > 5e-17, found, 0.0) * np.exp(-log_radius * np.arange(count))


class Polynomial(Series):
    """Given coefficients."""

    def __init__(self, *terms: float) -> None:
        self.terms = as_weights("coefficients", terms)
        self.total = sum_to_at_most_one("coefficients", self.terms)

    def inside(self, s: np.ndarray) -> np.ndarray:
        # A cut tail has thousands of terms, of which only points near 1 feel the later ones.
        out, power, active = np.zeros_like(s), np.ones_like(s), np.arange(len(s))
        for start in range(0, len(self.terms), 64):
            points = s[active]
            out[active] += power * np.polyval(self.terms[start : start + 64][::-1], points)
            power = power * points**64
            matters = np.abs(power) > 1e-18
            active, power = active[matters], power[matters]
            if not len(active):
                break
        return out

    @property
    def mean(self) -> float:
        return float(self.terms @ np.arange(len(self.terms)))

    def coefficients(self, count: int) -> np.ndarray:
        return np.append(self.terms, np.zeros(count))[:count]


def as_weights(name: str, values: Any) -> np.ndarray:
    """Convert a flat, non-empty sequence of finite numbers, none negative."""
    try:
        given = np.asarray(values)
    except ValueError:
        given = np.empty(0)
    if given.ndim != 1 or not given.size or given.dtype.kind not in "iuf":
        raise ValueError(f"{name} must be a flat, non-empty sequence of numbers; got {values!r}.")
    wrong = np.flatnonzero(~(np.isfinite(given) & (given >= 0)))
    if len(wrong):
        raise ValueError(
            f"{name} must be finite and at least 0; got {given[wrong[0]]} at position {wrong[0]}."
        )
    return given.astype(np.float64)


def sum_to_at_most_one(name: str, weights: np.ndarray) -> float:
    """Give the sum, which is exactly 1 if only rounding stands in the way."""
    total = math.fsum(weights)
    if total > 1 + ROUNDING:
        raise ValueError(f"{name} must sum to at most 1, not {total}; divide them by their sum.")
    return 1.0 if total > 1 - ROUNDING else total


class Power(Series):
    """``s**degree``."""

    def __init__(self, degree: int) -> None:
        self.degree = check_integer("degree", degree, 0, 2**53)

    def inside(self, s: np.ndarray) -> np.ndarray:
        return s**self.degree

    def coefficients(self, count: int) -> np.ndarray:
        return (np.arange(count) == self.degree).astype(np.float64)


class Geometric(Series):
    """``s / (s + w (1 - s))``."""

    def __init__(self, w: float) -> None:
        self.w = check_real("w", w, 1, ends="[)")

    def inside(self, s: np.ndarray) -> np.ndarray:
        return s / (s + self.w * (1 - s))

    def coefficients(self, count: int) -> np.ndarray:
        return np.append(0.0, (1 - 1 / self.w) ** np.arange(count - 1) / self.w)


class RootRational(Series):
    """Theorem 4.3 of Chierichetti and Kumar, "LSH-Preserving Functions and Their Applications"."""

    def __init__(self, alpha: float, w: float = 1.0, v: float = 0.0) -> None:
        self.alpha, self.w = check_real("alpha", alpha, 0, 1, "(]"), check_real("w", w, ends="()")
        if self.w < (self.alpha + 1) / 2 - ROUNDING:
            raise ValueError(
                f"This is a PGF only if w >= (alpha + 1) / 2 = {(alpha + 1) / 2:g}; got w={w}."
            )
        #: The weight of all but the constant term.
        self.share = (1 - check_real("v", v, 0, w) / w) ** self.alpha

    def inside(self, s: np.ndarray) -> np.ndarray:
        far = self.w * (1 - s)
        return 1 - self.share * (far / (s + far)) ** self.alpha

    @property
    def mean(self) -> float:
        return self.share * self.w if self.alpha == 1 or self.share == 0 else math.inf

    def coefficients(self, count: int) -> np.ndarray:
        b, first = 1 - 1 / self.w, self.alpha / self.w
        c = [1.0, -first]
        for i in range(1, count - 1):
            c.append((((1 + b) * i - first) * c[i] - b * (i - 1) * c[i - 1]) / (i + 1))
        return np.append(1 - self.share, -self.share * np.array(c[1:count]))


class Exponential(Series):
    """``base**(s - 1)``, the PGF of a Poisson distribution."""

    def __init__(self, base: float) -> None:
        self.rate = math.log(check_real("base", base, 1, ends="[)"))

    def inside(self, s: np.ndarray) -> np.ndarray:
        return np.exp(self.rate * (s - 1))

    def coefficients(self, count: int) -> np.ndarray:
        i = np.arange(count)
        return np.exp(special.xlogy(i, self.rate) - self.rate - special.gammaln(i + 1))


class Polylogarithm(Series):
    """``Li(order, s) / zeta(order)``, the PGF of a zeta distribution."""

    def __init__(self, order: float) -> None:
        self.order = check_real("order", order, 1, ends="()")

    def inside(self, s: np.ndarray) -> np.ndarray:
        if self.order > 12:
            return np.polyval(self.coefficients(40)[::-1], s)
        # The Bose-Einstein integral, by the trapezoid rule in log t, which converges geometrically.
        step, out, gap = 0.2, np.zeros_like(s), 1 - s
        for t in np.exp(step * np.arange(-375, 24)):
            out += t**self.order / (math.expm1(t) + gap)
        return s * out * step / (math.gamma(self.order) * special.zeta(self.order))

    @property
    def mean(self) -> float:
        if self.order <= 2:
            return math.inf
        return float(special.zeta(self.order - 1) / special.zeta(self.order))

    def coefficients(self, count: int) -> np.ndarray:
        return np.append(0.0, np.arange(1.0, count) ** -self.order / special.zeta(self.order))


#: For each name: the function, its value at 1, and whether its slope there is finite.
_FUNCTIONS: dict[str, tuple[Callable[[np.ndarray], np.ndarray], float, bool]] = {
    "sinh": (np.sinh, math.sinh(1), True),
    "cosh": (np.cosh, math.cosh(1), True),
    "tan": (np.tan, math.tan(1), True),
    "sec": (lambda s: 1 / np.cos(s), 1 / math.cos(1), True),
    "xcsc": (lambda s: 1 / np.sinc(s / np.pi), 1 / math.sin(1), True),
    "erfi": (special.erfi, float(special.erfi(1)), True),
    "arcsin": (np.arcsin, math.pi / 2, False),
    "lambertw": (lambda s: -_lambert(-s / np.e), 1.0, False),
}


def _lambert(z: np.ndarray) -> np.ndarray:
    w = np.nan_to_num(special.lambertw(z, tol=1e-14), nan=-1.0)  # NaN is the branch point.
    return w if np.iscomplexobj(z) else w.real


class Normalised(Series):
    """A classical function over its value at 1."""

    def __init__(self, name: str) -> None:
        chosen = _FUNCTIONS[check_option("name", name, _FUNCTIONS)]
        self.function, self.at_one, self.is_smooth = chosen

    def inside(self, s: np.ndarray) -> np.ndarray:
        return self.function(s) / self.at_one

    @property
    def mean(self) -> float:
        return self.slope() if self.is_smooth else math.inf


class Mixture(Series):
    """A weighted sum."""

    def __init__(self, parts: tuple[Series, ...], weights: tuple[float, ...]) -> None:
        shares = as_weights("weights", weights)
        if len(shares) != len(parts):
            raise ValueError(f"Give one weight for each of {len(parts)} PGFs; got {len(shares)}.")
        sum_to_at_most_one("weights", shares)
        self.terms = list(zip(shares.tolist(), parts, strict=True))
        self.total = sum_to_at_most_one("weights", shares * [part.total for part in parts])

    def inside(self, s: np.ndarray) -> np.ndarray:
        return np.sum([weight * part.inside(s) for weight, part in self.terms], axis=0)

    @property
    def mean(self) -> float:
        return sum(_times(weight, part.mean) for weight, part in self.terms)

    def coefficients(self, count: int) -> np.ndarray:
        return np.sum([weight * part.coefficients(count) for weight, part in self.terms], axis=0)


def _times(a: float, b: float) -> float:
    """Multiply, taking 0 times infinity as 0."""
    return a * b if a and b else 0.0


class Product(Series):
    """The product of two series."""

    def __init__(self, left: Series, right: Series) -> None:
        self.left, self.right, self.total = left, right, left.total * right.total

    def inside(self, s: np.ndarray) -> np.ndarray:
        return self.left.inside(s) * self.right.inside(s)

    @property
    def mean(self) -> float:
        return _times(self.left.mean, self.right.total) + _times(self.left.total, self.right.mean)

    def coefficients(self, count: int) -> np.ndarray:
        left, right = self.left.coefficients(count), self.right.coefficients(count)
        if count <= 4096:
            return np.convolve(left, right)[:count]
        return fft.irfft(fft.rfft(left, 2 * count) * fft.rfft(right, 2 * count))[:count]


class Composition(Series):
    """``outer(inner(s))``."""

    def __init__(self, outer: Series, inner: Series) -> None:
        self.outer, self.inner = outer, inner
        self.total = float(outer.at(np.array([inner.total]))[0])

    def inside(self, s: np.ndarray) -> np.ndarray:
        return self.outer.at(self.inner.inside(s))

    @property
    def mean(self) -> float:
        outer = self.outer.mean if self.inner.total == 1 else self.outer.slope(self.inner.total)
        return _times(outer, self.inner.mean)


#: The series of each form. Saved estimators hold these names.
FORMS: dict[str, Callable[..., Series]] = {
    "from_coefficients": Polynomial,
    "power": Power,
    "geometric": Geometric,
    "root": RootRational,
    "root_rational": RootRational,
    "exponential": Exponential,
    "polylogarithm": Polylogarithm,
    "series": Normalised,
    "mix": Mixture,
    "multiply": Product,
    "compose": Composition,
}
