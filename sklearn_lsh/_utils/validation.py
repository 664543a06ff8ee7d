"""From whatever a user passes as ``X`` to rows that kernels can trust."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_array, validate_data

from sklearn_lsh._utils.blocks import SERIAL, Runner, even_blocks, weighted_blocks
from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.rows import DenseRows, Rows, SparseRows, frozen, sparsify

_BLOCK = 2**22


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


SETS = Domain(values=False, dense=False)
WEIGHTS = Domain(signed=False, dense=False)
COUNTS = Domain(signed=False)
VECTORS = Domain()
SYMBOLS = Domain(symbols=True)


def validate_rows(
    estimator: Any, X: Any, domain: Domain, *, reset: bool, runner: Runner = SERIAL
) -> Rows:
    """Convert ``X``, and record (``reset``) or check its width and column names."""
    matrix = _as_matrix(X, "X")
    named = X if hasattr(X, "columns") else matrix
    unchanged = (  # The usual case, which spares a small query scikit-learn's slower check.
        not reset
        and named is matrix
        and matrix.shape[1] == estimator.n_features_in_
        and not hasattr(estimator, "feature_names_in_")
    )
    if not unchanged:
        validate_data(estimator, named, reset=reset, skip_check_array=True)
    return _matrix_rows(matrix, domain, "X", runner)


def as_rows(X: Any, domain: Domain, name: str = "X") -> Rows:
    """Convert ``X``, which is never changed. The rows may share its memory."""
    return _matrix_rows(_as_matrix(X, name), domain, name, SERIAL)


def _as_matrix(X: Any, name: str) -> Any:
    """Give a numeric array or CSR matrix with at least one row and column."""
    if hasattr(X, "columns") and hasattr(X, "sparse"):
        all_zero_filled = all(dtype.fill_value == 0 for dtype in X.dtypes)
        X = X.sparse.to_coo() if all_zero_filled else X.sparse.to_dense()
    if sparse.issparse(X):
        if X.ndim != 2:
            raise ValueError(f"{name} has {X.ndim} dimension; Reshape your data to (1, -1).")
        X = _to_csr(X, name)
    elif type(X) is not np.ndarray or X.dtype.kind not in "biuf":
        _refuse_text_and_sets(X, name)
    is_plain = sparse.issparse(X) or (type(X) is np.ndarray and X.ndim == 2)
    if is_plain and X.dtype.kind in "biuf" and min(X.shape) > 0:
        return X
    options = {"accept_sparse": "csr", "ensure_all_finite": False, "input_name": name}
    X = check_array(X, **options)
    return X if X.dtype.kind in "biuf" else check_array(X, dtype=np.float64, **options)


def _refuse_text_and_sets(X: Any, name: str) -> None:
    first = X
    for _ in range(3):
        if isinstance(first, str | bytes):
            raise ValueError(
                f"{name} holds strings; turn text into sets with ShingleVectorizer first."
            )
        if isinstance(first, set | frozenset):
            raise ValueError(
                f"{name} holds Python sets, where a matrix is needed; convert them with "
                "ShingleVectorizer('tokens') first."
            )
        if hasattr(first, "iloc") and len(first):
            first = first.iloc[0]
        elif isinstance(first, list | tuple | np.ndarray) and np.iterable(first) and len(first):
            first = first[0]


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
    if sparse.issparse(matrix):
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
    if domain.symbols and values.dtype.kind in "iu" and max(-int(low), int(high)) > 2**53:
        raise ValueError(
            f"{name} holds integers beyond 2**53, which cannot be compared exactly; "
            "renumber them, for instance with OrdinalEncoder."
        )
    return bool(low > 0)


@kernel
def _inspect(starts: np.ndarray, columns: np.ndarray) -> tuple[int, int, int]:
    """Give the least and greatest column, and the number of entries out of order in a row."""
    entries = columns[starts[0] : starts[-1]]
    if len(entries) == 0:
        return 0, 0, 0
    # One flat pass vectorises; the descents that it sees between rows are taken off after.
    low = high = entries[0]
    descents = 0
    for i in range(len(entries) - 1):
        low, high = min(low, entries[i + 1]), max(high, entries[i + 1])
        descents += entries[i + 1] <= entries[i]
    for row in range(len(starts) - 1):
        start = starts[row]
        if starts[0] < start < starts[row + 1]:
            descents -= columns[start] <= columns[start - 1]
    return low, high, descents


def _csr_rows(X: Any, domain: Domain, name: str, runner: Runner) -> SparseRows:
    n_rows, n_features = X.shape
    starts, columns = frozen(X.indptr, np.int64), frozen(X.indices)
    if (
        len(starts) != n_rows + 1
        or starts[0] != 0
        or starts[-1] > min(len(columns), len(X.data))
        or (starts[1:] < starts[:-1]).any()
    ):
        raise ValueError(f"{name} is a corrupt CSR matrix: its indptr does not fit its indices.")

    def is_canonical(block: slice) -> bool:
        low, high, descents = _inspect(starts[block.start : block.stop + 1], columns)
        if low < 0 or high >= n_features:
            raise ValueError(
                f"{name} is a corrupt CSR matrix: column index {low if low < 0 else high} is "
                f"out of range for {n_features} columns."
            )
        values = X.data[starts[block.start] : starts[block.stop]]
        return (_check_values(values, domain, name) or bool(values.all())) and not descents

    # Small blocks stay in the cache from pass to pass; threads pay only for large ones.
    large = starts[-1] > 2 * _BLOCK
    blocks = weighted_blocks(starts, _BLOCK / 4 if large else _BLOCK / 32)
    if not all((runner if large else SERIAL).map(is_canonical, blocks)):
        copy = sparse.csr_matrix(
            (X.data.astype(np.float64), X.indices.copy(), X.indptr.copy()), shape=X.shape
        )
        copy.sum_duplicates()
        copy.eliminate_zeros()
        return _csr_rows(copy, domain, name, runner)
    values = X.data[: starts[-1]].astype(np.float64, copy=False) if domain.values else None
    return SparseRows(starts, columns[: starts[-1]], values, n_features)
