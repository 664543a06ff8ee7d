"""One-permutation MinHash: Fast Similarity Sketching (Dahlgaard, Knudsen and Thorup).

In each round every element falls into one bin, with a random rank. A bin keeps the least rank
of the first round that reaches it. A large set fills all bins in one round; a small one goes on
until it has. No element is favoured, so two sets agree in a bin with exactly their Jaccard
similarity, whatever their sizes.
"""

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.mixing import draw, salt
from sklearn_lsh._utils.rows import SparseRows
from sklearn_lsh.hashers.minhash._classic import EMPTY

#: The key of a bin that nothing has reached.
UNFILLED = 2**63 - 1
_CODE = 2**52 - 1
_RANKS = 2**32 - 1
_CHUNK = 512
_HALF = np.uint64(32)


@inline
def clear_bins(keys: np.ndarray) -> None:
    """Mark every bin as unfilled."""
    for j in range(len(keys)):
        keys[j] = UNFILLED


@inline
def first_unfilled(keys: np.ndarray, start: int) -> int:
    """Find the first unfilled bin from ``start`` on, or give the number of bins."""
    while start < len(keys) and keys[start] != UNFILLED:
        start += 1
    return start


@inline
def keys_to_codes(keys: np.ndarray) -> None:
    """Keep the low 52 bits of each key, so that only an empty row has the code ``EMPTY``."""
    for j in range(len(keys)):
        keys[j] = EMPTY if keys[j] == UNFILLED else keys[j] & _CODE


@inline
def _enter(word: np.uint64, turn: int, keys: np.ndarray) -> None:
    """Offer an element to the bin in its word's high half, with the rank in the low one."""
    keys[word >> _HALF] = min(keys[word >> _HALF], turn << 32 | np.int64(np.uint32(word)))


@inline
def _enter_low(words: np.ndarray, count: int, cut: int, keys: np.ndarray) -> None:
    """Offer those of the first round whose rank is at most ``cut``."""
    for first in range(0, count, 64):
        some = simd.load(words, first, 64)
        low = np.uint64(simd.at_most(some & simd.splat(_RANKS, some), simd.splat(cut, some)))
        while low and first + simd.lowest_bit(low) < count:
            _enter(words[first + simd.lowest_bit(low)], 0, keys)
            low &= low - np.uint64(1)


@kernel
def _fill_bins(
    starts: np.ndarray, columns: np.ndarray, seed: np.uint64, words: np.ndarray, out: np.ndarray
) -> None:
    """Write each row's codes. A key has the round in its high half and the rank in its low one."""
    n_bins = np.uint64(out.shape[1])
    for row in range(len(out)):
        keys, elements = out[row], columns[starts[row] : starts[row + 1]]
        clear_bins(keys)
        turn = filled = 0
        # In a large set, only the elements of low rank are likely to be the least of a bin.
        share = len(keys) * (np.log(len(keys)) + 4) / (len(elements) + 1)
        cut = np.int64(share * _RANKS) if share < 0.3 else _RANKS
        while len(elements) and filled < len(keys):
            round_seed = draw(seed, turn)
            for first in range(0, len(elements), _CHUNK):
                chunk = elements[first : first + _CHUNK]
                # Mixing vectorises and scattering does not, so each has a loop of its own.
                for i in range(len(chunk)):
                    word = draw(round_seed, chunk[i])
                    words[i] = (word >> _HALF) * n_bins >> _HALF << _HALF | np.uint32(word)
                if cut < _RANKS:
                    _enter_low(words, len(chunk), cut, keys)
                    continue
                for i in range(len(chunk)):
                    _enter(words[i], turn, keys)
            # If the low ranks left a bin unfilled, the first round is done again with all.
            turn, cut, filled = turn + (cut == _RANKS), _RANKS, first_unfilled(keys, filled)
        keys_to_codes(keys)


def write_one_permutation(rows: SparseRows, seed: int, out: np.ndarray) -> None:
    """Write the code of each row in each bin, or ``EMPTY``."""
    _fill_bins(rows.starts, rows.columns, salt(seed, "bins"), np.empty(_CHUNK, np.uint64), out)


def one_permutation_costs(n_hashes: int) -> tuple[float, float]:
    """Estimate the work for each entry and for each row."""
    return 1.0, 20 + 2.0 * n_hashes * (np.log(n_hashes) + 1)
