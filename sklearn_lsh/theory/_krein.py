"""The error of the explicit features of mutual information loss."""

import math

from sklearn_lsh._utils.parameters import check_integer, check_real


def krein_error_bound(n_frequencies: int, step: float, n_classes: int) -> float:
    """Bound the error of the Kreĭn features of mutual information loss, on any table.

    These are Lemmas 4 and 5 of Chen, Esfandiari, Fu and Mirrokni, "Locality-Sensitive Hashing
    for f-Divergences and Kreĭn Kernels". The bound is very loose, so
    :class:`~sklearn_lsh.KreinMILTransformer` measures its error instead, as ``error_``.

    Parameters
    ----------
    n_frequencies : int
        The number of frequencies, the paper's J.
    step : float
        The distance between them, the paper's Δ.
    n_classes : int
        The number of columns of the table.

    Returns
    -------
    float
        ``(1 + n_classes) * (4 * exp(-n_frequencies * step) + 2 * step)``, in nats.

    Examples
    --------
    >>> from sklearn_lsh.theory import krein_error_bound
    >>> round(krein_error_bound(10_000, 0.001, n_classes=2), 4)
    0.0065
    """
    step = check_real("step", step, ends="()")
    truncation = 4 * math.exp(-check_integer("n_frequencies", n_frequencies) * step)
    return (1 + check_integer("n_classes", n_classes, 2)) * (truncation + 2 * step)
