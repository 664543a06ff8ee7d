"""SimHash of dense vectors by the randomised Hadamard transform, in O(n log n) a row.

A round flips random signs and takes a Hadamard transform. The first spreads a vector over all
coordinates, so that each coordinate of a later round is close to a normal projection (Ailon and
Chazelle, "The Fast Johnson-Lindenstrauss Transform and Approximate Nearest Neighbors").
"""

import functools

import numpy as np

from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.mixing import stream
from sklearn_lsh._utils.rows import frozen

#: The rounds before the first whose signs are kept.
_WARM_UP = 1


@inline
def _butterflies(source: np.ndarray, target: np.ndarray) -> None:
    """Do two stages of the transform. All stages have this one shape, which vectorises."""
    quarter = len(source) >> 2
    first, second = target[:quarter], target[quarter:]
    third, fourth = target[2 * quarter :], target[3 * quarter :]
    for i in range(quarter):
        a, b = source[4 * i] + source[4 * i + 1], source[4 * i] - source[4 * i + 1]
        c, d = source[4 * i + 2] + source[4 * i + 3], source[4 * i + 2] - source[4 * i + 3]
        first[i], second[i], third[i], fourth[i] = a + c, b + d, a - c, b - d


@kernel
def _signs(
    values: np.ndarray,
    centre: np.ndarray,
    scale: float,
    lift: float,
    flips: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write the signs of each round of ``flips``, whose width is a power of four."""
    size = flips.shape[1]
    for row in range(len(values)):
        vector, spare = scratch[0], scratch[1]
        for i in range(len(centre)):
            vector[i] = (values[row, i] - centre[i]) * scale
        vector[len(centre) :] = 0
        vector[len(centre)] = lift * scale
        for turn in range(len(flips)):
            for i in range(size):
                vector[i] *= flips[turn, i]
            done = 1
            while done < size:
                _butterflies(vector, spare)
                vector, spare, done = spare, vector, 4 * done
            if turn >= _WARM_UP:
                bits = out[row, (turn - _WARM_UP) * size :][:size]
                for i in range(len(bits)):
                    bits[i] = vector[i] > 0


def _size(n_features: int) -> int:
    return max(256, 4 ** ((n_features.bit_length() + 1) // 2))


@functools.lru_cache(maxsize=8)
def _flips(seed: int, size: int, n_bits: int) -> np.ndarray:
    n_rounds = _WARM_UP - (-n_bits // size)
    signs = 1.0 - 2.0 * (stream(seed, "flips", n_rounds * size) >> np.uint64(63))
    return frozen(signs.reshape(n_rounds, size) / np.sqrt(size), np.float32)


def rotated_signs(
    values: np.ndarray, centre: np.ndarray, lift: float, seed: int, n_bits: int
) -> np.ndarray:
    """Give the signs of ``values - centre``, with ``lift`` as one more column, once rotated."""
    flips = _flips(seed, _size(len(centre)), n_bits)
    scratch, out = np.empty((2, flips.shape[1]), np.float32), np.empty((len(values), n_bits), "u1")
    _signs(values, frozen(centre), 1 / lift, lift, flips, scratch, out)
    return out


def rotation_cost(n_features: int, n_bits: int) -> float:
    """Estimate the work for each row."""
    size = _size(n_features)
    return 0.1 * size * np.log2(size) * (_WARM_UP + np.ceil(n_bits / size))
