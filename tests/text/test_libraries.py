"""Columns of text and of tokens from pandas, polars, Arrow and Hugging Face."""

import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sklearn_lsh import CategoryCompressor, ShingleVectorizer
from sklearn_lsh._utils import columns
from sklearn_lsh._utils.validation import VECTORS, as_rows
from sklearn_lsh.text import _reading
from sklearn_lsh.text._code_points import from_utf8

pd, pa, pl = map(pytest.importorskip, ("pandas", "pyarrow", "polars"))

TEXTS = ["One two three four", None, "Zoë naît à l'été 😀 " * 3, "", "中 文 and more", "x"] * 4
LISTS = [["a", "é"], None, [], ["b", None, "a"]] * 2 + [["c"]] * 4
NUMBERS = [[2**60, 2**60 + 1], None, [-1, None], [7]]


def assert_read_as(X, documents, analyzer="word"):
    vectorizer = ShingleVectorizer(analyzer, binary=False)
    found, expected = vectorizer.transform(X), vectorizer.transform(documents)
    assert found.shape == expected.shape
    assert (found != expected).nnz == 0


def null_over_bytes():
    """The format lets a null slot cover bytes, as it does after masking."""
    filled = pa.array([text if text is not None else "hidden words" for text in TEXTS])
    buffers = [pa.array(TEXTS).buffers()[0], *filled.buffers()[1:]]
    return pa.Array.from_buffers(pa.string(), len(TEXTS), buffers)


IN_BUFFERS = {
    "string": lambda: pa.array(TEXTS),
    "large": lambda: pa.array(TEXTS, pa.large_string()),
    "view": lambda: pa.array(TEXTS, pa.string_view()),
    "dictionary": lambda: pa.array(TEXTS).dictionary_encode(),
    "sliced": lambda: pa.array(["before", *TEXTS, "after"])[1:-1],
    "chunked": lambda: pa.chunked_array([TEXTS[:1], [], TEXTS[1:2], TEXTS[2:]], pa.string()),
    "null over bytes": null_over_bytes,
    "table": lambda: pa.table({"text": TEXTS}),
    "batch": lambda: pa.record_batch({"text": TEXTS}),
    "reader": lambda: pa.table({"text": TEXTS}).to_reader(5),
    "pandas": lambda: pd.Series(TEXTS, range(len(TEXTS), 0, -1), "string[pyarrow]"),
    "pandas index": lambda: pd.Index(TEXTS, dtype="string[pyarrow]"),
    "pandas frame": lambda: pd.DataFrame({"text": TEXTS}, dtype=pd.ArrowDtype(pa.string())),
    "polars": lambda: pl.Series(TEXTS),
    "polars categorical": lambda: pl.Series(TEXTS, dtype=pl.Categorical),
    "polars frame": lambda: pl.DataFrame({"text": TEXTS}),
}


@pytest.mark.parametrize("small", [False, True])
@pytest.mark.parametrize("kind", IN_BUFFERS)
def test_arrow_strings_are_read_from_their_buffers(kind, small, monkeypatch):
    if small:
        monkeypatch.setattr(_reading, "_BLOCK", 50)
        monkeypatch.setattr(columns, "_PIECE", 7)
        monkeypatch.setattr(columns, "_SMALL_CHUNK", 30)
    expected = ShingleVectorizer().transform(TEXTS)
    monkeypatch.delattr(columns, "cells_of")  # Which is where Python strings come from.
    assert (ShingleVectorizer(n_jobs=2).transform(IN_BUFFERS[kind]()) != expected).nnz == 0


@pytest.mark.parametrize(
    "X",
    [
        pa.array([text and text.encode() for text in TEXTS], pa.binary()),
        pl.Series(TEXTS).cast(pl.Binary),
        pl.Series(TEXTS, dtype=pl.Object),
        pd.Series(TEXTS, dtype="string[python]"),
        pd.Series(TEXTS, dtype=object),
        pd.Categorical(TEXTS),
        np.ma.masked_equal([text or "hidden" for text in TEXTS], "hidden"),
    ],
)
def test_other_columns_are_read_cell_by_cell(X):
    assert_read_as(X, TEXTS)


@pytest.mark.parametrize("column", [pa.array, pl.Series, pd.Series])
def test_columns_of_nothing(column):
    assert_read_as(column([None, None]), ["", ""])
    assert_read_as(column(["a", None])[1:], [""])
    assert_read_as(column(["a"])[:0], [])


def test_polars_needs_no_pyarrow(monkeypatch):
    def absent(*args, **kwargs):
        raise ModuleNotFoundError("pyarrow")

    monkeypatch.setattr(pl.Series, "to_arrow", absent)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert_read_as(pl.Series(TEXTS), TEXTS)
    assert_read_as(pl.DataFrame({"tags": LISTS}), LISTS, "tokens")
    assert as_rows(pl.Series([[1.0, 2.0]]), VECTORS).values.tolist() == [[1, 2]]


EDGES = [0x41, 0x7F, 0x80, 0x8F, 0x90, 0x9F, 0xA0, 0xBF, 0xC1, 0xC2, 0xE0, 0xED, 0xF0, 0xF4, 0xF8]
PIECES = st.text(max_size=4).map(str.encode) | st.integers(0, 40).map(lambda n: b"a" * n)
PIECES |= st.lists(st.sampled_from(EDGES), max_size=4).map(bytes)


@given(st.lists(st.lists(PIECES, max_size=4).map(b"".join), min_size=1, max_size=3))
def test_utf8_is_decoded_as_python_does(contents):
    texts = from_utf8(columns.utf8_of([pa.array(contents).view(pa.string())]), "replace")
    for number, content in enumerate(contents):
        assert texts.opening(number, 1000) == content.decode(errors="replace")


def test_a_string_column_that_is_not_utf8_is_named():
    with pytest.raises(ValueError, match=r"says UTF-8, but it holds b'caf\\xe9'"):
        ShingleVectorizer().transform(pa.array([b"caf\xe9"]).view(pa.string()))


@pytest.mark.parametrize("rows", [LISTS, NUMBERS, [[b"a"], None, [None, b"b"]]])
@pytest.mark.parametrize(
    "column",
    [
        pa.array,
        pl.Series,
        pd.Series,
        lambda rows: pa.chunked_array([pa.array(rows)[:1], pa.array(rows)[1:]]),
        lambda rows: pa.array(rows, pa.large_list_view(pa.array(rows).type.value_type)),
        lambda rows: pd.Series(rows, dtype=pd.ArrowDtype(pa.array(rows).type)),
        lambda rows: pa.table({"tags": rows}),
        lambda rows: pd.DataFrame({"tags": rows}),
    ],
)
def test_columns_of_tokens(column, rows):
    plain = [[token for token in row or () if token is not None] for row in rows]
    assert_read_as(column(rows), plain, "tokens")


def test_tokens_of_other_types():
    assert_read_as(pd.MultiIndex.from_tuples([("a", 1)]), [["a", 1]], "tokens")
    assert_read_as(pa.array([[2**64 - 1, 1]], pa.list_(pa.uint64())), [[2**64 - 1, 1]], "tokens")
    assert_read_as(pa.array([None, [1, 2]], pa.list_(pa.int8(), 2)), [[], [1, 2]], "tokens")
    assert_read_as(pl.Series(LISTS, dtype=pl.List(pl.Categorical)), LISTS, "tokens")


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_table_of_tokens_keeps_the_type_of_each_column(table):
    X = table({"item": ["milk", None], "id": [2**60, 2**60 + 1]})
    assert_read_as(X, [["milk", 2**60], [2**60 + 1]], "tokens")


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_wider_table_is_asked_for_its_column(table):
    with pytest.raises(ValueError, match="In column 'id'"):
        ShingleVectorizer().transform(table({"id": [1], "text": ["a"]}))
    with pytest.raises(ValueError, match="pass the one that holds the tokens"):
        ShingleVectorizer("tokens").transform(table({"id": [1], "tags": [["a"]]}))


def test_records_are_asked_for_their_field():
    with pytest.raises(ValueError, match=r"its fields \('id', 'text'\)"):
        ShingleVectorizer().transform([{"id": 1, "text": "a"}])


def test_hugging_face_data_sets():
    datasets = pytest.importorskip("datasets")
    vectors = [[float(i), 1.0] for i in range(len(TEXTS))]
    whole = datasets.Dataset.from_dict({"text": TEXTS, "tags": LISTS * 2, "vector": vectors})
    order = [4, 0, 2, 3, 1]
    chosen, texts = whole.select(order), [TEXTS[i] for i in order]
    assert_read_as(chosen["text"], texts)
    assert_read_as(chosen.select_columns("text"), texts)
    assert_read_as(chosen.with_format("numpy", columns=["text"]), texts)
    assert_read_as(chosen["tags"], [LISTS[i] for i in order], "tokens")
    changed = chosen.with_transform(lambda batch: {"text": ["new"] * len(batch["text"])})
    assert_read_as(changed["text"], ["new"] * 5)
    assert as_rows(chosen["vector"], VECTORS).values[:, 0].tolist() == order
    compressor = CategoryCompressor(min_frequency=1).fit(chosen.select_columns("text"), order)
    assert set(compressor.mapping_[0]) == set(texts)
    with pytest.raises(ValueError, match="In column 'tags'"):
        ShingleVectorizer().transform(whole)
    with pytest.raises(ValueError, match="pass that column alone"):
        as_rows(whole, VECTORS)
    with pytest.raises(ValueError, match=r"splits \['train'\]"):
        ShingleVectorizer().transform(datasets.DatasetDict(train=whole))


def test_a_loop_over_an_arrow_column_gives_its_documents():
    assert_read_as(iter(pa.array(TEXTS)), TEXTS)
    assert_read_as(list(pa.array(LISTS)), LISTS, "tokens")


@pytest.mark.skipif(not hasattr(pl, "Int128"), reason="This polars has no such type.")
def test_tokens_of_a_type_that_arrow_lacks():
    rows = [[2**100, 1], None, [2]]
    assert_read_as(pl.Series(rows, dtype=pl.List(pl.Int128)), rows, "tokens")


@pytest.mark.parametrize(("cells", "cure"), [([{"a": 1}], "its keys"), ([1, 2], "Group the")])
def test_cells_that_are_no_collections_get_their_own_cure(cells, cure):
    with pytest.raises(ValueError, match=cure):
        ShingleVectorizer("tokens").transform(pa.array(cells))
