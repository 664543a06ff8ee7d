"""Pairs of rows as stretches of equal length, so that one kernel serves both layouts."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sklearn_lsh._utils.blocks import even_blocks, weighted_blocks
from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import DenseRows, Rows, frozen, starts_of


class Aligned(NamedTuple):
    """Pair ``i`` compares ``lengths[i]`` values from ``left_at[i]`` and from ``right_at[i]``.

    Columns that are zero on both sides may be missing.
    """

    left: np.ndarray
    right: np.ndarray
    left_at: np.ndarray
    right_at: np.ndarray
    lengths: np.ndarray


@kernel
def _merge(
    left_rows: tuple[np.ndarray, np.ndarray, np.ndarray],
    right_rows: tuple[np.ndarray, np.ndarray, np.ndarray],
    queries: np.ndarray,
    rows: np.ndarray,
    at: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    lengths: np.ndarray,
) -> None:
    """Write both sparse rows of each pair over the union of their columns, from ``at[pair]``."""
    left_starts, left_columns, left_values = left_rows
    right_starts, right_columns, right_values = right_rows
    for pair in range(len(rows)):
        i, i_end = left_starts[queries[pair]], left_starts[queries[pair] + 1]
        j, j_end = right_starts[rows[pair]], right_starts[rows[pair] + 1]
        out = at[pair]
        while i < i_end and j < j_end:
            from_left = left_columns[np.uint64(i)] <= right_columns[np.uint64(j)]
            from_right = right_columns[np.uint64(j)] <= left_columns[np.uint64(i)]
            left[np.uint64(out)] = left_values[np.uint64(i)] * from_left
            right[np.uint64(out)] = right_values[np.uint64(j)] * from_right
            i, j, out = i + from_left, j + from_right, out + 1
        for rest in range(i, i_end):
            left[out], right[out] = left_values[rest], 0.0
            out += 1
        for rest in range(j, j_end):
            left[out], right[out] = 0.0, right_values[rest]
            out += 1
        lengths[pair] = out - at[pair]


def compare(
    function: Callable[..., Any], queries: Rows, rows: Rows, pairs: Pairs, *per_pair: np.ndarray
) -> np.ndarray:
    """Call ``function(aligned, *per_pair, out)`` on chunks of the pairs, and give all ``out``."""
    owners, out = pairs.queries, np.empty(len(pairs.rows))

    def call(aligned: Aligned, chunk: slice) -> None:
        function(aligned, *(array[chunk] for array in per_pair), out[chunk])

    if isinstance(queries, DenseRows) and isinstance(rows, DenseRows):
        width = rows.n_features
        flat = frozen(queries.values, rows.values.dtype.type if _is_narrow(queries) else float)
        for chunk in even_blocks(len(out), 2**21 / width):
            offsets = owners[chunk] * width, pairs.rows[chunk] * width
            lengths = np.full(len(offsets[0]), width)
            call(Aligned(flat.ravel(), rows.values.ravel(), *offsets, lengths), chunk)
        return out

    a, b = queries.to_sparse(), rows.to_sparse()
    sides = (a.starts, a.columns, a.weights), (b.starts, b.columns, b.weights)
    room = starts_of(a.sizes[owners] + b.starts[pairs.rows + 1] - b.starts[pairs.rows])
    for chunk in weighted_blocks(room, 2**15):
        at = room[chunk] - room[chunk.start]
        left, right = np.empty((2, room[chunk.stop] - room[chunk.start]))
        lengths = np.empty(len(at), dtype=np.int64)
        _merge(*sides, owners[chunk], pairs.rows[chunk], at, left, right, lengths)
        call(Aligned(frozen(left), frozen(right), at, at, lengths), chunk)
    return out


def _is_narrow(queries: DenseRows) -> bool:
    """Tell whether queries can take the fitted rows' type without losing digits."""
    return queries.values.dtype == np.float32


def merge_cost(rows: Rows) -> float:
    """Estimate the work of fetching and aligning one pair."""
    return 40 + rows.mean_size * (0.7 if isinstance(rows, DenseRows) else 5.0)
