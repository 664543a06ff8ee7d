"""Hashing f-divergences through the Hellinger distance.

The results are those of Chen, Esfandiari, Fu and Mirrokni, "Locality-Sensitive Hashing for
f-Divergences and Kreĭn Kernels: Mutual Information Loss and Beyond".
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erf

from sklearn_lsh._utils.parameters import check_real


def gjs_bounds(weight: float = 0.5) -> tuple[float, float]:
    """Bound the generalised Jensen-Shannon divergence by the squared Hellinger distance.

    Parameters
    ----------
    weight : float, default=0.5
        The weight λ of the first distribution, between 0 and 1.

    Returns
    -------
    lower, upper : float
        The best constants L(λ) and U(λ) with ``lower * H**2 <= GJS <= upper * H**2``.

    Examples
    --------
    >>> from sklearn_lsh.theory import gjs_bounds
    >>> gjs_bounds(1 / 3)
    (0.54062..., 0.92419...)
    """
    light = min(check_real("weight", weight, 0, 1, "()"), 1 - float(weight))
    heavy, gap = 1 - light, 1 - 2 * light
    lower = 2 * min(-light * math.log(light), -heavy * math.log1p(-light))
    return lower, 2 * light * heavy * math.log1p(gap / light) / gap if gap else 1.0


def bucket_collision_probability(distance: ArrayLike, bucket_width: float) -> Any:
    """Give the chance that two points fall in one bucket of a random projection.

    This is the law of :class:`~sklearn_lsh.EuclideanLSH` and :class:`~sklearn_lsh.HellingerLSH`.

    Parameters
    ----------
    distance : float or array-like
        The Euclidean distance. For distributions it is ``‖√P - √Q‖``, which is √2 times their
        Hellinger distance.
    bucket_width : float
        The width of a bucket.

    Returns
    -------
    float or ndarray
        The chance.

    Examples
    --------
    >>> from sklearn_lsh.theory import bucket_collision_probability
    >>> bucket_collision_probability([1.0, 0.25], bucket_width=1.0).round(6)
    array([0.368746, 0.800532])
    """
    distances = np.asarray(distance, dtype=np.float64)
    if not (distances >= 0).all():
        raise ValueError(f"distance must be at least 0; got {distance!r}.")
    width = check_real("bucket_width", bucket_width, 0, math.inf, "()")
    with np.errstate(divide="ignore", over="ignore"):
        t = np.clip(width / np.abs(distances), 1e-150, 1e150)
    return erf(t / math.sqrt(2)) + math.sqrt(2 / math.pi) * np.expm1(-t * t / 2) / t


def transfer_sensitivity(
    family: tuple[float, float, float, float], bounds: tuple[float, float]
) -> tuple[float, float, float, float]:
    """Carry a hash family's guarantee from one divergence over to another that it bounds.

    If ``lower * G <= D <= upper * G``, a pair with ``D <= lower * d1`` has ``G <= d1``, and one
    with ``D >= upper * d2`` has ``G >= d2``.

    Parameters
    ----------
    family : tuple (d1, d2, p1, p2)
        Under G, pairs within ``d1`` collide with chance at least ``p1``, and pairs beyond ``d2``
        with chance at most ``p2``.
    bounds : tuple (lower, upper)
        The bounds on D by G, such as :func:`gjs_bounds` when G is the squared Hellinger distance.

    Returns
    -------
    tuple (d1, d2, p1, p2)
        The same guarantee under D.

    Examples
    --------
    >>> from sklearn_lsh.theory import transfer_sensitivity
    >>> transfer_sensitivity((0.01, 0.25, 0.9, 0.5), bounds=(2, 4))
    (0.02, 1.0, 0.9, 0.5)
    """
    near, far, p1, p2 = family
    lower, upper = check_bounds(bounds)
    near, p1 = check_real("d1", near), check_real("p1", p1, 0, 1)
    return lower * near, upper * check_real("d2", far, near), p1, check_real("p2", p2, 0, p1)


def check_bounds(bounds: Any) -> tuple[float, float]:
    """Return two finite, positive numbers in rising order."""
    if np.shape(bounds) != (2,):
        raise ValueError(f"bounds must be a pair (lower, upper); got {bounds!r}.")
    lower = check_real("The lower bound", bounds[0], 0, math.inf, "()")
    return lower, check_real("The upper bound", bounds[1], lower, math.inf, "[)")
