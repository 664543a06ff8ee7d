"""Classic MinHash (Broder): a set's least element under many independent hash functions."""

import functools

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.blocks import even_blocks
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.mixing import draw, salt, stream
from sklearn_lsh._utils.rows import SparseRows, frozen

#: The code of an empty set under every form of MinHash. No other set has it.
EMPTY = 2**53 - 1
_LANES, _WIDE = 32, 64
_CHUNK = 1024


@inline
def _lower(least: np.ndarray, factors: np.ndarray, mixed: np.ndarray) -> None:
    """Lower each ``least[j]`` to the least ``factors[j] * mixed[i]`` (mod 2^32).

    The running minima of 64 hashes, or of the last 32, stay in registers while elements pass.
    """
    for j in range(0, len(factors) - _LANES, _WIDE):
        factor, running = simd.load(factors, j, _WIDE), simd.load(least, j, _WIDE)
        for i in range(len(mixed)):
            running = simd.minimum(running, factor * simd.splat(mixed[i], factor))
        simd.store(least, j, running)
    if len(factors) & _LANES:
        j = len(factors) - _LANES
        last_factor, last = simd.load(factors, j, _LANES), simd.load(least, j, _LANES)
        for i in range(len(mixed)):
            last = simd.minimum(last, last_factor * simd.splat(mixed[i], last_factor))
        simd.store(least, j, last)


@kernel
def _independent_minima(
    starts: np.ndarray,
    columns: np.ndarray,
    seed: np.uint64,
    factors: np.ndarray,
    scratch: np.ndarray,
    offset: int,
    out: np.ndarray,
) -> None:
    """Write each row's minima from column ``offset``. ``factors`` are odd, and come in 32s.

    An element is mixed once, to an odd 32-bit number. A factor permutes those numbers, so one
    multiplication makes a hash that favours no element.
    """
    mixed, least = scratch[:_CHUNK], scratch[_CHUNK:]
    for row in range(len(out)):
        codes = out[row, offset : offset + len(least)]
        for j in range(0, len(codes), 8):  # These cache lines arrive while the row is hashed.
            simd.prefetch(codes, j)
        for j in range(len(least)):
            least[j] = 0xFFFFFFFF
        for first in range(starts[row], starts[row + 1], _CHUNK):
            size = min(_CHUNK, starts[row + 1] - first)
            # Mixing a few of the next row's elements costs less than a scalar remainder.
            chunk = columns[first : first + size + -size % 16]
            for i in range(len(chunk)):
                mixed[i] = draw(seed, chunk[i]) >> np.uint64(32) | np.uint64(1)
            _lower(least, factors, mixed[:size])
        is_empty = starts[row] == starts[row + 1]
        for j in range(len(codes)):
            codes[j] = EMPTY if is_empty else np.int64(least[j])


@functools.lru_cache(maxsize=8)
def _factors(seed: int, n_hashes: int) -> np.ndarray:
    words = stream(seed, "factors", n_hashes + -n_hashes % _LANES)
    return frozen(words >> np.uint64(32) | np.uint64(1), np.uint32)


def write_independent(rows: SparseRows, seed: int, out: np.ndarray) -> None:
    """Write the least hash of each row under each function, an odd 32-bit number, or ``EMPTY``."""
    factors, elements = _factors(seed, out.shape[1]), salt(seed, "elements")
    n_entries = int(rows.starts[-1] - rows.starts[0])
    # A block can be one enormous set, so its hashes are cut up too, to let Ctrl-C through.
    for part in even_blocks(out.shape[1], _LANES * (2**27 // (n_entries + 1) + 1)):
        padded = factors[part.start : part.stop + -part.stop % _LANES]
        scratch = np.empty(_CHUNK + len(padded), dtype=np.uint32)
        _independent_minima(rows.starts, rows.columns, elements, padded, scratch, part.start, out)


def independent_minima(rows: SparseRows, seed: int, n_hashes: int) -> np.ndarray:
    """Give what :func:`write_independent` writes."""
    minima = np.empty((len(rows), n_hashes), dtype=np.int64)
    write_independent(rows, seed, minima)
    return minima


def independent_costs(n_hashes: int) -> tuple[float, float]:
    """Estimate the work for each entry and for each row."""
    return 1 + 0.027 * (n_hashes + -n_hashes % _LANES), 20 + 0.4 * n_hashes
