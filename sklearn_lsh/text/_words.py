"""64-bit names for runs of words, read eight bytes at a time.

A document is first spelt out in bytes, with zeros between its words. Stored columns depend on the
names, so they may never change.
"""

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.mixing import STEP, mix
from sklearn_lsh.text._shingles import Names, slide

_LOW_BITS = np.uint64(0x7F7F7F7F7F7F7F7F)
#: Multiplying by this moves the top bit of each byte into the highest byte.
_GATHER = np.uint64(0x0002040810204081)
_ONE = np.uint64(1)
#: The zeros after a document: reading goes on to the end of a stretch of 64 bytes, or of a word.
_PADDING = 64


@inline
def _blank_gaps(characters: np.ndarray, lowercase: bool, out: np.ndarray) -> None:
    """Fold ASCII, and zero what of it is in no word. Comparisons vectorise; a table would not."""
    for i in range(len(characters)):
        byte = np.uint8(characters[i])
        is_letter = np.uint8((byte | np.uint8(32)) - np.uint8(97)) < np.uint8(26)
        is_digit = np.uint8(byte - np.uint8(48)) < np.uint8(10)
        is_other = is_digit | (byte == np.uint8(95)) | (byte > np.uint8(127))
        letter = np.uint8(byte | np.uint8(32 * lowercase))
        out[i] = letter if is_letter else byte if is_other else np.uint8(0)


@inline
def _zeros(chunk: np.uint64) -> np.uint64:
    """Set the top bit of each byte that is zero, and no other."""
    return ~((chunk & _LOW_BITS) + _LOW_BITS | chunk | _LOW_BITS)


@inline
def _eight_from(chunks: np.ndarray, position: np.uint64) -> np.uint64:
    at, shift = position >> np.uint64(3), (position & np.uint64(7)) << np.uint64(3)
    return chunks[at] >> shift | chunks[at + _ONE] << _ONE << (np.uint64(63) - shift)


@inline
def _hash_word(chunks: np.ndarray, position: np.uint64) -> np.uint64:
    state, chunk = STEP, _eight_from(chunks, position)
    while not _zeros(chunk):
        position += np.uint64(8)
        state, chunk = mix(state ^ chunk), _eight_from(chunks, position)
    return state ^ chunk & (_zeros(chunk) ^ _zeros(chunk) - _ONE)


@kernel
def _name_words(
    text: np.ndarray,
    text_starts: np.ndarray,
    lowercase: bool,
    size: int,
    spelling: np.ndarray,
    chunks: np.ndarray,
    units: np.ndarray,
    names: np.ndarray,
    starts: np.ndarray,
) -> None:
    """``chunks`` is ``spelling`` seen as 64-bit words, and ``units`` gets a hash of each word."""
    for document in range(len(starts) - 1):
        characters = text[text_starts[document] : text_starts[document + 1]]
        length = len(characters)
        _blank_gaps(characters, lowercase, spelling)
        for i in range(_PADDING):
            spelling[np.uint64(length + i)] = 0
        count, after_gap = 0, _ONE
        for first in range(0, length, 64):
            gaps = np.uint64(0)
            for i in range(8):
                marks = _zeros(chunks[np.uint64(first // 8 + i)]) * _GATHER >> np.uint64(56)
                gaps |= marks << np.uint64(8 * i)
            beginnings, after_gap = ~gaps & (gaps << _ONE | after_gap), gaps >> np.uint64(63)
            while beginnings:
                position = np.uint64(first + simd.lowest_bit(beginnings))
                units[np.uint64(count)] = _hash_word(chunks, position)
                count += 1
                beginnings &= beginnings - _ONE
        starts[document + 1] = slide(units, count, size, names, starts[document])


def name_words(text: np.ndarray, text_starts: np.ndarray, size: int, lowercase: bool) -> Names:
    """Name the runs of ``size`` words in spelt texts."""
    longest = int(np.diff(text_starts).max())
    chunks = np.empty((longest + _PADDING) // 8 + 2, dtype=np.uint64)
    scratch = chunks.view(np.uint8), chunks, np.empty(longest // 2 + 1, dtype=np.uint64)
    names = np.empty((len(text) + len(text_starts)) // 2, dtype=np.uint64)
    starts = np.zeros_like(text_starts)
    _name_words(text, text_starts, lowercase, size, *scratch, names, starts)
    return names[: starts[-1]], starts
