"""Kernels that turn text into 64-bit names of shingles, with no string for any of them.

Each analyzer gives ``(names, starts)``: document ``i`` has ``names[starts[i]:starts[i + 1]]``,
repeats included. Stored columns depend on these names, so they may never change.
"""

import numpy as np

from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.mixing import STEP, mix
from sklearn_lsh.text._spelling import is_word_character

Names = tuple[np.ndarray, np.ndarray]

_BASE = np.uint64(0xD1342543DE82EF95)
_IS_SPACE = np.array([chr(point).isspace() for point in range(128)])
_IS_WORD = np.array([is_word_character(chr(point)) for point in range(128)])


@inline
def absorb(state: np.uint64, character: int) -> np.uint64:
    """Add a character to the running hash of a string."""
    state = (state ^ np.uint64(character)) * _BASE
    return state ^ (state >> np.uint64(32))


@inline
def _fold(character: int, lowercase: bool) -> np.int64:
    """Turn an ASCII capital into a small letter, if ``lowercase``."""
    return np.int64(character) | 32 * (lowercase & (character >= 65) & (character <= 90))


@inline
def slide(units: np.ndarray, count: int, size: int, names: np.ndarray, at: int) -> int:
    """Name each run of ``size`` among ``count`` units, or the whole if it is shorter."""
    if count == 0:
        return at
    size = min(size, count)
    window, leaving = np.uint64(0), np.uint64(1)
    for i in range(count):
        units[i] = mix(units[i])
    for i in range(size - 1):
        window, leaving = window * _BASE + units[i], leaving * _BASE
    last, out = units[size - 1 : count], names[at:]
    for i in range(len(last)):
        window = window * _BASE + last[i]
        out[i] = mix(window)
        window -= units[i] * leaving
    return at + len(last)


@kernel
def _name_characters(
    text: np.ndarray,
    text_starts: np.ndarray,
    lowercase: bool,
    size: int,
    units: np.ndarray,
    names: np.ndarray,
    starts: np.ndarray,
) -> None:
    for document in range(len(starts) - 1):
        characters = text[text_starts[document] : text_starts[document + 1]]
        count, after_space, has_word, at = 0, True, False, 0
        while at < len(characters):
            byte = characters[np.uint64(at)]
            if byte < 128:
                point, is_space = _fold(byte, lowercase), _IS_SPACE[byte]
                has_word |= _IS_WORD[byte]
                at += 1
            else:
                point, is_space = 0, False
                for i in range(3):
                    point |= np.int64(characters[np.uint64(at + 1 + i)] & 127) << 7 * i
                has_word |= byte > 128
                at += 4
            units[np.uint64(count)] = STEP + np.uint64(32 if is_space else point)
            count += not (is_space & after_space)
            after_space = is_space
        count = count - after_space if has_word else 0
        starts[document + 1] = slide(units, count, size, names, starts[document])


def name_characters(text: np.ndarray, text_starts: np.ndarray, size: int, lowercase: bool) -> Names:
    """Name the runs of ``size`` characters in spelt texts."""
    units = np.empty(np.diff(text_starts).max() + 1, dtype=np.uint64)
    names = np.empty(len(text), dtype=np.uint64)
    starts = np.zeros_like(text_starts)
    _name_characters(text, text_starts, lowercase, size, units, names, starts)
    return names[: starts[-1]], starts
