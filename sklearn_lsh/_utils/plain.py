"""A quick way past validation for small sparse input that is plainly in order."""

from typing import Any

import numpy as np
from scipy import sparse

from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.rows import SparseRows
from sklearn_lsh._utils.validation import Domain

_CSR = (sparse.csr_matrix, sparse.csr_array)
_VALUE_TYPES = frozenset(map(np.dtype, ("f4", "f8")))
_INDEX_TYPES = frozenset(map(np.dtype, ("i4", "i8")))
#: Past this many entries, the overhead of full validation no longer counts.
_MOST_ENTRIES = 2**16


@kernel
def _is_plain(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, n_rows: int, n_features: int
) -> bool:
    """Tell whether each row's columns rise within range, and all values are positive and finite."""
    if len(starts) != n_rows + 1 or starts[0] != 0 or not starts[-1] == len(columns) == len(values):
        return False
    # Flat passes vectorise; the descents that they see between rows are taken off after.
    n_faults = 0
    for i in range(len(columns)):
        is_fine = (columns[i] >= 0) & (columns[i] < n_features)
        n_faults += not is_fine & (values[i] > 0) & (values[i] < np.inf)
    for i in range(len(columns) - 1):
        n_faults += columns[i + 1] <= columns[i]
    for row in range(n_rows):
        start, end = starts[row], starts[row + 1]
        if not start <= end <= len(columns):
            return False
        if 0 < start < end:
            n_faults -= columns[start] <= columns[start - 1]
    return n_faults == 0


def plain_rows(estimator: Any, X: Any, domain: Domain) -> SparseRows | None:
    """Give what ``validate_rows`` would for a fitted estimator, or None to leave it to that."""
    if type(X) not in _CSR or "feature_names_in_" in estimator.__dict__:
        return None
    shape, starts, columns, values = X.shape, X.indptr, X.indices, X.data
    if not (
        shape[1:] == (estimator.n_features_in_,)
        and shape[0] > 0
        and len(values) <= _MOST_ENTRIES
        and starts.dtype in _INDEX_TYPES
        and columns.dtype in _INDEX_TYPES
        and values.dtype in _VALUE_TYPES
        and _is_plain(starts, columns, values, *shape)
    ):
        return None
    weights = values.astype(np.float64, copy=False) if domain.values else None
    return SparseRows(starts, columns, weights, shape[1])
