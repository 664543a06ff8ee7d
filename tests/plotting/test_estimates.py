import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.spatial.distance import pdist
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError

import sklearn_lsh as lsh
from sklearn_lsh.plotting import DistanceEstimateDisplay


def hellinger(p, q):
    return np.linalg.norm(np.sqrt(p / p.sum()) - np.sqrt(q / q.sum())) / np.sqrt(2)


@pytest.mark.parametrize(
    ("hasher", "metric"),
    [
        (lsh.MinHashTransformer(n_bits=1, encode="packed"), "jaccard"),
        (lsh.SparseHashTransformer(), "jaccard"),
        (lsh.SetSimilarityLSH(similarity="rogerstanimoto"), "rogerstanimoto"),
        (lsh.HammingLSH(), "hamming"),
        (lsh.CosineLSH(), "cosine"),
        (lsh.EuclideanLSH(), "euclidean"),
        (lsh.HellingerLSH(), hellinger),
    ],
)
def test_the_true_distance_is_the_one_that_the_hasher_estimates(sets, hasher, metric):
    X = sets[:10].astype(float)
    hasher = clone(hasher).set_params(n_hashes=2048, random_state=0).fit(X)
    display = DistanceEstimateDisplay.from_estimator(hasher, X)
    true, estimated = display.points_.get_data()
    assert_allclose(np.sort(true), np.sort(pdist(X, metric)), atol=1e-7)
    assert np.corrcoef(true, estimated)[0, 1] > 0.95
    assert f"{np.sqrt(np.mean((true - estimated) ** 2)):.2g}" in display.points_.get_label()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "container", [np.ndarray.tolist, sparse.coo_array, lambda X: pd.DataFrame(X).add_prefix("x")]
)
def test_any_container_gives_the_same_pairs(sets, container):
    def pairs(X):
        hasher = lsh.MinHashTransformer(random_state=0).fit(X)
        display = DistanceEstimateDisplay.from_estimator(hasher, X, n_samples=20, random_state=0)
        return display.points_.get_xydata()

    assert_allclose(pairs(container(sets)), pairs(sets))


def test_far_pairs_are_thinned_and_near_ones_kept(sets):
    display = DistanceEstimateDisplay.from_estimator(lsh.MinHashTransformer().fit(sets), sets)
    distances = pdist(sets, "jaccard")
    assert (display.true_distances < 0.5).sum() == (distances < 0.5).sum()
    assert len(display.true_distances) < len(distances) / 2


class Unshortened(BaseEstimator):
    def fit(self, X):
        self.n_features_in_ = X.shape[1]
        return self

    def transform(self, X):
        return X

    def estimate_distance(self, A):
        return (A[:, None] != A).mean(axis=2)


def test_a_hasher_of_the_user_needs_a_metric(sets):
    hasher = Unshortened().fit(sets)
    with pytest.raises(ValueError, match="metric='jaccard'"):
        DistanceEstimateDisplay.from_estimator(hasher, sets)
    display = DistanceEstimateDisplay.from_estimator(hasher, sets, metric="hamming", name="Mine")
    assert_allclose(display.true_distances, display.estimated_distances)
    assert display.points_.get_label().startswith("Mine")


def test_it_refuses_what_estimates_nothing(sets):
    with pytest.raises(ValueError, match="got KreinMILTransformer"):
        DistanceEstimateDisplay.from_estimator(lsh.KreinMILTransformer(), sets)
    with pytest.raises(NotFittedError):
        DistanceEstimateDisplay.from_estimator(lsh.MinHashTransformer(), sets)
    with pytest.raises(ValueError, match="shapes"):
        DistanceEstimateDisplay(true_distances=[1, 2], estimated_distances=[1]).plot()
