import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_lsh._utils.blocks import SERIAL
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh.index.tables._buckets import Tables, table_entries, table_keys


# The last case has more candidates than one buffer holds.
@pytest.mark.parametrize(
    ("n_rows", "n_values", "K", "L"),
    [(1, 2, 1, 1), (65, 2, 8, 3), (700, 900, 1, 2), (700, 2, 1, 4)],
)
def test_candidates_are_the_rows_that_share_a_key(n_rows, n_values, K, L):
    queries = np.random.default_rng(0).integers(n_values, size=(n_rows + 20, K * L))
    codes = queries[:n_rows]
    meet = (queries[:, None] == codes).reshape(len(queries), n_rows, L, K).all(axis=3).any(axis=2)

    tables = Tables.sort(table_entries(table_keys(codes, L), 0), SERIAL)
    pairs = Pairs.stack(list(tables.candidates(table_keys(queries, L))))
    times_listed = np.zeros(meet.shape, dtype=int)
    np.add.at(times_listed, (pairs.queries, pairs.rows), 1)
    assert_array_equal(times_listed, meet)
    assert_array_equal(tables.colliding(), meet[:n_rows].sum(axis=1) > 1)


@pytest.mark.parametrize("n_rows", [2047, 2048, 70_000])
@pytest.mark.parametrize("n_values", [1, 50, 2**40])
def test_tables_are_in_the_order_that_numpy_gives(n_rows, n_values):
    codes = np.random.default_rng(0).integers(n_values, size=(n_rows, 3))
    entries = table_entries(table_keys(codes, 3), 0)
    expected = np.sort(entries)
    assert_array_equal(Tables.sort(entries, SERIAL).entries, expected)
