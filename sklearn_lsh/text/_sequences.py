"""64-bit names for the k-mers of DNA, RNA and proteins, bare or in FASTA.

Stored columns depend on these names, so they may never change.
"""

import numpy as np

from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.mixing import STEP, mix
from sklearn_lsh.text._code_points import BYTE_ORDER_MARK, Texts
from sklearn_lsh.text._shingles import Names, slide

MAX_KMER = 32
#: The standard twenty, selenocysteine and pyrrolysine. B, J, X and Z each stand for several.
AMINO_ACIDS = "ACDEFGHIKLMNPQRSTVWYUO"

# What a character is, if not a residue.
_BREAK, _IGNORED, _HEADER, _SEMICOLON, _STOP = range(32, 37)
#: No white space comes after this code point, which stands for all the later ones.
_LAST = 0x3001
_LINE_FEED, _RETURN = b"\n\r"


def _alphabet(letters: str, codes: list[int]) -> np.ndarray:
    table = np.full(_LAST + 1, _BREAK, dtype=np.uint8)
    table[[point for point in range(_LAST) if chr(point).isspace()]] = _IGNORED
    table[list(b"0123456789")] = _IGNORED  # Positions, as GenBank prints them.
    table[list(b">;*")] = _HEADER, _SEMICOLON, _STOP
    table[list((letters + letters.lower()).encode())] = codes * 2
    return table


_BASES = _alphabet("ACGTU", [0, 1, 2, 3, 3])
_RESIDUES = _alphabet(AMINO_ACIDS, list(range(len(AMINO_ACIDS))))


@inline
def _skip(characters: np.ndarray, at: int, code: int) -> tuple[int, int]:
    """Pass a character that is no residue, or all of a header or a comment; say which it was."""
    is_first = at == 0 or characters[at - 1] == _LINE_FEED or characters[at - 1] == _RETURN
    if code == _HEADER or (code == _SEMICOLON and is_first):
        while at < len(characters) and characters[at] != _LINE_FEED and characters[at] != _RETURN:
            at += 1
        return at, _HEADER if code == _HEADER else _IGNORED
    return at + 1, code


@inline
def _after_mark(text: np.ndarray, first: int, last: int) -> int:
    return first + (first < last and text[first] == BYTE_ORDER_MARK)


@kernel
def _name_bases(
    text: np.ndarray,
    text_starts: np.ndarray,
    alphabet: np.ndarray,
    size: int,
    names: np.ndarray,
    starts: np.ndarray,
) -> None:
    """Roll both strands at two bits a base, and name the lesser."""
    two, top = np.uint64(2), np.uint64(2 * size - 2)
    mask = ~np.uint64(0) >> np.uint64(64 - 2 * size)
    out = 0
    for document in range(len(starts) - 1):
        last = text_starts[document + 1]
        characters = text[_after_mark(text, text_starts[document], last) : last]
        forward = reverse = np.uint64(0)
        run, at, unbroken = 0, 0, True
        while at < len(characters):
            base = np.uint64(alphabet[min(characters[np.uint64(at)], _LAST)])
            if base < 4:
                forward = (forward << two | base) & mask
                reverse = reverse >> two | (base ^ np.uint64(3)) << top
                run, at = run + 1, at + 1
                if run >= size:
                    names[np.uint64(out)] = mix(min(forward, reverse) + STEP)
                    out += 1
                continue
            at, code = _skip(characters, at, np.int64(base))
            if code != _IGNORED:
                run, unbroken = 0, unbroken and code == _HEADER and run == 0
        if unbroken and 0 < run < size:  # A sequence shorter than k is one shingle.
            shorter = min(forward, reverse >> np.uint64(2 * (size - run)))
            names[out] = mix(mix(shorter + STEP) + np.uint64(run))
            out += 1
        starts[document + 1] = out


@kernel
def _name_residues(
    text: np.ndarray,
    text_starts: np.ndarray,
    alphabet: np.ndarray,
    size: int,
    units: np.ndarray,
    names: np.ndarray,
    starts: np.ndarray,
) -> None:
    """``units`` gathers each unbroken run of residues."""
    out = 0
    for document in range(len(starts) - 1):
        last = text_starts[document + 1]
        characters = text[_after_mark(text, text_starts[document], last) : last]
        run, at, unbroken, stopped = 0, 0, True, False
        while at < len(characters):
            code = np.int64(alphabet[min(characters[np.uint64(at)], _LAST)])
            if code < _BREAK and not stopped:
                units[np.uint64(run)] = STEP * np.uint64(code + 1)
                run, at = run + 1, at + 1
                continue
            if code >= _BREAK:
                at, code = _skip(characters, at, code)
            if code == _STOP:  # It breaks the run only if more follows.
                stopped = True
            elif code != _IGNORED:
                out = slide(units, run, size, names, out) if run >= size else out
                run, unbroken, stopped = 0, unbroken and code == _HEADER and run == 0, False
        if unbroken or run >= size:
            out = slide(units, run, size, names, out)
        starts[document + 1] = out


def name_kmers(texts: Texts, size: int, is_protein: bool) -> Names:
    """Name the k-mers of each text."""
    text, text_starts = texts
    names, starts = np.empty(len(text), dtype=np.uint64), np.zeros_like(text_starts)
    if is_protein:
        units = np.empty(np.diff(text_starts).max(), dtype=np.uint64)
        _name_residues(text, text_starts, _RESIDUES, size, units, names, starts)
    else:
        _name_bases(text, text_starts, _BASES, size, names, starts)
    return names[: starts[-1]], starts
