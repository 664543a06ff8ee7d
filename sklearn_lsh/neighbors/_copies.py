"""Rows that are exactly equal, found in linear time."""

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.mixing import STEP, draw, mix
from sklearn_lsh._utils.rows import SparseRows, frozen

_NO_VALUES = frozen(np.empty(0))


@kernel
def _fingerprint(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, out: np.ndarray
) -> None:
    for row in range(len(out)):
        own, total = columns[starts[row] : starts[row + 1]], np.uint64(0)
        if len(values):
            for i in range(len(own)):
                total += mix(
                    draw(STEP, own[i]) ^ np.uint64(simd.float_bits(values[starts[row] + i]))
                )
        else:
            for i in range(len(own)):
                total += draw(STEP, own[i])
        out[row] = total


@kernel
def _confirm(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, first: np.ndarray
) -> None:
    """Make a row its own first copy if it only shares a fingerprint with the supposed one."""
    for row in range(len(first)):
        if first[row] == row:
            continue
        mine, other = starts[row], starts[first[row]]
        size = starts[row + 1] - mine
        equal = size == starts[first[row] + 1] - other
        for i in range(size if equal else 0):
            equal &= columns[mine + i] == columns[other + i]
            equal &= len(values) == 0 or values[mine + i] == values[other + i]
        first[row] = first[row] if equal else row


def fingerprints(rows: SparseRows, runner: Runner) -> np.ndarray:
    """Give a 64-bit hash of each whole row."""
    values = _NO_VALUES if rows.values is None else rows.values
    out = np.empty(len(rows), dtype=np.uint64)
    runner.for_size(len(rows.columns)).map(
        lambda block: _fingerprint(rows[block].starts, rows.columns, values, out[block]),
        rows.blocks(2**22),
    )
    return out


def first_copies(rows: SparseRows, runner: Runner) -> np.ndarray:
    """Give, for each row, the lowest row that equals it."""
    prints = fingerprints(rows, runner.quiet)
    first = np.arange(len(rows))
    ordered = np.sort(prints)
    repeated = np.flatnonzero(np.isin(prints, ordered[1:][ordered[1:] == ordered[:-1]]))
    _, lowest, which = np.unique(prints[repeated], return_index=True, return_inverse=True)
    first[repeated] = repeated[lowest][which]
    _confirm(rows.starts, rows.columns, _NO_VALUES if rows.values is None else rows.values, first)
    return first
