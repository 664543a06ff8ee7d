"""Filtered answers are those of a brute force over the allowed rows, in every method."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.datasets import make_blobs

from sklearn_lsh import KreinMILTransformer, LSHNeighbors, load, save
from sklearn_lsh.index._index import Index
from sklearn_lsh.metrics import pairwise_distances
from tests.index.sparse_rows import documents
from tests.oracles import clustered_sets, true_neighbours

_rng = np.random.default_rng(0)
COUNTS = _rng.poisson(0.8, (1500, 6)).astype(float)
DENSE = _rng.normal(size=(1500, 12)) * _rng.lognormal(size=(1500, 1))
#: The metric, its parameters, the rows, and a word of the method that must search them.
EXACT = [
    ("jaccard", {}, lambda: clustered_sets(1500), "ScanCount"),
    ("jaccard", {}, lambda: documents(13_000, "ones"), "MaxScore"),
    ("hamming", {}, lambda: COUNTS + 1, "Bitmap"),
    ("weighted_jaccard", {}, lambda: documents(1500), "weighted"),
    ("containment", {}, lambda: documents(1500, "ones"), "containment"),
    ("containment", {"of": "row"}, lambda: documents(1500, "ones"), "containment"),
    ("euclidean", {}, lambda: DENSE, "inner products"),
    ("cosine", {}, lambda: documents(1500, "signed"), "inner products"),
    ("cosine", {}, lambda: documents(13_000), "MaxScore"),
    ("euclidean", {}, lambda: documents(13_000), "MaxScore"),
    ("cosine", {}, lambda: documents(51_000), "L2AP"),
    ("mil", {"total": 1e4}, lambda: COUNTS, "k-d tree"),
    ("inner_product", {}, lambda: DENSE, "LEMP"),
    ("inner_product", {}, lambda: documents(1500, "signed"), "LEMP"),
    ("krein", {}, lambda: DENSE, "LEMP"),
    ("manhattan", {}, lambda: np.vstack([DENSE, np.round(DENSE)]), "8-bit"),
    ("canberra", {}, lambda: COUNTS, "Brute force"),
]


def check(index, queries, table, allowed, k=7, **options):
    """``allowed`` has a mark for each row, or for each query and row."""
    table = np.where(allowed, table, np.inf)
    distances, rows = true_neighbours(table, k)
    found = index.kneighbors(queries, k, **options)
    assert_allclose(found[0], distances, rtol=1e-12, atol=1e-15)
    assert_array_equal(found[1], rows)
    radius = np.median(distances[:, -1]) * (1 + 1e-9) + 1e-12
    graph = index.radius_neighbors_graph(queries, radius, **options)
    assert_array_equal(graph.toarray(), table <= radius)


@pytest.mark.parametrize(("metric", "params", "make", "method"), EXACT)
def test_every_exact_method_heeds_the_mask(metric, params, make, method):
    X, rng = make(), np.random.default_rng(0)
    index = LSHNeighbors(metric=metric, metric_params=params, recall=1.0).fit(X)
    assert method in index.explain().method
    table = pairwise_distances(X[:40], X, metric, **params)
    is_near = np.isin(np.arange(X.shape[0]), np.argsort(table, kind="stable")[:, :12])
    for where in (rng.random(X.shape[0]) < 0.3, rng.random(X.shape[0]) < 0.02, ~is_near):
        check(index, X[:40], table, where, where=where)
    check(index.remove(np.flatnonzero(is_near)), X[:40], table, ~is_near)


@pytest.mark.parametrize(("n_queries", "is_copied"), [(1, False), (40, True)])
def test_few_allowed_rows_are_indexed_apart_only_for_many_queries(
    n_queries, is_copied, monkeypatch
):
    X, where = documents(30_000), np.arange(30_000) % 20 == 0
    index, built, build = LSHNeighbors(metric="cosine", recall=1.0).fit(X), [], Index.build
    monkeypatch.setattr(Index, "build", lambda *given: built.append(1) or build(*given))
    check(index, X[:n_queries], pairwise_distances(X[:n_queries], X, "cosine"), where, where=where)
    assert bool(built) == is_copied


@pytest.mark.parametrize("n_excluded", [0, 3, 40, 900])
def test_each_query_has_its_own_excluded_rows(n_excluded):
    table, index = cdist(DENSE[:30], DENSE), LSHNeighbors(metric="euclidean", recall=1.0).fit(DENSE)
    exclude = (table.argsort().argsort() < n_excluded) & (np.arange(30) % 3 > 0)[:, None]
    where = np.arange(1500) % 7 > 0
    stored_zeros = sparse.coo_array((exclude.ravel(), np.indices(exclude.shape).reshape(2, -1)))
    check(index, DENSE[:30], table, ~exclude, exclude=stored_zeros)
    check(
        index, DENSE[:30], table, where & ~exclude, where=where, exclude=sparse.csr_matrix(exclude)
    )


def test_the_fitted_rows_are_filtered_too():
    X, where = DENSE[:200], np.arange(200) % 3 > 0
    index, others = LSHNeighbors(metric="euclidean").fit(X), ~np.eye(200, dtype=bool)
    exclude = sparse.random(200, 200, 0.3, random_state=0)
    check(index, None, cdist(X, X), where & others, where=where)
    check(index, None, cdist(X, X), (exclude.toarray() == 0) & others, exclude=exclude)


def blobs():
    X, labels = make_blobs(6200, 24, centers=8, cluster_std=3, random_state=0)
    return X[:6000], labels[:6000], X[6000:], labels[6000:]


def families():
    rng = np.random.default_rng(0)
    labels = rng.integers(8, size=6200)
    X = rng.random((6200, 300)) < (0.03 + 0.7 * (rng.random((8, 300)) < 0.15))[labels]
    return X[:6000], labels[:6000], X[6000:], labels[6000:]


def counts():
    X = np.random.default_rng(0).poisson(8, (1700, 3)).astype(float)
    return X[:1500], X[:1500, 0] % 8, X[1500:], X[1500:, 0] % 8


@pytest.mark.parametrize("mask", ["half", "a tenth", "not the query's cluster"])
@pytest.mark.parametrize(
    ("make", "options", "method"),
    [
        (blobs, {"metric": "euclidean", "algorithm": "sketch"}, "RaBitQ"),
        (blobs, {"metric": "cosine", "algorithm": "tables"}, "tables"),
        (families, {"algorithm": "sketch"}, "binary codes"),
        (families, {"algorithm": "tables"}, "tables"),
        (counts, {"metric": "mil", "hasher": KreinMILTransformer()}, "Norm-ranging"),
    ],
)
def test_the_recall_holds_among_the_allowed_rows(make, options, method, mask):
    X, labels, queries, own = make()
    index = LSHNeighbors(10, random_state=0, **options).fit(X)
    assert method in index.explain().method
    where = np.random.default_rng(0).random(len(X)) < (0.5 if mask == "half" else 0.1)
    if "cluster" in mask:
        where, queries = labels > 2, queries[own <= 2]
    params = {"total": X.sum()} if index.metric == "mil" else {}
    kth = np.sort(pairwise_distances(queries, X[where], index.metric, **params))[:, [9]]
    distances, rows = index.kneighbors(queries, where=where)
    assert where[rows].all()
    assert (distances <= kth * (1 + 1e-9)).mean() >= 0.93
    if mask == "half":
        index.remove(np.flatnonzero(~where[:1000]))
        assert index.search_stats(queries).fallback < 0.35


@pytest.mark.parametrize("algorithm", ["tables", "sketch"])
def test_a_higher_recall_is_honoured(algorithm):
    X, _, queries, _ = families()
    index = LSHNeighbors(10, recall=0.3, algorithm=algorithm, random_state=0).fit(X)
    true = np.sort(cdist(queries, X, "jaccard"))[:, :10]
    assert not np.allclose(index.kneighbors(queries)[0], true)
    assert_allclose(index.kneighbors(queries, recall=1.0)[0], true)
    index.set_params(recall=0.999)
    assert_allclose(index.kneighbors(queries)[0], true)
    assert_allclose([index.kneighbors([query])[0][0] for query in queries[:20]], true[:20])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"where": [0, 1]}, "boolean mask of shape"),
        ({"where": np.ones(20, dtype=int)}, "boolean mask"),
        ({"where": np.ones(19, dtype=bool)}, r"shape \(20,\)"),
        ({"where": np.arange(20) < 5}, "n_neighbors = 5, but where leaves a query only 4 rows"),
        ({"exclude": np.zeros((2, 20))}, "sparse matrix"),
        ({"exclude": sparse.csr_matrix((3, 20))}, r"shape \(2, 20\)"),
        ({"exclude": sparse.csr_matrix([[0] * 20, [1] * 17 + [0] * 3])}, "query 1 only 3 rows"),
        ({"recall": 2}, "recall must"),
    ],
)
def test_a_bad_filter_is_named(options, cause):
    index = LSHNeighbors(metric="euclidean").fit(DENSE[:20]).remove([0])
    with pytest.raises(ValueError, match=cause):
        index.kneighbors(DENSE[:2], **options)


def test_an_empty_mask_leaves_nothing_within_a_radius():
    index = LSHNeighbors(radius=9.0, metric="euclidean").fit(DENSE[:20])
    assert index.radius_neighbors_graph(DENSE[:2], where=np.zeros(20, dtype=bool)).nnz == 0


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("metric", ["jaccard", "manhattan", "cosine"])
def test_filters_hold_through_any_chain_of_changes(metric, seed, tmp_path):
    rng = np.random.default_rng(seed)

    def batch(size):
        rows = rng.random((size, 16))
        ids = [f"id{n}" for n in rng.choice(900, size, replace=False)]
        return (rows < 0.4).astype(float) if metric == "jaccard" else rows, ids

    rows, ids = batch(400)
    index = LSHNeighbors(metric=metric, recall=1.0).fit(rows, ids=ids)
    live = dict(zip(ids, rows, strict=True))
    for change in rng.choice(["add", "add", "remove", "compact", "load", "pickle"], 10):
        if change == "add":
            rows, ids = batch(rng.choice([1, 150]))
            index.partial_fit(rows, ids=ids)
            live = {n: row for n, row in live.items() if n not in ids} | dict(
                zip(ids, rows, strict=True)
            )
        elif change == "remove":
            gone = rng.choice(list(live), len(live) // rng.choice([3, 50]), replace=False).tolist()
            index.remove(ids=gone)
            live = {name: row for name, row in live.items() if name not in gone}
        elif change == "compact":
            assert len(index.compact()) == len(live)
        elif change == "load":
            save(index, tmp_path / "index")
            index = load(tmp_path / "index")
        else:
            index = pickle.loads(pickle.dumps(index))
        chosen = np.array([name for name in live if rng.random() < rng.choice([0.1, 0.9])])
        queries = batch(5)[0]
        distances, rows = true_neighbours(
            pairwise_distances(queries, [live[n] for n in chosen], metric), 4
        )
        found = index.kneighbors(queries, 4, where=np.isin(index.ids_, chosen))
        assert_allclose(found[0], distances, atol=1e-15)
        assert_array_equal(index.ids_[found[1]], chosen[rows])
