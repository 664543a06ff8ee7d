"""An inverted index: for each column, the rows that have it.

Columns find their slot in an open-addressed table, so memory follows the entries and not the
width.
"""

from typing import NamedTuple

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.blocks import even_blocks
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.mixing import STEP
from sklearn_lsh._utils.rows import SparseRows

_FREE = -1
_AHEAD = 16
_BLOCK = 2**22


class Postings(NamedTuple):
    """The column ``keys[slot]`` is in ``rows[starts[slot]:starts[slot + 1]]``."""

    keys: np.ndarray
    starts: np.ndarray
    rows: np.ndarray
    #: The value of each of those entries, as float32; empty for sets.
    values: np.ndarray


@inline
def home_slot(keys: np.ndarray, column: int) -> int:
    """Give the slot where the search for a column starts."""
    return simd.scale_down(np.uint64(column) * STEP, len(keys))


@inline
def find_slot(keys: np.ndarray, column: int) -> int:
    """Give a column's slot, or a free one, whose list is empty."""
    slot = home_slot(keys, column)
    while keys[slot] != column and keys[slot] != _FREE:
        slot = slot + 1 if slot + 1 < len(keys) else 0
    return slot


@kernel
def _count(columns: np.ndarray, keys: np.ndarray, counts: np.ndarray) -> None:
    for i in range(len(columns)):
        coming = home_slot(keys, columns[min(i + _AHEAD, len(columns) - 1)])
        simd.prefetch(keys, coming)
        simd.prefetch(counts, coming)
        slot = find_slot(keys, columns[i])
        keys[slot] = columns[i]
        counts[slot] += 1


@kernel
def _fill(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    labels: np.ndarray,
    postings: Postings,
) -> None:
    """Append each row's label to its columns' lists, whose ends are ``postings.starts[1:]``."""
    ends = postings.starts[1:]
    for row in range(len(labels)):
        for i in range(starts[row], starts[row + 1]):
            coming = home_slot(postings.keys, columns[min(i + _AHEAD, len(columns) - 1)])
            simd.prefetch(postings.keys, coming)
            simd.prefetch(ends, coming)
            slot = find_slot(postings.keys, columns[i])
            postings.rows[ends[slot]] = labels[row]
            if len(values):
                postings.values[ends[slot]] = values[i]
            ends[slot] += 1


def count_columns(rows: SparseRows) -> tuple[np.ndarray, np.ndarray]:
    """Give the keys of trimmed rows, and the start of each slot's list at ``slot + 1``."""
    n_entries = len(rows.columns)
    capacity = min(3 * n_entries // 2, 2 * rows.n_features) + 2
    keys = np.empty(capacity, dtype=rows.columns.dtype)
    # Counts sit two places to the right, so that summing and filling leave the starts in place.
    starts = np.empty(capacity + 2, dtype=np.int64)
    for block in even_blocks(len(starts), _BLOCK):  # Even filling gigabytes must hear Ctrl-C.
        keys[block], starts[block] = _FREE, 0
    for block in even_blocks(n_entries, _BLOCK):
        _count(rows.columns[block], keys, starts[2:])
    for block in even_blocks(capacity + 1, _BLOCK):
        overlapping = starts[block.start : block.stop + 1]
        np.cumsum(overlapping, out=overlapping)
    return keys, starts


def invert(rows: SparseRows, labels: np.ndarray) -> Postings:
    """Index the rows, calling row ``i`` by ``labels[i]``."""
    rows = rows.trimmed()
    (keys, starts), n_entries = count_columns(rows), len(rows.columns)
    values = np.asarray(() if rows.values is None else rows.values, dtype=np.float32)
    postings = Postings(keys, starts, np.empty(n_entries, np.uint32), np.empty_like(values))
    for block in rows.blocks(_BLOCK):
        _fill(rows[block].starts, rows.columns, values, labels[block], postings)
    return postings
