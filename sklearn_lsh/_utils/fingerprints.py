"""A hash of a whole row. Stored codes depend on it, so its results may never change."""

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.mixing import STEP, draw, mix
from sklearn_lsh._utils.rows import SparseRows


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


def fingerprints(rows: SparseRows, runner: Runner) -> np.ndarray:
    """Give a 64-bit hash of each whole row."""
    values = rows.values_or_empty
    out = np.empty(len(rows), dtype=np.uint64)
    runner.for_size(len(rows.columns)).map(
        lambda block: _fingerprint(rows[block].starts, rows.columns, values, out[block]),
        rows.blocks(2**20),
    )
    return out
