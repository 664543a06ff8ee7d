"""The sets of a batch of texts, in memory that does not grow with the longest text.

Shingling takes some 20 bytes for each word or character, so a long text is cut into overlapping
pieces, and its set is the union of theirs.
"""

import re
import warnings
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from sklearn_lsh._utils.rows import SparseRows, stack_rows
from sklearn_lsh.records._source import beginnings
from sklearn_lsh.text._vectorizer import ShingleVectorizer

#: The characters, or the bytes of UTF-8, in a piece.
_PIECE = 2**21
_OVERLAP = 2**7
#: The characters of a text that are enough to judge the analyzer by.
_JUDGED = 2**18
#: For each analyzer, characters before which a cut changes neither a word nor its normal form.
_BETWEEN_WORDS = "[\0-/:-@\\[-^`{-\x7f]|。|、|，"
_CUTS = {"word": _BETWEEN_WORDS, "multilingual": _BETWEEN_WORDS, "char": "[\0-\x7f]|。|、|，"}


class Shingler:
    """Gives what ``ShingleVectorizer(analyzer, size=size)`` gives, as rows.

    With ``as_bags`` their columns are unsorted and may repeat. Only MinHash can take such rows.
    """

    def __init__(self, analyzer: str, size: int, as_bags: bool = False) -> None:
        self.analyzer, self.size, self._as_bags = analyzer, size, as_bags
        self.vectorizer = ShingleVectorizer(analyzer, size=size, n_jobs=1)
        self.no_rows = self._at_once([])

    def __call__(self, texts: Any) -> SparseRows:
        """Shingle a list of strings and None, or an Arrow array of strings."""
        long = _long_ones(texts) if self.analyzer in _CUTS else []
        if not long:
            return self._at_once(texts)
        parts = []
        for before, at in pairwise([-1, *long, len(texts)]):
            if before + 1 < at:
                parts.append(self._at_once(texts[before + 1 : at]))
            if at < len(texts):
                is_list = isinstance(texts, list)
                parts.append(
                    self._long(texts[at] if is_list else memoryview(texts[at].as_buffer()))
                )
        return stack_rows(parts).to_sparse()

    def _at_once(self, texts: Any) -> SparseRows:
        if self._as_bags and len(texts):
            return stack_rows(list(self.vectorizer._bags(texts))).to_sparse()
        sets = self.vectorizer._transform_batch(texts)
        return SparseRows(sets.indptr, sets.indices, None, sets.shape[1])

    def _long(self, text: Any) -> SparseRows:
        sets: list[np.ndarray] = []
        for piece in self._pieces(text):
            sets.append(self._at_once([piece]).columns)
            if not self._as_bags and sum(map(len, sets)) > 2 * len(sets[0]) + 2 * _PIECE:
                sets = [_union(sets)]
        columns = np.concatenate(sets) if self._as_bags else _union(sets)
        return SparseRows(np.array([0, len(columns)]), columns, None, self.no_rows.n_features)

    def _pieces(self, text: Any) -> Iterator[str]:
        """Cut a string or UTF-8 so that neighbours share some shingles, and none is lost."""
        is_string, cuts = isinstance(text, str), _CUTS[self.analyzer]
        search = re.compile(cuts if is_string else cuts.encode()).search  # type: ignore[type-var]

        def cut_from(position: int) -> int:
            return found.start() if (found := search(text, position)) else len(text)

        def part(start: int, stop: int) -> str:
            return text[start:stop] if is_string else str(text[start:stop], "utf-8")

        start = 0
        while start < len(text):
            following, overlap = cut_from(start + _PIECE), _OVERLAP
            while (stop := cut_from(following + overlap)) < len(text):
                if len(next(self.vectorizer._bags([part(following, stop)])).columns) > 1:
                    break
                overlap *= 4
            yield part(start, stop)
            start = following if stop < len(text) else stop

    def doubts(self, texts: Any, may_be_blank: bool) -> list[str]:
        """Give the vectorizer's warnings that it does not suit some texts."""
        texts = beginnings(texts, _JUDGED)
        if may_be_blank:
            texts = [text for text in texts if text and not text.isspace()]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            self.vectorizer.transform(texts)
        return [str(each.message) for each in caught if each.category is UserWarning]

    def count_short(self, texts: Any) -> int:
        """Count the texts of fewer than ``size`` units, which are one shingle for any size."""
        rows = self(texts)
        if self.size == 1 or not len(single := np.flatnonzero(rows.sizes == 1)):
            return 0
        chosen = [texts[at] for at in single] if isinstance(texts, list) else texts.take(single)
        shorter = Shingler(self.analyzer, self.size - 1)(chosen)
        is_same = shorter.columns[shorter.starts[:-1]] == rows.columns[rows.starts[single]]
        return int((is_same & (shorter.sizes == 1)).sum())


def _long_ones(texts: Any) -> list[int]:
    if isinstance(texts, list):
        if max(map(len, filter(None, texts)), default=0) <= 2 * _PIECE:
            return []
        return [at for at, text in enumerate(texts) if text and len(text) > 2 * _PIECE]
    if texts.nbytes <= 2 * _PIECE:
        return []
    import pyarrow.compute

    sizes = pyarrow.compute.binary_length(texts).to_pylist()
    return [at for at, size in enumerate(sizes) if size and size > 2 * _PIECE]


def _union(sets: list[np.ndarray]) -> np.ndarray:
    """Merge sorted sets, and empty the list."""
    columns = np.concatenate(sets)
    sets.clear()
    columns.sort(kind="stable")  # Timsort, which merges the sorted runs.
    is_first = np.ones(len(columns), dtype=bool)
    np.not_equal(columns[1:], columns[:-1], out=is_first[1:])
    return columns[is_first]
