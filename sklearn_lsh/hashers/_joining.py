"""One code from several, which agrees only if all of them do.

A joined code is the top of a 64-bit sum of salted, mixed codes. A sum of none is the constant hash.
"""

import numpy as np

from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.mixing import constants, mix
from sklearn_lsh._utils.rows import frozen
from sklearn_lsh.hashers._codes import CODE_BITS

#: The steps that joining takes for each code.
JOIN_COST = 1.0


@kernel
def _add_each(codes: np.ndarray, salts: np.ndarray, sums: np.ndarray) -> None:
    for row in range(len(sums)):
        for j in range(len(salts)):
            sums[row, j] += mix(np.uint64(codes[row, j]) ^ salts[j])


@kernel
def _add_runs(
    codes: np.ndarray,
    salts: np.ndarray,
    targets: np.ndarray,
    lasts: np.ndarray,
    running: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add run ``k`` of a row's codes, which ends with ``lasts[k]``, to its sum ``targets[k]``.

    Runs have random lengths, so differences of a running total spare a mispredicted loop for each.
    """
    for row in range(len(sums)):
        for j in range(len(salts)):
            running[j] = mix(np.uint64(codes[row, j]) ^ salts[j])
        total = before = np.uint64(0)
        for j in range(len(salts)):
            total += running[j]
            running[j] = total
        for k in range(len(targets)):
            sums[row, targets[k]] += running[lasts[k]] - before
            before = running[lasts[k]]


class Joiner:
    """Builds the joined codes of one block of rows."""

    def __init__(self, n_rows: int, n_hashes: int, seed: int) -> None:
        self._sums, self._seed = np.zeros((n_rows, n_hashes), dtype=np.uint64), seed

    def add(self, codes: np.ndarray, counts: np.ndarray, source: str) -> None:
        """Deal out the columns of ``codes`` in order, ``counts[j]`` of them to code ``j``."""
        n_rows, n_hashes = self._sums.shape
        if len(counts) != n_hashes or codes.shape != (n_rows, counts.sum()):
            raise ValueError("n_hashes was changed after fit; fit the hasher again.")
        codes = frozen(codes, np.int64)
        salts = constants(self._seed, f"join {source}", codes.shape[1])
        if (counts == 1).all():
            _add_each(codes, salts, self._sums)
            return
        targets = np.flatnonzero(counts)
        lasts = np.cumsum(counts[targets]) - 1
        running = np.empty(len(salts), dtype=np.uint64)
        _add_runs(codes, salts, targets.astype("u8"), lasts.astype("u8"), running, self._sums)

    def finish(self) -> np.ndarray:
        """Give the codes."""
        self._sums >>= np.uint64(64 - CODE_BITS)
        return self._sums.view(np.int64)
