"""The plan: it obeys what is set, keeps the promised recall, and reports both truly."""

import os
import pickle
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import BaseEstimator

from sklearn_lsh import HammingLSH, LSHNeighbors, MinHashTransformer
from sklearn_lsh.theory import s_curve
from tests.oracles import as_matrix, clustered_sets, skewed_sets, true_distances, true_neighbours

X = clustered_sets(2400)
ROWS, QUERIES = X[:2000], X[2000:]


def recalls(index, rows, queries, k, metric="jaccard"):
    """Give each query's share of true neighbours found, matching equal distances one to one."""
    true = true_neighbours(true_distances(queries, rows, metric), k)[0].round(12)
    found = index.kneighbors(queries, k)[0].round(12)
    shared = [Counter(a) & Counter(b) for a, b in zip(true.tolist(), found.tolist(), strict=True)]
    return np.array([each.total() for each in shared]) / k


def pairs_at(shared, n_pairs=1500):
    """Give unrelated pairs of sets, each with a union of 20 elements and so many shared."""
    firsts, own = 20 * np.arange(n_pairs)[:, None], (20 - shared) // 2
    sides = (firsts + np.arange(20 - own), firsts + np.arange(own, 20))
    return [as_matrix(side, 20 * n_pairs) for side in sides]


def share_found(index, queries, radius):
    return np.mean([len(row) for row in index.radius_neighbors(queries, radius)[1]])


class ShuffledColumns(BaseEstimator):
    """MinHash as a user might write it."""

    def __init__(self, n_hashes=128, random_state=None):
        self.n_hashes, self.random_state = n_hashes, random_state

    def fit(self, X, y=None):
        rng = np.random.default_rng(self.random_state)
        self.ranks_ = rng.integers(2**31, size=(X.shape[1], self.n_hashes), dtype=np.int32)
        return self

    def transform(self, X):
        return np.minimum.reduceat(self.ranks_[X.indices], X.indptr[:-1])

    def collision_probability(self, X, Y=None):
        return 1 - true_distances(X, X if Y is None else Y)


@pytest.mark.parametrize("algorithm", ["tables", "sketch"])
@pytest.mark.parametrize("recall", [0.8, 0.95, 0.99])
@pytest.mark.parametrize("sets", [X, skewed_sets(2400)], ids=["clustered", "skewed"])
def test_new_queries_get_the_recall_for_any_k(sets, recall, algorithm):
    rows, queries = sets[:2000], sets[2000:]
    index = LSHNeighbors(5, recall=recall, algorithm=algorithm, random_state=0).fit(rows)
    assert index.expected_recall_ >= recall
    assert index.algorithm_ == algorithm
    assert index.search_stats(queries).fallback < 0.35
    for k in (1, 5, 30, 300):  # The last two reach beyond a family, and so test the stopping rule.
        measured = recalls(index, rows, queries, k)
        assert measured.mean() >= recall - 3 * measured.std() / np.sqrt(len(measured)), k


@pytest.mark.parametrize("algorithm", ["tables", "sketch"])
def test_hamming_neighbours_get_the_recall(algorithm):
    codes = MinHashTransformer(64, n_bits=2, random_state=0).fit_transform(X)
    index = LSHNeighbors(metric="hamming", recall=0.9, algorithm=algorithm, random_state=0)
    measured = recalls(index.fit(codes[:2000]), codes[:2000], codes[2000:], 5, "hamming")
    assert measured.mean() >= 0.9 - 3 * measured.std() / np.sqrt(len(measured))
    stats = index.search_stats(codes[2000:])
    assert stats.candidates < 2000 / 4
    assert stats.fallback < 0.3


@pytest.mark.parametrize(
    "plan", [{"algorithm": "tables"}, {"algorithm": "sketch"}, {"K": 5}, {"L": 40}], ids=str
)
@pytest.mark.parametrize("recall", [0.8, 0.99])
@pytest.mark.parametrize("planned", [{"radius": 0.4}, {"radius": 0.1}, {}], ids=str)
def test_a_pair_exactly_on_any_radius_is_found_often_enough(plan, recall, planned):
    rows, queries = pairs_at(shared=12)
    index = LSHNeighbors(recall=recall, random_state=0, **plan, **planned).fit(rows)
    if planned == {"radius": 0.4}:  # Other plans hand over what they cannot promise.
        assert index.search_stats(queries).fallback == 0
    assert share_found(index, queries, 0.4) >= recall - 4 * np.sqrt(recall * (1 - recall) / 1500)


def test_given_tables_follow_the_s_curve_whatever_the_recall():
    rows, queries = pairs_at(shared=12)
    index = LSHNeighbors(radius=0.4, K=4, L=5, recall=1.0, random_state=0).fit(rows)
    assert (index.algorithm_, index.K_, index.L_, index.hasher_.n_hashes) == ("tables", 4, 5, 20)
    assert index.expected_recall_ == pytest.approx(s_curve(0.6, 4, 5))
    found = share_found(index, queries, 0.4)
    assert found == pytest.approx(s_curve(0.6, 4, 5), abs=4 * 0.5 / np.sqrt(1500))
    assert index.search_stats(queries).recall == pytest.approx(found)


def test_given_tables_verify_every_row_that_shares_a_key():
    index = LSHNeighbors(radius=1.0, K=2, L=3, random_state=0).fit(ROWS)
    equal = index.hasher_.transform(QUERIES)[:, None] == index.hasher_.transform(ROWS)
    meet = equal.reshape(400, 2000, 3, 2).all(axis=3).any(axis=2)
    assert_array_equal(index.radius_neighbors_graph(QUERIES).toarray(), meet)
    assert index.search_stats(QUERIES).candidates == pytest.approx(meet.sum(axis=1).mean())


@pytest.mark.parametrize(("name", "value"), [("K", 2), ("L", 60)])
def test_one_of_K_and_L_is_obeyed_and_the_other_planned(name, value):
    index = LSHNeighbors(recall=0.9, random_state=0, **{name: value}).fit(ROWS)
    assert (index.algorithm_, getattr(index, f"{name}_")) == ("tables", value)
    assert index.search_stats(QUERIES).fallback < 0.35
    measured = recalls(index, ROWS, QUERIES, 5)
    assert measured.mean() >= 0.9 - 3 * measured.std() / np.sqrt(len(measured))


def test_an_exact_plan_shows_as_one():
    index = LSHNeighbors(recall=1.0).fit(ROWS)
    plan = index.algorithm_, index.K_, index.L_, index.hasher_, index.expected_recall_
    assert plan == ("exact", None, None, None, 1.0)


def test_the_users_hasher_is_cloned_and_its_seed_kept():
    hasher = MinHashTransformer(7, n_bits=8, encode="packed", random_state=5)
    index = LSHNeighbors(hasher=hasher, random_state=0).fit(ROWS)
    assert index.algorithm_ in ("tables", "sketch")
    assert (index.hasher_.random_state, index.hasher_.n_bits) == (5, 8)
    assert vars(hasher) == vars(MinHashTransformer(7, n_bits=8, encode="packed", random_state=5))


@pytest.mark.parametrize("algorithm", ["tables", "sketch"])
def test_a_hasher_of_the_users_own_keeps_the_promise(algorithm):
    sets = clustered_sets(800, width=500, size=15)
    rows, queries = sets[:600], sets[600:]
    index = LSHNeighbors(hasher=ShuffledColumns(), algorithm=algorithm, recall=0.9, random_state=0)
    measured = recalls(index.fit(rows), rows, queries, 5)
    assert measured.mean() >= 0.9 - 3 * measured.std() / np.sqrt(len(measured))
    n_true = (true_distances(queries, rows) <= 0.5).sum()
    assert index.radius_neighbors_graph(queries, 0.5).nnz >= 0.9 * n_true


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"K": 2, "algorithm": "sketch"}, "K and L"),
        ({"L": 2, "algorithm": "exact"}, "K and L"),
        ({"hasher": MinHashTransformer(), "algorithm": "exact"}, "hasher must be None"),
        ({"hasher": HammingLSH()}, "does not suit"),
        ({"hasher": MinHashTransformer}, "instance"),
        ({"recall": 1.0, "algorithm": "tables"}, "recall=1.0"),
        ({"recall": 1.0, "algorithm": "sketch"}, "recall=1.0"),
        ({"recall": 1.0, "K": 2}, "recall=1.0"),
        ({"recall": 95}, "recall must"),
        ({"recall": np.nan}, "recall must"),
        ({"K": 100}, "cannot be reached.*lower K"),
        ({"L": 1, "radius": 0.5}, "cannot be reached.*raise L"),
        ({"K": "many"}, "K must"),
        ({"radius": -0.1}, "radius must"),
    ],
)
def test_what_cannot_be_built_is_refused(parameters, cause):
    with pytest.raises(ValueError, match=cause):
        LSHNeighbors(random_state=0, **parameters).fit(ROWS[:300])


def test_search_stats_measure_what_brute_force_does():
    index = LSHNeighbors(3, K=2, L=4, recall=0.99, random_state=0).fit(ROWS)
    measured = recalls(index, ROWS, QUERIES, 3)
    assert index.search_stats(QUERIES).recall == pytest.approx(measured.mean())
    assert measured.mean() < 0.99
    weights = np.arange(400) % 3
    shortfall = np.average(measured, weights=weights) - 0.99
    assert index.score(QUERIES, sample_weight=weights) == pytest.approx(shortfall)


def test_the_score_asks_for_recall_first_and_then_for_less_work():
    rows, queries = pairs_at(shared=16)
    scores = [
        LSHNeighbors(radius=0.2, recall=0.9, K=K, L=L, random_state=0).fit(rows).score(queries)
        for K, L in [(2, 5), (2, 200), (6, 4), (12, 1)]
    ]
    assert 1 >= scores[0] > scores[1] > 0 > scores[2] > scores[3] >= -1


def test_one_seed_gives_one_answer_in_any_process():
    indexes = [LSHNeighbors(recall=0.8, algorithm=a, random_state=3) for a in ("tables", "sketch")]
    script = (
        "import pickle, sys; indexes, X = pickle.load(sys.stdin.buffer); pickle.dump("
        "[i.set_params(n_jobs=2).fit(X).kneighbors() for i in indexes], sys.stdout.buffer)"
    )
    given = pickle.dumps((indexes, ROWS))
    expected = [index.fit(ROWS).kneighbors() for index in indexes]
    environment = os.environ | {"PYTHONHASHSEED": "4711", "PYTHONPATH": os.pathsep.join(sys.path)}
    output = subprocess.check_output([sys.executable, "-c", script], input=given, env=environment)
    assert_array_equal(pickle.loads(output), expected)
