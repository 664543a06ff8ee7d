"""Shingles in plain Python, to compare with."""

import unicodedata
from collections import Counter
from itertools import groupby

import numpy as np
from scipy import sparse


def is_word(character):
    return character == "_" or unicodedata.category(character)[0] in "LNM"


def plain_shingles(text, analyzer, size, lowercase):
    text = unicodedata.normalize("NFKC", text.removeprefix("\ufeff"))
    text = unicodedata.normalize("NFKC", text.casefold()) if lowercase else text
    words = ["".join(run) for inside, run in groupby(text, is_word) if inside]
    if not words:
        return Counter()
    units = words if analyzer == "word" else " ".join(text.split())
    return Counter(tuple(units[i : i + size]) for i in range(max(len(units) - size + 1, 1)))


def columns_of(matrix):
    """Describe each used column by its values, which tells shingles apart but not their names."""
    used, compact = np.unique(matrix.indices, return_inverse=True)
    table = sparse.csr_matrix((matrix.data, compact, matrix.indptr), (matrix.shape[0], len(used)))
    return sorted(table.T.toarray().tolist())


def expected_columns(counters):
    return sorted([counter[element] for counter in counters] for element in set().union(*counters))


def same(vectorizer, *documents):
    rows = vectorizer.transform(documents)
    return all(np.array_equal(row.indices, rows[0].indices) for row in rows)
