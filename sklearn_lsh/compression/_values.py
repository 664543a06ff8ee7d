"""From the columns that a user passes to numbered values, alike for every library."""

import datetime as dt
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
from sklearn.utils.validation import check_array, validate_data

from sklearn_lsh._utils import columns
from sklearn_lsh._utils.columns import is_instance

_EPOCH = dt.date(1970, 1, 1).toordinal()


def read_columns(estimator: Any, X: Any, reset: bool) -> Iterator[tuple[list[Any], np.ndarray]]:
    """Give each column's distinct values, None for a missing one, and the number of each row's."""
    X = columns.unwrap(X)
    is_flat = isinstance(X, list) and X and np.isscalar(X[0])
    if is_flat or columns.is_column(X) or getattr(X, "ndim", 2) == 1:
        raise ValueError(
            "X has one dimension, and needs one column for each feature. Reshape your data with "
            "frame[['name']] or array.reshape(-1, 1)."
        )
    if isinstance(X, np.ma.MaskedArray):
        X = X.tolist()  # Masked cells become None.
    if columns.is_table(X) and 0 not in X.shape:
        found = columns.columns_of(X)
    else:
        dtype = None if hasattr(X, "__array__") or hasattr(X, "dtype") else object
        matrix = check_array(X, dtype=dtype, ensure_all_finite=False, input_name="X")
        found, X = list(matrix.T), X if hasattr(X, "columns") else matrix
    validate_data(estimator, columns.for_name_check(X), reset=reset, skip_check_array=True)
    labels = columns.names_of(X) if columns.is_table(X) else range(len(found))
    return map(number_values, found, (f"Column {label!r} of X" for label in labels))


def number_values(column: Any, name: str = "X") -> tuple[list[Any], np.ndarray]:
    """Give the sorted distinct values of one column, and the position of each row's among them."""
    found, codes = _factorize(column)
    plain = [_plain(value, name) for value in found]
    keys = list(map(key_of, plain))
    # Sorting makes the result the same for any order of the rows, and any container.
    values = sorted(dict(zip(keys[::-1], plain[::-1], strict=True)).values(), key=_order)
    number = {key_of(value): i for i, value in enumerate(values)}
    return values, np.array([number[key] for key in keys], dtype=np.int64)[codes]


def _factorize(column: Any) -> tuple[list[Any], np.ndarray]:
    """Give values, which may repeat, and the position of each row's."""
    if is_instance(column, "polars", "Series") and column.dtype.is_temporal():
        column = _with_nanoseconds(column)
    if columns.is_arrow(column) and not column.type.num_fields:
        try:
            encoded = column.combine_chunks().dictionary_encode()
            found = encoded.dictionary.to_pylist()
            codes = encoded.indices.cast("int64").fill_null(len(found)).to_numpy()
            used, codes = np.unique(codes, return_inverse=True)  # A dictionary may hold others.
            return [found[i] if i < len(found) else None for i in used.tolist()], codes
        except (NotImplementedError, ValueError, TypeError):  # Arrow does not hash every type.
            pass
    # pandas compares Python strings only up to a NUL.
    elif is_instance(column, "pandas", "Series") and (
        column.dtype.kind != "O" or column.dtype == "category"
    ):
        codes, distinct = column.factorize()
        return distinct.tolist() + [None] * bool(codes.min() < 0), codes
    elif isinstance(column, np.ndarray) and column.dtype.kind not in "OUST":
        distinct, codes = np.unique(column, return_inverse=True)
        return distinct.tolist() if distinct.dtype.kind in "biuf" else list(distinct), codes
    cells = column.tolist() if isinstance(column, np.ndarray) else list(columns.cells_of(column))
    if not set(map(type, cells)) <= {str, int, float, bool, bytes, type(None)}:
        cells = [_in_utc(columns.as_python(cell)) for cell in cells]
    try:
        number = {cell: i for i, cell in enumerate(dict.fromkeys(cells))}
    except TypeError:  # A cell that cannot be hashed is no category, and gets that error later.
        return cells, np.arange(len(cells))
    return list(number), np.fromiter(map(number.__getitem__, cells), np.int64, len(cells))


def _with_nanoseconds(column: Any) -> Any:
    """Give a polars column of times in a form that does not round them to microseconds."""
    if getattr(column.dtype, "time_unit", None) != "ns":
        return column
    if not (column.to_physical() % 1000 != 0).any():
        return column
    if not getattr(column.dtype, "time_zone", None):
        return column.to_numpy()
    return columns.unwrap(column.to_arrow())  # NumPy has no zones.


def _plain(value: Any, name: str) -> Any:
    """Give a Python object in place of a NumPy one, and None for anything missing."""
    if type(value) in (str, int) or value is None:
        return value
    if isinstance(value, np.datetime64 | np.timedelta64):
        rounded = value.astype(f"{value.dtype.kind}8[us]")  # Finer units come out as integers.
        if rounded != value and not np.isnat(value):
            return value
        value = rounded
    if isinstance(value, np.generic):
        value = value.item()
    if not isinstance(value, Hashable):
        raise TypeError(
            f"{name} holds {value!r}, but each argument must be a string, a number or another "
            "hashable value. Convert that column first, with astype(str) for instance."
        )
    return None if columns.is_missing(value) or value != value else _in_utc(value)


def _in_utc(value: Any) -> Any:
    """In a zone, the hour that autumn repeats equals itself, and no time of another zone."""
    if isinstance(value, dt.datetime) and value.tzinfo is not None:
        return value.astimezone(dt.UTC)
    if is_instance(value, "pandas", "Interval"):
        return type(value)(_in_utc(value.left), _in_utc(value.right), value.closed)
    return tuple(map(_in_utc, value)) if type(value) is tuple else value


def key_of(value: Any) -> Any:
    """Give what is equal, and hashes alike, for one value from any library."""
    if type(value) in (str, int, float) or value is None:
        return value
    if isinstance(value, np.datetime64 | np.timedelta64):
        kind = value.dtype.kind
        return dt.date if kind == "M" else dt.timedelta, int(
            value.astype(f"{kind}8[ns]").view("i8")
        )
    if isinstance(value, dt.timedelta):
        micro = (value.days * 86400 + value.seconds) * 10**6 + value.microseconds
        return dt.timedelta, 1000 * micro + getattr(value, "nanoseconds", 0)
    if not isinstance(value, dt.date):
        return _in_utc(value)
    # pandas has no type for dates, and holds them as midnights.
    time: Any = value if isinstance(value, dt.datetime) else dt.datetime.combine(value, dt.time())
    time = _in_utc(time)
    seconds = (((time.toordinal() - _EPOCH) * 24 + time.hour) * 60 + time.minute) * 60 + time.second
    nano = 1000 * (seconds * 10**6 + time.microsecond) + getattr(time, "nanosecond", 0)
    return dt.date if time.tzinfo is None else dt.timezone, nano


def _order(value: Any) -> tuple[int, Any]:
    """Sort numbers, then strings, then all else by its text, and the missing value last."""
    if isinstance(value, str | int | float):
        return isinstance(value, str), value
    return 2 + (value is None), str(value)
