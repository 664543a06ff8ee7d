"""The recall promise under hashers whose codes depend on each other, or on the sets' sizes."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline

from sklearn_lsh import LSHNeighbors, MinHashTransformer, SparseHashTransformer
from tests.oracles import clustered_sets
from tests.planted import agreements, set_pairs

N_PAIRS = 1500
both_hashers = pytest.mark.parametrize(
    "hasher",
    [SparseHashTransformer(), MinHashTransformer(algorithm="one_permutation")],
    ids=["sparsehash", "one_permutation"],
)


def assert_reaches(found, recall):
    assert found.mean() >= recall - 4 * np.sqrt(recall * (1 - recall) / len(found))


@both_hashers
@pytest.mark.parametrize("counts", [(4, 1, 0), (4, 0, 1), (8, 2, 2), (20, 0, 20), (20, 20, 0)])
@pytest.mark.parametrize(
    ("recall", "plan"),
    [(0.4, {"K": 4}), (0.7, {"K": 4}), (0.95, {"algorithm": "tables"}), (0.9, {})],
)
def test_a_pair_on_the_radius_is_found(hasher, counts, recall, plan):
    queries, rows = set_pairs(N_PAIRS, *counts)
    radius = 1 - counts[0] / sum(counts)
    index = LSHNeighbors(radius=radius, recall=recall, hasher=hasher, random_state=0, **plan)
    assert_reaches(index.fit(rows).radius_neighbors_graph(queries).diagonal(), recall)


@pytest.mark.parametrize(
    ("hasher", "recall", "K"),
    [
        (SparseHashTransformer(), 0.35, 24),
        (SparseHashTransformer(), 0.7, 8),
        (MinHashTransformer(algorithm="one_permutation"), 0.42, 8),
        (MinHashTransformer(algorithm="one_permutation"), 0.65, 4),
    ],
)
def test_a_single_key_is_not_trusted_to_follow_the_s_curve(hasher, recall, K):
    # Sets of nine and ten, where the S-curve allows one table and one table falls short.
    rows = sparse.vstack(set_pairs(N_PAIRS, 9, 1, 0))
    index = LSHNeighbors(radius=0.1, recall=recall, hasher=hasher, K=K, random_state=0).fit(rows)
    found = index.radius_neighbors_graph().diagonal(N_PAIRS)
    assert index.expected_recall_ >= recall
    assert_reaches(found, index.expected_recall_)


@pytest.mark.parametrize("algorithm", ["tables", "sketch"])
def test_queries_of_a_size_that_the_plan_never_saw_keep_the_recall(algorithm):
    pairs = [set_pairs(500, 3 * unit, unit, 0) for unit in (10, 1, 14, 90)]
    queries, rows = (sparse.block_diag(side, format="csr") for side in zip(*pairs, strict=True))
    hasher = SparseHashTransformer(gamma=0.02)
    index = LSHNeighbors(radius=0.25, hasher=hasher, algorithm=algorithm, random_state=0)
    for found in index.fit(rows).radius_neighbors_graph(queries).diagonal().reshape(4, -1):
        assert_reaches(found, 0.95)


def test_interleaved_rounds_keep_keys_on_the_s_curve():
    hasher = SparseHashTransformer(16 * 26, random_state=0)
    keys = agreements(hasher, *set_pairs(8000, 8, 2, 2)).reshape(-1, 26, 16).all(axis=2)
    assert_reaches(keys.any(axis=1), 0.95)


@both_hashers
@pytest.mark.parametrize("algorithm", ["tables", "sketch"])
def test_nearest_neighbours_reach_the_recall(hasher, algorithm):
    X = clustered_sets(2400)
    index = LSHNeighbors(hasher=hasher, algorithm=algorithm, recall=0.9, random_state=0)
    assert index.fit(X[:2000]).search_stats(X[2000:]).recall >= 0.9 - 0.02


def test_a_grid_search_without_labels_avoids_a_bad_gamma():
    index = LSHNeighbors(3, hasher=SparseHashTransformer(), recall=0.8, random_state=0)
    grid = {"K": [8, 40], "L": [40], "hasher__gamma": [1e-4, 0.017, 0.5]}
    search = GridSearchCV(index, grid, cv=2).fit(clustered_sets(600, family=30))
    assert search.best_params_ == {"K": 8, "L": 40, "hasher__gamma": 0.017}


def test_a_grid_search_with_labels_avoids_a_bad_gamma():
    rng = np.random.default_rng(0)
    y = np.arange(200) % 10
    X = (rng.random((10, 500)) < 0.1)[y] & (rng.random((200, 500)) < 0.8)
    pipe = Pipeline(
        [
            ("hash", SparseHashTransformer(256, random_state=0)),
            ("lsh", LSHNeighbors(3, metric="hamming", K=8, L=20, random_state=0)),
            ("knn", KNeighborsClassifier(3, metric="precomputed")),
        ]
    )
    search = GridSearchCV(pipe, {"hash__gamma": [1e-6, 0.017, 0.5]}, cv=2).fit(X, y)
    assert search.best_params_ == {"hash__gamma": 0.017}
    assert search.best_score_ == 1
