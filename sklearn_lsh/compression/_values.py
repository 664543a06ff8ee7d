"""From the columns that a user passes to numbered values."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
from sklearn.utils.validation import check_array, validate_data


def read_columns(estimator: Any, X: Any, reset: bool) -> Iterator[tuple[list[Any], np.ndarray]]:
    """Give each column's distinct values, None for a missing one, and the number of each row's."""
    if getattr(X, "ndim", 2) == 1 or (isinstance(X, list) and X and np.isscalar(X[0])):
        raise ValueError(
            "X has one dimension, and needs one column for each feature. Reshape your data with "
            "frame[['name']] or array.reshape(-1, 1)."
        )
    if isinstance(X, np.ma.MaskedArray):
        X = X.tolist()  # Masked cells become None.
    # Data frames are read column by column: as one array, integers beside floats would be rounded.
    if hasattr(X, "itercolumns") and 0 not in X.shape:  # An Arrow table.
        columns = [np.fromiter(column.to_pylist(), object) for column in X.itercolumns()]
    elif hasattr(X, "columns") and 0 not in X.shape:
        n_columns, is_pandas = X.shape[1], hasattr(X, "iloc")
        columns = [X.iloc[:, i] if is_pandas else X[:, i] for i in range(n_columns)]
    else:
        dtype = None if hasattr(X, "__array__") or hasattr(X, "dtype") else object
        X = check_array(X, dtype=dtype, ensure_all_finite=False, input_name="X")
        columns = list(X.T)
    validate_data(estimator, X, reset=reset, skip_check_array=True)
    return map(number_values, columns)


def number_values(column: Any, name: str = "X") -> tuple[list[Any], np.ndarray]:
    """Give the sorted distinct values of one column, and the position of each row's among them."""
    try:
        found, codes = _factorize(column)
    except TypeError:  # A cell that cannot be hashed is no category, and gets that error below.
        found, codes = list(column), np.arange(len(column))
    plain = [_plain(value, name) for value in found]
    # Sorting makes the result the same for any order of the rows, and any container.
    values = sorted(set(plain), key=_order)
    number = {value: i for i, value in enumerate(values)}
    return values, np.array([number[value] for value in plain], dtype=np.int64)[codes]


def _factorize(column: Any) -> tuple[list[Any], np.ndarray]:
    if hasattr(column, "factorize"):
        codes, found = column.factorize()
        return found.tolist() + [None] * bool(codes.min() < 0), codes
    if isinstance(column, np.ndarray) and column.dtype.kind not in "OUST":
        found, codes = np.unique(column, return_inverse=True)
        return found.tolist() if found.dtype.kind in "biuf" else list(found), codes
    cells = column.tolist() if isinstance(column, np.ndarray) else column.to_list()
    number = {cell: i for i, cell in enumerate(dict.fromkeys(cells))}
    return list(number), np.fromiter(map(number.__getitem__, cells), np.int64, len(cells))


def _plain(value: Any, name: str) -> Any:
    """Give a Python object in place of a NumPy one, and None for anything missing."""
    if type(value) in (str, int) or value is None:
        return value
    if isinstance(value, np.datetime64 | np.timedelta64):
        # Finer units would come out as bare integers.
        value = value.astype(f"{value.dtype.kind}8[us]")
    if isinstance(value, np.generic):
        value = value.item()
    if not isinstance(value, Hashable):
        raise TypeError(
            f"{name} holds {value!r}, but each argument must be a string, a number or another "
            "hashable value. Convert that column first, with astype(str) for instance."
        )
    return None if type(value).__name__ == "NAType" or value != value else value


def _order(value: Any) -> tuple[int, Any]:
    """Sort numbers, then strings, then all else by its text, and the missing value last."""
    if isinstance(value, str | int | float):
        return isinstance(value, str), value
    return 2 + (value is None), str(value)
