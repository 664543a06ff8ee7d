"""DaskLSHNeighbors against LSHNeighbors, and against exact distances."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.sizeof import sizeof
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sklearn_lsh import LSHNeighbors, ShingleVectorizer
from sklearn_lsh.dask import DaskLSHNeighbors
from sklearn_lsh.metrics import pairwise_distances
from sklearn_lsh.metrics._callable import SCIPY_METRICS
from tests import hard_data
from tests.dask.corpora import (
    EVERY_METRIC,
    bag,
    blocks,
    counts,
    csr_blocks,
    documents,
    name_of,
    read_and_count,
)

X, QUERIES = counts(), counts(40, seed=1)
UNHASHED = {"containment", "inner_product", "krein", "manhattan", "chebyshev", *SCIPY_METRICS}
#: With empty partitions, one of fewer rows than neighbours, and one that is a single empty row.
SIZES = [0, 5, 1, 0, 2, 92, 200]


def assert_same(found, expected):
    distances, indices = dask.compute(*found)
    assert_allclose(distances, expected[0], rtol=1e-12, atol=1e-15)
    assert_array_equal(indices, expected[1], strict=True)


def assert_reaches(recall, found, truth):
    """The true share may lie up to three standard errors above the one that was seen."""
    shares = (found <= truth[:, -1:] * (1 + 1e-9)).mean(axis=1)
    assert shares.mean() + 3 * shares.std() / np.sqrt(len(shares)) >= recall


@pytest.mark.parametrize("metric", EVERY_METRIC, ids=name_of)
def test_exact_neighbours_equal_those_of_one_machine(client, metric):
    found = DaskLSHNeighbors(recall=1.0, **metric).fit(blocks(X, SIZES))
    expected = LSHNeighbors(recall=1.0, **metric).fit(X)
    assert_same(found.kneighbors(QUERIES), expected.kneighbors(QUERIES))
    assert (found.algorithm_, found.n_samples_fit_, found.n_features_in_) == ("exact", 300, 40)


@pytest.mark.parametrize("of", ["query", "row"])
def test_containment_within_a_radius(of):
    sets, options = np.sign(X), {"metric": "containment", "metric_params": {"of": of}}
    found = DaskLSHNeighbors(radius=0.3, **options).fit(csr_blocks(sets, SIZES))
    sizes = np.maximum(sets.sum(axis=1)[:, None] if of == "query" else sets.sum(axis=1), 1)
    is_within = 10 * (sets @ sets.T) >= 7 * sizes
    assert_array_equal(found.radius_neighbors_graph(sets).toarray(), is_within)


@pytest.mark.parametrize(
    "metric", [each for each in EVERY_METRIC if name_of(each) not in UNHASHED], ids=name_of
)
def test_sketches_reach_the_recall_with_exact_distances(metric):
    data = counts(1700, n_centres=100)
    rows, queries = data[:1500], data[1500:]
    found = DaskLSHNeighbors(10, algorithm="sketch", recall=0.9, random_state=0, **metric)
    distances, indices = found.fit(csr_blocks(rows, [1, 499, 1000])).kneighbors(queries)
    exact = pairwise_distances(queries, rows, metric["metric"], **metric["metric_params"] or {})
    assert_allclose(distances, np.take_along_axis(exact, indices, 1), rtol=1e-9, atol=1e-12)
    assert_reaches(0.9, distances, np.sort(exact)[:, :10])
    assert found.algorithm_ == "sketch"


@pytest.mark.parametrize("algorithm", ["tables", "sketch"])
def test_the_recall_holds_for_sorted_partitions_and_any_k(client, algorithm):
    data = counts(4000, width=100, n_centres=8)
    data = data[np.lexsort((data > 0).T)]
    found = DaskLSHNeighbors(10, algorithm=algorithm, recall=0.95, random_state=0)
    found.fit(blocks(data, [1000] * 4))
    queries = data[3::20]
    truth = np.sort(pairwise_distances(queries, data))
    for k in (10, 40, 300):
        assert_reaches(0.95, found.kneighbors(queries, k)[0], truth[:, :k])
    assert found.expected_recall_ >= 0.95


@pytest.mark.parametrize("algorithm", ["tables", "sketch"])
def test_queries_unlike_the_fitted_rows_get_the_recall(client, algorithm):
    rows, queries = hard_data.noisy_copies("jaccard", n_rows=1800)
    found = DaskLSHNeighbors(3, algorithm=algorithm, recall=0.9, random_state=0)
    distances, _ = found.fit(blocks(rows, [900, 900])).kneighbors(queries)
    assert_reaches(0.9, distances, np.sort(pairwise_distances(queries, rows))[:, :3])
    assert found.algorithm_ == algorithm


def test_given_tables_answer_as_on_one_machine(client):
    """Also where they find fewer than k rows, and the search is completed exactly."""
    options = {"K": 6, "L": 3, "random_state": 3}
    found = DaskLSHNeighbors(**options).fit(csr_blocks(X, SIZES))
    expected = LSHNeighbors(**options).fit(X)
    assert 0.5 < expected.search_stats().recall < 1
    assert_same(found.kneighbors(QUERIES), expected.kneighbors(QUERIES))
    assert_same(found.kneighbors(), expected.kneighbors())


def test_queries_on_dask_get_arrays_in_their_own_partitions(client):
    found = DaskLSHNeighbors(recall=1.0).fit(csr_blocks(X, SIZES))
    expected = LSHNeighbors(recall=1.0).fit(X)
    answer = found.kneighbors(blocks(QUERIES, [10, 0, 30]), 7)
    assert answer[0].chunks == answer[1].chunks == ((10, 0, 30), (7,))
    assert_same(answer, expected.kneighbors(QUERIES, 7))
    own = found.kneighbors(return_distance=False)
    assert own.chunks == (tuple(SIZES), (5,))
    assert_array_equal(own, expected.kneighbors(return_distance=False))


def test_many_partitions_and_many_queries():
    found = DaskLSHNeighbors(recall=1.0).fit(blocks(X[:60], [3] * 20))
    queries = np.tile(QUERIES, (200, 1))
    assert_same(found.kneighbors(queries), LSHNeighbors(recall=1.0).fit(X[:60]).kneighbors(queries))


@pytest.mark.parametrize("options", [{"recall": 1.0}, {"K": 6, "L": 3}], ids=str)
def test_radius_searches_and_graphs(options):
    options = options | {"radius": 0.3, "random_state": 0}
    found = DaskLSHNeighbors(**options).fit(blocks(X, [100, 0, 200]))
    expected = LSHNeighbors(**options).fit(X)
    for queries in (None, X[::7]):
        answers = dask.compute(*found.radius_neighbors(queries))
        for ours, theirs in zip(answers, expected.radius_neighbors(queries), strict=True):
            assert [row.tolist() for row in ours] == [row.tolist() for row in theirs]
        for name, mode in [("kneighbors_graph", "distance"), ("radius_neighbors_graph", None)]:
            ours, theirs = (
                getattr(each, name)(queries, mode=mode or "connectivity")
                for each in (found, expected)
            )
            (ours,) = dask.compute(ours)
            assert sparse.issparse(ours)
            assert ours.shape == theirs.shape
            for part in ("indptr", "indices", "data"):
                assert_array_equal(getattr(ours, part), getattr(theirs, part))


def test_documents_as_rows_and_as_queries():
    texts, vectorizer = documents(200), ShingleVectorizer()
    found = DaskLSHNeighbors(3, vectorizer=vectorizer, recall=1.0).fit(bag(texts, [50, 0, 150]))
    sets = vectorizer.transform(texts)
    expected = LSHNeighbors(3, recall=1.0).fit(sets).kneighbors(sets[:20])
    assert_same(found.kneighbors(texts[:20]), expected)
    assert_same(found.kneighbors(bag(texts[:20], [5, 15])), expected)


def test_indexes_stay_on_their_workers(client):
    data = counts(4000)
    found = DaskLSHNeighbors(recall=1.0).fit(da.from_array(data, chunks=(1000, 40)).persist())
    indexes = list(found._shards.indexes.values())
    before = {key: set(at) for key, at in client.who_has(indexes).items()}
    assert [len(at) for at in before.values()] == [1] * 4
    assert sizeof(indexes[0].compute()) > 4 * np.count_nonzero(data[:1000])
    found.kneighbors(blocks(data[:600], [100] * 6))[1].compute()
    assert {key: set(at) for key, at in client.who_has(indexes).items()} == before


def test_losing_a_worker_in_a_search_changes_nothing(client, tmp_path):
    data = counts(1500, n_centres=100)
    found = DaskLSHNeighbors(algorithm="sketch", random_state=0).fit(blocks(data, [250] * 6))
    expected, log = found.kneighbors(QUERIES), tmp_path / "readings"
    fatal = dask.delayed(read_and_count)(QUERIES, log, fatal={1})
    assert_same(found.kneighbors(da.from_delayed(fatal, QUERIES.shape, float)), expected)
    assert log.stat().st_size >= 2


def test_a_call_can_ask_for_more_recall_but_not_for_a_filter():
    data = counts(1700, n_centres=100)
    found = DaskLSHNeighbors(10, K=3, L=8, random_state=0)
    found.fit(csr_blocks(data[:1500], [500, 1000]))
    true = np.sort(pairwise_distances(data[1500:], data[:1500]))[:, :10]
    assert not np.allclose(found.kneighbors(data[1500:])[0], true)
    assert_allclose(found.kneighbors(data[1500:], recall=1.0)[0], true)
    with pytest.raises(ValueError, match="neither where nor exclude"):
        found.kneighbors(data[:2], where=np.ones(1500, bool))


def test_bad_queries():
    frame = pd.DataFrame(X).add_prefix("c")
    found = DaskLSHNeighbors().fit(dd.from_pandas(frame, npartitions=2))
    assert found.kneighbors(frame[:2], 300, return_distance=False).shape == (2, 300)
    for call, message in [
        (lambda: found.kneighbors(n_neighbors=300), "only 299 neighbours"),
        (lambda: found.kneighbors(X[:, :7]), "7 features, but 40"),
        (lambda: found.kneighbors(blocks(X[:, :7], [300])), "7 features, but 40"),
        (lambda: found.kneighbors(frame.iloc[:, ::-1]), "feature names"),
        (lambda: found.kneighbors(X[:0]), "0 sample"),
        (lambda: found.kneighbors(["some text"]), "strings"),
        (lambda: found.radius_neighbors(X), "No radius"),
        (lambda: found.kneighbors_graph(X, mode="weights"), "mode"),
        (lambda: DaskLSHNeighbors().kneighbors(X), "not fitted"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
