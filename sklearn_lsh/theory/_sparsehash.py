"""The laws of SparseHash.

From Valsesia, Fosson, Ravazzi, Bianchi and Magli, "Analysis of SparseHash: an efficient embedding
of set-similarity via sparse projections".
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sklearn_lsh._utils.parameters import check_integer, check_real
from sklearn_lsh.theory._banding import as_probabilities


def check_gamma(gamma: Any) -> float:
    """Return ``gamma`` if it lies strictly between 0 and 1."""
    return check_real("gamma", gamma, 0, 1, "()")


def bit_agreement(size: Any, other_size: Any, union: Any, gamma: float) -> Any:
    """Give the chance that a bit agrees, from the sizes of two sets and of their union."""
    rate = math.log1p(-gamma)
    neither = np.exp(rate * union)
    return 1 - (np.exp(rate * size) - neither) - (np.exp(rate * other_size) - neither)


def sparsehash_gamma(size: float) -> float:
    """Give the ``gamma`` at which a set switches on half of its bits.

    Parameters
    ----------
    size : float
        The number of elements, at least 1.

    Returns
    -------
    float
        ``1 - 2**(-1 / size)``, which is about ``0.69 / size``.

    Examples
    --------
    >>> from sklearn_lsh.theory import sparsehash_gamma
    >>> round(sparsehash_gamma(230), 4)
    0.003
    """
    return -math.expm1(-math.log(2) / check_real("size", size, 1, math.inf, "[)"))


def sparsehash_agreement(
    similarity: ArrayLike, *, sizes: tuple[float, float] | None = None, gamma: float | None = None
) -> Any:
    """Give the chance that one SparseHash bit of two sets agrees.

    Parameters
    ----------
    similarity : float or array-like
        The Jaccard similarity ``J`` of the sets.
    sizes : pair of float, default=None
        Their sizes. None means equal sizes and balanced bits, for which the chance is
        ``2**((J - 1) / (J + 1))``.
    gamma : float, default=None
        The chance that an element switches a bit on; it needs ``sizes``. None balances the
        bits of a set of their mean size.

    Returns
    -------
    float or ndarray
        ``1 - q**a - q**b + 2 * q**union`` for sizes ``a`` and ``b``, with ``q = 1 - gamma``.

    Examples
    --------
    >>> from sklearn_lsh.theory import sparsehash_agreement
    >>> print(sparsehash_agreement(0.5).round(4))
    0.7937
    >>> print(sparsehash_agreement(0.5, sizes=(100, 200), gamma=0.007).round(4))
    0.75
    """
    J = as_probabilities("similarity", similarity)
    if sizes is None and gamma is not None:
        raise ValueError("The effect of gamma depends on the sets' sizes; give sizes too.")
    if sizes is not None and np.shape(sizes) != (2,):
        raise ValueError(f"sizes must be a pair of numbers; got {sizes!r}.")
    pair = (1, 1) if sizes is None else sizes
    small, large = sorted(check_real("sizes", size, 1, math.inf, "[)") for size in pair)
    if (small / large * (1 + 1e-12) < J).any():
        raise ValueError(
            f"Sets of sizes {small:g} and {large:g} have a similarity of at most "
            f"{small / large:g}; got {similarity!r}."
        )
    gamma = sparsehash_gamma((small + large) / 2) if gamma is None else check_gamma(gamma)
    return bit_agreement(small, large, (small + large) / (1 + J), gamma)


def sparsehash_min_hashes(
    n_rows: int, *, eps: float, gamma: float, min_size: float, max_size: float, beta: float = 3.0
) -> int:
    """Give the number of bits that keeps every estimated similarity within ``eps``.

    This is Theorem 1 of Valsesia et al. It holds for all pairs at once, and is very cautious:
    read it for how the need grows as sizes spread or ``gamma`` strays from ``1 / size``. For one
    pair of balanced sketches the standard error is at most about ``1 / sqrt(n_hashes)``.

    Parameters
    ----------
    n_rows : int
        The number of sets, at least 2.
    eps : float
        The largest error allowed, between 0 and 1.
    gamma : float
        The chance that an element switches a bit on.
    min_size, max_size : float
        The sizes of the smallest and the largest set.
    beta : float, default=3.0
        Above 2. The bound fails with probability at most ``n_rows**(2 - beta)``.

    Returns
    -------
    int
        The least integer above
        ``32 * log(4 * n_rows**beta) * exp(gamma * max_size) / (gamma * min_size * eps)**2``.

    Examples
    --------
    >>> from sklearn_lsh.theory import sparsehash_min_hashes
    >>> sparsehash_min_hashes(1000, eps=0.1, gamma=0.003, min_size=200, max_size=300)
    483385
    """
    n_rows, gamma = check_integer("n_rows", n_rows, 2), check_gamma(gamma)
    eps, beta = check_real("eps", eps, 0, 1, "()"), check_real("beta", beta, 2, math.inf, "()")
    min_size = check_real("min_size", min_size, 1, math.inf, "[)")
    max_size = check_real("max_size", max_size, min_size, math.inf, "[)")
    confidence = 32 * (math.log(4) + beta * math.log(n_rows))
    try:
        return int(confidence * math.exp(gamma * max_size) / (gamma * min_size * eps) ** 2) + 1
    except (OverflowError, ZeroDivisionError):
        raise ValueError(
            f"No number of bits is enough at gamma={gamma:g} for sizes from {min_size:g} to "
            f"{max_size:g}; choose gamma near 1 / size."
        ) from None


def sparsehash_table_ratio(similarity: ArrayLike, K: int) -> Any:
    """Give the tables that SparseHash needs, as a share of those that 1-bit MinHash needs.

    This is Proposition 1 of Valsesia et al.: with keys of the same length and the same chance
    of finding a pair, the share is at most 1. It assumes equal sizes and balanced bits. It says
    nothing of the dissimilar pairs, which SparseHash's bits also let through more often.

    Parameters
    ----------
    similarity : float or array-like
        The Jaccard similarity of the pair to find.
    K : int
        The number of bits in a key.

    Returns
    -------
    float or ndarray
        The ratio of the numbers of tables, before rounding.

    Examples
    --------
    >>> from sklearn_lsh.theory import sparsehash_table_ratio
    >>> sparsehash_table_ratio([0.5, 0.8], K=16).round(2)
    array([0.4 , 0.59])
    """
    J, K = as_probabilities("similarity", similarity), check_integer("K", K)
    minhash, sparsehash = (1 + J) / 2, sparsehash_agreement(J)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.log1p(-(minhash**K)) / np.log1p(-(sparsehash**K))
    # The limits at J = 1, and where the chance of a key underflows, are both this power.
    return np.where((J < 1) & (minhash**K > 1e-300), ratio, (minhash / sparsehash) ** K)[()]
