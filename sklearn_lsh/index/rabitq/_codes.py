"""RaBitQ codes: each row's residual from its cell's centre, as signs and as 8-bit values."""

from typing import NamedTuple

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.jit import float_kernel

#: The rows whose signs are interleaved, so that one instruction serves them all.
BUNDLE = 32
#: The columns of ``Codes.terms``, for a residual r with the 8-bit values v, in a cell with the
#: centre c: the step ``s = |r|² / <v, r>``, which leaves no error along r, and
#: ``|r|² + 2 s <v, c>``.
STEP, OFFSET = range(2)


class Codes(NamedTuple):
    """Cell ``c`` holds the slots from ``starts[c]`` to ``starts[c + 1]``."""

    starts: np.ndarray
    #: The row in each slot.
    rows: np.ndarray
    #: ``signs[b, i, lane]`` has the signs of coordinates ``8 i`` on, of slot ``32 b + lane``.
    signs: np.ndarray
    #: Of shape (n_bundles, 2, 32): ``f = 2 |r|² / |r|₁``, and ``|r|² + f <signs, c>``.
    factors: np.ndarray
    #: The 8-bit values, and their terms, for each slot.
    values: np.ndarray
    terms: np.ndarray


@float_kernel
def quantise(
    rotated: np.ndarray,
    centres: np.ndarray,
    cells: np.ndarray,
    values: np.ndarray,
    terms: np.ndarray,
    signs: np.ndarray,
    factors: np.ndarray,
) -> None:
    """Encode rows, which become their residuals. ``signs`` and ``factors`` are not yet bundled."""
    zero, one = np.float32(0), np.float32(1)
    for row in range(len(rotated)):
        residual, centre, own = rotated[row], centres[cells[row]], values[row]
        square, length, signed, top = zero, zero, zero, np.int32(0)
        for i in range(len(residual)):
            residual[i] -= centre[i]
            square += residual[i] * residual[i]
            length += abs(residual[i])
            signed += -centre[i] if residual[i] <= 0 else centre[i]
            # The bits of floats order as they do, and only a maximum of integers vectorises.
            top = max(top, np.float32(abs(residual[i])).view(np.int32))
        step = np.float32(max(float(np.int32(top).view(np.float32)), 1e-30) / 127)
        inverse, product, along = one / step, zero, zero
        for i in range(len(residual)):
            rounded = np.rint(residual[i] * inverse)
            own[i] = np.int32(rounded)
            product += rounded * centre[i]
            along += rounded * residual[i]
        step = square / along if along else step
        for i in range(signs.shape[1]):
            eight = simd.load(residual, 8 * i, 8)
            signs[row, i] = ~simd.at_most(eight, simd.splat(0, eight))
        factor = 2 * square / length if length else 0.0
        terms[row, STEP], terms[row, OFFSET] = step, square + 2 * step * product
        factors[row, 0], factors[row, 1] = factor, square + factor * signed


def bundled(array: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Put the rows of an array in the order of the slots, and interleave them."""
    padded = array.take(np.pad(order, (0, -len(order) % BUNDLE)), axis=0)
    return padded.reshape(-1, BUNDLE, array.shape[1]).transpose(0, 2, 1)
