"""Unicode normalisation by table look-up, straight into the bytes that are hashed.

Most characters are normalised alike wherever they stand, so a table holds the spelling of each. It
is filled from :mod:`unicodedata` as characters come up. The others, such as combining marks, form a
cluster with the character before them, and Python spells each distinct cluster of a block once.
"""

import functools
import unicodedata

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.rows import starts_of
from sklearn_lsh.text._code_points import BYTE_ORDER_MARK, Texts
from sklearn_lsh.text._unicode import UNSPACED, Normaliser

# An entry of the table is seven bytes of spelling, three bits for their number, and these flags.
_LENGTH, _SEVEN = np.uint64(56), np.uint64(7)
_KNOWN = np.uint64(1 << 59)
#: The entry is the whole spelling, unless the next character joins this one.
_SIMPLE = np.uint64(1 << 60)
#: The character belongs to the cluster before it.
_JOINS = np.uint64(1 << 61)
#: Three code points of 21 bits name a cluster exactly.
_SHORT_CLUSTER = 3
_STRIDE = 16


def is_word_character(character: str) -> bool:
    """Tell letters, digits, combining marks and the underscore from everything else."""
    return character == "_" or unicodedata.category(character)[0] in "LNM"


def _spell_character(character: str, analyzer: str) -> bytes:
    """Give one byte for ASCII, and for another character its code point in three times 7 bits.

    Where words are read, what is in none is a zero. Where characters are, white space is a blank,
    and a byte before the three tells whether the character could be in a word.
    """
    point, is_word = ord(character), is_word_character(character)
    three = bytes(point >> shift & 127 | 128 for shift in (0, 7, 14))
    if analyzer == "char":
        if character.isspace():
            return b" "
        return bytes([point]) if point < 128 else bytes([128 + is_word]) + three
    if not is_word or point < 128:
        return bytes([point * is_word])
    return b"\0%b\0" % three if analyzer == "multilingual" and UNSPACED.match(character) else three


@inline
def _all_ascii(points: np.ndarray, at: int, end: int) -> bool:
    """Tell whether a whole stride is left, and is ASCII, which is as good as its spelling."""
    if at + _STRIDE > end:
        return False
    lanes = simd.load(points, at, _STRIDE)
    return not simd.any_bit(lanes & simd.splat(0xFFFFFF80, lanes))


@kernel
def _survey(points: np.ndarray, table: np.ndarray) -> tuple[np.uint64, np.int64]:
    """Give the flags that all the characters share, and the length of their entries."""
    shared, length = _KNOWN | _SIMPLE, np.uint64(0)
    for at in range(0, len(points), _STRIDE):
        if _all_ascii(points, at, len(points)):
            length += np.uint64(_STRIDE)
            continue
        for i in range(at, min(at + _STRIDE, len(points))):
            entry = table[points[np.uint64(i)]]
            shared &= entry
            length += entry >> _LENGTH & _SEVEN
    return shared, np.int64(length)


@kernel
def _find_clusters(
    points: np.ndarray, starts: np.ndarray, table: np.ndarray, clusters: np.ndarray
) -> int:
    """Write each cluster's start, end and key, and count them. Equal keys mean equal clusters."""
    count = 0
    for document in range(len(starts) - 1):
        begin, end = starts[document], starts[document + 1]
        begin += begin < end and points[begin] == BYTE_ORDER_MARK
        at = begin
        while at < end:
            entry = table[points[np.uint64(at)]]
            at += 1
            if entry & _SIMPLE:
                continue
            first = max(at - 2, begin) if entry & _JOINS else at - 1
            while at < end and table[points[at]] & _JOINS:
                at += 1
            key = np.int64(-1 - count)
            if at - first <= _SHORT_CLUSTER:
                key = np.int64(0)
                for i in range(first, at):
                    key = key << 21 | np.int64(points[i]) + 1
            clusters[count, 0], clusters[count, 1], clusters[count, 2] = first, at, key
            count += 1
    return count


@kernel
def _respell(
    points: np.ndarray,
    starts: np.ndarray,
    table: np.ndarray,
    table_bytes: np.ndarray,
    clusters: np.ndarray,
    pool: np.ndarray,
    pool_starts: np.ndarray,
    out: np.ndarray,
    out_starts: np.ndarray,
) -> None:
    """A cluster is its start, its end, and the number of its spelling in the pool."""
    length, cluster = np.int64(0), 0
    for document in range(len(starts) - 1):
        at, end = starts[document], starts[document + 1]
        at += at < end and points[at] == BYTE_ORDER_MARK
        while at < end:
            stop = min(clusters[cluster, 0], end) if cluster < len(clusters) else end
            for first in range(at, stop, _STRIDE):
                if _all_ascii(points, first, stop):
                    simd.store(out, length, simd.resize(simd.load(points, first, _STRIDE), out))
                    length += _STRIDE
                    continue
                for i in range(first, min(first + _STRIDE, stop)):
                    point = points[np.uint64(i)]
                    size = np.int64(table[point] >> _LENGTH & _SEVEN)
                    simd.store(out, length, simd.load(table_bytes, 8 * np.int64(point), 8))
                    length += size
            at = stop
            if stop < end:
                at, number = clusters[cluster, 1], clusters[cluster, 2]
                for i in range(pool_starts[number], pool_starts[number + 1]):
                    out[length] = pool[i]
                    length += 1
                cluster += 1
        out_starts[document + 1] = length


class Speller:
    """Spells texts for one analyzer. Threads share it: an entry is written whole, and to stay."""

    def __init__(self, analyzer: str, normaliser: Normaliser) -> None:
        self._normaliser = normaliser
        self._spell_character = functools.cache(lambda c: _spell_character(c, analyzer))
        self._table = np.zeros(0x110000, dtype=np.uint64)  # Untouched pages take no memory.
        self._table[:128] = [self._entry(chr(point)) for point in range(128)]

    def _spell(self, text: str) -> bytes:
        return b"".join(map(self._spell_character, self._normaliser(text)))

    def _entry(self, character: str) -> int:
        if not self._normaliser.starts_afresh(character):
            return int(_KNOWN | _JOINS)
        if len(spelling := self._spell(character)) > 7:
            return int(_KNOWN)
        return int(_KNOWN | _SIMPLE) | len(spelling) << 56 | int.from_bytes(spelling, "little")

    def __call__(self, texts: Texts) -> tuple[np.ndarray, np.ndarray]:
        """Give the spelling of all the texts, and where that of each starts."""
        (points, starts), table = texts, self._table
        shared, length = _survey(points, table)
        if not shared & int(_KNOWN):
            rare = points[points > 127]
            for point in np.unique(rare[table[rare] == 0]).tolist():
                table[point] = self._entry(chr(point))
            shared, length = _survey(points, table)
        clusters, spellings = np.empty((0, 3), dtype=np.int64), []
        if not shared & int(_SIMPLE):
            clusters = np.empty((len(points), 3), dtype=np.int64)
            clusters = clusters[: _find_clusters(points, starts, table, clusters)]
            keys, numbers = np.unique(clusters[:, 2], return_inverse=True)
            examples = np.empty(len(keys), dtype=np.int64)
            examples[numbers], clusters[:, 2] = np.arange(len(numbers)), numbers
            spellings = [self._spell(texts.between(*at)) for at in clusters[examples, :2].tolist()]
        sizes = np.array(list(map(len, spellings)), dtype=np.int64)
        pool = np.frombuffer(b"".join(spellings), dtype=np.uint8), starts_of(sizes)
        out = np.empty(length + sizes[clusters[:, 2]].sum() + 8, dtype=np.uint8)
        out_starts = np.zeros_like(starts)
        _respell(points, starts, table, table.view(np.uint8), clusters, *pool, out, out_starts)
        return out[: out_starts[-1]], out_starts


_speller = functools.cache(Speller)


def spell(texts: Texts, analyzer: str, normaliser: Normaliser) -> tuple[np.ndarray, np.ndarray]:
    """Give bytes to shingle, and each text's start. ASCII is left for the kernels to fold."""
    if texts.is_ascii:
        return texts
    spelling, starts = _speller(analyzer, normaliser)(texts)
    spelling.flags.writeable = False  # As ASCII is, so that one compiled kernel serves both.
    return spelling, starts
