"""The warning for dense values that are read as sets, which is nearly always a mistake.

A sparse matrix draws none: its stored entries are the sets, whatever counts they hold.
"""

from typing import Any

import numpy as np
from sklearn.exceptions import DataConversionWarning

from sklearn_lsh._utils.blocks import even_blocks
from sklearn_lsh._utils.caller import warn_caller

_SEARCH_CURES = 'metric="hamming" for hash codes, metric="cosine" for embeddings'
_HASHER_CURES = (
    "HammingLSH for hash codes, CosineLSH for embeddings, MinHashTransformer(weighted=True) "
    "for counts"
)


def non_binary_value(matrix: Any) -> Any:
    """Give a value other than 0 and 1 from a dense numeric matrix, or else None."""
    if not isinstance(matrix, np.ndarray) or matrix.dtype.kind not in "iuf" or not matrix.size:
        return None
    for block in even_blocks(len(matrix), 2**18 * len(matrix) / matrix.size):
        values = np.asarray(matrix[block])
        if (is_other := (values != 0) & (values != 1)).any():
            return values[is_other][0]
    return None


def warn_binarized(value: Any, reader: Any, name: str = "X") -> None:
    """Say that ``value`` is lost, unless it is None. ``reader`` is an estimator or a metric."""
    if value is None:
        return
    metric = reader if isinstance(reader, str) else getattr(reader, "metric", None)
    who = type(reader).__name__ if metric is None else f"metric={metric!r}"
    warn_caller(
        f"Data was converted to boolean: {name} holds values other than 0 and 1, such as {value}, "
        f"but {who} reads a row as the set of its non-zero columns, so rows without zeros are all "
        f"alike. Use {_HASHER_CURES if metric is None else _SEARCH_CURES}, or "
        f"np.unpackbits({name}, axis=1) for packed fingerprints. If sets were meant, pass "
        f"{name} != 0.",
        DataConversionWarning,
    )
