import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import sparse

from sklearn_lsh._utils.validation import COUNTS, SETS, SYMBOLS, VECTORS, WEIGHTS, as_rows

ENTRIES = st.lists(st.tuples(st.integers(0, 5), st.integers(-2, 2)), max_size=8)


@given(st.lists(ENTRIES, min_size=1, max_size=6))
def test_any_csr_becomes_sorted_distinct_and_free_of_zeros(rows):
    columns, values = np.array([entry for row in rows for entry in row], int).reshape(-1, 2).T
    matrix = sparse.csr_matrix((values, columns, np.cumsum([0, *map(len, rows)])), (len(rows), 6))
    expected = sparse.csr_matrix(matrix.toarray())
    for domain in (SETS, VECTORS):
        converted = as_rows(matrix, domain)
        assert_array_equal(converted.starts, expected.indptr)
        assert_array_equal(converted.columns, expected.indices)
    assert_array_equal(converted.values, expected.data)
    assert_array_equal(matrix.indices, columns)


@pytest.mark.parametrize("form", ["csr", "csc", "coo"])
def test_repeated_small_integers_do_not_wrap_to_zero(form):
    halves = np.array([128, 128], dtype=np.uint8)
    matrix = sparse.csr_matrix((halves, [0, 0], [0, 2]), shape=(1, 1)).asformat(form)
    assert as_rows(matrix, VECTORS).values.tolist() == [256]


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr"])
@pytest.mark.parametrize("index", [-1, 3, 2**30])
def test_an_index_out_of_range_is_refused(form, index):
    matrix = sparse.csr_matrix(np.eye(3)).asformat(form)
    (matrix.col if form == "coo" else matrix.indices)[1] = index
    with pytest.raises(ValueError, match="corrupt"):
        as_rows(matrix, SETS)


@pytest.mark.parametrize("starts", [[0, 2, 1, 3], [1, 1, 2, 3], [0, 1, 2, 9], [0, 3]])
def test_a_broken_indptr_is_refused(starts):
    matrix = sparse.csr_matrix(np.eye(3))
    matrix.indptr = np.array(starts, dtype=np.int32)
    with pytest.raises(ValueError, match="indptr"):
        as_rows(matrix, SETS)


@pytest.mark.parametrize(
    ("X", "domain", "cause"),
    [
        ([[1, -1]], COUNTS, "Negative"),
        ([[2**53 + 1]], SYMBOLS, "2\\*\\*53"),
        ([[1, None]], SETS, "NaN"),
        (pd.DataFrame({"a": pd.array([1, None], dtype="Int64")}), SETS, "NaN"),
        (pd.DataFrame({"a": pd.arrays.SparseArray([1.0, np.nan])}), SETS, "NaN"),
        (pd.DataFrame({"text": ["some words"]}), SETS, "ShingleVectorizer"),
        (pd.Series([{1}, {2}]), SETS, "Python sets"),
        (np.array([["1", "2"]]), SETS, "strings"),
        ([[1j]], SETS, "Complex"),
        (sparse.csr_matrix([[1j]]), SETS, "Complex"),
        ([1, 2], SETS, "Reshape"),
        (sparse.coo_array([1, 2]), SETS, "Reshape"),
        (np.ones((0, 3)), SETS, "0 sample"),
        (sparse.csr_matrix((3, 0)), SETS, "0 feature"),
    ],
)
def test_the_error_names_the_cause(X, domain, cause):
    with pytest.raises(ValueError, match=cause):
        as_rows(X, domain)


def test_a_sparse_frame_keeps_a_fill_value_that_is_not_zero():
    frame = pd.DataFrame({"a": pd.arrays.SparseArray([7, 7, 0], fill_value=7)})
    assert as_rows(frame, VECTORS).to_dense().values.tolist() == [[7], [7], [0]]


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int16])
def test_any_change_to_a_csr_matrix_is_refused_or_read_as_scipy_does(dtype):
    rows = [[0] * 5, [1, 0, 2, 0, 3], [0] * 5, [0, 4, 0, 0, 0], [0, 5, 6, 0, 0]]
    clean, n_accepted = sparse.csr_matrix(rows, dtype=dtype), 0
    odd = [] if dtype is np.int16 else [np.nan, np.inf]
    for part, extras in (("indptr", []), ("indices", []), ("data", odd)):
        for at in range(6):
            for value in [*range(-1, 8), *extras]:
                X = clean.copy()
                getattr(X, part)[at] = value
                is_whole = X.indptr[0] == 0 and (np.diff(X.indptr) >= 0).all() and X.indptr[-1] <= 6
                columns, values = X.indices[: X.indptr[-1]], X.data
                if is_whole and set(columns) <= set(range(5)) and all(0 <= v < 99 for v in values):
                    n_accepted += 1
                    found, wanted = as_rows(X, WEIGHTS), sparse.csr_matrix(X.toarray())
                    assert found.starts.tolist() == wanted.indptr.tolist()
                    assert found.columns.tolist() == wanted.indices.tolist()
                    assert found.values.tolist() == wanted.data.tolist()
                else:
                    with pytest.raises(ValueError, match=r"corrupt|NaN|infinity|Negative"):
                        as_rows(X, WEIGHTS)
    assert n_accepted > 50
