"""Containment, against a product of matrices."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import sparse

import sklearn_lsh
from sklearn_lsh import Deduplicator, LSHNeighbors, MinHashTransformer, ShingleVectorizer
from sklearn_lsh.metrics import pairwise_distances
from tests.oracles import as_matrix, awkward_rows, skewed_sets, true_neighbours, true_within

either_side = pytest.mark.parametrize("of", ["query", "row"])


def containment(queries, rows, of):
    left, right = (sparse.csr_matrix(side != 0).astype(np.int64) for side in (queries, rows))
    sizes = np.maximum(np.diff(left.indptr)[:, None] if of == "query" else np.diff(right.indptr), 1)
    return (sizes - (left @ right.T).toarray()) / sizes


def index_of(of, **options):
    return LSHNeighbors(metric="containment", metric_params={"of": of}, **options)


def assert_exact(index, queries, true, k, radius):
    own = queries is None
    assert_array_equal(index.kneighbors(queries, k), true_neighbours(true, k, own))
    found = index.radius_neighbors(queries, radius, return_distance=False)
    assert [rows.tolist() for rows in found] == true_within(true, radius, own)


@either_side
@given(awkward_rows(), st.sampled_from([0, 0.1, 1 - 0.8, 1 / 3, 0.5, 0.9, 1, 7]), st.data())
def test_answers_are_those_of_brute_force(of, table, radius, data):
    rows = table[: data.draw(st.integers(2, len(table)))]
    k, true = data.draw(st.integers(1, len(rows) - 1)), containment(table, rows, of)
    assert_array_equal(pairwise_distances(table, rows, "containment", of=of), true)
    index = index_of(of).fit(rows)
    assert_exact(index, table, true, k, radius)
    assert_exact(index, None, true[: len(rows)], k, radius)


@either_side
@pytest.mark.parametrize(("k", "radius"), [(1, 0), (3, 0.125), (10, 0.25), (40, 0.4), (2, 0.7)])
def test_rows_of_any_size_with_common_and_rare_elements(of, k, radius):
    X = sparse.vstack([skewed_sets(1500, mean_size=size) for size in (6, 150)], "csr")
    queries = sparse.vstack([X[::40], skewed_sets(60, seed=1, mean_size=30)], "csr")
    assert_exact(index_of(of).fit(X), queries, containment(queries, X, of), k, radius)


@either_side
def test_answers_larger_than_a_buffer(of):
    X = as_matrix([[0, 1 + row % 2] for row in range(800)])
    found = index_of(of).fit(X).radius_neighbors_graph(X, 0.5, mode="distance")
    assert found.nnz == 800**2
    assert_array_equal(found.toarray(), containment(X, X, of))


@either_side
def test_an_index_that_has_grown_shrunk_and_been_stored(of, tmp_path):
    X, queries = skewed_sets(1400, mean_size=20), skewed_sets(50, seed=1)
    index = index_of(of).fit(X[:1000]).partial_fit(X[1000:1350]).partial_fit(X[1350:])
    true = containment(queries, X, of)
    true[:, ::9] = np.inf
    sklearn_lsh.save(index.remove(np.arange(0, 1400, 9)), tmp_path / "index")
    for each in (index, sklearn_lsh.load(tmp_path / "index"), pickle.loads(pickle.dumps(index))):
        assert_exact(each, queries, true, 4, 0.4)


def test_a_passage_is_found_in_a_long_text():
    words = [f"w{number}" for number in range(530)]
    long, short = ShingleVectorizer().transform([" ".join(words), " ".join(words[200:230])])
    assert pairwise_distances(short, long) > 0.94
    assert pairwise_distances(short, long, "containment") == 0
    assert pairwise_distances(long, short, "containment") == 500 / 528
    assert pairwise_distances(long, short, "containment", of="row") == 0


@either_side
def test_an_empty_set_is_contained_in_nothing(of):
    assert_array_equal(
        pairwise_distances([[0, 0], [1, 0]], None, "containment", of=of), [[1, 1], [1, 0]]
    )


@pytest.mark.parametrize(
    "hashed", [{"K": 2}, {"L": 2}, {"algorithm": "sketch"}, {"hasher": MinHashTransformer()}]
)
def test_hashing_is_refused(hashed):
    with pytest.raises(ValueError, match="containment"):
        index_of("query", **hashed).fit(np.eye(3))


def test_other_mistakes_are_named():
    with pytest.raises(ValueError, match=r"of.*query.*row"):
        index_of("both").fit(np.eye(3))
    with pytest.raises(ValueError, match="LSHNeighbors"):
        Deduplicator(metric="containment").fit(np.eye(3))
