"""64-bit names for the canonical k-mers of DNA."""

import numpy as np

from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.mixing import STEP, mix
from sklearn_lsh.text._characters import SPACE, classes_for, code_points
from sklearn_lsh.text._shingles import Names

MAX_KMER = 32

_BASES = np.full(128, 4, dtype=np.uint8)
_BASES[list(b"ACGTacgt")] = [0, 1, 2, 3] * 2
_HEADER, _LINE_FEED, _RETURN = b">\n\r"


@kernel
def _name_kmers(
    text: np.ndarray,
    text_starts: np.ndarray,
    classes: np.ndarray,
    size: int,
    names: np.ndarray,
    starts: np.ndarray,
) -> None:
    """Roll both strands at two bits a base, and name the lesser."""
    two, top = np.uint64(2), np.uint64(2 * size - 2)
    mask = ~np.uint64(0) >> np.uint64(64 - 2 * size)
    out = 0
    for document in range(len(starts) - 1):
        characters = text[text_starts[document] : text_starts[document + 1]]
        forward = reverse = np.uint64(0)
        run, in_header, unbroken = 0, False, True
        for i in range(len(characters)):
            character = characters[i]
            base = np.uint64(_BASES[min(character, 127)])
            if in_header:
                in_header = character != _LINE_FEED and character != _RETURN
            elif base < 4:
                forward = (forward << two | base) & mask
                reverse = reverse >> two | (base ^ np.uint64(3)) << top
                run += 1
                if run >= size:
                    names[np.uint64(out)] = mix(min(forward, reverse) + STEP)
                    out += 1
            elif classes[character] != SPACE:
                in_header = character == _HEADER
                unbroken = unbroken and in_header and run == 0
                run = 0
        if unbroken and 0 < run < size:  # A sequence shorter than k is one shingle.
            shorter = min(forward, reverse >> np.uint64(2 * (size - run)))
            names[out] = mix(mix(shorter + STEP) + np.uint64(run))
            out += 1
        starts[document + 1] = out


def _without_qualities(text: str) -> str:
    """Turn FASTQ's four-line records into FASTA, since quality scores can look like bases."""
    if not text.startswith("@"):
        return text
    lines = text.rstrip().splitlines()
    if len(lines) < 3 or not lines[2].startswith("+"):
        return text
    if not all(line.startswith("+") for line in lines[2::4]):
        raise ValueError(
            f"The FASTQ document that starts with {lines[0][:40]!r} does not have four lines for "
            "every read; repair it, or convert it to FASTA."
        )
    return "\n>\n".join(lines[1::4])


def name_kmers(texts: list[str], size: int) -> Names:
    """Name the k-mers of plain, FASTA or FASTQ sequences."""
    text, text_starts = code_points([_without_qualities(t.removeprefix("\ufeff")) for t in texts])
    names = np.empty(len(text), dtype=np.uint64)
    starts = np.zeros(len(texts) + 1, dtype=np.int64)
    _name_kmers(text, text_starts, classes_for(text), size, names, starts)
    return names[: starts[-1]], starts
