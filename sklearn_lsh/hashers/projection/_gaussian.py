"""Projections of rows on standard normal directions, with no stored matrix for sparse rows.

The entries of a column are stretches of one fixed pool of normal quantiles, read from places
that the seed and the column choose. So for any one direction they are independent, and a sparse
entry costs a multiply-add for each hash. Stored codes depend on the pool, so it may never change.
"""

import functools

import numpy as np
from scipy.special import ndtri

from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.mixing import draw, salt, stream
from sklearn_lsh._utils.rows import DenseRows, Rows, SparseRows, frozen

_POOL_BITS = 16
_STRETCH = 256
#: Dense rows go through BLAS if the matrix of directions has at most this many entries.
_MATRIX_LIMIT = 2**23


@functools.cache
def _pool() -> np.ndarray:
    size = 2**_POOL_BITS
    # Rounding hides any change in the last digits of SciPy's quantiles.
    quantiles = np.round(ndtri((np.arange(size) + 0.5) / size) * 2**16) / 2**16
    shuffled = quantiles[np.argsort(stream(0, "pool", size))]
    return frozen(np.append(shuffled, shuffled[:_STRETCH]), np.float32)


@kernel
def _project(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    pool: np.ndarray,
    seed: np.uint64,
    out: np.ndarray,
) -> None:
    """Add each entry's value times its column's directions to ``out``."""
    for row in range(len(out)):
        for first in range(0, out.shape[1], _STRETCH):
            sums, stretch_seed = out[row, first : first + _STRETCH], draw(seed, first)
            for i in range(starts[row], starts[row + 1]):
                normals = pool[draw(stretch_seed, columns[i]) >> np.uint64(64 - _POOL_BITS) :]
                value = values[i]
                for j in range(len(sums)):
                    sums[j] += value * normals[j]


@functools.lru_cache(maxsize=2)
def _matrix(seed: int, n_features: int, n_hashes: int) -> np.ndarray:
    diagonal = np.arange(n_features + 1), np.arange(n_features), np.ones(n_features)
    return frozen(project(SparseRows(*diagonal, n_features), seed, n_hashes))


def project(rows: Rows, seed: int, n_hashes: int) -> np.ndarray:
    """Give each row's product with each direction, in float64."""
    if isinstance(rows, DenseRows) and rows.n_features * n_hashes <= _MATRIX_LIMIT:
        with np.errstate(over="ignore", invalid="ignore"):
            return rows.values @ _matrix(seed, rows.n_features, n_hashes)
    entries, out = rows.to_sparse(), np.zeros((len(rows), n_hashes))
    _project(entries.starts, entries.columns, entries.weights, _pool(), salt(seed, "normals"), out)
    return out


def projection_costs(n_hashes: int) -> tuple[float, float]:
    """Estimate the work for each entry and for each row."""
    return 3 + 0.07 * n_hashes, 20 + 2.0 * n_hashes
