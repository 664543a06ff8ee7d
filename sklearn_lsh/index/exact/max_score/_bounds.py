"""From the score of a pair to its gap, and back, for use inside kernels.

A score is the overlap of two sets, or the product of two directions in units of ``1 / UNIT``. A
gap is the Jaccard distance of the sets, or the squared Euclidean distance of the points.
"""

import math

from sklearn_lsh._utils.jit import inline
from sklearn_lsh.index.exact.max_score._blocked_lists import FULL

#: The geometries: sets, points of the unit sphere, and points of any length.
SETS, SPHERE, SPACE = range(3)
UNIT = FULL * FULL / 2**16
#: Covers the rounding of float64.
_NEARLY = 1e-13


@inline
def gap(geometry: int, length: float, other: float, score: float, side: float) -> float:
    """Give the gap of two rows of these lengths, rounded down if ``side`` is -1 and up if 1."""
    if geometry == SETS:
        both = min(score, other)
        return (length + other - 2 * both) / (length + other - both)
    squares = (length * length + other * other) * (1 + side * _NEARLY)
    return squares - length * other * score * (2 / UNIT)


@inline
def least_score(geometry: int, length: float, low: float, high: float, limit: float) -> float:
    """Give the score that a row of a length from ``low`` to ``high`` needs for a gap of ``limit``.

    That is infinite if no score is enough.
    """
    if geometry == SETS:
        other = max(low, (1 - limit) * length)
        needed = (1 - limit) * (length + other) / (2 - limit) * (1 - _NEARLY)
        return needed if needed <= min(length, high) else math.inf
    rest = length * length - limit - 4 * _NEARLY * (length * length + high * high)
    other = min(max(math.sqrt(max(rest, 0.0)), low), high)
    if other == 0:
        return math.inf if rest > 0 else 0.0
    needed = (rest + other * other) / (length * other) * (UNIT / 2)
    return max(needed, 0.0) if needed <= UNIT + 1 else math.inf


@inline
def share_of_bound(needed: float, unread: float) -> float:
    """Give how much of their bound unread columns can add to a score that reaches ``needed``.

    A direction has length 1, and what it spends on the columns that were read is gone. So it is at
    most the angle of ``needed``, plus that of the query's ``unread`` part, from the read part.
    """
    cosine, sine = min(needed / UNIT, 1.0), unread / UNIT
    if not 0 < sine < cosine:
        return 1.0
    share = cosine * sine + math.sqrt((1 - sine * sine) * (1 - cosine * cosine))
    return min(share + 1e-3, 1.0)  # Lengths are 1 only to float32.
