"""A result that is almost surely a mistake is loud, once; ordinary input is not."""

import io

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

from sklearn_lsh import ShingleVectorizer

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def random_texts(alphabet, length, count=2):
    rng = np.random.default_rng(0)
    return ["".join(rng.choice(list(alphabet), length)) for _ in range(count)]


DNA, PROTEINS = random_texts("ACGT", 5000), random_texts("ACDEFGHIKLMNPQRSTVWY", 300)
PROSE = "The committee will publish its report on road congestion before the end of June."
CHINESE = "研究人员在本周发表了一项报告，并且提出了若干值得参考的改进建议。"
BITS = np.random.default_rng(0).random((20, 64)) < 0.2

MISTAKES = {
    "default k": ("dna", {}, DNA, "unrelated sequences look alike. Set size to 10"),
    "k of 7": ("dna", {"size": 7}, DNA, "With size=7"),
    "short peptides": ("protein", {"size": 2}, PROTEINS, "With size=2"),
    "short runs": ("char", {"size": 1}, [PROSE * 3], "Raise size"),
    "few columns": ("word", {"n_features": 8}, [PROSE], "Raise n_features"),
    "names": ("dna", {"size": 21}, ["a.fasta", "cat.fq.gz"], "input='filename'"),
    "names of proteins": ("protein", {}, ["human.faa"], "input='filename'"),
    "names of text": ("word", {}, [__file__], "input='filename'"),
    "proteins as dna": ("dna", {"size": 21}, PROTEINS, "analyzer='protein'"),
    "prose as dna": ("dna", {"size": 21}, [PROSE], "no nucleotides"),
    "dna as protein": ("protein", {"size": 7}, DNA, "analyzer='dna'"),
    "prose as protein": ("protein", {}, [PROSE], "analyzer='word'"),
    "flat file": ("protein", {}, ["ID   CYC\nSQ\n " + PROTEINS[0]], "convert other formats"),
    "dna as words": ("word", {}, DNA, "analyzer='dna'"),
    "fasta as words": ("word", {}, [">one\n" + PROTEINS[0]], "analyzer='protein'"),
    "open file": ("dna", {"size": 21}, io.StringIO(">one\nACGT\n"), "open FASTA file"),
    "gaps": ("dna", {"size": 21}, ["ACGTAC-" * 20], "no unbroken run of 21"),
    "Chinese in later blocks": ("word", {}, [PROSE] * 40_000 + [CHINESE] * 30_000, "multilingual"),
    "Chinese after a licence": ("word", {}, [PROSE * 10 + CHINESE * 100], "multilingual"),
    "missing": ("word", {}, [None] * 19 + [PROSE], "19 of the 20 .* missing or blank"),
    "symbols": ("char", {}, ["❤\ufe0f", "☀\ufe0f"] * 5, "no letter or digit, as in '"),
    "no tokens": ("tokens", {}, [[]] * 10, "10 of the 10"),
    "identity": ("tokens", {}, np.eye(3, dtype=int), "needs no vectorizer"),
    "booleans": ("tokens", {}, BITS, "needs no vectorizer"),
    "bit strings": ("tokens", {}, [list("0110"), list("1010")], "needs no vectorizer"),
    "counts": ("tokens", {}, BITS * np.arange(64), "needs no vectorizer"),
    "a PDF": ("word", {"encoding": "latin-1"}, [b"%PDF-1.7\n\xe2"], "is a PDF, not text"),
}


@pytest.mark.parametrize("kind", MISTAKES)
def test_a_mistake_draws_one_warning_at_the_callers_line(kind):
    analyzer, parameters, X, message = MISTAKES[kind]
    with pytest.warns(UserWarning, match=message) as caught:
        make_pipeline(ShingleVectorizer(analyzer, **parameters)).fit_transform(X)
    assert [warning.filename for warning in caught] == [__file__]


def test_an_empty_file_is_loud(tmp_path):
    (tmp_path / "genome.fasta").touch()
    with pytest.warns(UserWarning, match="1 of the 1 .* missing or blank"):
        ShingleVectorizer("dna", size=21, input="filename").transform([tmp_path / "genome.fasta"])


def test_bits_as_floats_are_refused_with_the_cure():
    with pytest.raises(ValueError, match="need no vectorizer"):
        ShingleVectorizer("tokens").transform(np.eye(3))


ORDINARY = {
    "true duplicates": ("word", {}, [PROSE] * 100),
    "some missing": ("word", {}, [PROSE, None, PROSE, ""] * 10),
    "a blank query": ("word", {}, ["?"]),
    "a stray Chinese text": ("word", {}, [PROSE] * 99 + [CHINESE]),
    "segmented Chinese": ("word", {}, ["研究 人员 在 本周 发表 了 一项 报告"]),
    "segmented Japanese": ("word", {}, ["新しい コンピューター を 買っ た"]),
    "Korean": ("word", {}, ["연구원들은 이번 주에 보고서를 발표했습니다"]),
    "addresses": ("word", {}, ["example.org", "docs/absent.txt"]),
    "names": ("char", {}, ["Acme Ltd", "Bolt plc"]),
    "genomes": (
        "dna",
        {"size": 21},
        [">chr1 " + PROSE + "\n" + "N" * 900 + DNA[0], DNA[1].lower()],
    ),
    "a header that ends as a file does": ("dna", {"size": 21}, [">a.fasta\n" + DNA[0]]),
    "reads": ("dna", {"size": 21}, [f"@read\n{DNA[0][:50]}\n+\n{'F' * 50}"]),
    "composition": ("dna", {"size": 4, "binary": False}, DNA),
    "proteins": ("protein", {}, PROTEINS),
    "baskets": ("tokens", {}, [[0, 1], [1, 2, 3], [0]]),
    "padded ids": ("tokens", {}, [[5, 7, 0, 0, 0], [9, 0, 0, 0, 0]]),
}


@pytest.mark.parametrize("kind", ORDINARY)
def test_ordinary_input_draws_none(kind):
    analyzer, parameters, X = ORDINARY[kind]
    assert ShingleVectorizer(analyzer, **parameters).transform(X).shape[0] == len(X)


def test_a_batch_is_not_judged():
    assert ShingleVectorizer()._transform_batch([None] * 20).nnz == 0
