"""What LSHNeighbors answers, against brute force."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import NotFittedError

from sklearn_lsh import LSHNeighbors
from tests.oracles import (
    as_matrix,
    awkward_rows,
    clustered_sets,
    skewed_sets,
    span,
    true_distances,
    true_neighbours,
    true_within,
)

PLANS = [{}, {"algorithm": "tables"}, {"algorithm": "sketch"}, {"K": 3, "L": 4}]
every_plan = pytest.mark.parametrize("plan", PLANS, ids=str)
METRICS = st.sampled_from(["jaccard", "hamming"])
RADII = st.sampled_from([0, 0.1, 1 - 0.8, 1 / 3, 0.5, 0.99, 1, np.inf])


def lists(arrays):
    return [array.tolist() for array in arrays]


def assert_exact(index, rows, queries, metric, k, radius):
    """Compare all that ``index`` finds with brute force; None stands for the fitted rows."""
    skip_self = queries is None
    true = true_distances(rows if skip_self else queries, rows, metric)
    distances, indices = index.kneighbors(queries, k)
    assert_array_equal(indices, true_neighbours(true, k, skip_self)[1])
    assert_allclose(distances, np.take_along_axis(true, indices, axis=1), atol=1e-15)
    within = index.radius_neighbors(queries, radius, return_distance=False)
    assert lists(within) == true_within(true, radius, skip_self)


@given(awkward_rows(n_values=2), METRICS, RADII, st.data())
def test_the_exact_search_is_brute_force(table, metric, radius, data):
    layouts = st.sampled_from([np.array, sparse.csr_matrix])
    rows, queries = table[: data.draw(st.integers(2, len(table)))], table[::-1]
    index = LSHNeighbors(metric=metric, recall=1.0).fit(data.draw(layouts)(rows))
    k = data.draw(st.integers(1, len(rows)))
    assert_exact(index, rows, data.draw(layouts)(queries), metric, k, radius)
    assert_exact(index, rows, None, metric, max(k - 1, 1), radius)


@given(awkward_rows(st.sampled_from([511, 512, 513, 1030]), 2), METRICS, RADII, st.data())
def test_ties_go_to_the_lower_index_across_tiles(table, metric, radius, data):
    index = LSHNeighbors(metric=metric, recall=1.0).fit(table)
    k = data.draw(st.sampled_from([1, 5, 500, len(table)]))
    queries = np.vstack([table[:5], 1 - table[:5], 0 * table[:1], 1 + 0 * table[:1]])
    assert_exact(index, table, queries, metric, k, radius)


@pytest.mark.parametrize("make", [clustered_sets, skewed_sets])
@pytest.mark.parametrize("radius", [0.2, 0.6])
def test_sets_among_2_to_the_62_columns_are_searched_exactly(make, radius):
    X = make(1100)
    columns = X.indices.astype(np.int64) * (2**62 // X.shape[1])
    wide = sparse.csr_matrix((X.data, columns, X.indptr), (1100, 2**62))
    assert_exact(LSHNeighbors(recall=1.0).fit(wide), X, None, "jaccard", 10, radius)

    differ = np.rint(true_distances(X[:30], X, "hamming") * X.shape[1])
    index = LSHNeighbors(10, metric="hamming", recall=1.0).fit(wide)
    distances, indices = index.kneighbors(wide[:30])
    assert_array_equal((distances * 2.0**62, indices), true_neighbours(differ, 10))
    within = index.radius_neighbors(wide[:30], 12 / 2**62, return_distance=False)
    assert lists(within) == true_within(differ, 12)


@given(awkward_rows(n_values=2), METRICS, st.sampled_from(PLANS), RADII, st.data())
def test_any_plan_gives_distinct_sorted_neighbours_at_true_distances(
    table, metric, plan, radius, data
):
    k = data.draw(st.integers(1, len(table) - 1))
    planned = data.draw(st.sampled_from([{"n_neighbors": k}, {}, {"radius": 0.3}]))
    index = LSHNeighbors(metric=metric, random_state=0, **planned, **plan).fit(table)
    true = true_distances(table, table, metric)
    for queries in (None, table):
        nearest, within = index.kneighbors(queries, k), index.radius_neighbors(queries, radius)
        assert nearest[1].shape == (len(table), k)
        assert all((distances <= radius + 1e-12).all() for distances in within[0])
        for answer in (nearest, within):
            for row, (distances, indices) in enumerate(zip(*answer, strict=True)):
                found = list(zip(distances.tolist(), indices.tolist(), strict=True))
                assert found == sorted(set(found))
                assert_allclose(distances, true[row, indices], atol=1e-15)
                assert queries is not None or row not in indices


@every_plan
def test_a_candidate_beyond_the_radius_is_never_reported(plan):
    X = as_matrix([span(0, 9), span(0, 5)])
    for seed in range(20):
        index = LSHNeighbors(radius=0.3, random_state=seed, **plan).fit(X)
        assert lists(index.radius_neighbors(X[0])[1]) == [[0]]


@every_plan
def test_a_radius_of_zero_finds_equal_sets(plan):
    X = as_matrix([[1, 2, 3], [3, 2, 1], [1, 2, 4]])
    index = LSHNeighbors(radius=0, random_state=0, **plan).fit(X)
    assert lists(index.radius_neighbors()[1]) == [[1], [0], []]


@every_plan
def test_neighbours_are_ranked(plan):
    X = as_matrix([span(0, 4), span(0, 9), span(0, 7)])
    distances, indices = LSHNeighbors(3, random_state=0, **plan).fit(X).kneighbors(X[1])
    assert (distances.tolist(), indices.tolist()) == ([[0, 0.2, 0.5]], [[1, 2, 0]])


@every_plan
def test_too_few_candidates_are_completed_with_real_rows(plan):
    distances, indices = LSHNeighbors(3, random_state=0, **plan).fit(np.eye(6)).kneighbors()
    assert (distances == 1).all()
    assert all(len(set(row) & set(range(6)) - {i}) == 3 for i, row in enumerate(indices))


@every_plan
def test_a_row_is_not_its_own_neighbour_among_its_copies(plan):
    X = np.ones((5, 3))
    index = LSHNeighbors(2, random_state=0, **plan).fit(X)
    assert np.diff(index.transform(X).indptr).tolist() == [3] * 5
    assert index.kneighbors()[1].tolist() == [[1, 2], [0, 2], [0, 1], [0, 1], [0, 1]]


@every_plan
def test_one_row_is_enough(plan):
    index = LSHNeighbors(1, random_state=0, **plan).fit([[1, 1, 0]])
    assert_array_equal(index.kneighbors([[1, 0, 0], [0, 0, 0]]), [[[0.5], [1]], [[0], [0]]])
    assert lists(index.radius_neighbors(radius=1)[1]) == [[]]


def test_a_pair_on_the_radius_is_inside():
    X = as_matrix([range(size) for size in range(1, 101)])
    index = LSHNeighbors(recall=1.0).fit(X)
    for percent in range(1, 101):
        found = index.radius_neighbors(X[99], 1 - percent / 100, return_distance=False)[0]
        assert found.tolist() == list(range(99, percent - 2, -1))


@every_plan
def test_storage_and_threads_do_not_change_the_answer(plan):
    X = clustered_sets(1100, width=100, size=12)
    expected = LSHNeighbors(random_state=0, **plan).fit(X).kneighbors(X)
    table = X.toarray() * 3
    table.flags.writeable = False
    frame = pd.DataFrame(table).add_prefix("item ")
    for rows in (
        table,
        table.tolist(),
        frame.astype(pd.SparseDtype(float, 0)),
        sparse.coo_array(X),
    ):
        index = LSHNeighbors(random_state=0, n_jobs=2, **plan).fit(rows)
        assert_array_equal(index.kneighbors(rows), expected)
    assert_array_equal(index.kneighbors(X[7]), np.array(expected)[:, 7:8])


def test_later_changes_to_a_sparse_matrix_do_not_reach_the_index():
    X = clustered_sets(50)
    index = LSHNeighbors(random_state=0).fit(X)
    before = index.kneighbors()
    X.indices[:], X.indptr[1:-1] = 0, 0
    assert_array_equal(index.kneighbors(), before)


def test_graphs_hold_what_the_queries_give():
    X = clustered_sets(60)
    index = LSHNeighbors(4, radius=0.5, random_state=0).fit(X)
    for query, graph in [
        (index.kneighbors, index.kneighbors_graph),
        (index.radius_neighbors, index.radius_neighbors_graph),
    ]:
        for queries in (None, X[:9]):
            distances, indices = query(queries)
            weighted, plain = graph(queries, mode="distance"), graph(queries)
            assert weighted.shape == plain.shape == (len(indices), 60)
            assert np.diff(weighted.indptr).tolist() == [len(row) for row in indices]
            assert_array_equal(weighted.data, np.concatenate(distances))
            assert_array_equal([weighted.indices, plain.indices], [np.concatenate(indices)] * 2)
            assert (plain.data == 1).all()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda index: index.kneighbors(n_neighbors=4), "n_neighbors = 4"),
        (lambda index: index.kneighbors(np.eye(4), 5), "n_neighbors = 5"),
        (lambda index: index.kneighbors(np.eye(4), 0), "n_neighbors must"),
        (lambda index: index.radius_neighbors(), "No radius"),
        (lambda index: index.radius_neighbors(radius=np.nan), "radius must"),
        (lambda index: index.kneighbors_graph(mode="weights"), "mode must"),
        (lambda index: index.kneighbors(np.eye(3)), "3 features.* 4 features"),
        (lambda index: index.kneighbors([[1, 0, 0, np.nan]]), "NaN"),
        (lambda index: index.kneighbors([[1, 0, 0, np.inf]]), "infinity"),
        (lambda index: index.kneighbors(["text"]), "ShingleVectorizer"),
        (lambda index: index.fit([{1, 2}]), "Python sets"),
        (lambda index: index.score(np.eye(4), sample_weight=[1, 1]), "sample_weight"),
    ],
)
def test_a_bad_call_is_refused_with_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(LSHNeighbors(2).fit(np.eye(4)))


@pytest.mark.parametrize(
    "method", ["kneighbors", "radius_neighbors", "kneighbors_graph", "search_stats", "score"]
)
def test_an_unfitted_index_says_so(method):
    with pytest.raises(NotFittedError):
        getattr(LSHNeighbors(), method)(np.eye(9))


@pytest.mark.parametrize("metric", ["jaccard", "hamming", "rogerstanimoto"])
def test_an_infinite_radius_holds_every_row(metric):
    X = [[1, 0, 0], [0, 1, 1], [0, 0, 0]]
    index = LSHNeighbors(radius=np.inf, metric=metric).fit(X)
    assert index.radius_neighbors_graph(X).toarray().all()
