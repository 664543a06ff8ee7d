"""The named recall holds where the fitted rows say little about the queries."""

import functools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.preprocessing import normalize

from sklearn_lsh import KreinMILTransformer, LSHNeighbors
from sklearn_lsh.index.exact.l2_prefix._search import L2PrefixSearch
from sklearn_lsh.metrics import pairwise_distances
from sklearn_lsh.planning import _planner, _slack
from tests import hard_data

METRICS = ["jaccard", "hamming", "weighted_jaccard", "cosine", "sparse cosine", "euclidean"]
PLANS = [(m, a) for m in [*METRICS, "jensenshannon"] for a in ("tables", "sketch")]
SHAPES = ["repeated", "bootstrap", "noisy_copies", "many_copies", "elsewhere", "drifting"]


@functools.cache
def case(shape, kind):
    rows, queries = getattr(hard_data, shape)(kind)
    metric, params = kind.split()[-1], {"total": rows.sum()} if kind == "mil" else {}
    return rows, queries, np.sort(pairwise_distances(queries, rows, metric, **params))[:, :10]


def fitted(shape, kind, k, **options):
    rows, metric = case(shape, kind)[0], kind.split()[-1]
    if kind == "mil":
        options |= {"hasher": KreinMILTransformer(), "metric_params": {"total": rows.sum()}}
    index = LSHNeighbors(k, metric=metric, random_state=0, **options)
    if shape != "drifting":
        return index.fit(rows)
    return index.fit(rows[:1100]).partial_fit(rows[1100:2900]).partial_fit(rows[2900:])


def measured(shape, kind, k, **options):
    (_, queries, truth), index = case(shape, kind), fitted(shape, kind, k, **options)
    return index, (index.kneighbors(queries)[0] <= truth[:, [k - 1]] * (1 + 1e-9)).mean()


@pytest.mark.parametrize(("kind", "algorithm"), [*PLANS, ("mil", "sketch")])
@pytest.mark.parametrize(
    ("shape", "k", "recall"),
    list(zip(SHAPES, (1, 10, 1, 10, 10, 1), (0.95, 0.99, 0.8, 0.95, 0.95, 0.99), strict=True)),
)
def test_the_recall_holds(shape, k, recall, kind, algorithm):
    index, found = measured(shape, kind, k, recall=recall, algorithm=algorithm)
    assert index.algorithm_ == algorithm
    assert found >= recall - 0.02
    assert recall <= index.expected_recall_ <= found + 0.02


def test_given_tables_expect_the_recall_of_new_rows():
    index, found = measured("repeated", "jaccard", 1, K=4, L=12)
    assert found < 0.9
    assert index.expected_recall_ == pytest.approx(found, abs=0.15)


@pytest.mark.parametrize("kind", ["jaccard", "cosine"])
def test_hard_queries_work_longer(kind):
    rows, queries, _ = case("elsewhere", kind)
    index = fitted("elsewhere", kind, 5, algorithm="sketch")
    assert index.search_stats(rows[:200]).work < index.search_stats(queries).work < 1


@pytest.mark.parametrize(("kind", "algorithm"), [p for p in PLANS if p[0] in ("jaccard", "cosine")])
def test_an_answer_does_not_depend_on_its_batch(kind, algorithm):
    index = fitted("elsewhere", kind, 5, algorithm=algorithm, recall=0.6)
    queries = case("elsewhere", kind)[1]
    alone = [index.kneighbors(queries[[i]], return_distance=False)[0] for i in range(60)]
    assert_array_equal(alone, index.kneighbors(queries, return_distance=False)[:60])


@pytest.mark.parametrize("shape", ["many_copies", "elsewhere"])
def test_the_rarest_lists_keep_the_recall_and_can_be_stored(shape, monkeypatch):
    monkeypatch.setattr(_slack, "_LEAST_ROWS", 0)
    monkeypatch.setattr(_slack, "_LEAST_SAVING", -1.0)
    monkeypatch.setattr(_slack, "_LEAST_STEPS", 0)
    monkeypatch.setattr(_planner, "draft_tables", lambda *_: None)  # They win on copies.
    X = names(40_300, n_copies=30 if shape == "many_copies" else 1)
    rows, queries = X[:40_000], names(300, seed=1)
    index = LSHNeighbors(5, metric="cosine", recall=0.9, random_state=0).fit(rows)
    assert (index.algorithm_, index.hasher_) == ("inverted", None)
    true = -np.sort(-(queries @ rows.T).toarray())[:, [4]]
    distances, found = index.kneighbors(queries)
    assert (1 - distances >= true - 1e-9).mean() >= 0.88
    assert_array_equal(pickle.loads(pickle.dumps(index)).kneighbors(queries)[1], found)


def test_the_rarest_lists_keep_the_recall_of_short_and_common_queries(monkeypatch):
    monkeypatch.setattr(_slack, "_LEAST_STEPS", 0)
    monkeypatch.setattr(_slack, "_LEAST_SAVING", -1.0)
    monkeypatch.setattr(L2PrefixSearch, "suits", lambda *_: False)  # It is exact, and would win.
    rng = np.random.default_rng(0)

    def counts(n_rows, least, most, n_words=30_000):
        sizes, chances = rng.integers(least, most, n_rows), np.arange(1, n_words + 1) ** -1.3
        words = rng.choice(n_words, sizes.sum(), p=chances / chances.sum())
        entries = np.ones(len(words)), (np.repeat(np.arange(n_rows), sizes), words)
        return sparse.csr_matrix(entries, shape=(n_rows, 30_000))

    tfidf = TfidfTransformer()
    rows = tfidf.fit_transform(counts(80_000, 10, 30))
    index = LSHNeighbors(10, metric="cosine", recall=0.95, random_state=0).fit(rows)
    assert index.algorithm_ == "inverted"
    for queries in map(tfidf.transform, (counts(200, 2, 4), counts(200, 8, 12, 60))):
        true = -np.sort(np.partition(-(queries @ rows.T).toarray(), 30)[:, :30])
        for k in (1, 10, 30):
            assert (1 - index.kneighbors(queries, k)[0] >= true[:, [k - 1]] - 1e-9).mean() >= 0.93


def names(n_rows, n_copies=1, seed=0):
    """Give rows like the TF-IDF of short texts; a copy differs in one word."""
    rng = np.random.default_rng(seed)
    words = np.repeat(3000 ** rng.random((n_rows // n_copies + 1, 12)), n_copies, axis=0)[:n_rows]
    words[:, 0] = 3000 ** rng.random(n_rows)
    columns, starts = words.astype(np.int64).ravel(), 12 * np.arange(n_rows + 1)
    X = sparse.csr_matrix((np.log(columns + 1.0), columns, starts), shape=(n_rows, 3000))
    X.sum_duplicates()
    return normalize(X)
