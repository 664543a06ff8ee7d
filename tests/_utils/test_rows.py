import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from sklearn_lsh._utils.rows import DenseRows, aligned_zeros, frozen, sparsify, stack_rows
from tests.oracles import awkward_rows, dense


@given(awkward_rows(n_values=3), st.data())
def test_picking_and_stacking_rows_is_like_numpy(table, data):
    table = table.astype(float)
    cut = data.draw(st.integers(1, len(table) - 1))
    chosen = np.array(data.draw(st.lists(st.integers(0, len(table) - cut - 1), min_size=1)))
    for rows in (sparsify(table, keep_values=True), DenseRows(table)):
        head, tail = rows[0:cut], rows[cut : len(table)]
        assert_array_equal(dense(tail[chosen].to_matrix()), table[cut:][chosen])
        assert_array_equal(tail.owned().to_dense().values, table[cut:])
        stacked = stack_rows([tail, head.to_dense(), head.to_sparse()])
        assert type(stacked) is type(rows)
        assert_array_equal(stacked.to_dense().values, np.vstack([table[cut:], *[table[:cut]] * 2]))


def test_freezing_leaves_the_array_itself_writable():
    array = np.arange(3)
    assert not frozen(array).flags.writeable
    assert array.flags.writeable


def test_aligned_zeros_start_on_a_cache_line():
    for size in range(1, 20):
        words = aligned_zeros((size, 3))
        assert words.ctypes.data % 64 == 0
        assert_array_equal(words, np.zeros((size, 3)))
