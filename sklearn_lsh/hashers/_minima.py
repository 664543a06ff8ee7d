"""The least hash of a set's elements, under many independent hash functions."""

import functools

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.blocks import even_blocks
from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.mixing import draw, salt, stream
from sklearn_lsh._utils.rows import SparseRows, frozen

#: The code of an empty set under every form of MinHash. No other set has it.
EMPTY = 2**53 - 1
_LANES = 32
_CHUNK = 1024


@kernel
def _independent_minima(
    starts: np.ndarray,
    columns: np.ndarray,
    seed: np.uint64,
    factors: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write the minimum of ``factors[j] * low + high`` (mod 2^32) over each row's elements.

    ``low`` and ``high`` are the halves of an element mixed once. ``factors`` is padded to a
    multiple of 32, since 32 running minima stay in registers while the elements pass by.
    """
    mixed, least = scratch[: 2 * _CHUNK], scratch[2 * _CHUNK :]
    for row in range(len(out)):
        for j in range(len(least)):
            least[j] = 0xFFFFFFFF
        for first in range(starts[row], starts[row + 1], _CHUNK):
            chunk = columns[first : min(first + _CHUNK, starts[row + 1])]
            for i in range(len(chunk)):
                word = draw(seed, chunk[i])
                mixed[2 * i], mixed[2 * i + 1] = word, word >> np.uint64(32)
            for j in range(0, len(factors), _LANES):
                factor, running = simd.load(factors, j, _LANES), simd.load(least, j, _LANES)
                for i in range(len(chunk)):
                    low, high = mixed[2 * i], mixed[2 * i + 1]
                    hashed = factor * simd.splat(low, factor) + simd.splat(high, factor)
                    running = simd.minimum(running, hashed)
                simd.store(least, j, running)
        is_empty = starts[row] == starts[row + 1]
        for j in range(out.shape[1]):
            out[row, j] = EMPTY if is_empty else np.int64(least[j])


@functools.lru_cache(maxsize=8)
def _factors(seed: int, n_hashes: int) -> np.ndarray:
    words = stream(seed, "factors", n_hashes + -n_hashes % _LANES)
    return frozen(words >> np.uint64(32) | np.uint64(1), np.uint32)


def independent_minima(rows: SparseRows, seed: int, n_hashes: int) -> np.ndarray:
    """Give the least 32-bit hash of each row under each function, or ``EMPTY``."""
    factors, elements = _factors(seed, n_hashes), salt(seed, "elements")
    n_entries = int(rows.starts[-1] - rows.starts[0])
    parts = []
    # A block can be one enormous set, so its hashes are cut up too, to let Ctrl-C through.
    for part in even_blocks(n_hashes, _LANES * (2**27 // (n_entries + 1) + 1)):
        parts.append(np.empty((len(rows), part.stop - part.start), dtype=np.int64))
        padded = factors[part.start : part.stop + -part.stop % _LANES]
        scratch = np.empty(2 * _CHUNK + len(padded), dtype=np.uint32)
        _independent_minima(rows.starts, rows.columns, elements, padded, scratch, parts[-1])
    return parts[0] if len(parts) == 1 else np.hstack(parts)


def independent_costs(n_hashes: int) -> tuple[float, float]:
    """Estimate the work for each entry and for each row."""
    return 1 + 0.035 * (n_hashes + -n_hashes % _LANES), 20 + 0.4 * n_hashes
