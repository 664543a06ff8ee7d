"""How the cost of tables grows with the number of rows."""

import math

from sklearn_lsh._utils.parameters import check_integer, check_real
from sklearn_lsh.theory._banding import n_tables


def lsh_exponent(p1: float, p2: float) -> float:
    """Give the exponent ρ: among ``n`` rows, a query costs about ``n**ρ``.

    Parameters
    ----------
    p1 : float
        The least chance that one hash agrees for a near pair.
    p2 : float
        The greatest chance for a far pair, with ``0 < p2 < p1``.

    Returns
    -------
    float
        ``log(p1) / log(p2)``, below 1. The lower, the better the hash family.

    Examples
    --------
    >>> from sklearn_lsh.theory import lsh_exponent
    >>> lsh_exponent(0.5, 0.25)
    0.5
    """
    p1, p2 = check_real("p1", p1, 0, 1, "(]"), check_real("p2", p2, 0, 1, "()")
    if p2 >= p1:
        raise ValueError(f"Near pairs must agree more often than far ones; got {p1=} and {p2=}.")
    return abs(math.log(p1) / math.log(p2))


def asymptotic_K_L(
    p1: float, p2: float, n_rows: int, *, recall: float | None = None
) -> tuple[int, int]:
    """Choose K and L by the classic rule, which expects one far row in each table's bucket.

    The rule allows for the worst data, where every other row is only just far.
    :class:`~sklearn_lsh.LSHNeighbors` measures the fitted rows instead, and mostly needs less.

    Parameters
    ----------
    p1 : float
        The least chance that one hash agrees for a near pair.
    p2 : float
        The greatest chance for a far pair, with ``0 < p2 < p1``.
    n_rows : int
        The number of rows to index.
    recall : float, default=None
        The chance of finding a near pair. None gives the rule's own ``L = n_rows**ρ``, which
        finds it with a chance of about ``1 - 1/e``, or less where ``K`` is rounded up.

    Returns
    -------
    K, L : int
        ``K = log(n_rows) / log(1 / p2)``, and the number of tables, both rounded up.

    See Also
    --------
    lsh_exponent : The exponent ρ.

    Examples
    --------
    >>> from sklearn_lsh.theory import asymptotic_K_L
    >>> asymptotic_K_L(0.5, 0.25, 2**20)
    (10, 1024)
    >>> asymptotic_K_L(0.5, 0.25, 2**20, recall=0.95)
    (10, 3067)
    """
    rho, n_rows = lsh_exponent(p1, p2), check_integer("n_rows", n_rows)
    K = max(math.ceil(math.log(n_rows) / -math.log(p2) - 1e-9), 1)
    return K, math.ceil(n_rows**rho - 1e-9) if recall is None else n_tables(p1, K, recall)
