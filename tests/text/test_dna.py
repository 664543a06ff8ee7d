import gzip
import re
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sklearn_lsh import ShingleVectorizer


def reverse_complement(sequence):
    return sequence.translate(str.maketrans("ACGT", "TGCA"))[::-1]


def kmers(sequence, k):
    runs = re.findall("[ACGT]+", re.sub(r"\s", "", sequence).upper())
    found = (run[at : at + k] for run in runs for at in range(len(run) - k + 1))
    return Counter(min(kmer, reverse_complement(kmer)) for kmer in found)


def random_dna(length, seed=0):
    return "".join(np.random.default_rng(seed).choice(list("ACGT"), length))


def counts(documents, k, **parameters):
    X = ShingleVectorizer("dna", size=k, binary=False, **parameters).transform(documents)
    assert all((np.diff(row.indices) > 0).all() for row in X)
    return [dict(zip(row.indices.tolist(), row.data.tolist(), strict=True)) for row in X]


def assert_named_kmers(sequence, k):
    """Check the row against one document for each of the sequence's canonical k-mers."""
    expected = kmers(sequence, k)
    columns = ShingleVectorizer("dna", size=k).transform(list(expected)).indices.tolist()
    assert len(set(columns)) == len(expected)
    assert counts([sequence], k) == [dict(zip(columns, expected.values(), strict=True))]


@given(st.text("ACGTACGTacgtNn-é \n\r\t\u00a0", max_size=80), st.integers(1, 6))
def test_rows_hold_the_canonical_kmers(sequence, k):
    assert_named_kmers(sequence + "N", k)


@pytest.mark.parametrize("k", [1, 2, 15, 16, 21, 31, 32])
def test_every_length_up_to_32(k):
    assert_named_kmers(random_dna(300) + "N" + "A" * 40 + "C" + "T" * 40 + "G" * 40, k)


@pytest.mark.parametrize("k", [2, 7, 32])
def test_long_sequences_with_repeats(k):
    assert_named_kmers(random_dna(12_000) + "A" * 40_000 + random_dna(3000), k)


@pytest.mark.parametrize("k", [4, 21, 32])
@pytest.mark.parametrize("length", [3, 20, 200])
def test_both_strands_give_one_row(k, length):
    forward, reverse = counts([random_dna(length), reverse_complement(random_dna(length))], k)
    assert forward == reverse != {}


def test_a_short_sequence_is_one_shingle_of_its_own():
    rows = counts(["A", "AA", "AAAAA", "AC", ">name\nAC\n", "", None, "NN", "ACNAC"], 5)
    assert [len(row) for row in rows] == [1, 1, 1, 1, 1, 0, 0, 0, 0]
    assert len({column for row in rows for column in row}) == 4
    assert rows[3] == rows[4]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "lines",
    [
        [">one GATTACA", "ACG", "TTG", "", ">two é CAT", "ggcat"],
        ["\ufeff>one", "ACGTTG", ">empty", ">two", "GGCAT", ""],
        ["@one GATTACA", "ACGTTG", "+", "CCCCCC", "@two", "GGCAT", "+two", "@>AAA", "", ""],
    ],
    ids=["fasta", "marked", "fastq"],
)
def test_only_the_sequences_of_records_count(lines, newline):
    assert counts([newline.join(lines)], 3) == counts(["ACGTTGNGGCAT"], 3)


def test_fastq_with_a_missing_line_is_refused():
    with pytest.raises(ValueError, match="'@one' does not have four lines"):
        counts(["@one\nACGT\n+\n@two\nACGT\n+\nCCCC\n"], 3)


def test_gzipped_files(tmp_path):
    path = tmp_path / "genome.fasta.gz"
    path.write_bytes(gzip.compress(f">genome\n{random_dna(100)}\n".encode()))
    assert counts([path], 21, input="filename") == counts([random_dna(100)], 21)


def test_the_default_width_and_the_longest_kmer():
    assert ShingleVectorizer("dna").transform(["ACGT"]).shape == (1, 2**62)
    with pytest.raises(ValueError, match="size must be an integer from 1 to 32"):
        ShingleVectorizer("dna", size=33).fit(["ACGT"])
