"""Pearson's correlation distance: the cosine distance of rows less their own means."""

from dataclasses import replace

import numpy as np

from sklearn_lsh._utils.limits import check_size
from sklearn_lsh._utils.rows import DenseRows, Rows, SparseRows
from sklearn_lsh._utils.validation import VECTORS
from sklearn_lsh.metrics._vectors import Cosine

#: The values that sparse rows may be spread out to, at 8 bytes each.
_MAX_VALUES = 2**29


def centre_rows(rows: Rows) -> DenseRows:
    """Take each row's mean from it, in float64. A constant row becomes exactly zero."""
    if isinstance(rows, SparseRows):
        advice = (
            "metric='correlation' centres each row, which leaves no zeros. Use metric='cosine', "
            "which is nearly the same for very sparse rows, or pass a dense array."
        )
        check_size(len(rows) * rows.n_features, _MAX_VALUES, "dense values", advice)
    out = np.empty((len(rows), rows.n_features))
    for block in rows.blocks(2**17, rows.n_features):
        values = out[block]
        values[:] = rows[block].to_dense().values
        # A power of two changes no digit and no correlation, and keeps the sums within range.
        _, exponents = np.frexp(np.abs(values).max(axis=1, keepdims=True))
        np.ldexp(values, -exponents, out=values)
        values -= values[:, :1].copy()
        values -= values.mean(axis=1, keepdims=True)
    return DenseRows(out)


class Correlation(Cosine):
    """SciPy's correlation distance. Rows are centred as they are read, and kept so."""

    domain = replace(VECTORS, convert=centre_rows)
