"""From the names of elements to sorted, distinct columns."""

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.radix import bucket_starts, group_by_bits
from sklearn_lsh._utils.rows import column_dtype, sizes_of

#: Rows up to this length are sorted at once. Longer ones are first cut into parts that short.
_SHORT = 2048
#: A part that repeats or a vast row makes longer than this is left to NumPy's sort, which on
#: some processors is ten times slower.
_LONGEST_PART = 2**15
_MAX_PART_BITS = 12


@inline
def _finish_sort(row: np.ndarray) -> None:
    """Sort columns that are near their places.

    Carrying the three largest along settles nearly all with no branch to mispredict, and an
    insertion sort moves the rest.
    """
    if len(row) > 3:
        low, middle, high, coming = row[0], row[1], row[2], row[3:]
        for i in range(len(coming)):
            column, high = min(coming[i], high), max(coming[i], high)
            column, middle = min(column, middle), max(column, middle)
            row[i], low = min(column, low), max(column, low)
        row[-3], row[-2], row[-1] = low, middle, high
    one = np.uint64(1)
    for i in range(1, len(row)):
        at = np.uint64(i)
        column = row[at]
        while at > 0 and row[at - one] > column:
            row[at], row[at - one] = row[at - one], column
            at -= one


@kernel
def _sort_runs(
    names: np.ndarray,
    starts: np.ndarray,
    skip: np.uint64,
    longest: int,
    n_features: int,
    ends: np.ndarray,
    columns: np.ndarray,
) -> None:
    """Write the sorted columns of each run of up to ``longest`` names that share ``skip`` bits.

    Columns rise with names, and names are uniform, so counting by their next bits puts each
    near its place.
    """
    for run in range(len(starts) - 1):
        own, row = names[starts[run] : starts[run + 1]], columns[starts[run] : starts[run + 1]]
        if len(row) > longest:
            continue
        bits = 2
        while 1 << bits < len(row):
            bits += 1
        bucket_starts(own, skip, bits, ends)
        for i in range(len(row)):
            bucket = own[i] << skip >> np.uint64(64 - bits)
            row[ends[bucket]] = simd.scale_down(own[i], n_features)
            ends[bucket] += 1
        _finish_sort(row)


@kernel
def _to_columns(names: np.ndarray, n_features: int, columns: np.ndarray) -> None:
    for i in range(len(names)):
        columns[i] = simd.scale_down(names[i], n_features)


def columns_of(names: np.ndarray, n_features: int) -> np.ndarray:
    """Give the column of each name."""
    columns: np.ndarray = np.empty(len(names), dtype=column_dtype(n_features))
    _to_columns(names, n_features, columns)
    return columns


def _sort_long(names: np.ndarray, n_features: int, ends: np.ndarray, columns: np.ndarray) -> None:
    """Write the sorted columns of one long row."""
    bits = min((len(names) // _SHORT).bit_length(), _MAX_PART_BITS)
    starts, parts = np.zeros(2**bits + 1, dtype=np.int64), np.empty_like(names)
    group_by_bits(names, np.uint64(0), bits, starts[1:], parts)
    _sort_runs(parts, starts, np.uint64(bits), _LONGEST_PART, n_features, ends, columns)
    for part in np.flatnonzero(sizes_of(starts) > _LONGEST_PART).tolist():
        span = slice(starts[part], starts[part + 1])
        _to_columns(parts[span], n_features, columns[span])
        columns[span].sort()


@kernel
def _count_distinct(starts: np.ndarray, columns: np.ndarray, counts: np.ndarray) -> None:
    """Move the distinct columns of sorted rows to the front, and update ``starts``."""
    first = out = 0
    for document in range(len(starts) - 1):
        last = starts[document + 1]
        row = columns[first:last]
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
    ends = np.empty(_LONGEST_PART, dtype=np.uint16)
    _sort_runs(names, starts, np.uint64(0), _SHORT, n_features, ends, columns)
    for row in np.flatnonzero(sizes_of(starts) > _SHORT).tolist():
        span = slice(starts[row], starts[row + 1])
        _sort_long(names[span], n_features, ends, columns[span])
    _count_distinct(starts, columns, counts)
    return sizes_of(starts), columns[: starts[-1]], counts[: starts[-1]]
