"""The named recall holds where the fitted rows say little about the queries."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_lsh import KreinMILTransformer, LSHNeighbors
from sklearn_lsh.metrics import pairwise_distances
from tests import hard_data

METRICS = ["jaccard", "hamming", "weighted_jaccard", "cosine", "sparse cosine", "euclidean"]
PLANS = [(m, a) for m in [*METRICS, "jensenshannon"] for a in ("tables", "sketch")]
SHAPES = ["repeated", "bootstrap", "noisy_copies", "many_copies", "elsewhere", "drifting"]


@functools.cache
def case(shape, kind):
    rows, queries = getattr(hard_data, shape)(kind)
    metric, params = kind.split()[-1], {"total": rows.sum()} if kind == "mil" else {}
    return rows, queries, np.sort(pairwise_distances(queries, rows, metric, **params))[:, :10]


def fitted(shape, kind, k, **options):
    rows, metric = case(shape, kind)[0], kind.split()[-1]
    if kind == "mil":
        options |= {"hasher": KreinMILTransformer(), "metric_params": {"total": rows.sum()}}
    index = LSHNeighbors(k, metric=metric, random_state=0, **options)
    if shape != "drifting":
        return index.fit(rows)
    return index.fit(rows[:1100]).partial_fit(rows[1100:2900]).partial_fit(rows[2900:])


def measured(shape, kind, k, **options):
    (_, queries, truth), index = case(shape, kind), fitted(shape, kind, k, **options)
    return index, (index.kneighbors(queries)[0] <= truth[:, [k - 1]] * (1 + 1e-9)).mean()


@pytest.mark.parametrize(("kind", "algorithm"), [*PLANS, ("mil", "sketch")])
@pytest.mark.parametrize(
    ("shape", "k", "recall"),
    list(zip(SHAPES, (1, 10, 1, 10, 10, 1), (0.95, 0.99, 0.8, 0.95, 0.95, 0.99), strict=True)),
)
def test_the_recall_holds(shape, k, recall, kind, algorithm):
    index, found = measured(shape, kind, k, recall=recall, algorithm=algorithm)
    assert index.algorithm_ == algorithm
    assert found >= recall - 0.02
    assert recall <= index.expected_recall_ <= found + 0.02


@pytest.mark.parametrize("kind", [*METRICS, "jensenshannon"])
@pytest.mark.parametrize("recall", [0.8, 0.95])
def test_the_tables_themselves_keep_the_recall_where_neighbours_are_near(kind, recall):
    X, metric = hard_data.many_copies(kind)[0], kind.split()[-1]
    rows, queries = X[np.arange(3000) % 10 > 0], X[::10]
    index = LSHNeighbors(5, metric=metric, recall=recall, algorithm="tables", random_state=0)
    truth = np.sort(pairwise_distances(queries, rows, metric))[:, [4]]
    assert (index.fit(rows).kneighbors(queries)[0] <= truth * (1 + 1e-9)).mean() >= recall - 0.02
    assert index.search_stats(queries).fallback < 0.3


def test_given_tables_expect_the_recall_of_new_rows():
    index, found = measured("repeated", "jaccard", 1, K=4, L=12)
    assert found < 0.9
    assert index.expected_recall_ == pytest.approx(found, abs=0.15)


@pytest.mark.parametrize("kind", ["jaccard", "cosine"])
def test_hard_queries_work_longer(kind):
    rows, queries, _ = case("elsewhere", kind)
    index = fitted("elsewhere", kind, 5, algorithm="sketch")
    assert index.search_stats(rows[:200]).work < index.search_stats(queries).work < 1


@pytest.mark.parametrize(("kind", "algorithm"), [p for p in PLANS if p[0] in ("jaccard", "cosine")])
def test_an_answer_does_not_depend_on_its_batch(kind, algorithm):
    index = fitted("elsewhere", kind, 5, algorithm=algorithm, recall=0.6)
    queries = case("elsewhere", kind)[1]
    alone = [index.kneighbors(queries[[i]], return_distance=False)[0] for i in range(60)]
    assert_array_equal(alone, index.kneighbors(queries, return_distance=False)[:60])
