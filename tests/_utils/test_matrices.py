"""Tables and columns of vectors, from each library."""

import io
import warnings
from decimal import Decimal

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from sklearn_lsh import CosineLSH, Deduplicator
from sklearn_lsh._utils.validation import SETS, SYMBOLS, VECTORS, as_rows

pd, pa, pl = map(pytest.importorskip, ("pandas", "pyarrow", "polars"))
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ROWS = np.arange(1, 13, dtype=np.float32).reshape(4, 3)
LISTS = ROWS.tolist()
FIXED = pa.array(LISTS, pa.list_(pa.float32(), 3))
BIG = [2**60, 2**60 + 1]

VECTOR_COLUMNS = {
    "pandas arrays": lambda: pd.Series(list(ROWS), index=[7, 5, 3, 1]),
    "pandas lists": lambda: pd.Series(LISTS),
    "pandas values": lambda: pd.Series(list(ROWS)).to_numpy(),
    "pandas frame": lambda: pd.DataFrame({"v": list(ROWS)}),
    "pandas frame's values": lambda: pd.DataFrame({"v": list(ROWS)}).to_numpy(),
    "pandas on Arrow": lambda: pd.Series(LISTS, dtype=pd.ArrowDtype(pa.list_(pa.float32()))),
    "Arrow list": lambda: pa.array(LISTS),
    "Arrow fixed, sliced": lambda: pa.concat_arrays([FIXED[2:], FIXED, FIXED])[2:6],
    "Arrow chunks": lambda: pa.chunked_array([FIXED[:1], FIXED[:0], FIXED[1:]]),
    "Arrow list view": lambda: pa.array(LISTS, pa.list_view(pa.float64())),
    "Arrow tensor": lambda: pa.FixedShapeTensorArray.from_numpy_ndarray(ROWS),
    "Arrow table": lambda: pa.table({"v": FIXED}),
    "Arrow reader": lambda: pa.table({"v": FIXED}).to_reader(),
    "polars list": lambda: pl.Series(LISTS),
    "polars array": lambda: pl.Series(ROWS),
    "polars frame": lambda: pl.DataFrame({"v": ROWS}),
}


@pytest.mark.parametrize("kind", VECTOR_COLUMNS)
def test_a_column_of_vectors_is_a_matrix(kind):
    hasher = CosineLSH(32, random_state=0).fit(VECTOR_COLUMNS[kind]())
    assert hasher.n_features_in_ == 3
    assert not hasattr(hasher, "feature_names_in_")
    assert_array_equal(as_rows(VECTOR_COLUMNS[kind](), VECTORS).values, ROWS)


def test_arrow_vectors_are_not_copied():
    assert np.shares_memory(as_rows(FIXED, VECTORS).values, FIXED.values.to_numpy())


def test_a_column_of_sparse_rows_is_a_matrix():
    rows = as_rows(pd.Series(list(sparse.csr_matrix(np.eye(3)[::-1]))), SETS)
    assert rows.columns.tolist() == [2, 1, 0]


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, pa.table, pa.record_batch])
def test_tables_of_numbers_keep_their_names(table):
    X = table({"a": [1, 2], "b": [0.5, 1.5], "c": [True, False]})
    assert as_rows(X, VECTORS).values.tolist() == [[1, 0.5, 1], [2, 1.5, 0]]
    assert CosineLSH(8).fit(X).feature_names_in_.tolist() == ["a", "b", "c"]
    with pytest.raises(ValueError, match="same order"):
        CosineLSH(8).fit(X).transform(table({"b": [1], "a": [1], "c": [1]}))


@pytest.mark.parametrize("column", [list, pd.Series, pl.Series, pa.array])
@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ([[1.0, 2.0], None], "Row 1 of X is missing"),
        ([None, [1.0, 2.0]], "Row 0 of X is missing"),
        ([[1.0, 2.0], [1.0, None]], "contains NaN"),
        ([[1, 2], [3], [4, 5, 6]], r"row 1 has 1\. .*ShingleVectorizer\('tokens'\)"),
        ([["a", "b"], ["c", "d"]], "ShingleVectorizer"),
        ([None, "some text"], "ShingleVectorizer"),
    ],
)
def test_a_bad_column_is_refused_with_its_cause(column, cells, cause):
    with pytest.raises(ValueError, match=cause):
        as_rows(column(cells), VECTORS)


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ([[1.0], [2.0]], r"pass that column alone, as X\['b'\]"),
        (["x", "y"], "strings in column 'b'"),
        ([1, None], "contains NaN"),
        ([True, None], "contains NaN"),
    ],
)
def test_a_bad_table_is_refused_with_its_column(table, cells, cause):
    with pytest.raises(ValueError, match=cause):
        as_rows(table({"a": [1.5, 2.5], "b": cells}), VECTORS)


@pytest.mark.parametrize(
    ("X", "cause"),
    [
        (pl.LazyFrame({"a": [1]}), r"collect\(\)"),
        (np.ma.masked_equal([[1, 2], [3, -1]], -1), "masked"),
        (np.array([["2020-01-01"], ["NaT"]], "M8[D]"), "NaT"),
        (pd.DataFrame({"a": [1.5, 2], "b": pd.to_datetime(["2020", "2021"])}), "column 'b'"),
        (pd.DataFrame({"a": [1, pd.NA]}, dtype=object), "contains NaN"),
    ],
)
def test_other_input_is_refused_with_its_cause(X, cause):
    with pytest.raises(ValueError, match=cause):
        as_rows(X, VECTORS)


MERGED_BY_FLOATS = {
    "beside a float": pd.DataFrame({"id": BIG, "x": 0.5}),
    "nullable": pd.DataFrame({"id": pd.array(BIG, "Int64")}),
    "categorical": pd.DataFrame({"id": pd.Categorical(BIG), "x": 0.5}),
    "signed beside unsigned": pd.DataFrame({"id": np.array(BIG, np.uint64), "x": -1}),
    "sparse frame": pd.DataFrame(
        {"id": pd.arrays.SparseArray(BIG), "x": pd.arrays.SparseArray([0.5, 0.5], fill_value=0)}
    ),
    "numerals": pd.DataFrame({"x": 0.5, "zip": ["01234", "1234"]}),
    "decimals": pa.table({"price": [Decimal("0.1"), Decimal("0.10000000000000000001")]}),
    "nanoseconds": pd.DataFrame({"time": np.array(BIG, "M8[ns]")}),
    "array of nanoseconds": np.array([BIG], "M8[ns]").T,
    "polars": pl.DataFrame({"id": BIG, "x": [0.5, 0.5]}),
    "polars times": pl.DataFrame({"time": np.array(BIG, "M8[ns]"), "x": [0.5, 0.5]}),
    "Arrow": pa.table({"id": BIG, "x": [0.5, 0.5]}),
    "Arrow vectors": pa.array([[BIG[0]], [BIG[1]]]),
    "lists": [[BIG[0], 0.5], [BIG[1], 0.5]],
    "beyond 64 bits": [[2**70], [2**70 + 1]],
    "objects": np.array([[BIG[0], 0.5], [BIG[1], 0.5]], dtype=object),
    "integers": np.array([BIG]).T,
    "sparse": sparse.coo_matrix(np.array([BIG]).T),
}


@pytest.mark.parametrize("kind", MERGED_BY_FLOATS)
def test_different_values_never_become_equal_silently(kind):
    X = MERGED_BY_FLOATS[kind]
    with pytest.raises(ValueError, match=r"compared exactly; renumber"):
        Deduplicator(1.0, metric="hamming").fit(X)
    with pytest.warns(UserWarning, match="one number as float64") as caught:
        as_rows(X, VECTORS)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_large_id_is_loud_even_if_its_twin_comes_in_another_batch():
    with pytest.warns(UserWarning, match=r"'id' of X holds integers beyond 2\*\*53"):
        as_rows(pd.DataFrame({"id": [2**60 + 1], "x": 0.5}), SYMBOLS)


@pytest.mark.parametrize(
    "X",
    [
        pd.DataFrame({"a": [2**53, 2**53 - 1], "b": [1e300, -1e300]}),
        pd.DataFrame({"a": np.int32([2**24, 2**24 + 1]), "b": np.float32([1, 1])}),
        pd.DataFrame({"a": pd.array([2**24, 2**24 + 1], "Int32"), "b": np.float32([1, 1])}),
        pl.DataFrame({"a": np.int32([2**24, 2**24 + 1]), "b": np.float32([1, 1])}),
        pa.table({"a": [Decimal("0.1"), Decimal("0.2")]}),
        [[1e300, 1], [1e299, 1]],
    ],
)
def test_values_that_stay_apart_draw_no_warning(X):
    with warnings.catch_warnings(action="error"):
        first, second = as_rows(X, SYMBOLS).values[:, 0]
    assert first != second


def test_an_index_that_came_back_as_a_column_is_loud():
    frame = pd.DataFrame(ROWS, index=[70, 5, 31, 1], columns=list("abc"))
    table = pa.Table.from_pandas(frame)
    for X in table, pl.from_arrow(table), pd.read_csv(io.StringIO(frame.to_csv())):
        with pytest.warns(UserWarning, match="index of a pandas frame"):
            hasher = CosineLSH().fit(X)
        hasher.transform(X)  # Once is enough.
        with pytest.warns(UserWarning, match="index of a pandas frame"):
            as_rows(X, VECTORS)
    CosineLSH().fit(frame)


def test_the_fields_of_a_struct_are_columns():
    records = [dict(zip("abc", row, strict=True)) for row in LISTS]
    for X in pa.array(records[:1] + records)[1:], pl.Series(records):
        assert_array_equal(as_rows(X, VECTORS).values, ROWS)
    with pytest.raises(ValueError, match="same order"):
        CosineLSH().fit(pl.Series(records)).transform(pl.Series([{"c": 3, "b": 2, "a": 1}]))
    assert as_rows([sparse.dok_matrix([row]) for row in LISTS], VECTORS).values.sum() == ROWS.sum()
    with pytest.raises(ValueError, match="contains NaN"):
        as_rows(pa.array([*records, None]), VECTORS)
    for X in records, pd.Series(records), pd.DataFrame(records).to_records(index=False):
        with pytest.raises(TypeError, match="dicts or records"):
            as_rows(X, VECTORS)
