"""Validated rows in the two layouts that kernels read.

Arrays are read-only views, so that a kernel compiles once for writable, read-only and
memory-mapped input alike. Slicing copies nothing.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from sklearn_lsh._utils.blocks import SERIAL, Runner, even_blocks, weighted_blocks
from sklearn_lsh._utils.jit import inline, kernel

Selection = slice | np.ndarray
#: Entries are copied this many at a time, to share the work and let Ctrl-C through.
_COPIED = 2**20


def frozen(array: np.ndarray, dtype: Any = None) -> np.ndarray:
    """Give a contiguous read-only view, leaving the array itself writable."""
    view = np.ascontiguousarray(array, dtype).view()
    view.setflags(write=False)
    return view


NO_VALUES = frozen(np.empty(0))


def aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """Give zeroed 64-bit words that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    room = np.zeros(size + 8, dtype=np.uint64)
    return room[-room.ctypes.data % 64 // 8 :][:size].reshape(shape)


def miss_rate(n_bytes: float) -> float:
    """Estimate how dear it is to read an array at random: 0 in the cache, and 1 far beyond it."""
    return min(max(math.log2(n_bytes / 2**21 + 1e-9) / 5, 0.0), 1.0)


def column_dtype(n_features: int) -> type:
    """Give the integer type of column numbers, which depends on the width alone."""
    return np.int32 if n_features < 2**31 else np.int64


def starts_of(sizes: np.ndarray) -> np.ndarray:
    """Give the offsets of consecutive runs of these sizes, with the end as the last."""
    starts = np.zeros(len(sizes) + 1, dtype=np.int64)
    np.cumsum(sizes, out=starts[1:])
    return starts


def sizes_of(starts: np.ndarray) -> np.ndarray:
    """Undo :func:`starts_of`."""
    return starts[1:] - starts[:-1]


def take_runs(starts: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pick runs of a ragged array: give their new offsets and their entries' old positions."""
    first = starts[chosen]
    sizes = starts[chosen + 1] - first
    new_starts = starts_of(sizes)
    return new_starts, np.arange(new_starts[-1]) + np.repeat(first - new_starts[:-1], sizes)


@inline
def count_below(columns: np.ndarray, bound: int) -> int:
    """Count the sorted columns below a bound, by a binary search with no branch to mispredict."""
    at, count = 0, len(columns)
    if count == 0 or columns[0] >= bound:
        return 0
    if columns[count - 1] < bound:
        return count
    while count > 1:
        half = count >> 1
        at += half * (columns[at + half - 1] < bound)
        count -= half
    return at + (columns[at] < bound)


@kernel
def _copy_runs(source: np.ndarray, first: np.ndarray, starts: np.ndarray, out: np.ndarray) -> None:
    for run in range(len(first)):
        origin, target = source[first[run] :], out[starts[run] : starts[run + 1]]
        for i in range(len(target)):
            target[i] = origin[i]


def _gather_runs(
    source: np.ndarray, first: np.ndarray, starts: np.ndarray, runner: Runner
) -> np.ndarray:
    """Copy runs with no array of positions, which would be larger than the result."""
    out = np.empty(starts[-1], dtype=source.dtype)

    def copy(block: slice) -> None:
        _copy_runs(source, first[block], starts[block.start : block.stop + 1], out)

    runner.for_size(len(out)).map(copy, weighted_blocks(starts, _COPIED))
    return out


def _copy(array: np.ndarray) -> np.ndarray:
    if len(array) <= _COPIED:
        return array.copy()
    out = np.empty_like(array)
    for block in even_blocks(len(array), _COPIED):
        out[block] = array[block]
    return out


class SparseRows:
    """Row ``i`` has the sorted, distinct ``columns[starts[i]:starts[i + 1]]``.

    ``values`` holds their non-zero values, or is None for sets. ``starts[0]`` need not be 0.
    """

    def __init__(
        self, starts: np.ndarray, columns: np.ndarray, values: np.ndarray | None, n_features: int
    ) -> None:
        self.starts = frozen(starts, np.int64)
        self.columns = frozen(columns, column_dtype(n_features))
        self.values = None if values is None else frozen(values)
        self.n_features = n_features

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, chosen: Selection) -> "SparseRows":
        if isinstance(chosen, slice):
            if chosen.start == 0 and chosen.stop == len(self):
                return self
            starts = self.starts[chosen.start : chosen.stop + 1]
            return SparseRows(starts, self.columns, self.values, self.n_features)
        return self.take(chosen, SERIAL)

    def take(self, chosen: np.ndarray, runner: Runner) -> "SparseRows":
        """Copy some rows."""
        first = self.starts[chosen]
        starts = starts_of(self.starts[chosen + 1] - first)
        values = None if self.values is None else _gather_runs(self.values, first, starts, runner)
        columns = _gather_runs(self.columns, first, starts, runner)
        return SparseRows(starts, columns, values, self.n_features)

    @property
    def sizes(self) -> np.ndarray:
        """The number of entries in each row."""
        return sizes_of(self.starts)

    @property
    def mean_size(self) -> float:
        """The mean number of entries in a row."""
        return float(self.starts[-1] - self.starts[0]) / max(len(self), 1)

    @property
    def weights(self) -> np.ndarray:
        """``values``, with ones standing in for those of sets."""
        return frozen(np.ones(len(self.columns))) if self.values is None else self.values

    @property
    def values_or_empty(self) -> np.ndarray:
        """``values``, or for sets an empty array of their type, so that one kernel serves both."""
        return NO_VALUES if self.values is None else self.values

    def blocks(self, budget: float, per_row: float = 1.0) -> list[slice]:
        """Cut the rows into slices of about ``budget`` entries, a row adding ``per_row``."""
        return weighted_blocks(self.starts, budget, per_row)

    def trimmed(self) -> "SparseRows":
        """The same rows over arrays that hold nothing else."""
        span = slice(self.starts[0], self.starts[-1])
        if span.start == 0 and span.stop == len(self.columns):
            return self
        values = None if self.values is None else self.values[span]
        return SparseRows(self.starts - span.start, self.columns[span], values, self.n_features)

    def owned(self) -> "SparseRows":
        """A copy that later changes to the caller's matrix, even ``sort_indices``, cannot reach."""
        rows = self.trimmed()
        values = None if rows.values is None else _copy(rows.values)
        return SparseRows(rows.starts, _copy(rows.columns), values, self.n_features)

    def with_values(self, values: np.ndarray | None) -> "SparseRows":
        """The same entries with other values."""
        return SparseRows(self.starts, self.columns, values, self.n_features)

    def to_sparse(self) -> "SparseRows":
        """The rows themselves."""
        return self

    def to_dense(self) -> "DenseRows":
        """The same rows with their zeros written out."""
        return DenseRows(self.to_matrix().toarray())

    def to_matrix(self) -> Any:
        """A copy that SciPy and scikit-learn accept."""
        rows = self.trimmed()
        arrays = (rows.weights, rows.columns, rows.starts)
        return sparse.csr_matrix(arrays, shape=(len(self), self.n_features), copy=True)


class DenseRows:
    """Rows as one C-ordered array of floats, ``values``."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = frozen(values)
        self.n_features: int = values.shape[1]

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, chosen: Selection) -> "DenseRows":
        return DenseRows(self.values[chosen])

    def take(self, chosen: np.ndarray, runner: Runner) -> "DenseRows":
        """Copy some rows."""
        return self[chosen]

    @property
    def mean_size(self) -> float:
        """The number of entries in a row."""
        return float(self.n_features)

    def blocks(self, budget: float, per_row: float = 1.0) -> list[slice]:
        """Cut the rows into slices of about ``budget`` entries, a row adding ``per_row``."""
        return even_blocks(len(self), budget / (self.n_features + per_row))

    def owned(self) -> "DenseRows":
        """The rows themselves: they can be large, and no value can lead a kernel astray."""
        return self

    def to_sparse(self) -> SparseRows:
        """The same rows without their zeros."""
        return sparsify(self.values, keep_values=True)

    def to_dense(self) -> "DenseRows":
        """The rows themselves."""
        return self

    def to_matrix(self) -> np.ndarray:
        """A copy that SciPy and scikit-learn accept."""
        return self.values.copy()


Rows = SparseRows | DenseRows


def sparsify(array: np.ndarray, keep_values: bool) -> SparseRows:
    """Gather the non-zeros of a two-dimensional array, block by block."""
    n_features = array.shape[1]

    def convert(block: np.ndarray) -> SparseRows:
        entries = np.flatnonzero(block != 0)
        starts = np.searchsorted(entries, np.arange(len(block) + 1) * n_features)
        values = block.ravel()[entries].astype(np.float64) if keep_values else None
        return SparseRows(starts, entries % n_features, values, n_features)

    blocks = even_blocks(len(array), 2**20 / n_features) or [slice(0, 0)]
    return stack_rows([convert(array[block]) for block in blocks]).to_sparse()


def stack_rows(parts: Sequence[Rows]) -> Rows:
    """Put rows one after the other, in the layout of the first part."""
    if len(parts) == 1:
        return parts[0]
    if isinstance(parts[0], DenseRows):
        return DenseRows(np.concatenate([part.to_dense().values for part in parts]))
    pieces = [part.to_sparse().trimmed() for part in parts]
    starts = starts_of(np.concatenate([piece.sizes for piece in pieces]))
    columns = np.concatenate([piece.columns for piece in pieces])
    values = None if pieces[0].values is None else np.concatenate([p.weights for p in pieces])
    return SparseRows(starts, columns, values, parts[0].n_features)


def like(rows: Rows, model: Rows) -> Rows:
    """Give ``rows`` in the layout of ``model``."""
    return rows.to_dense() if isinstance(model, DenseRows) else rows.to_sparse()
