import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.exceptions import NotFittedError

from sklearn_lsh import Deduplicator, LSHNeighbors, MinHashTransformer
from sklearn_lsh.plotting import SCurveDisplay


def sorted_similarities(sets):
    """Give each row's similarities to the others, falling."""
    return 1 - np.sort(cdist(sets, sets, "jaccard"), axis=1)[:, 1:]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "container", [np.asarray, sparse.csc_array, lambda X: pd.DataFrame(X).add_prefix("x")]
)
def test_the_pairs_are_the_nearest_and_the_rest(sets, container):
    X = container(sets)
    display = SCurveDisplay.from_estimator(LSHNeighbors(3, K=4, L=6, random_state=0).fit(X), X)
    expected = sorted_similarities(sets)
    assert_allclose(np.sort(display.neighbor_similarities), np.sort(expected[:, :3], axis=None))
    assert_allclose(np.sort(display.other_similarities), np.sort(expected[:, 3:], axis=None))
    x, y = display.line_.get_data()
    assert_allclose(y, 1 - (1 - x**4) ** 6, atol=1e-12)
    display.figure_.canvas.draw()


@pytest.mark.parametrize(
    "search", [LSHNeighbors(radius=0.255, K=4, L=6), Deduplicator(0.745, K=4, L=6)]
)
def test_a_radius_or_a_threshold_parts_the_pairs(sets, search):
    display = SCurveDisplay.from_estimator(search.fit(sets), sets)
    expected = sorted_similarities(sets)
    assert_allclose(np.sort(display.neighbor_similarities), np.sort(expected[expected >= 0.745]))
    assert display.other_similarities.max() < 0.745


def test_the_histograms_count_the_rows_of_one_query_whatever_the_sample():
    X = np.random.default_rng(0).random((2500, 30)) < 0.3
    search = LSHNeighbors(4, K=4, L=6, random_state=0).fit(X)
    first, second = (
        SCurveDisplay.from_estimator(search, X, n_samples=9, random_state=1) for _ in range(2)
    )
    totals = [bars.get_data().values.sum() for bars in first.histogram_ax_.patches]
    assert_allclose(totals, [4, 2495])
    assert_allclose(first.other_similarities, second.other_similarities)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("X", "n_near"), [(np.eye(4), 0), (np.ones((4, 4)), 12)])
def test_data_with_one_kind_of_pair(X, n_near):
    display = SCurveDisplay.from_estimator(LSHNeighbors(radius=0.1, K=2, L=2).fit(X), X)
    display.figure_.canvas.draw()
    assert len(display.neighbor_similarities) == 12 - len(display.other_similarities) == n_near


def test_it_draws_on_given_axes_in_a_given_style(sets):
    figure, ax = plt.subplots()
    search = LSHNeighbors(metric="hellinger", K=4, L=6, random_state=0).fit(sets)
    display = SCurveDisplay.from_estimator(search, sets, ax=ax, c="red")
    assert (display.ax_, display.figure_, display.line_.get_color()) == (ax, figure, "red")


def test_it_refuses_what_has_no_curve(sets):
    with pytest.raises(ValueError, match="algorithm='tables'"):
        SCurveDisplay.from_estimator(LSHNeighbors(algorithm="exact").fit(sets), sets)
    with pytest.raises(ValueError, match="got MinHashTransformer"):
        SCurveDisplay.from_estimator(MinHashTransformer().fit(sets), sets)
    with pytest.raises(NotFittedError):
        SCurveDisplay.from_estimator(LSHNeighbors(K=2, L=2), sets)
    search = LSHNeighbors(K=2, L=2).fit(sets)
    with pytest.raises(ValueError, match="at least 2 rows"):
        SCurveDisplay.from_estimator(search, sets[:1])
    with pytest.raises(ValueError, match="features"):
        SCurveDisplay.from_estimator(search, sets[:, 1:])
    assert not plt.get_fignums()
