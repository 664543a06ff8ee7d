import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist, pdist

from sklearn_lsh import LSHNeighbors, load, save
from sklearn_lsh.index.rabitq._kmeans import Centres
from sklearn_lsh.index.rabitq._rotation import rotate


@pytest.mark.parametrize("width", [1, 50, 96, 784])
def test_the_rotation_keeps_distances_and_spreads_a_coordinate(width):
    X = np.vstack([np.eye(width)[-1:], np.random.default_rng(0).normal(size=(9, width))])
    rotated = rotate(X + 3, np.full(width, 3.0), 2.0, seed=1)
    assert_allclose(pdist(rotated), 2 * pdist(X), rtol=1e-4)
    assert np.abs(rotated[0]).max() < 2 * 5 / np.sqrt(rotated.shape[1])


def test_distances_to_the_centres_are_scipys():
    rows, centres = np.split(np.random.default_rng(0).random((58, 64), np.float32), [37])
    found = Centres(centres).squared_distances(rows)
    assert_allclose(found, cdist(rows, centres, "sqeuclidean"), rtol=1e-5)


def shapes():
    rng = np.random.default_rng(0)
    normal = rng.normal(size=(2700, 40))
    yield "no structure", normal
    yield "one column", normal[:, :1]
    yield "far from the origin", normal[:, :2] * 0.03 + [40.75, -73.98]
    yield "tight clusters", normal * 1e-5 + 100 * normal[rng.integers(8, size=2700)]
    yield "lengths of all sizes", normal * rng.lognormal(0, 4, (2700, 1))
    yield "tiny", normal * 1e-120
    yield "one outlier", np.vstack([normal[:1] * 1e30, normal[1:]])
    yield "few values", rng.integers(2, size=(2700, 4)) * 1.0


@pytest.mark.parametrize("X", [pytest.param(X, id=name) for name, X in shapes()])
def test_rows_of_any_shape_get_the_recall(X):
    rows, queries = X[:2500], X[2500:]
    true = np.sort(cdist(queries, rows))
    index = LSHNeighbors(5, metric="euclidean", algorithm="sketch", random_state=0).fit(rows)
    distances, found = index.kneighbors(queries)
    assert_allclose(distances, np.linalg.norm(rows[found] - queries[:, None], axis=2))
    assert (distances <= true[:, [4]] * (1 + 1e-9)).mean() >= 0.93
    radius = np.median(true[:, 4]) * (1 + 1e-9)
    n_found = index.radius_neighbors_graph(queries, radius).nnz
    assert 0.95 * (true <= radius).sum() <= n_found <= (true <= radius).sum()


@pytest.mark.parametrize("mmap", [False, True])
def test_a_saved_index_answers_alike(mmap, tmp_path):
    X = np.random.default_rng(0).normal(size=(2700, 12))
    index = LSHNeighbors(metric="cosine", algorithm="sketch", recall=0.7, random_state=0)
    save(index.fit(X[:2500]), tmp_path / "index")
    found = load(tmp_path / "index", mmap=mmap).kneighbors(X[2500:])
    assert_allclose(found, index.kneighbors(X[2500:]))


@pytest.mark.parametrize(
    ("width", "n_levels", "gap"), [(8, 2, 1e5), (64, 365, 86400), (16, 40, 100)]
)
def test_a_column_with_a_few_wide_levels_biases_no_estimate(width, n_levels, gap):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(6300, width))
    X[:, 0] = gap * rng.integers(n_levels, size=len(X))
    true = np.sort(cdist(X[6000:], X[:6000]))[:, [4]]
    for seed in range(6):
        index = LSHNeighbors(5, metric="euclidean", algorithm="sketch", random_state=seed)
        assert (index.fit(X[:6000]).kneighbors(X[6000:])[0] <= true * (1 + 1e-9)).mean() >= 0.93
