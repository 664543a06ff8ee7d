import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist, pdist
from sklearn.base import clone

from sklearn_lsh import LSHNeighbors, load, save
from sklearn_lsh._utils.pairs import NO_ROWS
from sklearn_lsh.index.rabitq._codes import Codes, Group
from sklearn_lsh.index.rabitq._kmeans import SAFE, Centres
from sklearn_lsh.index.rabitq._products import QUERY_TOP, products
from sklearn_lsh.index.rabitq._rotation import rotate


@pytest.mark.parametrize("width", [1, 50, 96, 784])
def test_the_rotation_keeps_distances_and_spreads_a_coordinate(width):
    X = np.vstack([np.eye(width)[-1:], np.random.default_rng(0).normal(size=(9, width))])
    rotated = rotate(X + 3, np.full(width, 3.0), 2.0, seed=1)
    assert_allclose(pdist(rotated), 2 * pdist(X), rtol=1e-4)
    assert np.abs(rotated[0]).max() < 2 * 5 / np.sqrt(rotated.shape[1])


@pytest.mark.parametrize("width", [64, 96, 160, 1536])
@pytest.mark.parametrize("n_queries", [1, 2, 3, 4])
@pytest.mark.parametrize("extreme", [None, QUERY_TOP, -QUERY_TOP])
def test_the_products_are_numpys(width, n_queries, extreme):
    rng, group = np.random.default_rng(0), Group.make(width, 40)
    levels = rng.integers(15 if extreme else 0, 16, size=(40, width), dtype=np.uint8)
    group.values[:] = extreme or rng.integers(-QUERY_TOP, QUERY_TOP + 1, size=group.values.shape)
    packed, order = levels[:, : width // 2] | levels[:, width // 2 :] << 4, rng.permutation(40)
    codes = Codes.bundle(packed, np.zeros((40, 3), np.float32), order)
    products(codes.values, group.values, n_queries, group.products)
    expected = group.values[:n_queries].astype(int) @ levels[order].T
    assert_array_equal(group.products[:n_queries, :40], expected)


@pytest.mark.parametrize("spread", [1, 1e-4])
def test_the_nearest_centre_is_scipys_and_no_plane_is_nearer_than_its_bound(spread):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(5, 64))[rng.integers(5, size=1070)] + spread * rng.normal(size=(1070, 64))
    rows, centres = np.split(X.astype(np.float32), [1000])
    squares = cdist(rows, centres, "sqeuclidean")
    cells, _, margins = Centres(centres).margins(rows, NO_ROWS, SAFE)
    assert_array_equal(cells, squares.argmin(axis=1))
    gaps = 2 * cdist(centres, centres)[cells] + 1e-300
    planes = np.square((squares - squares.min(axis=1, keepdims=True)) / gaps)
    assert (margins[:, :70] <= planes * 1.001).mean() > 0.9999
    assert np.median(margins[:, :70] / (planes + 1e-300)) > 0.7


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


@pytest.mark.parametrize("recall", [0.8, 0.95, 0.99])
@pytest.mark.parametrize("share", [0.05, 0.01])
def test_queries_like_a_minority_without_families_get_the_recall(share, recall):
    rng, n_alone = np.random.default_rng(0), int(share * 12_000)
    families = np.repeat(rng.normal(size=((12_000 - n_alone) // 30, 48)), 30, axis=0)
    families += 0.3 * rng.normal(size=families.shape)
    X = rng.permutation(np.vstack([families, rng.normal(size=(n_alone, 48))]))
    queries = rng.normal(size=(400, 48))
    index = LSHNeighbors(10, metric="cosine", algorithm="sketch", recall=recall, random_state=0)
    assert index.fit(X).search_stats(queries).fallback == 0
    true = np.sort(cdist(queries, X, "cosine"))[:, [9]]
    assert (index.kneighbors(queries)[0] <= true * (1 + 1e-9)).mean() >= recall - 0.03


def test_more_pairs_than_one_scan_holds_are_all_found():
    X = np.random.default_rng(0).normal(size=(2500, 3))
    index = LSHNeighbors(radius=3.0, metric="euclidean", algorithm="sketch", random_state=0).fit(X)
    found, true = index.radius_neighbors_graph(X[:1000]).toarray() > 0, cdist(X[:1000], X) <= 3
    assert true.sum() > 3 * 2**19
    assert found.sum() > 0.99 * true.sum()
    assert not (found & ~true).any()


@pytest.mark.parametrize("metric", ["cosine", "euclidean", "jensenshannon"])
def test_an_index_holds_no_second_copy_of_its_rows(metric):
    rng = np.random.default_rng(0)
    X = np.exp(rng.normal(size=(30_000, 8)) @ rng.normal(size=(8, 256)) / 4, dtype=np.float32)
    index = LSHNeighbors(metric=metric, algorithm="sketch", random_state=0)
    clone(index).fit(X[:3000]).kneighbors(X[:9])
    tracemalloc.start()
    try:
        index.fit(X)
        peak = tracemalloc.get_traced_memory()[1]
        index.kneighbors(X[:100], recall=1.0)
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert held < 0.4 * X.nbytes
    assert peak < 0.8 * X.nbytes


@pytest.mark.parametrize("metric", ["inner_product", "krein"])
def test_products_get_the_recall_in_a_saved_grown_and_filtered_index(metric, tmp_path):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(32_200, 10)) @ rng.normal(size=(10, 96)) + 2
    X[:, 48:] *= 0.3
    X[:, 0] += 30
    queries, rows = X[:200], X[200:]
    true = 1 - queries @ rows.T
    if metric == "krein":
        added, less = (cdist(queries[:, s], rows[:, s], "sqeuclidean") for s in np.s_[:48, 48:])
        true = np.maximum(added - less, 0)
    save(LSHNeighbors(10, metric=metric, random_state=0).fit(rows[:30_000]), tmp_path / "index")
    index = load(tmp_path / "index").partial_fit(rows[30_000:])
    assert "lifted" in index.explain().method
    assert index.search_stats(queries).fallback < 0.05
    for allowed in (np.ones(len(rows), bool), rng.random(len(rows)) < 0.5):
        distances, found = index.kneighbors(queries, where=allowed)
        assert_allclose(distances, np.take_along_axis(true, found, axis=1), atol=1e-8)
        assert allowed[found].all()
        assert (distances <= np.sort(true[:, allowed])[:, [9]] + 1e-8).mean() >= 0.93
    radius = np.quantile(true, 0.001)
    n_found = sum(map(len, index.radius_neighbors(queries, radius)[1]))
    assert 0.95 * (true <= radius).sum() <= n_found <= (true <= radius + 1e-8).sum()


@pytest.mark.parametrize("shift", [1, 2, 4, 16, 1000])
def test_queries_from_outside_all_clusters_get_the_recall(shift):
    rng = np.random.default_rng(0)
    X = rng.uniform(-10, 10, (2, 64))[rng.integers(2, size=12_300)] + rng.normal(size=(12_300, 64))
    rows, queries = X[300:], X[:300] + shift * rng.normal(size=(300, 64))
    index = LSHNeighbors(10, metric="euclidean", algorithm="sketch", random_state=0).fit(rows)
    assert index.search_stats(queries).fallback == 0
    true = np.sort(cdist(queries, rows))[:, [9]]
    assert (index.kneighbors(queries)[0] <= true * (1 + 1e-9)).mean() >= 0.94


def small_clusters(n_clusters):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_clusters, 32))[rng.integers(n_clusters, size=32_100)]
    return np.split(X + 0.5 * rng.normal(size=X.shape), [100])


@pytest.mark.parametrize("metric", ["euclidean", "inner_product"])
@pytest.mark.parametrize(
    ("n_clusters", "planned", "k", "step"),
    [(200, 10, 480, 1), (400, 100, 100, 1), (1000, 10, 10, 10)],
)
def test_neighbours_beyond_a_querys_own_cluster_are_found(n_clusters, planned, k, step, metric):
    queries, rows = small_clusters(n_clusters)
    index = LSHNeighbors(planned, metric=metric, random_state=0).fit(rows)
    assert index.algorithm_ == "sketch"
    allowed = np.arange(len(rows)) % step == 0
    true = cdist(queries, rows) if metric == "euclidean" else 1 - queries @ rows.T
    found = index.kneighbors(queries, k, where=allowed)[0]
    assert (found <= np.sort(true[:, allowed])[:, [k - 1]] + 1e-9).mean() >= 0.95


def test_a_few_rows_with_another_krein_norm_than_all_the_rest_are_found():
    queries, rows = map(np.sign, small_clusters(200))
    rows[1000:1020, 28:] *= 3
    index = LSHNeighbors(10, metric="krein", metric_params={"split": 28}, random_state=0).fit(rows)
    assert index.algorithm_ == "sketch"
    added, less = (cdist(queries[:, s], rows[:, s], "sqeuclidean") for s in np.s_[:28, 28:])
    assert (
        index.kneighbors(queries)[0] <= np.sort(np.maximum(added - less, 0))[:, [9]]
    ).mean() > 0.95


@pytest.mark.parametrize("scale", [2.0**-20, 2.0**20])
def test_the_length_of_a_query_changes_no_largest_inner_product(scale):
    queries, rows = small_clusters(32_000)
    index = LSHNeighbors(10, metric="inner_product", random_state=0).fit(rows)
    assert index.algorithm_ == "sketch"
    assert_array_equal(index.kneighbors(queries * scale)[1], index.kneighbors(queries)[1])
    assert index.search_stats(queries * scale).fallback == 0
