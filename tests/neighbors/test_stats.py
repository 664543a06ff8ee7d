"""The statistics of a user's own tables, against what the search itself does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_lsh import LSHNeighbors, SparseHashTransformer
from sklearn_lsh._utils.blocks import SERIAL
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh.index.tables._bucket_unions import BucketUnions
from sklearn_lsh.index.tables._buckets import table_entries
from sklearn_lsh.index.tables._saturated import post_filter
from sklearn_lsh.index.tables._search import LSHTables
from sklearn_lsh.neighbors._stats import measure_search

RNG = np.random.default_rng(0)
#: Few columns give many ties, and the repeats give more of them than are ever fetched.
BITS = np.vstack([RNG.random((500, 12)) < 0.3, np.tile(RNG.random((2, 12)) < 0.3, (100, 1))])
BITS = RNG.permutation(BITS)
VALUES = RNG.poisson(2.0, (700, 10)).astype(float)
CASES = [
    (BITS, {}),
    (BITS, {"hasher": SparseHashTransformer(gamma=0.2)}),
    (BITS, {"metric": "hamming"}),
    (VALUES, {"metric": "hamming"}),
    (VALUES, {"metric": "cosine"}),
    (VALUES, {"metric": "jensenshannon"}),
]


@pytest.fixture(autouse=True)
def _verify_every_candidate(monkeypatch):
    monkeypatch.setattr("sklearn_lsh.index.tables._saturated._SATURATED_ROWS", np.inf)


def by_searching(index, queries, weights):
    request = index._nearest(None, queries) if index.radius is None else index._within(None)
    rows = None if queries is None else index._read(queries)
    with pytest.MonkeyPatch.context() as patch:  # No answer is small enough to be predicted.
        patch.setattr("sklearn_lsh.neighbors._stats.MAX_PAIRS", 0)
        return measure_search(index._search, index._collection, rows, request, weights, SERIAL)


@pytest.mark.parametrize(("X", "options"), CASES)
@pytest.mark.parametrize(("K", "L"), [(1, 3), (5, 2), (14, 1)])
@pytest.mark.parametrize("radius", [None, 0.3])
def test_the_statistics_are_those_of_the_real_search(X, options, K, L, radius):
    index = LSHNeighbors(4, radius=radius, K=K, L=L, random_state=0, **options).fit(X[:550])
    for queries in (X[550:], None):
        found = index.search_stats(queries)
        wanted = by_searching(index, queries, np.ones(550 if queries is None else 150))
        assert_allclose(list(found.values()), list(wanted.values()), rtol=1e-9)
    weights = np.arange(150.0)
    wanted = by_searching(index, X[550:], weights)
    score = 1 / (1 + wanted.work) if wanted.recall >= 0.95 else wanted.recall - 0.95
    assert index.score(X[550:], sample_weight=weights) == pytest.approx(score)


@pytest.mark.parametrize(("X", "options"), CASES)
@pytest.mark.parametrize(("K", "L"), [(1, 3), (6, 1)])
@pytest.mark.parametrize("radius", [None, 0.3])
def test_post_filtering_gives_the_answer_of_the_tables(X, options, K, L, radius):
    fitted = LSHNeighbors(20, radius=radius, K=K, L=L, random_state=0, **options).fit(X[:550])
    request = fitted._nearest(None, X) if radius is None else fitted._within(None)
    index = fitted._collection.segments[0].index()
    queries = index.metric.prepare(fitted._read(X[550:]))
    found, _ = post_filter(index.method, index.exact.search, queries, request)
    wanted = index.method.search(queries, request)
    for ours, theirs in zip((*found.pairs, *found[1:]), (*wanted.pairs, *wanted[1:]), strict=True):
        assert_allclose(ours, theirs, rtol=1e-12)


def test_crowded_tables_answer_alike_after_removals(monkeypatch):
    index = LSHNeighbors(metric="hamming", K=1, L=2, random_state=0).fit(VALUES[:500])
    index.partial_fit(VALUES[500:600]).remove(np.arange(0, 600, 20))
    wanted = index.kneighbors(VALUES)
    monkeypatch.setattr("sklearn_lsh.index.tables._saturated._SATURATED_ROWS", 0)
    assert_array_equal(index.kneighbors(VALUES), wanted)


def test_score_lists_no_candidates(monkeypatch):
    X = np.random.default_rng(1).normal(size=(400, 8))
    index = LSHNeighbors(metric="cosine", K=3, L=4, random_state=0).fit(X[:300])
    exact = LSHNeighbors(metric="cosine", recall=1.0).fit(X[:300])
    found, true = (each.kneighbors(X[300:])[1] for each in (index, exact))
    monkeypatch.setattr(LSHTables, "search", None)
    recall = (found[:, :, None] == true[:, None]).sum() / true.size
    assert 0.5 < recall < 1
    assert index.search_stats(X[300:]).recall == pytest.approx(recall)


@pytest.mark.parametrize("n_keys", [1, 3, 40, 5000])
@pytest.mark.parametrize("n_rows", [1, 64, 700])
def test_bucket_unions_hold_the_rows_that_share_a_key(n_keys, n_rows):
    rng = np.random.default_rng(n_keys)
    values = np.append([0, 2**32 - 1], rng.integers(2**32, size=n_keys)).astype(np.uint64)
    keys, asked = (rng.choice(values, (3, n)) << np.uint64(32) for n in (n_rows, 50))
    tables = np.sort(table_entries(keys, 0), axis=1)
    tables.setflags(write=False)
    unions = BucketUnions(tables, table_entries(asked, 0))
    wanted = (asked[:, :, None] == keys[:, None]).any(axis=0)
    assert_array_equal(unions.sizes, wanted.sum(axis=1))
    assert_array_equal(unions.holds(np.arange(50), Pairs.full(50, n_rows)), wanted.ravel())
