"""From whatever a user passes as ``X`` to rows that kernels can trust."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import validate_data

from sklearn_lsh._utils.binarization import non_binary_value, warn_binarized
from sklearn_lsh._utils.blocks import SERIAL, Runner, even_blocks, weighted_blocks
from sklearn_lsh._utils.columns import for_name_check
from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.matrices import (
    LARGEST_EXACT,
    RENUMBER,
    check_conversion,
    open_vectors,
    to_numbers,
    warn_of_row_labels,
)
from sklearn_lsh._utils.rows import NO_VALUES, DenseRows, Rows, SparseRows, frozen, sparsify

_BLOCK = 2**22
_CSR = (sparse.csr_matrix, sparse.csr_array)
_FLOATS = frozenset(map(np.dtype, ("f4", "f8")))


@dataclass(frozen=True)
class Domain:
    """What a metric or a hasher reads from a row."""

    #: Values matter. Otherwise a row is the set of its non-zero columns.
    values: bool = True
    #: Values may be negative.
    signed: bool = True
    #: Dense input stays dense.
    dense: bool = True
    #: Values are compared for equality, so they must survive conversion to float64.
    symbols: bool = False
    #: What every batch goes through once it is valid.
    convert: Callable[[Rows], Rows] | None = None


SETS = Domain(values=False, dense=False)
WEIGHTS = Domain(signed=False, dense=False)
COUNTS = Domain(signed=False)
VECTORS = Domain()
SYMBOLS = Domain(symbols=True)


def validate_rows(
    estimator: Any, X: Any, domain: Domain, *, reset: bool, runner: Runner = SERIAL
) -> Rows:
    """Convert ``X``, and record (``reset``) or check its width and column names."""
    if not reset and (row := _small_query(estimator, X, domain)) is not None:
        return row
    X, matrix = _as_matrix(X, "X")
    named = X if hasattr(X, "columns") else matrix
    unchanged = (  # The usual case, which spares a small query scikit-learn's slower check.
        not reset
        and named is matrix
        and matrix.shape[1] == estimator.n_features_in_
        and not hasattr(estimator, "feature_names_in_")
    )
    if not unchanged:
        validate_data(estimator, for_name_check(named), reset=reset, skip_check_array=True)
    rows = _checked_rows(X, matrix, domain, "X", runner)
    if reset:
        warn_of_row_labels(X, "X")
    if reset and not domain.values:
        warn_binarized(non_binary_value(matrix), estimator)
    return rows


def _small_query(estimator: Any, X: Any, domain: Domain) -> SparseRows | None:
    """Pass one sparse row that is plainly in order. The calls that this spares would take a fifth
    of its search."""
    if type(X) not in _CSR or (shape := X.shape) != (1, estimator.n_features_in_) or domain.convert:
        return None
    if X.data.dtype not in _FLOATS or "feature_names_in_" in estimator.__dict__:
        return None
    values, size = frozen(X.data), len(X.indices)
    if X.indptr.tolist() != [0, size] or len(values) != size:
        return None
    weights = values.astype(np.float64, copy=False) if domain.values else None
    rows = SparseRows(X.indptr, X.indices, weights, shape[1])
    if rows.columns.dtype != X.indices.dtype:  # A narrower copy could hide a wild index.
        return None
    return rows if _is_canonical(rows.starts, rows.columns, shape[1], values, 0.0) else None


def as_rows(X: Any, domain: Domain, name: str = "X", metric: str | None = None) -> Rows:
    """Convert ``X``, which is never changed. The rows may share its memory.

    With ``metric``, warn if that loses the values.
    """
    X, matrix = _as_matrix(X, name)
    rows = _checked_rows(X, matrix, domain, name, SERIAL)
    if X is not matrix:
        warn_of_row_labels(X, name)
    if metric is not None and not domain.values:
        warn_binarized(non_binary_value(matrix), metric, name)
    return rows


def _as_matrix(X: Any, name: str) -> tuple[Any, Any]:
    """Give what holds the cells of ``X``, and those as a numeric array or CSR matrix."""
    is_plain = type(X) in _CSR or type(X) is np.ndarray
    if is_plain and X.dtype.kind in "biuf" and len(X.shape) == 2 and min(X.shape):
        return X, X
    matrix = X = open_vectors(X, name)
    if hasattr(X, "columns") and hasattr(X, "sparse"):
        all_zero_filled = all(dtype.fill_value == 0 for dtype in X.dtypes)
        matrix = X.sparse.to_coo() if all_zero_filled else X.sparse.to_dense()
    if sparse.issparse(matrix):
        if matrix.ndim != 2:
            raise ValueError(f"{name} has {matrix.ndim} dimension; Reshape your data to (1, -1).")
        matrix = _to_csr(matrix, name)
        X = matrix if sparse.issparse(X) else X
        if matrix.dtype.kind in "biuf" and min(matrix.shape):
            return X, matrix
    return X, to_numbers(matrix, name)


def _checked_rows(X: Any, matrix: Any, domain: Domain, name: str, runner: Runner) -> Rows:
    rows = _matrix_rows(matrix, domain, name, runner)
    if domain.values and not (X is matrix and matrix.dtype.char in "fd"):
        check_conversion(X, matrix, name, domain.symbols)
    return domain.convert(rows) if domain.convert else rows


def _to_csr(X: Any, name: str) -> Any:
    """Convert to CSR. SciPy's converters trust the indices, so those are checked first."""
    if X.format == "csr":
        return X
    try:
        X = X.copy()
        if X.format in ("csc", "bsr"):
            X.check_format(full_check=True)
        elif X.format == "coo":
            X = sparse.coo_matrix((X.data, (X.row, X.col)), shape=X.shape)
    except ValueError as error:
        raise ValueError(f"{name} is a corrupt sparse matrix: {error}.") from error
    if X.format == "coo" and X.dtype.kind in "iu" and X.dtype.itemsize < 8:
        X.data = X.data.astype(np.int64)  # Repeated entries are summed, and must not wrap.
    return X.tocsr()


def _matrix_rows(matrix: Any, domain: Domain, name: str, runner: Runner) -> Rows:
    if not isinstance(matrix, np.ndarray):
        return _csr_rows(matrix, domain, name, runner)
    for block in even_blocks(len(matrix), _BLOCK / 16 / matrix.shape[1]):
        _check_values(matrix[block], domain, name)
    if not domain.dense:
        return sparsify(matrix, domain.values)
    fits_float32 = matrix.dtype == np.float32 or matrix.dtype.itemsize <= 2
    return DenseRows(np.asarray(matrix, np.float32 if fits_float32 else np.float64, order="C"))


def _check_values(values: np.ndarray, domain: Domain, name: str) -> bool:
    """Refuse values outside the domain, and tell whether all are positive."""
    if not values.size:
        return True
    low, high = values.min(), values.max()
    if low != low:
        raise ValueError(f"Input {name} contains NaN; drop or fill the missing values first.")
    if float(low) == -np.inf or float(high) == np.inf:
        raise ValueError(f"Input {name} contains infinity; all values must be finite.")
    if low < 0 and not domain.signed:
        raise ValueError(
            f"Negative values in data: {name} holds {low}, but weights, counts and "
            "probabilities must be at least 0."
        )
    if domain.symbols and values.dtype.kind in "iu" and max(-int(low), int(high)) > LARGEST_EXACT:
        raise ValueError(
            f"{name} holds integers beyond 2**53, which cannot be compared exactly; {RENUMBER}"
        )
    return bool(low > 0)


@kernel
def _is_canonical(
    starts: np.ndarray, columns: np.ndarray, n_features: int, values: np.ndarray, floor: float
) -> bool:
    """Tell whether each row's columns rise within range, and any values are above ``floor``.

    The values must be finite and not zero, too. Nothing is read before it is known to be there.
    """
    for row in range(len(starts) - 1):
        if not 0 <= starts[row] <= starts[row + 1] <= len(columns):
            return False
    # Flat passes vectorise; the descents that they see between rows are taken off after.
    entries, own, n_faults = columns[starts[0] : starts[-1]], values[starts[0] : starts[-1]], 0
    for i in range(len(entries)):
        n_faults += (entries[i] < 0) | (entries[i] >= n_features)
    for i in range(len(own)):
        n_faults += not (own[i] > floor) & (own[i] < np.inf) & (own[i] != 0)
    for i in range(len(entries) - 1):
        n_faults += entries[i + 1] <= entries[i]
    for row in range(len(starts) - 1):
        if starts[0] < starts[row] < starts[row + 1]:
            n_faults -= columns[starts[row]] <= columns[starts[row] - 1]
    return n_faults == 0


def _csr_rows(X: Any, domain: Domain, name: str, runner: Runner) -> SparseRows:
    (n_rows, n_features), data = X.shape, X.data
    starts, columns = frozen(X.indptr, np.int64), frozen(X.indices)
    is_whole = len(starts) == n_rows + 1 and starts.item(0) == 0
    if not (is_whole and 0 <= (size := starts.item(-1)) <= min(len(columns), len(data))):
        return _repaired_rows(X, domain, name, runner)
    # The kernel reads the usual floats itself, and is not compiled for each other type.
    is_float = data.dtype.char in "fd" and data.dtype.isnative
    floats, floor = frozen(data) if is_float else NO_VALUES, -np.inf if domain.signed else 0.0

    def is_canonical(block: slice) -> bool:
        if not _is_canonical(
            starts[block.start : block.stop + 1], columns, n_features, floats, floor
        ):
            return False
        values = NO_VALUES if is_float else data[starts[block.start] : starts[block.stop]]
        return is_float or _check_values(values, domain, name) or bool(values.all())

    # Small blocks stay in the cache from pass to pass; threads pay only for large ones.
    if size <= _BLOCK / 32:
        is_fine = is_canonical(slice(0, n_rows))
    elif size <= 2 * _BLOCK:
        is_fine = all(map(is_canonical, weighted_blocks(starts, _BLOCK / 32)))
    else:
        is_fine = all(runner.map(is_canonical, weighted_blocks(starts, _BLOCK / 4)))
    if not is_fine:
        return _repaired_rows(X, domain, name, runner)
    values = data[:size].astype(np.float64, copy=False) if domain.values else None
    return SparseRows(starts, columns[:size], values, n_features)


def _repaired_rows(X: Any, domain: Domain, name: str, runner: Runner) -> SparseRows:
    """Name the fault of a corrupt matrix, or read a copy with no repeats, disorder or zeros."""
    starts, (n_rows, n_features) = np.asarray(X.indptr, np.int64), X.shape
    is_whole = len(starts) == n_rows + 1 and starts[0] == 0 and (starts[1:] >= starts[:-1]).all()
    if not is_whole or starts[-1] > min(len(X.indices), len(X.data)):
        raise ValueError(f"{name} is a corrupt CSR matrix: its indptr does not fit its indices.")
    columns, values = X.indices[: starts[-1]], X.data[: starts[-1]]
    for column in (columns.min(initial=0), columns.max(initial=0)):
        if not 0 <= column < n_features:
            raise ValueError(
                f"{name} is a corrupt CSR matrix: column index {column} is out of range for "
                f"{n_features} columns."
            )
    _check_values(values, domain, name)
    copy = sparse.csr_matrix((values.astype(np.float64), columns.copy(), starts.copy()), X.shape)
    copy.sum_duplicates()
    copy.eliminate_zeros()
    return _csr_rows(copy, domain, name, runner)
