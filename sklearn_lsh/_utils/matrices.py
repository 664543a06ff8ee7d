"""From tables, columns of vectors and nested lists to a numeric matrix, with no silent loss."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_array

from sklearn_lsh._utils import columns
from sklearn_lsh._utils.caller import warn_caller

#: float64 holds every integer up to this.
LARGEST_EXACT = 2**53
RENUMBER = "renumber them, for instance with OrdinalEncoder."
_ROW_LABELS = re.compile(r"__index_level_\d+__|Unnamed: 0")
_TOKENS = "If they are lists of tokens or ids, convert them with ShingleVectorizer('tokens') first."


def _first(column: Any) -> Any:
    """Give the first cell that is not missing, without converting many."""
    for head in getattr(column, "iloc", column)[:1], column:
        for cell in columns.cells_of(head):
            if not columns.is_missing(cell):
                return cell
    return None


def _is_vector(cell: Any) -> bool:
    return isinstance(cell, list | tuple) or len(getattr(cell, "shape", ())) > 0


def _is_number_type(kind: Any) -> bool:
    """Go by the name, which is much the same in every library."""
    return bool(re.match(r"(?i)(sparse\[)?(bool|u?int\d|(half)?float|double)", str(kind)))


def _types_of(table: Any) -> list[Any]:
    return table.schema.types if columns.is_instance(table, "pyarrow", "Table") else table.dtypes


def _other_columns(table: Any) -> Iterator[tuple[Any, Any]]:
    """Give the name and the cells of each column whose type is not a number."""
    if not all(map(_is_number_type, set(_types_of(table)))):
        parts = columns.names_of(table), columns.columns_of(table), _types_of(table)
        yield from ((n, c) for n, c, kind in zip(*parts, strict=True) if not _is_number_type(kind))


def open_vectors(X: Any, name: str) -> Any:
    """Give the rows of a column of vectors, or of a table of one. Any other ``X`` is unwrapped."""
    X = columns.unnested(columns.unwrap(X, name))
    if columns.is_table(X):
        nested = [(label, own) for label, own in _other_columns(X) if _is_vector(_first(own))]
        if not nested:
            return X
        if X.shape[1] > 1:
            raise ValueError(
                f"{name} has {X.shape[1]} columns, and {nested[0][0]!r} holds a vector in each "
                f"cell; pass that column alone, as {name}[{nested[0][0]!r}]."
            )
        X = nested[0][1]
    if isinstance(X, np.ndarray) and X.dtype == object and X.shape[1:] == (1,):
        X = X[:, 0] if _is_vector(_first(X[:, 0])) else X
    is_objects = isinstance(X, np.ndarray) and X.dtype == object and X.ndim == 1
    if not (is_objects or columns.is_column(X) or type(X) in (list, tuple)):
        return X
    if not _is_vector(first := _first(X)):
        return X
    arrow = columns.as_arrow(X)
    if arrow is not None and columns.is_list_type(arrow.type):
        members = columns.list_members(arrow)
        if _is_number_type(members.type) and not members.null_count:
            lengths = np.where(arrow.is_null().to_numpy(), -1, columns.list_lengths(arrow))
            _check_lengths(lengths, name)
            return members.to_numpy(zero_copy_only=False).reshape(len(arrow), lengths[0])
    rows = list(columns.cells_of(X))
    _refuse_text_and_sets(first, name, depth=1)
    _check_lengths(np.array([_length(row) for row in rows]), name)
    return sparse.vstack([row.reshape(1, -1) for row in rows]) if sparse.issparse(first) else rows


def _length(row: Any) -> int:
    if not _is_vector(row):
        return -1
    return len(row) if isinstance(row, list | tuple) else int(np.prod(row.shape))


def _check_lengths(lengths: np.ndarray, name: str) -> None:
    if lengths.min() < 0:
        raise ValueError(
            f"Row {lengths.argmin()} of {name} is missing, or is no vector; drop or fill such "
            "rows first."
        )
    if (differs := lengths != lengths[0]).any():
        raise ValueError(
            f"The rows of {name} differ in length: row 0 has {lengths[0]} values, and row "
            f"{differs.argmax()} has {lengths[differs.argmax()]}. {_TOKENS}"
        )


def _refuse_text_and_sets(X: Any, name: str, depth: int = 0) -> None:
    for _ in range(depth, 3):
        if isinstance(X, str | bytes):
            raise ValueError(
                f"{name} holds strings; turn text into sets with ShingleVectorizer first."
            )
        if isinstance(X, set | frozenset):
            raise ValueError(
                f"{name} holds Python sets, where a matrix is needed; convert them with "
                "ShingleVectorizer('tokens') first."
            )
        is_dict = isinstance(X, Mapping) and not sparse.issparse(X)  # SciPy's DOK is a dict.
        if is_dict or (isinstance(X, np.void) and X.dtype.names):
            raise TypeError(  # The type and the words that scikit-learn's checks ask for.
                f"{name} holds dicts or records, but each argument must be a string of digits or "
                "a number. Make a column of each field, with pandas.DataFrame or DictVectorizer."
            )
        if columns.is_column(X) or (isinstance(X, list | tuple | np.ndarray) and np.iterable(X)):
            X = _first(X)


def _refuse_columns(table: Any, name: str, failed: bool) -> None:
    """Name a column that cannot be numbers. Numerals are read, except in the first column."""
    for label, column in _other_columns(table):
        first = _first(column)
        is_text, is_first = isinstance(first, str | bytes), label == columns.names_of(table)[0]
        if isinstance(first, set | frozenset):
            _refuse_text_and_sets(first, name)
        if (is_text and is_first) or (failed and not _converts(column)):
            what = (
                "strings" if is_text else f"{type(first).__name__} values that are not all numbers"
            )
            raise ValueError(
                f"{name} holds {what} in column {label!r}; turn text into sets with "
                "ShingleVectorizer first, encode categories with OrdinalEncoder, or leave the "
                "column out."
            )


def warn_of_row_labels(X: Any, name: str) -> None:
    """Be loud if the index of a pandas frame has come back from a file as a column."""
    if columns.is_table(X) and (names := columns.names_of(X)):
        # CSV puts the index first, and Arrow last.
        for label in names[0], names[-1]:
            if isinstance(label, str) and _ROW_LABELS.fullmatch(label):
                warn_caller(
                    f"Column {label!r} of {name} looks like the index of a pandas frame, and is "
                    "taken for a feature. Drop that column, or rename it if it is one."
                )
                return


def _converts(column: Any) -> bool:
    try:
        np.array([c for c in columns.cells_of(column) if not columns.is_missing(c)], np.float64)
    except (TypeError, ValueError, OverflowError):
        return False
    return True


def to_numbers(X: Any, name: str) -> Any:
    """Give a numeric array or a sparse matrix, with at least one row and column."""
    if columns.is_table(X):
        _refuse_columns(X, name, failed=False)
    else:
        _refuse_text_and_sets(X, name)
    if np.ma.is_masked(X):
        raise ValueError(f"Input {name} has masked values; drop or fill them first.")
    options = {"accept_sparse": "csr", "ensure_all_finite": False, "input_name": name}
    try:
        matrix = check_array(X, **options)
        if matrix.dtype.kind in "mM" and np.isnat(matrix).any():
            raise ValueError(f"Input {name} contains NaT; drop or fill the missing values first.")
        if matrix.dtype.kind not in "biuf":
            matrix = check_array(matrix, dtype=np.float64, **options)
    except (TypeError, ValueError) as error:
        if columns.is_table(X):
            _refuse_columns(X, name, failed=True)
        if "NAType" in str(error):
            raise ValueError(
                f"Input {name} contains NaN; drop or fill the missing values first."
            ) from error
        raise
    return matrix


def _is_large(values: np.ndarray, axis: int | None = None) -> Any:
    low, high = values.min(axis, initial=0), values.max(axis, initial=0)
    return (low <= -LARGEST_EXACT) | (high >= LARGEST_EXACT)


def _at_risk(X: Any, matrix: Any) -> Iterator[tuple[Any, list[Any], Any]]:
    """Give the name, the cells and the numbers of each column that float64 may not hold."""
    kind = X.dtype if isinstance(getattr(X, "dtype", None), np.dtype) else None
    if kind is not None and (kind.itemsize < 8 or kind == np.float64):
        return
    values = matrix.data if sparse.issparse(matrix) else matrix
    has_large = values.dtype.itemsize >= 8 and _is_large(values)
    if sparse.issparse(X):
        yield from [(None, values.tolist(), values)] if has_large else []
    elif columns.is_table(X):
        types = list(_types_of(X))
        others = {own for own in set(types) if not _is_number_type(own)}
        if has_large or others:
            for j, (label, column) in enumerate(
                zip(columns.names_of(X), columns.columns_of(X), strict=True)
            ):
                numbers = matrix[:, [j]].toarray()[:, 0] if values is not matrix else matrix[:, j]
                if types[j] in others or _is_large(numbers):
                    if columns.is_instance(column, "polars", "Series") and types[j].is_temporal():
                        column = column.to_physical()  # As Python's times, they would be rounded.
                    yield label, list(columns.cells_of(column)), numbers
    else:
        # Objects may be numerals or decimals, and long doubles have more digits at any size.
        any_size = (np.asarray(X).dtype if kind is None else kind).char in "Og"
        if has_large or any_size:
            cells = np.array(X, dtype=object) if kind is None else np.asarray(X)
            for j in np.flatnonzero(_is_large(matrix, axis=0) | any_size).tolist():
                yield j, cells[:, j].tolist(), matrix[:, j]


def check_conversion(X: Any, matrix: Any, name: str, are_symbols: bool) -> None:
    """Be loud if values that differ in ``X`` are equal as floats.

    That is an error where values are compared for equality, and a warning elsewhere.
    """
    for label, cells, numbers in _at_risk(X, matrix):
        where = name if label is None else f"Column {label!r} of {name}"
        seen: dict[float, Any] = {}
        for cell, number in zip(cells, numbers.astype(np.float64).tolist(), strict=True):
            if (other := seen.setdefault(number, cell)) != cell:
                problem = f"{where} holds {other!r} and {cell!r}, which are one number as float64"
                if are_symbols:
                    raise ValueError(f"{problem}, and so cannot be compared exactly; {RENUMBER}")
                warn_caller(f"{problem}. Subtract an offset, or leave ids out of the matrix.")
                return
        integers = (int(cell) for cell in seen.values() if isinstance(cell, int | np.integer))
        if are_symbols and any(abs(integer) > LARGEST_EXACT for integer in integers):
            warn_caller(
                f"{where} holds integers beyond 2**53, which are rounded, and so may equal others "
                f"in another batch; {RENUMBER}"
            )
            return
