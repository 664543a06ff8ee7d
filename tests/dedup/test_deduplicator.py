import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from sklearn_lsh import CosineLSH, Deduplicator, ShingleVectorizer, SparseHashTransformer
from tests.oracles import (
    as_matrix,
    awkward_rows,
    clustered_sets,
    plain_leaders,
    span,
    true_distances,
)

every_algorithm = pytest.mark.parametrize("algorithm", ["auto", "tables", "sketch", "exact"])


@given(
    awkward_rows(n_values=2),
    st.sampled_from(["jaccard", "hamming"]),
    st.sampled_from([0.01, 1 / 3, 0.5, 0.8, 1.0]),
    st.sampled_from(["connected", "greedy"]),
    st.sampled_from([np.array, sparse.csr_matrix]),
)
def test_pairs_and_clusters_are_those_of_brute_force(table, metric, threshold, linkage, layout):
    table = table if metric == "hamming" else np.sign(table)
    similarity, filled = 1 - true_distances(table, table, metric), table.any(axis=1)
    linked = np.triu(similarity >= threshold - 1e-12, 1) & filled & filled[:, None]
    leaders = plain_leaders(similarity, linked, linkage)

    found = Deduplicator(threshold, metric=metric, linkage=linkage, recall=1.0).fit(layout(table))
    i, j, reported = found.pairs()
    assert_array_equal((i, j), np.nonzero(linked))
    assert_allclose(reported, similarity[i, j], atol=1e-15)
    assert (reported >= threshold).all()
    assert_array_equal(found.keep_, leaders == np.arange(len(table)))
    assert_array_equal(found.labels_, np.unique(leaders, return_inverse=True)[1])


@every_algorithm
@pytest.mark.parametrize("threshold", [0.5, 0.8])
def test_nearly_all_true_pairs_are_found_and_no_false_one(algorithm, threshold):
    X = clustered_sets(2000)
    true = np.triu(true_distances(X, X) <= 1 - threshold + 1e-12, 1)
    i, j, _ = Deduplicator(threshold, algorithm=algorithm, random_state=0).fit(X).pairs()
    assert true[i, j].all()
    assert len(set(zip(i, j, strict=True))) == len(i) >= 0.99 * true.sum() > 200


@pytest.mark.parametrize("algorithm", ["auto", "tables", "sketch"])
@pytest.mark.parametrize("threshold", [0.5, 0.8])
def test_sparsehash_finds_the_pairs(algorithm, threshold):
    X, hasher = clustered_sets(1500), SparseHashTransformer()
    true = np.triu(true_distances(X, X) <= 1 - threshold + 1e-12, 1)
    found = Deduplicator(threshold, hasher=hasher, algorithm=algorithm, random_state=0)
    i, j, _ = found.fit(X[:1100]).partial_fit(X[1100:]).pairs()
    assert true[i, j].all()
    assert len(i) >= 0.98 * true.sum() > 100
    assert isinstance(found.hasher_, SparseHashTransformer)
    assert not hasattr(hasher, "n_features_in_")


def test_a_hasher_of_another_metric_is_refused():
    with pytest.raises(ValueError, match="does not suit"):
        Deduplicator(hasher=CosineLSH()).fit(np.eye(3))


@every_algorithm
def test_a_threshold_of_one_pairs_equal_sets(algorithm):
    X = as_matrix([[1, 2, 3], [3, 2, 1], [1, 2, 4]])
    assert_array_equal(Deduplicator(1, algorithm=algorithm).fit(X).pairs(), [[0], [1], [1]])


@every_algorithm
def test_clusters_are_numbered_by_first_appearance(algorithm):
    A, B, C = span(0, 9), span(10, 19), span(20, 29)
    found = Deduplicator(algorithm=algorithm).fit(as_matrix([A, B, A, C, B, A]))
    assert found.labels_.tolist() == [0, 1, 0, 2, 1, 0]
    assert np.flatnonzero(found.keep_).tolist() == [0, 1, 3]
    assert_array_equal(found.pairs(), [[0, 0, 1, 2], [2, 5, 4, 5], [1, 1, 1, 1]])


@pytest.mark.parametrize(("linkage", "kept"), [("connected", [0]), ("greedy", [0, 2])])
def test_only_connected_linkage_follows_a_chain(linkage, kept):
    X = as_matrix([span(0, 99), span(10, 109), span(20, 119)])
    found = Deduplicator(0.8, linkage=linkage, random_state=0).fit(X)
    assert np.flatnonzero(found.keep_).tolist() == kept


@pytest.mark.parametrize(
    ("documents", "labels"),
    [
        ([None, np.nan, "", "!!!", "text", "", "text"], [0, 1, 2, 3, 4, 5, 4]),
        ([None, None], [0, 1]),
        (["red", "blue", "red"], [0, 1, 0]),
        (["alone"], [0]),
    ],
)
def test_missing_texts_duplicate_nothing_and_short_ones_do(documents, labels):
    pipeline = make_pipeline(ShingleVectorizer(size=5), Deduplicator(random_state=0))
    assert pipeline.fit_predict(documents).tolist() == labels


@pytest.mark.parametrize("linkage", ["connected", "greedy"])
def test_a_row_that_repeats_100_000_times_takes_linear_memory(linkage):
    X = as_matrix([span(0, 9), span(0, 8), span(20, 29)])[np.r_[2, np.arange(200_000) % 2]]
    found = Deduplicator(linkage=linkage, random_state=0).fit(X[:9])
    tracemalloc.start()
    try:
        found.fit(X)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 400 * X.shape[0]
    assert np.bincount(found.labels_).tolist() == [1, 200_000]


def test_pairs_are_those_of_the_fit_whatever_is_set_later():
    found = Deduplicator(0.5, recall=1.0).fit(as_matrix([span(0, 9), span(0, 5)]))
    assert_allclose(found.set_params(threshold=0.9).pairs(), [[0], [1], [0.6]])


@pytest.mark.parametrize(
    "bad", [{"threshold": 0}, {"threshold": 80}, {"threshold": np.nan}, {"linkage": "single"}]
)
def test_bad_parameters_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        Deduplicator(**bad).fit(np.eye(3))


def test_pairs_need_a_fit():
    with pytest.raises(NotFittedError):
        Deduplicator().pairs()
