"""Tables of keys: the S-curve, and the choice of K and L."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sklearn_lsh._utils.parameters import check_integer, check_real


def as_probabilities(name: str, values: ArrayLike) -> np.ndarray:
    """Convert to floats, all of which must lie in [0, 1]."""
    array = np.asarray(values, dtype=np.float64)
    if not ((array >= 0) & (array <= 1)).all():
        raise ValueError(f"{name} must lie in [0, 1]; got {values!r}.")
    return array


def any_of(p: Any, count: Any) -> Any:
    """Give ``1 - (1 - p)**count``, accurately for tiny ``p`` too."""
    with np.errstate(divide="ignore"):
        return 0.0 - np.expm1(count * np.log1p(-p))


def tries_needed(p: Any, recall: float) -> Any:
    """Give the least count, as a float, at which :func:`any_of` reaches ``recall``."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.maximum(np.ceil(np.log1p(-recall) / np.log1p(-p) - 1e-12), 1.0)


def s_curve(p: ArrayLike, K: int, L: int) -> Any:
    """Give the chance that a pair shares a key in at least one table.

    Parameters
    ----------
    p : float or array-like
        The chance that one hash agrees. For MinHash it is the Jaccard similarity.
    K : int
        The number of hashes in a key.
    L : int
        The number of tables.

    Returns
    -------
    float or ndarray
        ``1 - (1 - p**K)**L``.

    Examples
    --------
    >>> from sklearn_lsh.theory import s_curve
    >>> s_curve([0.2, 0.8], K=4, L=4).round(4)
    array([0.0064, 0.8785])
    """
    return any_of(as_probabilities("p", p) ** check_integer("K", K), check_integer("L", L))


def n_tables(p: float, K: int, recall: float = 0.95) -> int:
    """Give the least L that finds a pair with probability ``recall``.

    Parameters
    ----------
    p : float
        The chance that one hash of the pair agrees, above 0.
    K : int
        The number of hashes in a key.
    recall : float, default=0.95
        The chance to reach, between 0 and 1.

    Returns
    -------
    int
        The number of tables.

    Examples
    --------
    >>> from sklearn_lsh.theory import n_tables
    >>> n_tables(0.8, K=5, recall=0.99)
    12
    """
    key = check_real("p", p, 0, 1, "(]") ** check_integer("K", K)
    needed = tries_needed(key, check_real("recall", recall, 0, 1, "()"))
    if not np.isfinite(needed):
        raise ValueError(f"No number of tables finds a pair with p={p} at K={K}; lower K.")
    return int(needed)


def choose_K_L(p: float, recall: float = 0.95, *, max_hashes: int = 128) -> tuple[int, int]:
    """Choose the most selective tables that reach a recall within a budget of hashes.

    Longer keys let fewer dissimilar pairs through, but need more tables. This takes the
    longest key whose tables fit the budget. :class:`~sklearn_lsh.LSHNeighbors` needs no
    budget, since it weighs hashing against verifying on the fitted rows.

    Parameters
    ----------
    p : float
        The chance that one hash agrees for the least similar pair that must be found.
    recall : float, default=0.95
        The chance of finding that pair.
    max_hashes : int, default=128
        The limit on ``K * L``.

    Returns
    -------
    K, L : int
        The hashes in a key, and the number of tables.

    Examples
    --------
    >>> from sklearn_lsh.theory import choose_K_L
    >>> choose_K_L(0.8, recall=0.99)
    (6, 16)
    """
    least = n_tables(p, 1, recall)
    if least > check_integer("max_hashes", max_hashes, 1, 2**24):
        raise ValueError(f"Reaching recall={recall} at p={p} needs max_hashes >= {least}.")
    lengths = np.arange(1, max_hashes + 1)
    tables = tries_needed(float(p) ** lengths, recall)
    best = np.flatnonzero(tables <= max_hashes // lengths)[-1]
    return int(lengths[best]), int(tables[best])
