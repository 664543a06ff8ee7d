"""Probability generating functions: the functions that keep a similarity hashable."""

import reprlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sklearn_lsh._utils.mixing import resolve_seed, stream
from sklearn_lsh._utils.parameters import check_integer, check_option, check_real
from sklearn_lsh._utils.state import StoredValue
from sklearn_lsh.theory._banding import as_probabilities
from sklearn_lsh.theory._series import FORMS, ROUNDING, Series, as_weights
from sklearn_lsh.theory._tails import MAX_DEGREE, cut_degree, tails_until


@dataclass(frozen=True, repr=False)
class PGF(StoredValue):
    """A function ``f(s) = p0 + p1 s + p2 s**2 + ...`` whose coefficients are probabilities.

    If a similarity ``S`` has a locality-sensitive hash, so has ``f(S)``, and no other functions
    have that property (Chierichetti and Kumar, "LSH-Preserving Functions and Their
    Applications"). :class:`~sklearn_lsh.AmplifiedLSH` builds the hash. The coefficients may sum
    to less than 1, which is called a scaled PGF.

    Make one with a class method, call it to evaluate it, and multiply two with ``*``. A PGF is
    immutable, and equals another that was made in the same way.

    Parameters
    ----------
    form : str
        The operation that made it.
    arguments : tuple
        That operation's arguments.

    Examples
    --------
    >>> from sklearn_lsh.theory import PGF
    >>> f = PGF.geometric(2) * PGF.power(2)
    >>> f([0.0, 0.5, 1.0]).round(4)
    array([0.    , 0.0833, 1.    ])
    >>> f.coefficients(6)
    array([0.   , 0.   , 0.   , 0.5  , 0.25 , 0.125])
    >>> f.mean
    4.0
    """

    form: str
    arguments: tuple[Any, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "arguments", _plain(self.arguments))
        self._series()

    def _series(self) -> Series:
        return FORMS[check_option("form", self.form, FORMS)](*_as_series(self.arguments))

    @classmethod
    def from_coefficients(cls, coefficients: ArrayLike) -> "PGF":
        """Make a polynomial.

        Parameters
        ----------
        coefficients : array-like
            Those of 1, ``s``, ``s**2`` and so on. None is negative, and they sum to at most 1.
        """
        terms = np.trim_zeros(as_weights("coefficients", coefficients), "b")
        return cls("from_coefficients", tuple(terms.tolist()) or (0.0,))

    @classmethod
    def power(cls, degree: int) -> "PGF":
        """Make ``s**degree``, the AND of so many hashes.

        Parameters
        ----------
        degree : int
            At least 0, which gives the constant 1.
        """
        return cls("power", (degree,))

    @classmethod
    def geometric(cls, w: float) -> "PGF":
        """Make ``s / (s + w * (1 - s))``, which counts each disagreement ``w`` times.

        Parameters
        ----------
        w : float
            At least 1. It is also the mean.
        """
        return cls("geometric", (w,))

    @classmethod
    def root(cls, alpha: float) -> "PGF":
        """Make ``1 - (1 - s)**alpha``, which takes a root of the distance.

        Parameters
        ----------
        alpha : float
            In (0, 1]. Below 1 the mean is infinite: the tail falls like ``i**-alpha``.
        """
        return cls("root", (alpha,))

    @classmethod
    def root_rational(cls, alpha: float, w: float, v: float = 0.0) -> "PGF":
        """Make ``1 - ((w - v) * (1 - s) / (s + w * (1 - s)))**alpha``.

        Parameters
        ----------
        alpha : float
            The exponent, in (0, 1].
        w : float
            The weight of a disagreement in the denominator, at least ``(alpha + 1) / 2``.
        v : float, default=0.0
            Its weight in the numerator of the similarity, from 0 to ``w``.
        """
        return cls("root_rational", (alpha, w, v))

    @classmethod
    def exponential(cls, base: float) -> "PGF":
        """Make ``base**(s - 1)``.

        Parameters
        ----------
        base : float
            At least 1. Its logarithm is the mean.
        """
        return cls("exponential", (base,))

    @classmethod
    def polylogarithm(cls, order: float) -> "PGF":
        """Make the series whose coefficients are proportional to ``i**-order``, from ``i = 1``.

        Parameters
        ----------
        order : float
            Above 1. Up to 2 the mean is infinite.
        """
        return cls("polylogarithm", (order,))

    @classmethod
    def series(cls, name: str) -> "PGF":
        """Make a classical function divided by its value at 1.

        Parameters
        ----------
        name : {"sinh", "cosh", "tan", "sec", "xcsc", "erfi", "arcsin", "lambertw"}
            The function. ``"xcsc"`` is ``s / sin(s)``, and ``"lambertw"`` is ``-W(-s / e)``.
            The last two have an infinite mean.
        """
        return cls("series", (name,))

    @classmethod
    def mix(cls, functions: Sequence["PGF"], weights: ArrayLike) -> "PGF":
        """Make a weighted sum.

        Parameters
        ----------
        functions : sequence of PGF
            The terms.
        weights : array-like
            Their weights. None is negative, and they sum to at most 1.
        """
        if not isinstance(functions, Sequence):
            raise ValueError(f"functions must be a list of PGFs; got {functions!r}.")
        parts = tuple(_checked("Each function", function) for function in functions)
        return cls("mix", (parts, tuple(as_weights("weights", weights))))

    def scale(self, factor: float) -> "PGF":
        """Give ``factor * f``, under which only equal rows are more similar than ``factor``.

        Parameters
        ----------
        factor : float
            In [0, 1].
        """
        return PGF.mix([self], [check_real("factor", factor, 0, 1)])

    def __mul__(self, other: "PGF | float") -> "PGF":
        return PGF("multiply", (self, other)) if isinstance(other, PGF) else self.scale(other)

    __rmul__ = __mul__

    def compose(self, inner: "PGF") -> "PGF":
        """Give ``f(inner(s))``.

        Parameters
        ----------
        inner : PGF
            The function that is applied first.
        """
        return PGF("compose", (self, _checked("inner", inner)))

    def truncate(self, tol: float) -> "PGF":
        """Give the shortest polynomial whose last term takes over a tail of at most ``tol``.

        It is never below this function, nor above it by more than ``tol * s**degree``. Its
        :attr:`mean` is what a hash costs. A degree above 65,536 is refused.

        Parameters
        ----------
        tol : float
            The error to allow, in [0, 1).
        """
        tails = tails_until(self, check_real("tol", tol, 0, 1, "[)"))
        degree = cut_degree(self, tails, tol)
        head = self.coefficients(degree + 1)[:degree]
        return PGF.from_coefficients(np.append(head, max(self(1.0) - head.sum(), 0.0)))

    def __call__(self, s: ArrayLike) -> Any:
        """Evaluate at a similarity in [0, 1], or at an array of them."""
        points = as_probabilities("s", s)
        values = np.clip(self._series().at(points.ravel()), 0.0, 1.0)
        return values.reshape(points.shape) if points.ndim else float(values[0])

    def coefficients(self, count: int) -> np.ndarray:
        """Give the first coefficients, each to within about 1e-14.

        Parameters
        ----------
        count : int
            How many, from that of ``s**0`` on.
        """
        return np.maximum(self._series().coefficients(check_integer("count", count, 1, 2**22)), 0)

    @property
    def mean(self) -> float:
        """The mean degree, and so the base hashes in a code. It may be infinite."""
        return self._series().mean

    def sample(
        self, size: int, *, max_degree: int = MAX_DEGREE, random_state: Any = None
    ) -> np.ndarray:
        """Draw independent degrees, ``i`` with the probability that is its coefficient.

        The probability that a scaled PGF lacks goes to -1.

        Parameters
        ----------
        size : int
            The number of draws.
        max_degree : int, default=65536
            A larger draw is lowered to this, as in :meth:`truncate`.
        random_state : int, RandomState or Generator, default=None
            Chooses the draws.
        """
        words = stream(resolve_seed(random_state), "degrees", check_integer("size", size, 0))
        # A draw's degree is the first whose tail is below its level.
        levels = self(1.0) - (words >> np.uint64(11)) * 2.0**-53
        most = check_integer("max_degree", max_degree, 0, 2**22 - 1)
        tails = tails_until(self, levels[levels > 0].min(initial=1.0), most)
        degrees = np.searchsorted(-np.where(tails > ROUNDING, tails, 0.0), -levels)
        return np.where(levels > 0, np.minimum(degrees, len(tails) - 1), -1)

    def __repr__(self) -> str:
        if self.form == "from_coefficients":
            return f"PGF.from_coefficients({reprlib.repr(list(self.arguments))})"
        if self.form == "multiply":
            return "({!r} * {!r})".format(*self.arguments)
        if self.form == "compose":
            return "{!r}.compose({!r})".format(*self.arguments)
        return f"PGF.{self.form}({', '.join(map(repr, self.arguments))})"


def _checked(name: str, function: Any) -> PGF:
    if not isinstance(function, PGF):
        raise ValueError(f"{name} must be a PGF, such as PGF.power(2); got {function!r}.")
    return function


def _plain(value: Any) -> Any:
    """Turn lists into tuples, and NumPy's scalars into Python's."""
    if isinstance(value, list | tuple):
        return tuple(map(_plain, value))
    return value.item() if isinstance(value, np.generic) else value


def _as_series(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_as_series, value))
    return value._series() if isinstance(value, PGF) else value
