"""Cascades of AND and OR.

They follow section 3.6 of Leskovec, Rajaraman and Ullman, "Mining of Massive Datasets". A chance
is carried as its logarithm, which keeps its digits near 0 and near 1.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # It imports its slower parts on first use.
from numpy.typing import ArrayLike
from scipy import special
from sklearn.utils.validation import check_array

from sklearn_lsh._utils.blocks import even_blocks
from sklearn_lsh._utils.parameters import check_integer, check_option, check_real
from sklearn_lsh.theory._banding import as_probabilities
from sklearn_lsh.theory._cheapest import cheapest_steps, either


def _follow(steps: Iterable[tuple[str, float]], log_p: Any) -> Any:
    for kind, count in steps:
        log_p = count * log_p if kind == "and" else either(log_p, count)
    return log_p


@dataclass(frozen=True)
class Cascade:
    """ANDs and ORs of independent hashes, to any depth.

    An AND of ``k`` turns the chance ``p`` that a pair matches into ``p**k``, and an OR into
    ``1 - (1 - p)**k``. Call the cascade to get its curve. The tables of
    :class:`~sklearn_lsh.LSHNeighbors` are ``Cascade([("and", K), ("or", L)])``.

    Parameters
    ----------
    steps : sequence of (str, int)
        Each is ``"and"`` or ``"or"`` with a count. The first joins single hashes, and each later
        one joins results of the step before.

    Examples
    --------
    >>> from sklearn_lsh.theory import Cascade
    >>> cascade = Cascade([("or", 4), ("and", 4)])
    >>> cascade([0.2, 0.8]).round(4)
    array([0.1215, 0.9936])
    >>> cascade.n_hashes, round(cascade.fixed_point, 4)
    (16, 0.2755)
    """

    steps: tuple[tuple[str, int], ...]

    def __post_init__(self) -> None:
        given: Any = self.steps
        if not isinstance(given, list | tuple) or not all(
            isinstance(step, list | tuple) and len(step) == 2 for step in given
        ):
            raise ValueError(f"steps must be pairs, as in [('and', 4), ('or', 8)]; got {given!r}.")
        steps = tuple(
            (check_option("A step", kind, ("and", "or")), check_integer("A step's count", count))
            for kind, count in given
        )
        object.__setattr__(self, "steps", steps)

    @classmethod
    def cheapest(
        cls, near: tuple[float, float], far: tuple[float, float], *, max_hashes: int = 2**16
    ) -> "Cascade":
        """Find the cascade of any depth that separates two points with the fewest hashes.

        Parameters
        ----------
        near : (float, float)
            The chance that one hash of a similar pair agrees, and the least chance with which
            that pair must match.
        far : (float, float)
            The same for a dissimilar pair, and the greatest chance with which it may match.
        max_hashes : int, default=65536
            Where the search gives up, with a ValueError.

        Examples
        --------
        >>> from sklearn_lsh.theory import Cascade
        >>> Cascade.cheapest(near=(0.8, 0.87), far=(0.2, 0.01))
        Cascade(steps=(('and', 4), ('or', 4)))
        """
        points = as_probabilities("near and far", [_point("near", near), _point("far", far)])
        if points[0, 0] <= points[1, 0]:
            raise ValueError(f"near must agree more often than far; got {near} and {far}.")
        if near[0] < near[1] == 1 or far[0] > far[1] == 0:
            raise ValueError(
                f"No cascade takes a chance all the way to 0 or 1, as near={near} and far={far} "
                "ask; allow some error, such as 0.999 or 0.001."
            )
        with np.errstate(divide="ignore"):
            start, goal = np.log(points.T)
        steps = cheapest_steps(start, goal, check_integer("max_hashes", max_hashes, 1, 2**20))
        if steps is None:
            raise ValueError(
                f"No cascade of at most {max_hashes:,} hashes separates {near} from {far}; raise "
                "max_hashes, or ask for less."
            )
        return cls(steps)

    def __call__(self, p: ArrayLike) -> Any:
        """Give the chance that a pair matches, from the chance ``p`` that one hash agrees."""
        with np.errstate(divide="ignore"):
            chance = np.exp(_follow(self.steps, np.log(as_probabilities("p", p))))
        return chance if chance.ndim else float(chance)

    @property
    def n_hashes(self) -> int:
        """The number of hashes that it consumes."""
        return math.prod(count for _, count in self.steps)

    @property
    def fixed_point(self) -> float:
        """The chance below which the cascade lowers chances, and above which it raises them.

        It is 1 for ANDs alone, 0 for ORs alone, and NaN if the cascade changes nothing.
        """
        kinds = {kind for kind, count in self.steps if count > 1}
        if len(kinds) < 2:
            return float("and" in kinds) if kinds else math.nan

        def rise(logit: float) -> float:
            log_p = special.log_expit(logit)
            return 1.0 if _follow(self.steps, log_p) > log_p else -1.0

        return float(special.expit(scipy.optimize.bisect(rise, -700, 700, xtol=1e-14)))

    def amplify(
        self, d1: float, d2: float, p1: float, p2: float
    ) -> tuple[float, float, float, float]:
        """Give the ``(d1, d2, p1, p2)`` of the family that the cascade makes from a given one.

        Parameters
        ----------
        d1, d2 : float
            Two distances, the smaller first.
        p1, p2 : float
            Pairs within ``d1`` agree with a chance of at least ``p1``, and pairs beyond ``d2``
            with one of at most ``p2``.
        """
        d1, p2 = check_real("d1", d1), check_real("p2", p2, 0, 1)
        return d1, check_real("d2", d2, d1), self(check_real("p1", p1, p2, 1)), self(p2)

    def error_areas(self, threshold: float) -> tuple[float, float]:
        """Give the false-positive and false-negative areas between the curve and a perfect step.

        Parameters
        ----------
        threshold : float
            The chance of agreement from which a pair should match.
        """
        threshold = check_real("threshold", threshold, 0, 1)
        # The curve can be too steep for quadrature to notice, so it is told where the rise is.
        undo = [(kind, 1 / count) for kind, count in reversed(self.steps)]
        rise = np.exp(_follow(undo, special.log_expit(np.arange(-24.0, 25.0, 8.0))))

        def area(low: float, high: float) -> float:
            inside = rise[(low + 1e-12 < rise) & (rise < high - 1e-12)]
            return scipy.integrate.quad(self, low, high, points=inside, epsabs=1e-10, limit=200)[0]

        return area(0, threshold), max(1 - threshold - area(threshold, 1), 0.0)

    def matches(self, A: ArrayLike, B: ArrayLike | None = None) -> np.ndarray:
        """Tell which pairs of rows of codes match, as a boolean array of shape (len(A), len(B)).

        The first step joins runs of consecutive codes, the next runs of its results, and so on.

        Parameters
        ----------
        A : array-like of shape (n_queries, n_hashes)
            Ordinal codes, from a hasher with this cascade's ``n_hashes``.
        B : array-like of shape (n_rows, n_hashes), default=None
            More such codes. None means ``A``.
        """
        left = self._checked_codes(A, "A")
        right = left if B is None else self._checked_codes(B, "B")
        out = np.empty((len(left), len(right)), dtype=bool)
        for across in even_blocks(len(right), max(2**18 / self.n_hashes, 256)):
            # With the hashes on the first axis, each step combines long contiguous stretches.
            columns = np.ascontiguousarray(right[across].T)[:, None, :]
            for down in even_blocks(len(left), 2**21 / columns.size):
                agree = np.equal(left[down].T[:, :, None], columns, order="C")
                for kind, count in self.steps:
                    groups = agree.reshape(-1, count, *agree.shape[1:])
                    agree = groups.all(axis=1) if kind == "and" else groups.any(axis=1)
                out[down, across] = agree[0]
        return out

    def _checked_codes(self, codes: ArrayLike, name: str) -> np.ndarray:
        array = check_array(codes, input_name=name)
        if array.shape[1] != self.n_hashes:
            raise ValueError(
                f"{name} has {array.shape[1]} codes a row, and the cascade takes {self.n_hashes}; "
                f"hash with n_hashes={self.n_hashes} and encode='ordinal'."
            )
        return array


def _point(name: str, point: Any) -> tuple[float, float]:
    if np.shape(point) != (2,):
        raise ValueError(f"{name} must be two probabilities, such as (0.8, 0.95); got {point!r}.")
    return check_real(name, point[0], 0, 1), check_real(name, point[1], 0, 1)
