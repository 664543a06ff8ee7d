import gzip
import io
import lzma
import os
import sys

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


def test_an_open_fastq_file_is_not_called_damaged():
    with pytest.raises(ValueError, match="open FASTQ file"):
        ShingleVectorizer("dna", size=3).transform(io.StringIO("@read\nACGT\n+\nIIII\n"))


@pytest.mark.filterwarnings("error::UserWarning")
def test_an_open_file_that_starts_with_a_quotation_is_not_called_fasta():
    lines = io.StringIO("> you wrote this to me\nand I reply\n")
    assert [row.nnz for row in ShingleVectorizer().transform(lines)] == [3, 1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(gzip.compress(b"some text", mtime=0), mtime=0), "a second time, with gzip"),
        (lzma.compress(b"some text", lzma.FORMAT_ALONE), "compressed with LZMA"),
        ("Größe der Straße".encode("utf-16-le"), "UTF-16"),
    ],
    ids=["twice", "lzma", "utf-16"],
)
def test_undecodable_bytes_are_named_for_what_they_are(content, cause):
    with pytest.raises(ValueError, match=cause):
        ShingleVectorizer().transform([content])


@pytest.mark.skipif(sys.platform == "win32", reason="Windows gives another error.")
def test_a_text_for_a_file_name_is_not_quoted_whole():
    with pytest.raises(OSError, match=r"Document 1.*input='content'") as caught:
        ShingleVectorizer(input="filename").transform([None, "some words " * 1000])
    assert len(str(caught.value)) < 200
