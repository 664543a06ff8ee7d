"""The warning for dense values under a set metric, raised in the user's own process."""

from typing import Any

import numpy as np
from scipy import sparse

from sklearn_lsh._utils.binarization import non_binary_value, warn_binarized
from sklearn_lsh._utils.validation import Domain
from sklearn_lsh.dask._partitions import _take, partitions_of, size_of
from sklearn_lsh.dask._tasks import fetch, shared, task
from sklearn_lsh.text._vectorizer import ShingleVectorizer

#: These partitions are read once more, so they are few, and spread from the first to the last.
_N_PARTITIONS = 4
#: The documents of each that a vectorizer is given.
_N_DOCUMENTS = 64


def warn_if_binarized(estimator: Any, X: Any, domain: Domain) -> None:
    """Look at a few partitions, unless the type of ``X`` already rules out dense values."""
    vectorizer = estimator.vectorizer
    if domain.values or isinstance(vectorizer, ShingleVectorizer):
        return
    is_sparse = sparse.issparse(getattr(X, "_meta", None))
    is_boolean = isinstance(dtype := getattr(X, "dtype", None), np.dtype) and dtype.kind == "b"
    if vectorizer is None and (is_sparse or is_boolean):
        return
    partitions, given = partitions_of(X, vectorizer), shared(vectorizer)
    chosen = np.unique(np.linspace(0, len(partitions) - 1, _N_PARTITIONS).astype(int))
    values = fetch(task(_non_binary_value, partitions[number], given) for number in chosen)
    warn_binarized(next((value for value in values if value is not None), None), estimator)


def _non_binary_value(partition: Any, vectorizer: Any) -> Any:
    if not (size := size_of(partition)):
        return None
    if vectorizer is not None:
        few = _take(partition, np.arange(min(size, _N_DOCUMENTS)))
        is_column = getattr(few, "ndim", 0) == 1
        partition = vectorizer.transform(np.asarray(few, object) if is_column else few)
    if sparse.issparse(partition) or hasattr(partition, "sparse"):
        return None
    try:
        values = np.asarray(partition)
        values = values.astype(float) if values.dtype == object else values
    except (TypeError, ValueError):
        return None  # Reading the rows will name the fault.
    return non_binary_value(values[np.isfinite(values)] if values.dtype.kind == "f" else values)
