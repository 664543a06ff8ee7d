"""The kernels of the neighbour graph, against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from sklearn_lsh._utils.blocks import SERIAL
from sklearn_lsh._utils.rows import DenseRows, sparsify
from sklearn_lsh._utils.validation import as_rows
from sklearn_lsh.index.graph._cells import Carving, _carve, cell_order, nearest_leaders
from sklearn_lsh.index.graph._descent import _neighbourhoods
from sklearn_lsh.index.graph._folded_sets import SetFolder
from sklearn_lsh.index.graph._join import Groups
from sklearn_lsh.index.graph._lists import LAST_TIME, Lists, rows_of
from sklearn_lsh.index.graph._quantised import Quantiser
from sklearn_lsh.metrics._hamming import Hamming
from sklearn_lsh.metrics._sets import Jaccard

N_ROWS = 151
ALL = np.arange(N_ROWS)


def quantised(dtype):
    """Give an encoder, and the gaps of its codes. Signs take every value to its limit."""
    X = np.random.default_rng(0).normal(size=(N_ROWS, 150))
    X[:20] = 100 * np.sign(X[:20])
    X[:4] = 100 * np.sign(X[:4, :1])
    encoder = Quantiser(DenseRows(X), "euclidean", ALL[20:], dtype)
    codes = encoder.encode(ALL)[0]._arrays.values.astype(float)
    return encoder, cdist(codes, codes, "sqeuclidean").astype(np.int64)


def folded(n_columns):
    """The same for sets, some of which overflow a byte's count or are empty."""
    rng = np.random.default_rng(0)
    X = rng.random((N_ROWS, n_columns)) < rng.random((N_ROWS, 1))
    X[:2] = False
    both, sizes = X.astype("f4") @ X.T.astype("f4"), X.sum(axis=1, dtype="f4")
    either = sizes + sizes[:, None] - both
    gaps = ((either - both) / np.maximum(either, 1)).view(np.int32)
    return SetFolder(Jaccard(), sparsify(X, keep_values=False)), gaps.astype(np.int64)


@pytest.fixture(params=[(quantised, np.int8), (quantised, np.int16), (folded, 9), (folded, 900)])
def coded(request):
    return request.param[0](request.param[1])


def joined(encoder, length=8):
    lists, group = Lists.vacant(N_ROWS, length), np.array([0, N_ROWS])
    codes = encoder.encode(ALL)[0]
    for time in (1, 2):
        codes.join(Groups.whole(group, np.roll(ALL, 70 * time).astype(np.int32)), lists, time)
    return lists


def test_a_join_keeps_the_least_gaps_once_each(coded):
    encoder, gaps = coded
    entries = joined(encoder).entries
    np.fill_diagonal(gaps, 2**40)
    assert_array_equal(rows_of(entries), np.argsort(gaps, kind="stable")[:, :8])
    assert_array_equal(entries >> 32, np.sort(gaps)[:, :8])
    assert (entries & LAST_TIME == 1).all()


def test_nearest_leaders(coded):
    encoder, gaps = coded
    wanted = np.argsort(gaps[:, 1::2], kind="stable")[:, :4]
    assert_array_equal(nearest_leaders(encoder, ALL, ALL[1::2]), wanted)


@pytest.mark.parametrize("metric", [Jaccard(), Hamming()], ids=lambda m: type(m).__name__)
def test_a_few_rows_get_their_usual_codes_without_the_sets_of_all(metric):
    X = np.random.default_rng(0).integers(3, size=(N_ROWS, 30))
    encoder = SetFolder(metric, as_rows(X > 1 if type(metric) is Jaccard else X, metric.domain))
    few = encoder.encode(ALL[::-1][:10])[0]._arrays
    assert "_sets" not in vars(encoder)
    whole = encoder.encode(ALL[::-1])[0]._arrays
    assert_array_equal(few.slots, whole.slots[: whole.starts[10]])
    assert_array_equal(few.sizes, whole.sizes[:10])


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.int8, 0.03), (np.int16, 1e-3)])
def test_gaps_are_in_proportion_to_squared_distances(dtype, tolerance):
    X = 1e6 + np.random.default_rng(0).normal(size=(N_ROWS, 40))
    entries = joined(Quantiser(DenseRows(X), "euclidean", ALL, dtype)).entries
    ratios = (entries >> 32) / np.take_along_axis(cdist(X, X, "sqeuclidean"), rows_of(entries), 1)
    assert_allclose(np.quantile(ratios, [0.02, 0.98]), np.median(ratios), rtol=tolerance)


def test_a_neighbourhood_has_both_directions_and_its_new_rows_first():
    lists = joined(quantised(np.int16)[0])
    near = rows_of(lists.entries)[:, :5]
    lists.entries[(rows_of(lists.entries) + ALL[:, None]) % 3 == 0] += 1
    groups = _neighbourhoods(lists, slice(30, 90), 2, 5, SERIAL)
    for i, row in enumerate(range(30, 90)):
        members = groups.members[groups.starts[i] : groups.starts[i + 1]]
        assert sorted(members) == sorted({*near[row], *np.flatnonzero((near == row).any(axis=1))})
        assert_array_equal((members + row) % 3 == 0, np.arange(len(members)) < groups.n_leading[i])


def test_rows_that_all_tie_still_get_small_cells():
    rows = np.arange(3000)
    codes = SetFolder(Jaccard(), sparsify(np.eye(3000, dtype=bool), False)).encode(rows)[0]
    assert_array_equal(np.sort(cell_order(codes, rows, 0, SERIAL)), rows)
    whole = Groups.whole(np.array([0, 3000]), rows.astype(np.int32))
    sizes = np.concatenate([each.n_leading for each in _carve(codes, whole, Carving(16, ()), 0)[0]])
    assert sizes.sum() == 3000
    assert sizes.max() <= 32
