"""Large clusters: the same as from the list of all pairs, without that list."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_lsh import Deduplicator, LSHNeighbors
from sklearn_lsh.dedup import _duplicates, _key_search, _linkage
from sklearn_lsh.metrics._sets import Rational
from tests.oracles import as_matrix, crowded_sets, filled_forms, plain_leaders, true_distances

either_linkage = pytest.mark.parametrize("linkage", ["connected", "greedy"])
#: Tables that miss many pairs, so that only the very same pairs give the same clusters.
LOSSY = {"K": 8, "L": 2, "random_state": 0}


@pytest.fixture
def small_crowds(monkeypatch):
    """Let a few hundred rows take the paths that are meant for many thousands."""
    for name, value in {"_CROWD": 6, "_FEW_PAIRS": 64, "_FIRST_PAIRS": 16}.items():
        monkeypatch.setattr(_linkage, name, value)
    for name, value in {"LARGE_BUCKET": 8, "_BUILD_PAIRS": 2, "_FIRST_PAIRS": 16}.items():
        monkeypatch.setattr(_key_search, name, value)


@pytest.fixture
def n_verified(monkeypatch):
    sizes, measure = [], Rational.distances

    def counting(self, queries, points, pairs):
        sizes.append(len(pairs.rows))
        return measure(self, queries, points, pairs)

    monkeypatch.setattr(Rational, "distances", counting)
    return sizes


@either_linkage
@pytest.mark.parametrize("options", [{"recall": 1.0}, LOSSY], ids=["exact", "tables"])
@pytest.mark.parametrize(("seed", "batch"), [(0, 400), (1, 400), (2, 150), (3, 70)])
def test_clusters_and_pairs_are_those_of_all_pairs(small_crowds, linkage, options, seed, batch):
    X = crowded_sets(400, seed, shuffle=seed % 2)
    graph = LSHNeighbors(radius=0.2, **options).fit(X).radius_neighbors_graph()
    linked, similarity = np.triu(graph.toarray(), 1) > 0, 1 - true_distances(X, X)
    # An exact copy goes where its first went.
    leaders = plain_leaders(similarity, linked, linkage)[(similarity == 1).argmax(axis=0)]

    found = Deduplicator(linkage=linkage, n_jobs=1 + seed % 2, **options)
    for start in range(0, 400, batch):
        found = pickle.loads(pickle.dumps(found.partial_fit(X[start : start + batch])))
    assert_array_equal(found.labels_, np.unique(leaders, return_inverse=True)[1])
    i, j, reported = found.pairs()
    assert_array_equal((i, j), np.nonzero(linked))
    assert_allclose(reported, similarity[i, j])


@pytest.mark.parametrize("algorithm", ["tables", "sketch"])
@either_linkage
def test_planned_searches_give_clusters_that_agree_with_their_pairs(
    small_crowds, algorithm, linkage
):
    X = crowded_sets(600)
    found = Deduplicator(linkage=linkage, algorithm=algorithm, random_state=0).fit(X)
    similarity, linked = 1 - true_distances(X, X), np.zeros((600, 600), dtype=bool)
    linked[found.pairs()[:2]] = True
    true = np.triu(similarity >= 0.8 - 1e-12, 1)
    assert true[linked].all()
    assert linked.sum() >= 0.99 * true.sum()
    assert_array_equal(found.keep_, plain_leaders(similarity, linked, linkage) == np.arange(600))


def test_the_linkage_may_change_between_batches():
    X = crowded_sets(300)
    for first, second in [("connected", "greedy"), ("greedy", "connected")]:
        found = Deduplicator(recall=1.0, linkage=first).fit(X[:200])
        found.set_params(linkage=second).partial_fit(X[200:])
        assert_array_equal(found.labels_, Deduplicator(recall=1.0, linkage=second).fit_predict(X))


@either_linkage
@pytest.mark.parametrize("options", [{}, {"recall": 1.0}, {"K": 8, "L": 26}], ids=str)
@pytest.mark.parametrize("batch", [12_000, 3000])
def test_filled_in_forms_take_linear_work_and_memory(n_verified, linkage, options, batch):
    X = filled_forms(12_000, n_forms=2)
    found = Deduplicator(linkage=linkage, random_state=0, **options)
    Deduplicator(linkage=linkage, random_state=0, **options).fit(X[:600])  # Compiles.
    n_verified.clear()
    tracemalloc.start()
    try:
        for start in range(0, 12_000, batch):
            found.partial_fit(X[start : start + batch])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_array_equal(found.labels_, np.arange(12_000) % 2)
    assert sum(n_verified) < 100 * 12_000  # There are 3,000 similar pairs for each row.
    assert peak < 4000 * 12_000


def test_a_crowd_among_other_rows_is_planned_for_as_one_row(n_verified):
    own = 10**5 + np.arange(9000 * 40).reshape(9000, 40)
    X = as_matrix([*filled_forms(3000).tolil().rows, *own])
    found = Deduplicator(random_state=0).fit(X)
    assert (found.algorithm_, found.keep_.sum()) == ("tables", 9001)
    assert found.expected_recall_ >= 0.99
    assert sum(n_verified) < 2 * 12_000


def test_too_many_pairs_are_refused_before_they_are_listed(n_verified):
    found = Deduplicator(K=8, L=8, random_state=0).fit(filled_forms(60_000))
    with pytest.raises(ValueError, match=r"limit is 1,073,741,824.*labels_"):
        found.pairs()
    assert sum(n_verified) < 100 * 60_000


def test_pairs_that_the_estimate_misses_are_stopped_as_they_grow(monkeypatch):
    found = Deduplicator(recall=1.0).fit(filled_forms(30))
    assert len(found.pairs()[0]) == 435
    monkeypatch.setattr(_duplicates, "MAX_PAIRS", 434)
    with pytest.raises(ValueError, match="pairs or more"):
        found.pairs()
