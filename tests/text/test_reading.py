import gzip
import os

import pytest

from sklearn_lsh import ShingleVectorizer

TEXT = "Zoë naît à l'été"


def columns(document, **parameters):
    return ShingleVectorizer(**parameters).transform([document]).indices.tolist()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "résumé 1.txt"


@pytest.mark.parametrize("codec", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_a_byte_order_mark_overrules_the_encoding(codec, path):
    content = ("\ufeff" + TEXT).encode(codec)
    path.write_bytes(content)
    assert columns(content, encoding="latin-1") == columns(TEXT)
    for name in (path, str(path), os.fsencode(path)):
        assert columns(name, input="filename", encoding="latin-1") == columns(TEXT)


def test_undecodable_bytes_name_the_document_and_the_parameter(path):
    content = TEXT.encode("cp1252")
    path.write_bytes(content)
    with pytest.raises(ValueError, match=r"Document 1 .* byte 2\. Set encoding"):
        ShingleVectorizer().transform(["fine", content])
    with pytest.raises(ValueError, match=r"résumé 1\.txt.* Set encoding"):
        columns(path, input="filename")
    assert columns(path, input="filename", encoding="cp1252") == columns(TEXT)
    assert columns(content, decode_error="replace") == columns("Zo na t l t")
    assert columns(content, decode_error="ignore") == columns("Zo nat l t")


@pytest.mark.parametrize(
    "text", ["plain words", "Исследователи опубликовали результаты наблюдений."]
)
@pytest.mark.parametrize("codec", ["utf-16-le", "utf-16-be", "utf-32-le"])
def test_wide_characters_without_a_mark_are_not_misread(text, codec):
    with pytest.raises(ValueError, match="without a byte-order mark"):
        columns(text.encode(codec))
    assert columns(text.encode(codec), encoding=codec) == columns(text)


def test_a_stray_nul_is_only_a_gap():
    assert columns(TEXT.encode() + b"\0") == columns(TEXT)


def test_gzipped_files_are_opened_and_damaged_ones_named(path):
    path.write_bytes(gzip.compress(TEXT.encode()))
    assert columns(path, input="filename") == columns(TEXT)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(ValueError, match=r"résumé 1\.txt.* damaged gzip"):
        columns(path, input="filename")


def test_a_path_is_never_taken_for_text(path):
    with pytest.raises(ValueError, match="input='filename'"):
        columns(path)
    with pytest.raises(FileNotFoundError, match="résumé"):
        columns(path, input="filename")
