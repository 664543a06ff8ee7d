"""Rows that are exactly equal, found in linear time."""

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.fingerprints import fingerprints
from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.rows import SparseRows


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


def known_among(known: np.ndarray, prints: np.ndarray) -> np.ndarray:
    """List the known fingerprints that are among ``prints``."""
    n_bits = min((min(256 * len(prints), 8 * len(known)) + 1).bit_length(), 28)
    shift, is_taken = np.uint64(64 - n_bits), np.zeros(1 << n_bits, dtype=bool)
    is_taken[(prints >> shift).view(np.int64)] = True
    likely = np.flatnonzero(is_taken[(known >> shift).view(np.int64)])
    return likely[np.isin(known[likely], prints)]


def first_copies(rows: SparseRows, runner: Runner, prints: np.ndarray | None = None) -> np.ndarray:
    """Give, for each row, the lowest row that equals it; ``prints`` are their fingerprints."""
    prints = fingerprints(rows, runner.quiet) if prints is None else prints
    first = np.arange(len(rows))
    ordered = np.sort(prints)
    repeated = known_among(prints, ordered[1:][ordered[1:] == ordered[:-1]])
    _, lowest, which = np.unique(prints[repeated], return_index=True, return_inverse=True)
    first[repeated] = repeated[lowest][which]
    _confirm(rows.starts, rows.columns, rows.values_or_empty, first)
    return first
