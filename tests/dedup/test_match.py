import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import NotFittedError

from sklearn_lsh import Deduplicator, ShingleVectorizer
from tests.oracles import awkward_rows, clustered_sets, filled_forms, true_distances


def best_of(similarity, threshold):
    is_matched = similarity.max(axis=1) >= threshold - 1e-12
    return np.where(is_matched, similarity.argmax(axis=1), -1), similarity.max(axis=1) * is_matched


@given(
    awkward_rows(n_values=2),
    st.sampled_from(["jaccard", "hamming"]),
    st.sampled_from([0.01, 1 / 3, 0.8, 1.0]),
    st.sampled_from([np.array, sparse.csr_matrix]),
    st.data(),
)
def test_matches_are_those_of_brute_force(table, metric, threshold, layout, data):
    table = table if metric == "hamming" else np.sign(table)
    n_fitted, filled = data.draw(st.integers(1, len(table))), table.any(axis=1)
    similarity = (1 - true_distances(table, table, metric)) * filled * filled[:, None]
    known = Deduplicator(threshold, metric=metric, recall=1.0).fit(table[:n_fitted])
    rows, similarities = known.match(layout(table))
    expected = best_of(similarity[:, :n_fitted], threshold)
    assert_array_equal(rows, expected[0])
    assert_allclose(similarities, expected[1], atol=1e-15)
    assert (similarities[rows >= 0] >= threshold).all()


@pytest.mark.parametrize("algorithm", ["tables", "sketch", "exact"])
def test_a_grown_deduplicator_matches_at_its_recall_and_does_not_change(algorithm):
    X = clustered_sets(2500)
    known = Deduplicator(0.6, algorithm=algorithm, random_state=0)
    stored = pickle.dumps(known.fit(X[:1500]).partial_fit(X[1500:1700]))
    true = 1 - true_distances(X[1700:], X[:1700])
    (rows, similarities), (expected, _) = known.match(X[1700:]), best_of(true, 0.6)
    assert np.mean(rows[expected >= 0] == expected[expected >= 0]) >= 0.98
    assert_allclose(similarities, np.where(rows >= 0, true[np.arange(800), rows], 0))
    assert (expected >= 0).sum() > 200
    assert pickle.dumps(known) == stored


@pytest.mark.parametrize("options", [{"recall": 1.0}, {"K": 8, "L": 26}], ids=str)
def test_a_form_matches_its_own_copy_among_thousands(options):
    X = filled_forms(3500)
    rows, similarities = Deduplicator(random_state=0, **options).fit(X[:3000]).match(X[2500:])
    assert_array_equal(rows, np.r_[2500:3000, [0] * 500])
    assert_allclose(similarities, [1] * 500 + [40 / 42] * 500)


def test_blank_cells_match_nothing():
    shingles = ShingleVectorizer()
    known = Deduplicator().fit(shingles.transform(["Acme Ltd", None, "---"]))
    assert_array_equal(known.match(shingles.transform(["acme ltd", ""])), [[0, -1], [1, 0]])


def test_mistakes_are_named():
    with pytest.raises(NotFittedError):
        Deduplicator().match(np.eye(3))
    with pytest.raises(ValueError, match="4 features"):
        Deduplicator().fit(np.eye(3)).match(np.eye(4))
