"""The display of thresholds, against clusters and pairs that are counted by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.csgraph import connected_components
from sklearn.pipeline import make_pipeline

from sklearn_lsh import Deduplicator, LSHNeighbors, ShingleVectorizer
from sklearn_lsh.plotting import ThresholdDisplay
from tests.oracles import true_distances

_rng = np.random.default_rng(0)
TRUTH = _rng.integers(20, size=90)
X = (_rng.random((20, 200)) < 0.2)[TRUTH] ^ (_rng.random((90, 200)) < 0.04)


def test_the_measures_are_those_of_the_pairs():
    display = ThresholdDisplay.from_estimator(Deduplicator(recall=1.0), X, TRUTH.astype(str))
    upper = np.triu_indices(90, 1)
    true = (TRUTH[:, None] == TRUTH)[upper]
    for at, threshold in enumerate(display.thresholds):
        n_clusters, labels = connected_components(true_distances(X, X) <= 1 - threshold + 1e-12)
        found = (labels[:, None] == labels)[upper]
        right = (found & true).sum()
        expected = {
            "removed": 1 - n_clusters / 90,
            "largest": np.bincount(labels).max() / 90,
            "precision": right / found.sum() if found.any() else 1,
            "recall": right / true.sum(),
            "f1": 2 * right / (found.sum() + true.sum()),
        }
        for name, value in expected.items():
            assert_allclose(display.lines_[name].get_xydata()[at], [threshold, value])
    assert display.largest[0] >= 0.9 > display.largest[1]
    assert display.f1[list(display.thresholds).index(display.best_threshold_)] == 1


def test_a_pipeline_without_labels():
    pipeline = make_pipeline(ShingleVectorizer("tokens"), Deduplicator())
    display = ThresholdDisplay.from_estimator(pipeline, [[1, 2], [1, 2, 3]], thresholds=[0.9, 0.5])
    assert (list(display.lines_), display.best_threshold_) == (["removed", "largest"], None)
    assert_allclose(display.removed, [0.5, 0])


@pytest.mark.parametrize(
    ("estimator", "y", "cause"),
    [
        (LSHNeighbors(), None, "Deduplicator"),
        (Deduplicator(), [None] * 90, "none missing"),
        (Deduplicator(), [1, 2], "inconsistent numbers"),
    ],
)
def test_bad_input_is_named(estimator, y, cause):
    with pytest.raises(ValueError, match=cause):
        ThresholdDisplay.from_estimator(estimator, X, y)
