"""A fast random rotation: stages of random signs and four-point Hadamard transforms."""

import functools

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.mixing import stream
from sklearn_lsh._utils.rows import frozen
from sklearn_lsh._utils.simd_tables import interleave

#: Coordinates are clipped to this, so that float32 holds their squares. No distance grows by it.
LARGEST = 1e15


@inline
def _stage(source: np.ndarray, signs: np.ndarray, target: np.ndarray) -> None:
    """Mix the four quarters, and interleave them so that the next stage mixes others."""
    quarter = len(source) >> 2
    for i in range(0, quarter, 8):
        j, k, m = i + quarter, i + 2 * quarter, i + 3 * quarter
        a = simd.load(source, i, 8) * simd.load(signs, i, 8)
        b = simd.load(source, j, 8) * simd.load(signs, j, 8)
        c = simd.load(source, k, 8) * simd.load(signs, k, 8)
        d = simd.load(source, m, 8) * simd.load(signs, m, 8)
        a, b, c, d = a + b, a - b, c + d, c - d
        simd.store(target, 4 * i, interleave(a + c, b + d, a - c, b - d))


@kernel
def _rotate(
    values: np.ndarray,
    centre: np.ndarray,
    scale: float,
    flips: np.ndarray,
    spare: np.ndarray,
    out: np.ndarray,
) -> None:
    for row in range(len(values)):
        vector, other, given = out[row], spare, values[row]
        for i in range(len(centre)):
            vector[i] = min(max((given[i] - centre[i]) * scale, -LARGEST), LARGEST)
        vector[len(centre) :] = 0
        for signs in flips:  # An even number of stages ends in ``out``.
            _stage(vector, signs, other)
            vector, other = other, vector


def rotated_width(n_features: int) -> int:
    """Give the number of coordinates after the rotation, which is that of the bits."""
    return max(-(-n_features // 32) * 32, 64)


@functools.lru_cache(maxsize=8)
def _flips(seed: int, width: int) -> np.ndarray:
    """Half of the stages spread a coordinate over all, and the rest make the sums near normal."""
    n_stages = 2 * (((width - 1).bit_length() + 1) // 2)
    signs = 0.5 - (stream(seed, "rotation", n_stages * width) >> np.uint64(63))
    return frozen(signs.reshape(n_stages, width), np.float32)


def rotate(values: np.ndarray, centre: np.ndarray, scale: float, seed: int) -> np.ndarray:
    """Give ``(values - centre) * scale``, rotated, in float32."""
    flips = _flips(seed, rotated_width(len(centre)))
    out = np.empty((len(values), flips.shape[1]), np.float32)
    _rotate(frozen(values), frozen(centre), scale, flips, np.empty_like(flips[0]), out)
    return out
