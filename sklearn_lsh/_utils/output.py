"""Results in the types that scikit-learn is set to return."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn import get_config

from sklearn_lsh._utils.rows import column_dtype


def make_csr(values: np.ndarray, columns: np.ndarray, starts: np.ndarray, n_columns: int) -> Any:
    """Wrap arrays in the sparse type that scikit-learn is set to return, in their own order."""
    wants_array = get_config().get("sparse_interface") == "sparray"
    dtype = column_dtype(max(n_columns, len(columns), len(starts)))
    arrays: Any = (values, columns.astype(dtype, copy=False), starts.astype(dtype, copy=False))
    container = sparse.csr_array if wants_array else sparse.csr_matrix
    return container(arrays, shape=(len(starts) - 1, n_columns))
