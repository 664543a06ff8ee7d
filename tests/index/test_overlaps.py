from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.validation import SETS, as_rows
from sklearn_lsh.index._answers import Request
from sklearn_lsh.index.exact._inverted_index import invert
from sklearn_lsh.index.exact.set_overlap._search import SetOverlapSearch
from sklearn_lsh.metrics._base import Points
from tests.oracles import clustered_sets, skewed_sets, true_neighbours, true_within


def ratios(queries, rows, x, y):
    both = (queries @ rows.T).toarray()
    differ = np.diff(queries.indptr)[:, None] + np.diff(rows.indptr) - 2 * both
    total = differ + x * both + y * (rows.shape[1] - both - differ)
    return np.divide(differ, total, out=np.zeros_like(both), where=differ > 0)


def search_by_ratio(rows, weights):
    metric = SimpleNamespace(agreement_weights=weights, as_sets=lambda sets: sets, reach=float)
    metric.universe = lambda sets: float(sets.n_features)
    return SetOverlapSearch(metric, Points(as_rows(rows, SETS)))


def listed(index, queries, k, limit):
    points = Points(as_rows(queries, SETS))
    parts = index.candidates(points, Request(k, limit), np.zeros(len(points)))
    pairs = Pairs.stack(list(parts))
    return [sorted(rows.tolist()) for rows in pairs.split(pairs.rows)]


# Rows lie in tiles of 512. Narrow sets are often empty or full, and wide ones have rare columns.
@pytest.mark.parametrize("n_rows", [1, 511, 512, 513, 1025])
@pytest.mark.parametrize("width", [4, 40, 3000])
@pytest.mark.parametrize("weights", [(1.0, 0.0), (1.0, 1.0), (0.0, 1.0), (1.0, 0.25)])
def test_the_search_misses_nothing(n_rows, width, weights):
    everything = skewed_sets(n_rows + 30, seed=n_rows, width=width + 1)[:, :width]
    rows, queries = everything[:n_rows], everything[-60:]
    index = search_by_ratio(rows, weights)
    true = ratios(queries, rows, *weights)
    for k in {1, min(7, n_rows), n_rows}:
        assert listed(index, queries, k, 1.0) == np.sort(true_neighbours(true, k)[1]).tolist()
    for limit in (0.0, 0.25, 0.5, 1.0):
        lists = zip(listed(index, queries, 0, limit + 1e-15), true_within(true, limit), strict=True)
        for found, wanted in lists:
            assert len(set(found)) == len(found)
            assert set(wanted) <= set(found)


# A group of queries ends when it is full, or has too many planes, listed rows or answers.
@pytest.mark.parametrize(
    ("width", "size", "k"), [(40, 5, 3), (200, 120, 3), (90_000, 300, 3), (40, 5, 400)]
)
def test_queries_in_many_groups(width, size, k):
    rng = np.random.default_rng(0)
    rows = sparse.random(600, width, size / width, "csr", random_state=rng).ceil()
    queries = rows[rng.integers(600, size=2200)]
    index = search_by_ratio(rows, (1.0, 0.0))
    expected = np.sort(true_neighbours(ratios(queries, rows, 1.0, 0.0), k)[1])
    assert listed(index, queries, k, 1.0) == expected.tolist()


def test_postings_are_the_transpose():
    X = clustered_sets(200, width=500)
    postings, by_column = invert(as_rows(X, SETS), np.arange(200)), X.tocsc()
    used = np.flatnonzero(postings.keys >= 0)
    assert sorted(postings.keys[used]) == np.unique(X.indices).tolist()
    for slot in used:
        rows = postings.rows[postings.starts[slot] : postings.starts[slot + 1]]
        assert rows.tolist() == by_column[:, postings.keys[slot]].indices.tolist()
