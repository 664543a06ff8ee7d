"""A search for proof that a function does not keep similarities hashable."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sklearn_lsh._utils.parameters import check_integer, check_real

_N_POINTS = 1024


@dataclass(frozen=True, repr=False)
class Verdict:
    """The outcome of :func:`check_pgf`."""

    passed: bool
    order: int
    x: float | None = None
    step: float | None = None
    difference: float | None = None

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        if self.passed:
            return (
                f"No negative forward difference up to order {self.order}. "
                "That is not a proof that the function is a PGF."
            )
        if self.order == 0:
            return f"Not a PGF: f({self.x:g}) = {self.difference!r} is outside [0, 1]."
        return (
            f"Not a PGF: its forward difference of order {self.order} at x={self.x:g} "
            f"with step {self.step:g} is {self.difference:.3g}."
        )


def check_pgf(
    function: Callable[[float], float], *, max_order: int = 24, tol: float = 1e-13
) -> Verdict:
    """Look for a witness that a function is no PGF, scaled or not.

    A PGF maps [0, 1) into [0, 1], and none of its forward differences is negative. So one
    negative difference proves that the function can destroy a similarity's hash. **Passing is
    not a proof**: only a grid of points, steps and orders is tried.

    Parameters
    ----------
    function : callable
        Takes one float in [0, 1) and gives one.
    max_order : int, default=24
        The highest order to try.
    tol : float, default=1e-13
        The error of one evaluation. A difference of order ``k`` counts as negative only below
        ``-tol * 2**k``, so rounding is never taken for a witness.

    Returns
    -------
    verdict : object
        It prints as a sentence, and ``passed`` is its truth value. A witness has the ``order``,
        the starting point ``x``, the ``step`` and the ``difference``. One of order 0 is a value
        outside [0, 1].

    Examples
    --------
    >>> from sklearn_lsh.theory import check_pgf
    >>> check_pgf(lambda s: 2 * s / (1 + s))  # Dice, as a function of Jaccard
    Not a PGF: its forward difference of order 2 at x=0 with step 0.499023 is -0.333.
    >>> check_pgf(lambda s: s / (2 - s))
    No negative forward difference up to order 24. That is not a proof that the function is a PGF.
    """
    if not callable(function):
        raise ValueError(f"function must be callable, such as lambda s: s**2; got {function!r}.")
    max_order = check_integer("max_order", max_order, 1, 64)
    tol = check_real("tol", tol, 0, 1, "()")
    values = np.array([float(function(i / _N_POINTS)) for i in range(_N_POINTS)])
    outside = np.flatnonzero(~((values >= -tol) & (values <= 1 + tol)))
    if len(outside):
        return Verdict(False, 0, int(outside[0]) / _N_POINTS, 0.0, float(values[outside[0]]))
    for order in range(1, max_order + 1):
        widest = (_N_POINTS - 1) // order
        for stride in np.unique(np.geomspace(1, widest, 32).round().astype(int))[::-1].tolist():
            differences = values
            for _ in range(order):
                differences = differences[stride:] - differences[:-stride]
            at = int(differences.argmin())
            if differences[at] < -math.ldexp(tol, order):
                witness = at / _N_POINTS, stride / _N_POINTS, float(differences[at])
                return Verdict(False, order, *witness)
    return Verdict(True, max_order)
