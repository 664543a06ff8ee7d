"""Weighted MinHash by throwing darts, after Christiani's DartMinHash.

Each column has an endless supply of darts at random heights, and a row catches those below its
weight. Darts come in levels: at level ``n``, any integer, their heights are a Poisson process
of rate ``2**n``. Each dart has a random bin and rank, and a bin keeps the least rank of the
lowest level that reaches it. The dart that the larger weights of two rows would keep is caught
by both with probability Σmin / Σmax, and a Poisson process splits into independent bins.

No scale is special: a row starts at the level that its total weight calls for, and climbs until
all bins are filled. That takes about ``m ln m`` darts for ``m`` bins, and 30 tests an entry.
"""

import math

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.mixing import STEP, draw, mix, salt, unit
from sklearn_lsh._utils.rows import SparseRows
from sklearn_lsh.hashers.minhash._one_permutation import clear_bins, first_unfilled, keys_to_codes

#: The levels below a row's first would reach a given bin with a chance under 2^-24.
_DEPTH = 24
#: Heights are drawn afresh in stretches that expect so many darts, so no product underflows.
_STRETCH = 16.0
_MISS_STRETCH = math.exp(-_STRETCH)
#: Rows are padded to a multiple of this, which spares the vectorised loop a slow remainder.
_PADDING = 16
_HALF = np.uint64(32)


@inline
def _first_level(weights: np.ndarray, n_bins: int, expected: np.ndarray) -> int:
    """Choose a row's first level, and write the darts that each entry expects there."""
    largest = 0.0
    for i in range(len(weights)):
        largest = max(largest, weights[i])
    # The power of two that brings the weights near 1 may itself be out of range; its halves not.
    exponent = math.frexp(largest)[1]
    low, high = math.ldexp(1.0, -(exponent >> 1)), math.ldexp(1.0, (exponent >> 1) - exponent)
    total = 0.0
    for i in range(len(weights)):
        expected[i] = weights[i] * low * high
        total += expected[i]
    shift = math.frexp(min(n_bins, 4096) / total)[1] - 1 - _DEPTH
    scale = math.ldexp(1.0, shift)
    for i in range(len(weights)):
        expected[i] *= scale
    return shift - exponent


@inline
def _throw(state: np.uint64, miss: float, tag: int, keys: np.ndarray) -> None:
    """Enter the darts of a stretch that holds none with probability ``miss``.

    The gaps between heights are ``-ln u`` for uniform ``u``, so a product stands in for their sum.
    """
    word = mix(state)
    product = unit(word)
    while product > miss:
        mark = word << _HALF | word >> _HALF
        at = np.uint64(simd.scale_down(mark, len(keys)))
        keys[at] = min(keys[at], tag | np.int64(mark >> np.uint64(12)))
        state += STEP
        word = mix(state)
        product *= unit(word)


@inline
def _throw_entry(
    state: np.uint64, expected: float, chance: float, tag: int, keys: np.ndarray
) -> None:
    """Enter the darts that one entry catches at one level: at least one, with this chance."""
    if expected <= _STRETCH:
        _throw(state, 1 - chance, tag, keys)
        return
    while expected > 0:
        _throw(state, _MISS_STRETCH if expected >= _STRETCH else math.exp(-expected), tag, keys)
        state, expected = mix(~state), expected - _STRETCH


@kernel
def _catch_darts(
    starts: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    seeds: tuple[np.uint64, np.uint64],
    names: np.ndarray,
    scratch: np.ndarray,
    hits: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write each row's codes. A key has the levels climbed above the 52 bits of a dart's mark."""
    expected, chances = scratch[0], scratch[1]
    for row in range(len(out)):
        keys, span = out[row], slice(starts[row], starts[row + 1])
        elements = columns[span]
        size, padded = len(elements), len(elements) + -len(elements) % _PADDING
        clear_bins(keys)
        level = _first_level(weights[span], len(keys), expected) if size else 0
        for i in range(size):
            names[i] = draw(seeds[0], elements[i])
            # The series of 1 - exp(-x), for x below 2^-12.
            chances[i] = expected[i] * (1 - expected[i] * (0.5 - expected[i] * (1 / 6)))
        for i in range(size, padded):
            chances[i] = expected[i] = 0.0
        climbed = filled = 0
        while size and filled < len(keys):
            climbed += 1
            level_seed, growth = draw(seeds[1], level + climbed), float(1 << climbed)
            n_hits = 0
            for i in range(padded):
                chances[i] *= 2 - chances[i]
                hit = unit(mix(names[i] + level_seed)) > 1 - chances[i]
                hit |= expected[i] * growth > _STRETCH
                hits[i] = hit
                n_hits += hit
            if n_hits == 0:
                continue
            n_hits = 0
            for i in range(size):
                step, hits[np.uint64(n_hits)] = hits[i], i
                n_hits += step
            for j in range(n_hits):
                at = np.uint64(hits[j])
                state, darts = names[at] + level_seed, expected[at] * growth
                _throw_entry(state, darts, chances[at], climbed << 52, keys)
            filled = first_unfilled(keys, filled)
        keys_to_codes(keys)


def write_weighted(rows: SparseRows, seed: int, out: np.ndarray) -> None:
    """Write the code of each row in each bin, or ``EMPTY``."""
    room = int(rows.sizes.max(initial=0)) + _PADDING
    scratch = np.zeros(room, np.uint64), np.empty((2, room)), np.empty(room, np.int64)
    seeds = salt(seed, "darts"), salt(seed, "levels")
    _catch_darts(rows.starts, rows.columns, rows.weights, seeds, *scratch, out)


def weighted_costs(n_hashes: int) -> tuple[float, float]:
    """Estimate the work for each entry and for each row."""
    return 25.0, 200 + 6.0 * n_hashes * (np.log(n_hashes) + 1)
