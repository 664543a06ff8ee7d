import bz2
import gzip
import lzma
import re
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sklearn_lsh import ShingleVectorizer
from tests.text.shingles import columns_of, expected_columns

# Short k-mers and odd letters are what makes these inputs easy to check.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def reverse_complement(sequence):
    return sequence.translate(str.maketrans("ACGT", "TGCA"))[::-1]


def kmers(sequence, k):
    runs = re.findall("[ACGT]+", re.sub(r"\s", "", sequence).upper())
    found = (run[at : at + k] for run in runs for at in range(len(run) - k + 1))
    return Counter(min(kmer, reverse_complement(kmer)) for kmer in found)


def random_dna(length, seed=0):
    return "".join(np.random.default_rng(seed).choice(list("ACGT"), length))


def counts(documents, k, analyzer="dna", **parameters):
    X = ShingleVectorizer(analyzer, size=k, binary=False, **parameters).transform(documents)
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
        ["@one", "ACG", "TTG", "+", "@CC", "+CC", "@two", "GG", "CAT", "+", "ACGTA"],
        [
            "",
            "@one",
            "ACGTTG",
            "+",
            "CC",
            "@C",
            "AC",
            "",
            "@none",
            "",
            "+",
            "",
            "@two",
            "GGCAT",
            "+",
            "+++++",
        ],
        [";A GATTACA comment", ">one", "ACG", "; another CAT", "TTG*", ">two", "GGCAT*"],
        [">one", "   1 acg ttg", ">two", "   1 ggc", "   4 at"],
    ],
    ids=["fasta", "marked", "fastq", "wrapped", "empty read", "comments", "numbered"],
)
@pytest.mark.parametrize("analyzer", ["dna", "protein"])
def test_only_the_sequences_of_records_count(lines, newline, analyzer):
    documents = ["ACGTTGXGGCAT", newline.join(lines), "ACGTTGXGGCAT"]
    before, found, after = counts(documents, 3, analyzer)
    assert before == found == after == counts(documents[:1], 3, analyzer)[0]


@pytest.mark.parametrize(
    "text",
    [
        "@one\nACGT\n+\n@two\nACGT\n+\nCCCC\n",
        "@zero\nA\n+\nC\n@one\nACGT\n+\nCC",
        "@one\nACGT\n+\nCCCCC\n",
        "@one\nACGT\n@two\nACGT\n+\nCCCC\n",
        "@one\nACGT",
        "@one",
    ],
)
def test_a_broken_fastq_record_is_named(text):
    with pytest.raises(ValueError, match="'@one' does not have four lines"):
        counts(["ACGT", text, "+\nCCCC"], 3)


@pytest.mark.parametrize("form", ["{}", ">rna\n{}\n", "@rna\n{}\n+\n" + "U" * 100])
@pytest.mark.parametrize("case", [str.upper, str.lower])
def test_rna_is_read_as_dna(form, case):
    sequences = [random_dna(100, seed) for seed in (0, 1)]
    first, second = counts([form.format(case(own.replace("T", "U"))) for own in sequences], 21)
    assert [first, second] == counts(sequences, 21)
    assert len(first) == 80 and not first.keys() & second.keys()


@given(
    st.lists(st.text("MKVUOmkvXBZJ*- \n1é", max_size=30), min_size=1, max_size=4), st.integers(1, 4)
)
def test_rows_hold_the_kmers_of_proteins(sequences, k):
    def plain(sequence):
        sequence = re.sub(r"[\s1]", "", sequence).upper().rstrip("*")
        if re.fullmatch(f"[MKVUO]{{1,{k}}}", sequence):
            return Counter([sequence])
        runs = re.findall("[MKVUO]+", sequence)
        return Counter(run[at : at + k] for run in runs for at in range(len(run) - k + 1))

    found = ShingleVectorizer("protein", size=k, binary=False).transform(sequences)
    assert columns_of(found) == expected_columns(list(map(plain, sequences)))


def test_the_columns_of_proteins_stay():
    assert list(counts(["MKVLA"], 5, "protein")[0]) == [4324128549687128436]


@pytest.mark.parametrize("codec", ["gzip", "bz2", "xz", "zstd"])
def test_compressed_files_and_bytes(codec, tmp_path):
    module = {"gzip": gzip, "bz2": bz2, "xz": lzma}.get(codec) or pytest.importorskip("zstandard")
    path = tmp_path / "genome.fasta"
    path.write_bytes(module.compress(f">genome\n{random_dna(100)}\n".encode()))
    expected = counts([random_dna(100)], 21)
    assert counts([path], 21, input="filename") == counts([path.read_bytes()], 21) == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK\x03\x04\x14\0\xff", "a ZIP archive"),
        (gzip.compress(b"BAM\x01\xff", mtime=0), "a BAM or CRAM file"),
        (b"genome.fa".ljust(257, b"\0") + b"ustar\x0000", "a tar archive"),
    ],
)
def test_other_formats_are_named(content, cause):
    with pytest.raises(ValueError, match=f"Document 0 is {cause}"):
        counts([content], 21)


def test_the_default_width_and_the_longest_kmer():
    assert ShingleVectorizer("dna").transform(["ACGT"]).shape == (1, 2**62)
    with pytest.raises(ValueError, match="size must be an integer from 1 to 32"):
        ShingleVectorizer("dna", size=33).fit(["ACGT"])


@pytest.mark.parametrize("analyzer", ["dna", "protein"])
@pytest.mark.parametrize("head", ["", ";a comment\n", "\n"])
@pytest.mark.parametrize("formats", [">@", "@>", "@@", ">@>@"])
def test_qualities_are_never_bases_in_joined_files(formats, head, analyzer):
    reads, quality = [random_dna(40, seed) for seed in range(len(formats))], "GGGGACCC" * 5
    records = [
        f">by a@b\n{read}\n" if mark == ">" else f"@read\n{read}\n+\n{quality}\n"
        for mark, read in zip(formats, reads, strict=True)
    ]
    expected = sum(map(Counter, counts(reads, 9, analyzer)), Counter())
    assert counts([head + "".join(records)] * 2, 9, analyzer) == [expected] * 2


@pytest.mark.parametrize("tail", ["@", "@r", "@r\nACGT\n+\nII"])
def test_a_cut_read_after_fasta_is_refused(tail):
    with pytest.raises(ValueError, match="FASTQ record"):
        counts([f">gene\nACGT\n{tail}"], 3)
