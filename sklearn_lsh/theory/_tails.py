"""Where to cut the tail of a PGF, and what the cut costs."""

import math
from typing import Any

import numpy as np

from sklearn_lsh.theory._series import ROUNDING

#: No code joins more base hashes than this.
MAX_DEGREE = 2**16


def tails_until(function: Any, mass: float, most: int = MAX_DEGREE) -> np.ndarray:
    """Give the mass beyond degree 0, 1 and so on, until it is down to ``mass`` or ``most`` is met.

    The mean of the function cut at degree ``n`` is the sum of the first ``n`` of these.
    """
    degree = 64
    while True:
        coefficients = function.coefficients(min(degree, most) + 1)
        tails = function(1.0) - np.cumsum(coefficients)
        if degree >= most or tails[-1] <= max(mass, ROUNDING):
            return tails
        degree *= 4


def cut_degree(function: Any, tails: np.ndarray, tol: float, max_mean: float = math.inf) -> int:
    """Give the least degree whose tail is within ``tol``, or refuse with a ``tol`` that fits."""
    affordable = tails[np.cumsum(tails) - tails <= max_mean]
    within = np.flatnonzero(affordable <= tol + ROUNDING)
    if len(within):
        return int(within[0])
    limit = f"{MAX_DEGREE:,} base hashes in one code"
    if len(affordable) < len(tails):
        limit = f"{max_mean:,.0f} base hashes a code, on average, at this n_hashes"
    step = 10.0 ** (math.floor(math.log10(affordable[-1])) - 1)
    least = math.ceil(affordable[-1] / step) * step
    advice = f"tol={least:.2g} would fit" if least < 1 else "no tol would fit, so lower the degree"
    raise ValueError(f"{function!r} at tol={tol:g} goes past the limit of {limit}; {advice}.")
