"""The short cut for one query gives what the full search gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_lsh import LSHNeighbors, SparseHashTransformer
from sklearn_lsh.index._answers import Request
from tests.families import families

X = families(400, n_families=50, n_features=200)
X.data = np.random.default_rng(0).uniform(1, 2, X.nnz)


@pytest.mark.parametrize(
    ("settings", "dense"),
    [
        ({"K": 3, "L": 4}, False),
        ({"K": 2, "radius": 0.3}, False),
        ({"K": 2, "recall": 0.5}, False),
        ({"K": 4, "radius": 0.2, "hasher": SparseHashTransformer()}, False),
        ({"K": 2, "L": 4, "metric": "weighted_jaccard"}, False),
        ({"K": 8, "L": 4, "metric": "cosine"}, True),
    ],
    ids=str,
)
def test_one_row_is_answered_as_in_a_batch(settings, dense):
    index = LSHNeighbors(2, random_state=0, **settings).fit(X.toarray() if dense else X)
    queries = X[:30].tolil()
    queries[1], queries[2, 20:] = 0, 0
    queries = queries.tocsr()
    tables, request = index._collection.segments[0].index().method, Request(radius=0.01)
    assert tables.search_one(index._read(queries[0]), request) is not None
    for method, sizes in ((index.kneighbors, (2, 300)), (index.radius_neighbors, (0.2, 0.9))):
        for size in sizes:
            distances, indices = method(queries, size)
            for row in range(30):
                alone = method(queries[row], size)
                assert_array_equal(alone[1][0], indices[row])
                assert_allclose(alone[0][0], distances[row], atol=1e-12)


def test_an_unusual_row_gets_the_full_checks():
    index = LSHNeighbors(1, K=3, L=4).fit(X)

    def changed(part, value):
        row = X[0].copy()
        getattr(row, part)[-1] = value
        return row

    for row, problem in [
        (changed("data", np.nan), "NaN"),
        (changed("data", np.inf), "infinity"),
        (changed("indices", 200), "out of range"),
        (changed("indptr", 10**6), "corrupt"),
        (X[0, :99], "features"),
    ]:
        with pytest.raises(ValueError, match=problem):
            index.kneighbors(row)
    for row in (changed("data", 0), changed("indices", X[0].indices[0])):
        assert index.kneighbors(row)[0] == 1 / X[0].nnz
