"""Signs that the sets are almost surely not what the user meant, each with its cause and cure.

All but the count of empty rows go by a sample, so that they cost nothing beside the shingling.
"""

import math
import os
import re
import statistics
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from sklearn_lsh.text._code_points import Texts
from sklearn_lsh.text._tokens import Tokens
from sklearn_lsh.text._unicode import UNSPACED

_PER_BLOCK, _SAMPLE, _OPENING = 12, 48, 400
#: Fewer rows than this may well be mostly empty by chance.
_MANY_ROWS = 10
#: Sets that hold this share of all possible shingles have a Jaccard similarity of 0.18 by chance.
_CROWDED = 0.3
#: Runs that are too long for a word. The scripts of South-East Asia spell theirs in letters.
_CLAUSE = re.compile(
    f"(?:(?=[\u3005-\ua48f\uf900-\U0003ffff]){UNSPACED.pattern}){{6,}}|{UNSPACED.pattern}{{16,}}"
)
_KATAKANA = re.compile("[\u30a0-\u30ff\uff66-\uff9f]+")
_NOT_SEQUENCE = re.compile(r"(?m)>[^\r\n]*|^;[^\r\n]*|[\W\d_]+?")
_SEQUENCE_FILE = re.compile(r"(?i)\.(f[an]?a|fas|fast[aq]|fq|ffn)(\.\w+)?\s*$")
_FLAT_FILE = re.compile(r"\s*(LOCUS   |ID   |CLUSTAL |# STOCKHOLM|#NEXUS)")
_RECORD = re.compile(r"\s*[>@].*[\r\n]+[A-Z]{40}|[ACGTUN]{40}|[acgtun]{40}")


class Probe(NamedTuple):
    """A sampled document."""

    #: Its first characters or tokens.
    opening: Any
    #: Characters from past any licence or markup at its top, unless the whole block is ASCII.
    middle: str
    n_shingles: int
    n_columns: int


def _spread(count: int, most: int) -> list[int]:
    """Pick positions by the golden ratio, which no period in the data can match."""
    if count <= most:
        return list(range(count))
    return [int(i * 0.6180339887 % 1 * count) for i in range(most)]


def take_probes(
    block: Texts | Tokens, n_shingles: np.ndarray, n_columns: np.ndarray
) -> list[Probe]:
    """Sample a block."""
    return [
        Probe(
            block.opening(row, _OPENING),
            block.middle(row, _OPENING) if isinstance(block, Texts) and not block.is_ascii else "",
            n_shingles.item(row),
            n_columns.item(row),
        )
        for row in _spread(len(n_columns), _PER_BLOCK)
    ]


def diagnose(vectorizer: Any, probes: list[Probe], sets: Any) -> str | None:
    """Describe the most telling sign of a mistake, if there is one."""
    probes = [probe for probe in probes if probe.opening]
    probes = [probes[i] for i in _spread(len(probes), _SAMPLE)]
    signs = (*_SIGNS[vectorizer.analyzer], _too_few_columns) if probes else ()
    found = (message for sign in signs for message in sign(vectorizer, probes, sets))
    return next(found, None) or _mostly_empty(vectorizer, probes, sets)


def _most(probes: list[Probe], test: Callable[[Any], Any]) -> bool:
    return sum(bool(test(probe.opening)) for probe in probes) > len(probes) / 2


def _file_names(vectorizer: Any, probes: list[Probe], sets: Any) -> Iterator[str]:
    def is_file(text: str) -> bool:
        if vectorizer.analyzer in ("dna", "protein") and _SEQUENCE_FILE.search(text[-20:]):
            return not text.startswith(">")
        # To look up a name on a network drive can take long.
        is_name = re.fullmatch(r"(?![/\\]{2})[^\n\0]*(\.\w{1,8}|[/\\][^\s/\\]+)", text)
        return bool(is_name) and os.path.isfile(text)

    if vectorizer.input == "content" and all(is_file(probe.opening) for probe in probes):
        yield (
            f"The documents are names of files, such as {probes[0].opening!r}, and the names "
            "themselves were shingled. To read the files, set input='filename'."
        )


def _no_spaces(vectorizer: Any, probes: list[Probe], sets: Any) -> Iterator[str]:
    def is_unspaced(text: str) -> bool:
        if text.isascii():
            return False
        # A loanword in katakana is long, and one word all the same.
        runs = [run for run in _CLAUSE.findall(text) if not _KATAKANA.fullmatch(run)]
        return bool(runs) and 4 * sum(map(len, runs)) > len(" ".join(text.split()))

    if sum(is_unspaced(probe.middle) for probe in probes) > 0.1 * len(probes):
        yield (
            "Many documents are in a script without spaces, such as Chinese, Japanese or Thai. "
            "analyzer='word' takes a whole clause of it for one word, and so misses near copies. "
            "Use analyzer='multilingual'."
        )


def _sequences_as_words(vectorizer: Any, probes: list[Probe], sets: Any) -> Iterator[str]:
    if _most(probes, _RECORD.match):
        yield (
            "The documents look like biological sequences, of which each line was taken for one "
            "word. Use analyzer='dna' or analyzer='protein'."
        )


def _letters(text: str) -> Counter[str]:
    return Counter(_NOT_SEQUENCE.sub("", text).upper())


def _share(letters: Counter[str], alphabet: str) -> float:
    return sum(letters[letter] for letter in alphabet) / letters.total()


def _not_nucleotides(vectorizer: Any, probes: list[Probe], sets: Any) -> Iterator[str]:
    def is_foreign(text: str) -> bool:
        letters = _letters(text)
        return bool(letters) and _share(letters, "ACGTUNXRYKMSWBDHV") < 0.95

    if _most(probes, is_foreign):
        yield (
            "Most documents hold letters that are no nucleotides, and each breaks a k-mer. For "
            "amino acids use analyzer='protein', for names of files set input='filename', and "
            "convert other formats to FASTA."
        )


def _not_amino_acids(vectorizer: Any, probes: list[Probe], sets: Any) -> Iterator[str]:
    def is_made_of(alphabet: str, share: float) -> Callable[[str], bool]:
        return lambda text: (own := _letters(text)).total() >= 20 and _share(own, alphabet) > share

    if _most(probes, is_made_of("ACGTUN", 0.95)):
        yield "Most documents are nucleotides, not amino acids. Use analyzer='dna'."
    if _most(probes, _FLAT_FILE.match) or _most(probes, is_made_of("BJOUZ", 0.06)):
        yield (
            "Most documents do not look like sequences of amino acids. For text use "
            "analyzer='word', and convert other formats to FASTA."
        )


def _short_kmers(vectorizer: Any, probes: list[Probe], sets: Any) -> Iterator[str]:
    size, letters = int(vectorizer.size), 4 if vectorizer.analyzer == "dna" else 20
    possible = letters ** min(size, 32) / (2 if letters == 4 else 1)
    filled = statistics.median(probe.n_columns for probe in probes) / possible
    if vectorizer.binary and filled > _CROWDED:  # Counts of short k-mers do tell sequences apart.
        # Ondov and others, "Mash", equation 2: a k-mer then turns up by chance once in 100.
        enough = math.ceil(math.log(100 * max(probe.n_shingles for probe in probes), letters))
        yield (
            f"With size={size}, a typical sequence holds {min(filled, 1):.0%} of all possible "
            f"k-mers, so unrelated sequences look alike. Set size to {max(enough, size + 1)} or "
            f"more{'; 21 is usual for genomes' if letters == 4 else ''}."
        )


def _short_runs(vectorizer: Any, probes: list[Probe], sets: Any) -> Iterator[str]:
    if not vectorizer.binary or vectorizer.size > 3:
        return
    if statistics.median(probe.n_shingles / max(probe.n_columns, 1) for probe in probes) > 5:
        yield (
            f"The documents are so long that each repeats the common runs of {vectorizer.size} "
            "characters many times, so unrelated ones look alike. Raise size to 5 or more, or "
            "use analyzer='word'."
        )


def _matrix_as_tokens(vectorizer: Any, probes: list[Probe], sets: Any) -> Iterator[str]:
    rows = [probe.opening for probe in probes]
    if len({probe.n_shingles for probe in probes}) > 1 or len(rows[0]) < 2:
        return
    values = Counter(token for row in rows for token in row)
    is_bits = any(set(values) <= bits for bits in ({0, 1}, {-1, 1}, {"0", "1"}))
    # Zeros that only pad the rows come last in them.
    is_counts = 2 * values[0] > values.total() and _most(probes, lambda row: row[0] == 0)
    if (is_bits and len(rows) * len(rows[0]) > 4) or is_counts:
        yield (
            "The rows look like vectors of bits or counts, but analyzer='tokens' takes each value "
            "for a token wherever it stands, so the sets are nearly all alike. Such a matrix "
            "needs no vectorizer: pass it straight to the search or the hasher."
        )


def _too_few_columns(vectorizer: Any, probes: list[Probe], sets: Any) -> Iterator[str]:
    filled = statistics.median(probe.n_columns for probe in probes) / sets.shape[1]
    if vectorizer.binary and filled > 0.5:
        yield (
            f"A typical document fills {filled:.0%} of the {sets.shape[1]:,} columns, so "
            "unrelated ones look alike. Raise n_features, or leave it at None."
        )


def _mostly_empty(vectorizer: Any, probes: list[Probe], sets: Any) -> str | None:
    n_rows, n_empty = sets.shape[0], np.count_nonzero(sets.indptr[1:] == sets.indptr[:-1])
    if 2 * n_empty <= n_rows:
        return None
    is_sequence = vectorizer.analyzer in ("dna", "protein")
    lost = [
        p for p in probes if not p.n_columns and isinstance(p.opening, str) and p.opening.strip()
    ]
    if 2 * len(lost) <= len(probes):
        cause = "they are missing or blank. Check that you passed the right ones, or drop them"
        is_sequence = False
    elif is_sequence:
        cause = (
            f"they have no unbroken run of {vectorizer.size} residues. Check them, or lower size"
        )
    else:
        cause = (
            f"they have no letter or digit, as in {lost[0].opening[:30]!r}. Check the column and "
            "the encoding, or pass symbols as lists with analyzer='tokens'"
        )
    if n_rows < _MANY_ROWS and not is_sequence and vectorizer.input == "content":
        return None
    return (
        f"{n_empty:,} of the {n_rows:,} documents give empty sets, which a search cannot tell "
        f"apart: {cause}."
    )


_SIGNS = {
    "word": (_file_names, _sequences_as_words, _no_spaces),
    "multilingual": (_file_names, _sequences_as_words),
    "char": (_short_runs,),
    "dna": (_file_names, _not_nucleotides, _short_kmers),
    "protein": (_file_names, _not_amino_acids, _short_kmers),
    "tokens": (_matrix_as_tokens,),
}
