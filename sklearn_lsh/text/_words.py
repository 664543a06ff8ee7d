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
_ONE = np.uint64(1)
#: The zeros after a document: reading goes on to the end of a run of 64 bytes, or of a word.
_PADDING = 64
#: The bytes whose words are hashed together, within the first cache.
_STRETCH = 4096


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
def _find_words(spelling: np.ndarray, first: int, last: int, positions: np.ndarray) -> int:
    """Write where the words start in a stretch of whole runs of 64 bytes, and count them."""
    count, after_gap = 0, np.uint64(first == 0 or spelling[first - 1] == 0)
    for at in range(first, last, 64):
        lanes = simd.load(spelling, at, 64)
        is_gap = simd.equal(lanes, simd.splat(0, lanes))
        gaps = np.uint64(simd.at_most(is_gap, simd.splat(0xFF, lanes)))
        beginnings, after_gap = ~gaps & (gaps << _ONE | after_gap), gaps >> np.uint64(63)
        found = simd.popcount(beginnings)
        # Twelve at a time, with a few to spare, so that the number of rounds can be predicted.
        for done in range(0, found, 12):
            for i in range(12):
                positions[np.uint64(count + done + i)] = at + simd.lowest_bit(beginnings)
                beginnings &= beginnings - _ONE
        count += found
    return count


@inline
def _hash_words(
    chunks: np.ndarray, positions: np.ndarray, waiting: np.ndarray, units: np.ndarray
) -> None:
    """Take 8 bytes of every word, and then of those that go on: no branch is mispredicted."""
    n_waiting = 0
    for word in range(len(positions)):
        chunk = chunks[positions[word]]
        units[word] = STEP ^ chunk & (_zeros(chunk) ^ _zeros(chunk) - _ONE)
        waiting[np.uint64(n_waiting)] = word
        n_waiting += not _zeros(chunk)
    taken = np.uint64(0)
    while n_waiting:
        longer, n_waiting, taken = waiting[:n_waiting], 0, taken + np.uint64(8)
        for i in range(len(longer)):
            at = longer[i]
            chunk = chunks[positions[at] + taken]
            units[at] = mix(units[at]) ^ chunk & (_zeros(chunk) ^ _zeros(chunk) - _ONE)
            waiting[np.uint64(n_waiting)] = at
            n_waiting += not _zeros(chunk)


@kernel
def _name_words(
    text: np.ndarray,
    text_starts: np.ndarray,
    lowercase: bool,
    size: int,
    spelling: np.ndarray,
    chunks: np.ndarray,
    positions: np.ndarray,
    waiting: np.ndarray,
    units: np.ndarray,
    names: np.ndarray,
    starts: np.ndarray,
) -> None:
    """``chunks[i]`` is the 8 bytes from ``spelling[i]``, and ``units`` gets a hash of each word."""
    for document in range(len(starts) - 1):
        characters = text[text_starts[document] : text_starts[document + 1]]
        length, count = len(characters), 0
        _blank_gaps(characters, lowercase, spelling)
        for i in range(_PADDING):
            spelling[np.uint64(length + i)] = 0
        for first in range(0, length, _STRETCH):
            found = _find_words(spelling, first, min(first + _STRETCH, length), positions)
            _hash_words(chunks, positions[:found], waiting, units[count:])
            count += found
        starts[document + 1] = slide(units, count, size, names, starts[document])


def name_words(text: np.ndarray, text_starts: np.ndarray, size: int, lowercase: bool) -> Names:
    """Name the runs of ``size`` words in spelt texts."""
    longest = int(np.diff(text_starts).max())
    spelling = np.empty(longest + _PADDING, dtype=np.uint8)
    chunks: np.ndarray = np.ndarray(len(spelling) - 7, np.uint64, spelling, strides=(1,))
    positions, waiting = np.empty((2, _STRETCH), dtype=np.uint64)
    scratch = spelling, chunks, positions, waiting, np.empty(longest // 2 + 1, dtype=np.uint64)
    names = np.empty((len(text) + len(text_starts)) // 2, dtype=np.uint64)
    starts = np.zeros_like(text_starts)
    _name_words(text, text_starts, lowercase, size, *scratch, names, starts)
    return names[: starts[-1]], starts
