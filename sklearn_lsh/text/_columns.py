"""From the names of elements to sorted, distinct columns."""

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.rows import column_dtype, sizes_of

#: Rows up to this length are sorted in the kernel; NumPy's sort wins on longer ones.
_SHORT = 512
_BUCKETS = 2048


@kernel
def _to_columns(names: np.ndarray, n_features: int, columns: np.ndarray) -> None:
    for i in range(len(names)):
        columns[i] = simd.scale_down(names[i], n_features)


@inline
def _sort_short(names: np.ndarray, row: np.ndarray, ends: np.ndarray, spare: np.ndarray) -> None:
    """Sort a row's columns, which rise with their names.

    Names are uniform, so counting by their top bits leaves few for an insertion sort to move.
    """
    bits = 2
    while 1 << bits < 4 * len(row):
        bits += 1
    shift = np.uint64(64 - bits)
    for bucket in range(1 << bits):
        ends[bucket] = 0
    for i in range(len(row)):
        ends[names[i] >> shift] += 1
        spare[i] = row[i]
    passed = 0
    for bucket in range(1 << bits):
        ends[bucket], passed = passed, passed + ends[bucket]
    for i in range(len(row)):
        bucket_at = names[i] >> shift
        row[ends[bucket_at]] = spare[i]
        ends[bucket_at] += 1
    for i in range(1, len(row)):
        column, at = row[i], i
        while at > 0 and row[at - 1] > column:
            row[at] = row[at - 1]
            at -= 1
        row[at] = column


@kernel
def _count_distinct(
    names: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    counts: np.ndarray,
    ends: np.ndarray,
    spare: np.ndarray,
) -> None:
    """Sort the short rows, move the distinct columns to the front, and update ``starts``."""
    first = out = 0
    for document in range(len(starts) - 1):
        last = starts[document + 1]
        row = columns[first:last]
        if len(row) <= _SHORT:
            _sort_short(names[first:last], row, ends, spare)
        previous, run = -1, 0
        for i in range(len(row)):
            is_new = row[i] != previous
            previous = row[i]
            out += is_new
            run = 1 if is_new else run + 1
            columns[np.uint64(out - 1)], counts[np.uint64(out - 1)] = previous, run
        first, starts[document + 1] = last, out


def distinct_columns(
    names: np.ndarray, starts: np.ndarray, n_features: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each row's number of columns, then all rows' columns, and the count of each."""
    columns: np.ndarray = np.empty(len(names), dtype=column_dtype(n_features))
    counts = np.empty(len(names), dtype=np.float32)
    _to_columns(names, n_features, columns)
    for row in np.flatnonzero(sizes_of(starts) > _SHORT).tolist():
        columns[starts[row] : starts[row + 1]].sort()
    scratch = np.empty(_BUCKETS, dtype=np.uint16), np.empty(_SHORT, dtype=np.int64)
    _count_distinct(names, starts, columns, counts, *scratch)
    return sizes_of(starts), columns[: starts[-1]], counts[: starts[-1]]
