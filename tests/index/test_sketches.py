import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_lsh._utils.blocks import SERIAL
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh.index._hamming_scan import (
    Cells,
    nearest_cells,
    sketch_distances,
    train_centres,
)
from sklearn_lsh.index._stopping_rule import are_lowest


def bit_distances(left, right):
    return np.unpackbits((left[:, None] ^ right).view(np.uint8), axis=2).sum(axis=2)


@pytest.fixture(params=[8, 24])
def words(request):
    return np.random.default_rng(0).integers(2**64, size=(300, request.param), dtype=np.uint64)


def marked(pairs, n_rows):
    marks = np.zeros((pairs.n_queries, n_rows), dtype=int)
    np.add.at(marks, (pairs.queries, pairs.rows), 1)
    return marks


@pytest.mark.parametrize("count", [1, 10, 300])
def test_the_nearest_sketches_are_kept_with_their_ties(words, count):
    true, pairs = bit_distances(words[:20], words), Pairs.full(20, 300)
    distances = sketch_distances(words[:20], words, pairs)
    assert_array_equal(distances, true.ravel())
    kept = pairs.where(are_lowest(pairs, distances, count))
    assert_array_equal(marked(kept, 300), true <= np.sort(true)[:, [count - 1]])


@pytest.mark.parametrize("count", [1, 10, 300])
@pytest.mark.parametrize("n_visits", [2, 16])
def test_a_scan_lists_the_nearest_in_the_cells_that_it_visits(words, count, n_visits):
    centres, n_bits = train_centres(words, SERIAL), 64 * words.shape[1]
    homes = nearest_cells(words, centres, SERIAL)
    assert_array_equal(homes, bit_distances(words, centres).argmin(axis=1))
    cells = Cells.group(words, homes, centres, np.arange(n_bits + 1, dtype=np.int32)[None])
    visits = np.argsort(np.argsort(cells.to_centres(words[:20]))) < n_visits
    cuts = np.array([n_bits, n_bits // 2 - 10] * 10)

    groups, levels = zip(*cells.scan(words[:20], visits, count, cuts), strict=True)
    found = Pairs.stack(groups)
    true = np.where(visits[:, homes], bit_distances(words[:20], words), n_bits + 1)
    limits = np.minimum(np.sort(true)[:, count - 1], cuts)
    assert_array_equal(marked(found, 300), true <= limits[:, None])
    assert_array_equal(np.concatenate(levels), true[found.queries, found.rows])
