import unicodedata
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import sparse, stats
from sklearn import config_context, get_config
from sklearn.compose import make_column_transformer

from sklearn_lsh import ShingleVectorizer
from tests.text.shingles import columns_of, expected_columns, plain_shingles, same

TEXTS = st.text("abA_1 \n\t.-", max_size=30) | st.text("aéÉe\u0301ß ǅİ中\xa0😀ि", max_size=20)


@given(
    st.lists(TEXTS | st.text(max_size=10), min_size=1, max_size=5),
    st.sampled_from(["word", "char"]),
    st.integers(1, 4),
    st.booleans(),
)
@example(["a\ud800b", "a b", "\x1c a\x85"], "char", 2, True)
def test_shingles_are_those_of_plain_python(texts, analyzer, size, lowercase):
    vectorizer = ShingleVectorizer(
        analyzer, size=size, lowercase=lowercase, binary=False, n_features=2**62
    ).set_params(strip_invisible=False)
    counts = vectorizer.transform(texts)
    expected = [plain_shingles(text, analyzer, size, lowercase) for text in texts]
    assert columns_of(counts) == expected_columns(expected)
    # ASCII takes a faster path, but only when the whole batch is ASCII.
    for text, row in zip(texts, counts, strict=True):
        assert_array_equal(vectorizer.transform([text]).indices, row.indices)


@pytest.mark.parametrize("tail", ["", " é"])
def test_every_letter_of_a_word_counts_wherever_it_lies(tail):
    words = ["a" * n + last + "a" * m for n in range(26) for last in "b0_" for m in (0, 9, 70)]
    text = " ".join(words) + tail
    single = ShingleVectorizer(size=1, n_features=2**62)
    alone = single.transform(text.split())
    assert len(set(alone.indices)) == alone.shape[0]
    for row in single.transform(["-" * shift + text for shift in range(65)]):
        assert_array_equal(row.indices, np.sort(alone.indices))


def test_all_of_ascii_is_read_alike_beside_other_scripts():
    texts = [f"x{chr(point)}Y" for point in range(128)]
    for lowercase in (True, False):
        words = ShingleVectorizer(size=1, lowercase=lowercase)
        assert_array_equal(words.transform([*texts, "€"]).indices, words.transform(texts).indices)


@pytest.mark.parametrize("n_words", [1, 4, 2047, 2048, 2049, 120_000])
@pytest.mark.parametrize("vocabulary", [3, 5000])
def test_rows_of_any_length_are_sorted_and_counted(n_words, vocabulary):
    words = np.random.default_rng(0).integers(vocabulary, size=n_words).astype(str)
    row = ShingleVectorizer(size=1, binary=False).transform([" ".join(words)])
    assert (np.diff(row.indices) > 0).all()
    assert sorted(row.data) == sorted(Counter(words).values())


@pytest.mark.parametrize(
    "texts",
    [
        ("café", "cafe\u0301", "CAFÉ"),
        ("Straße", "STRASSE"),
        ("ΟΔΟΣ", "οδος", "οδοσ"),
        ("ﬁne ｗｉｄｅ", "fine wide"),
        ("한국어", unicodedata.normalize("NFD", "한국어")),
        ("\ufeffone two", "one\xa0two", " one\r\n two "),
    ],
)
@pytest.mark.parametrize("analyzer", ["word", "char"])
def test_forms_of_one_text_give_one_set(texts, analyzer):
    assert same(ShingleVectorizer(analyzer), *texts)


def test_combining_marks_stay_inside_their_words():
    words = ShingleVectorizer(size=1)
    assert words.transform(["हिन्दी भाषा"]).nnz == 2
    assert not same(words, "दिन", "दान")


def test_missing_text_gives_an_empty_row():
    documents = [None, np.nan, np.float32("nan"), pd.NA, "", "!!!", b"", "word"]
    for analyzer in ("word", "char"):
        rows = ShingleVectorizer(analyzer, size=5).transform(documents)
        assert np.diff(rows.indptr).tolist() == [0] * 7 + [1]
    assert ShingleVectorizer().transform([]).shape == (0, 2**31 - 1)


TOKENS = st.integers(-2, 2) | st.sampled_from([2**63, -(2**63), 2**64, "", "1", "é", b"1", b""])


@pytest.mark.filterwarnings("ignore:The rows look like vectors")
@given(st.lists(st.lists(TOKENS, max_size=6), min_size=1, max_size=4))
def test_each_token_is_one_element(rows):
    vectorizer = ShingleVectorizer("tokens", binary=False, n_features=2**62)
    counts = vectorizer.transform(rows)
    assert columns_of(counts) == expected_columns([Counter(row) for row in rows])
    for tokens, row in zip(rows, counts, strict=True):
        assert_array_equal(vectorizer.transform([tokens]).indices, row.indices)


def test_tokens_may_come_in_any_collection():
    tokens = ShingleVectorizer("tokens")
    assert same(tokens, {1, 2}, [2, 1, 1], (1, np.uint8(2)), np.array([1, 2]), range(1, 3))
    assert not same(tokens, ["Word"], ["word"])
    assert (
        tokens.transform(np.array([[1, 2], [3, 4]])) != tokens.transform([{1, 2}, {3, 4}])
    ).nnz == 0


def test_columns_are_spread_evenly():
    numbers = range(20_000)
    for analyzer, document in [("tokens", numbers), ("word", " ".join(map(str, numbers)))]:
        counts = ShingleVectorizer(analyzer, n_features=100, binary=False).transform([document])
        assert stats.chisquare(counts.toarray()[0].astype(float)).pvalue > 1e-4


def test_any_container_and_any_number_of_threads_give_the_same_rows():
    texts = [f"document {i} says " + "more and " * (i % 400) for i in range(900)]  # Three blocks.
    expected = sparse.vstack(
        [ShingleVectorizer().transform(half) for half in (texts[:7], texts[7:])]
    )
    series = pd.Series(texts, index=range(900, 0, -1))
    for given_texts in (
        iter(texts),
        np.array(texts),
        series,
        series.to_frame(),
        series.astype("category"),
    ):
        rows = ShingleVectorizer(n_jobs=2).fit_transform(given_texts)
        assert_array_equal(rows.indptr, expected.indptr)
        assert_array_equal(rows.indices, expected.indices)
        assert (rows.data == 1).all()


def test_the_bar_of_a_list_has_a_total(capsys):
    assert ShingleVectorizer(verbose=True).transform(["some text"]).nnz == 1
    assert "Shingling: 100%" in capsys.readouterr().err


def test_it_works_in_a_column_transformer():
    frame = pd.DataFrame({"title": ["a b", "c"], "body": ["d e f", None]})
    words = ShingleVectorizer(size=1, n_features=2**20)
    both = make_column_transformer((words, "title"), (words, ["body"])).fit_transform(frame)
    assert np.diff(both.indptr).tolist() == [5, 1]


@pytest.mark.skipif("sparse_interface" not in get_config(), reason="needs a newer scikit-learn")
def test_the_sparse_interface_is_honoured():
    with config_context(sparse_interface="sparray"):
        assert isinstance(ShingleVectorizer().transform(["text"]), sparse.csr_array)


@pytest.mark.parametrize(
    ("analyzer", "X", "cause"),
    [
        ("word", "one document", "single document"),
        ("word", {"name": "text"}, "mapping"),
        ("word", 3, "collection of documents"),
        ("word", sparse.eye(2), "collection of documents"),
        ("word", [["a", "b"]], "analyzer='tokens'"),
        ("word", ["text", 3], "Document 1 is of type int"),
        ("word", pd.DataFrame({"a": ["x"], "b": [7]}), "In column 'b'"),
        ("tokens", ["text"], "analyzer='word'"),
        ("tokens", [[1.5]], "got 1.5"),
    ],
)
def test_bad_documents_are_refused_with_their_cause(analyzer, X, cause):
    with pytest.raises(ValueError, match=cause):
        ShingleVectorizer(analyzer).transform(X)


@pytest.mark.parametrize(
    "bad", [{"size": 0}, {"n_features": 0}, {"n_features": 2**63}, {"encoding": "hex"}]
)
def test_bad_parameters_are_refused_without_a_fit(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        ShingleVectorizer(**bad).transform(["text"])
