"""The two ways in which a set's elements switch SparseHash bits on."""

import functools
import math

import numpy as np

from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.mixing import constants, draw, stream, unit
from sklearn_lsh._utils.rows import SparseRows, frozen
from sklearn_lsh.hashers._minima import independent_minima

_CHUNK = 512


@functools.lru_cache(maxsize=8)
def _thresholds(seed: int, n_hashes: int, gamma: float) -> np.ndarray:
    """Cut off a share ``gamma`` of the odd hashes, rounded at random so a tiny one is unbiased."""
    offsets = (stream(seed, "thresholds", n_hashes) >> np.uint64(44)) * 2.0**-20
    return frozen(2 * np.floor(gamma * 2.0**31 + offsets), np.int64)


def direct_bits(rows: SparseRows, seed: int, n_hashes: int, gamma: float) -> np.ndarray:
    """Set each bit if any element's hash for it is among the lowest share ``gamma``."""
    minima = independent_minima(rows, seed, n_hashes)
    return (minima < _thresholds(seed, n_hashes, gamma)).view(np.uint8)


@inline
def _bit(word: np.uint64, per_unit: float, n_rounds: int, turn: int, n_bits: int) -> np.uint32:
    """Give the bit of the window that a hash falls in, or ``n_bits`` if that has none."""
    window = np.floor(unit(word) * per_unit)
    return np.uint32(np.int32(min(window * n_rounds + turn, float(n_bits))))


@kernel
def _switch_windows(
    starts: np.ndarray,
    columns: np.ndarray,
    round_seeds: np.ndarray,
    per_unit: float,
    n_bits: int,
    targets: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write ``n_bits`` bytes for each row into the flat ``out``, which has one to spare.

    A hash that misses sets the byte after its row, which is cleared next; that saves a branch.
    Hashing has its own loop, along the elements or the rounds, so that it vectorises.
    """
    n_rounds = len(round_seeds)
    for row in range(len(starts) - 1):
        bits, elements = out[row * n_bits :], columns[starts[row] : starts[row + 1]]
        for j in range(n_bits):
            bits[j] = 0
        if len(elements) >= n_rounds:
            for first in range(0, len(elements), _CHUNK):
                chunk = elements[first : first + _CHUNK]
                for turn in range(n_rounds):
                    seed = round_seeds[turn]
                    for i in range(len(chunk)):
                        targets[i] = _bit(draw(seed, chunk[i]), per_unit, n_rounds, turn, n_bits)
                    for i in range(len(chunk)):
                        bits[targets[i]] = 1
            continue
        for first in range(0, n_rounds, _CHUNK):
            seeds = round_seeds[first : first + _CHUNK]
            for element in elements:
                for i in range(len(seeds)):
                    word = draw(seeds[i], element)
                    targets[i] = _bit(word, per_unit, n_rounds, first + i, n_bits)
                for i in range(len(seeds)):
                    bits[targets[i]] = 1


def _windows_a_round(gamma: float) -> int:
    return math.floor(min(1 / gamma, 2.0**62))


def window_bits(rows: SparseRows, seed: int, n_hashes: int, gamma: float) -> np.ndarray:
    """Set each bit if any element's hash falls in its window, of width ``gamma``.

    The windows of a round are disjoint, so one hash names the only one that it is in. Bit ``j``
    is window ``j // n_rounds`` of round ``j % n_rounds``: the bits of one round depend on each
    other, and this way the neighbouring bits that make a key come from different rounds.
    """
    seeds = constants(seed, "rounds", -(-n_hashes // _windows_a_round(gamma)))
    out, targets = np.empty(len(rows) * n_hashes + 1, np.uint8), np.empty(_CHUNK, np.uint32)
    _switch_windows(rows.starts, rows.columns, seeds, min(1 / gamma, 1e300), n_hashes, targets, out)
    return out[:-1].reshape(len(rows), n_hashes)


def window_costs(n_hashes: int, gamma: float) -> tuple[float, float]:
    """Estimate the work for each entry and for each row."""
    return 1.2 * np.ceil(n_hashes / _windows_a_round(gamma)), 20 + 0.05 * n_hashes
