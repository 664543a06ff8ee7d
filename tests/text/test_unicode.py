"""Invisible characters, accents, scripts without spaces, and what format 1 stored."""

import pickle
import re
import unicodedata
import zipfile

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.feature_extraction.text import strip_accents_unicode

from sklearn_lsh import ShingleVectorizer, load, save
from sklearn_lsh.metrics import pairwise_distances
from sklearn_lsh.text._unicode import INVISIBLE
from tests.golden.make import FOLDER
from tests.text.shingles import columns_of, expected_columns, plain_shingles, same

CHINESE = "研究人员在本周发表了一项关于城市交通拥堵成因的报告并且提出了若干值得参考的改进建议"
JAPANESE = "研究者たちは今週都市の交通渋滞の原因に関する報告書を発表しいくつかの改善案を示した"
THAI = "นักวิจัยเผยแพร่รายงานเกี่ยวกับสาเหตุของการจราจรติดขัดในเมืองเมื่อสัปดาห์นี้"
#: Marks that compose, reorder or fold into letters, jamo, long expansions, and invisibles.
TRICKY = (
    "aE <\u0301\u0323\u0338\u0345\u1fb3İß\u1100\u1161\u11a8가\u3131\u314f\uff76\uff9e\u09c7\u09be"
    "\u0e33\u0f73\ufdfa\u3300\xad\u200b\u200d\ufe0f\ufeff\u034f\U0001d15e\U000e0067\0"
)


def similarity(vectorizer, first, second):
    return 1 - pairwise_distances(vectorizer.transform([first, second]))[0, 1]


@given(
    st.lists(st.text(TRICKY, max_size=12) | st.text(max_size=6), min_size=1, max_size=4),
    st.sampled_from(["word", "char"]),
    st.tuples(st.booleans(), st.booleans(), st.booleans()),
    st.integers(0, 40),
)
@example(["e", "\u0301e\xad\u0301", "\ufeff\u0301", "\ufeff"], "char", (True, False, False), 0)
@example(["e\u0301 and then plain words for a while"], "word", (True, False, True), 15)
def test_normal_forms_are_those_of_unicodedata(texts, analyzer, flags, n_ascii):
    lowercase, accents, invisible = flags
    texts = [*texts, "X" * n_ascii + texts[0]]

    def plain(text):
        text = INVISIBLE.sub("", text) if invisible else text.removeprefix("\ufeff")
        text = unicodedata.normalize("NFKC", text)
        text = text.casefold() if lowercase else text
        text = strip_accents_unicode(text) if accents else text
        return plain_shingles("\ufeff" + text, analyzer, 2, lowercase=False)

    vectorizer = ShingleVectorizer(analyzer, size=2, binary=False, lowercase=lowercase)
    vectorizer.set_params(strip_accents=accents, strip_invisible=invisible, n_features=2**62)
    assert columns_of(vectorizer.transform(texts)) == expected_columns(list(map(plain, texts)))


@pytest.mark.parametrize(
    "symbols",
    [
        ("❤\ufe0f", "☀\ufe0f"),
        ("❤\ufe0e", "☀\ufe0e"),
        ("♠\U000e0100", "♣\U000e0100"),
        ("\u3164", "\u3164 \u3164"),  # A Hangul filler is a letter.
    ],
)
def test_an_invisible_character_is_no_word(symbols):
    assert ShingleVectorizer().transform(symbols).nnz == 0
    assert ShingleVectorizer(strip_invisible=False).transform(symbols).nnz == 2


@pytest.mark.parametrize("analyzer", ["word", "multilingual", "char"])
@pytest.mark.parametrize("invisible", "\xad\u200d\u200e\u2060\u202b\u2066\ufeff\u034f\U000e0067")
def test_an_invisible_character_does_not_cut_a_word(analyzer, invisible):
    assert same(ShingleVectorizer(analyzer), f"har{invisible}bour", "harbour")
    assert not same(
        ShingleVectorizer(analyzer, strip_invisible=False), f"har{invisible}bour", "harbour"
    )


@pytest.mark.parametrize("separator", "\u200b\u200c")
def test_zero_width_separators_still_separate(separator):
    assert same(ShingleVectorizer(), f"har{separator}bour", "har bour")


@pytest.mark.parametrize("option", [True, "unicode"])
@pytest.mark.parametrize(
    "texts",
    [
        ("Société Générale", "societe generale"),
        ("Tiếng Việt", "Tieng Viet"),
        ("Αθήνα İzmir", "αθηνα izmir"),
    ],
)
def test_accents_can_be_stripped(texts, option):
    assert similarity(ShingleVectorizer("char"), *texts) < 0.5
    assert similarity(ShingleVectorizer("char", strip_accents=option), *texts) == 1


@pytest.mark.parametrize("text", [CHINESE, JAPANESE, THAI])
def test_scripts_without_spaces(text):
    copy = text[:20] + text[2] + text[21:]
    with pytest.warns(UserWarning, match="without spaces.*analyzer='multilingual'"):
        assert similarity(ShingleVectorizer(), text, copy) == 0
    assert 0.8 < similarity(ShingleVectorizer("multilingual"), text, copy) < 1


@given(st.text("ab 1é_,яक\u093f한中かカ\u0e01\U00020000", max_size=20))
def test_multilingual_is_words_with_spaces_put_in(text):
    spaced = re.sub("[中かカ\u0e01\U00020000]", r" \g<0> ", text)
    found = ShingleVectorizer("multilingual").transform([text])
    assert_array_equal(found.indices, ShingleVectorizer().transform([spaced]).indices)


def test_the_preprocessor_comes_first_and_skips_missing_documents():
    vectorizer = ShingleVectorizer(preprocessor=lambda text: "seen " + re.sub("<.*?>", "", text))
    rows = vectorizer.transform(["<b>One</b> two", b"one <i>two</i>", None])
    assert (rows != ShingleVectorizer().transform(["seen one two"] * 2 + [None])).nnz == 0
    reads = ShingleVectorizer("dna", size=4, preprocessor=lambda text: text.replace("-", ""))
    assert same(reads, "AC--GTA", "ACGTA")
    with pytest.raises(ValueError, match="must return a string; for document 0 it gave list"):
        ShingleVectorizer(preprocessor=str.split).transform(["one two"])
    with pytest.raises(ValueError, match="preprocessor must be None"):
        ShingleVectorizer("tokens", preprocessor=str.lower).transform([["one"]])


def test_a_vectorizer_of_format_1_keeps_invisible_characters(tmp_path):
    path, stored = tmp_path / "saved", []
    with zipfile.ZipFile(FOLDER / "format-1.zip") as archive:
        for name in archive.namelist():
            if name.startswith("ShingleVectorizer") and not name.endswith(".npz"):
                path.write_bytes(archive.read(name))
                stored.append(
                    load(path) if name.endswith(".lsh") else pickle.loads(path.read_bytes())
                )
    assert len(stored) == 8
    for old in stored:
        save(old, path)
        for each in old, clone(old), load(path), pickle.loads(pickle.dumps(old)):
            assert each.get_params()["strip_invisible"] is False
            assert each.analyzer != "word" or same(each, "har\xadbour", "har bour")
    save(ShingleVectorizer(), path)
    assert load(path).strip_invisible is True
