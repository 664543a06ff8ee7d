"""A grid over K, L and a hasher's parameter elects a useful setting, and is loud about the rest."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import Binarizer

from sklearn_lsh import (
    Deduplicator,
    HellingerLSH,
    KreinMILTransformer,
    LSHNeighbors,
    LSHNeighborsClassifier,
    MinHashTransformer,
    SparseHashTransformer,
)
from sklearn_lsh.metrics import make_recall_scorer, pairwise_distances

_rng = np.random.default_rng(0)
LABELS = np.arange(600) % 20
SETS = _rng.random((600, 400)) < (0.02 + 0.6 * (_rng.random((20, 400)) < 0.1))[LABELS]
COUNTS = _rng.poisson(60 * _rng.dirichlet(np.ones(8), 20)[LABELS]) + 1.0
#: A hasher, its rows and their metric, the metric of its output, and a useless and a good value.
STEPS = [
    (MinHashTransformer(), SETS, "jaccard", "hamming", "n_hashes", [1, 128]),
    (SparseHashTransformer(512), SETS, "jaccard", "hamming", "gamma", [0.5, 0.02]),
    (HellingerLSH(256), COUNTS, "hellinger", "hamming", "bucket_width", [1e4, 0.7]),
    (KreinMILTransformer(encode="features"), COUNTS, "mil", "krein", "step", [9.0, "auto"]),
]
quiet = pytest.mark.filterwarnings("ignore:.*gives nearly all rows the same codes")


@quiet
@pytest.mark.parametrize("recall", [None, 0.5])
@pytest.mark.parametrize(("hasher", "X", "metric", "of_codes", "name", "values"), STEPS)
def test_a_step_of_a_pipeline_is_tuned(hasher, X, metric, of_codes, name, values, recall):
    steps = [("hash", clone(hasher).set_params(random_state=0)), ("skip", "passthrough")]
    pipeline = Pipeline([*steps, ("search", LSHNeighbors(10, metric=of_codes, random_state=0))])
    scoring = make_recall_scorer(metric, recall=recall)
    grid = GridSearchCV(
        pipeline, {f"hash__{name}": values}, scoring=scoring, cv=2, error_score="raise"
    )
    useless, good = grid.fit(X).cv_results_["mean_test_score"]
    assert useless < 0 < good if recall else useless + 0.3 < good


@quiet
@pytest.mark.parametrize(
    ("hasher", "X", "metric", "grid"),
    [
        (MinHashTransformer(), SETS, "jaccard", {"hasher__n_bits": [1, None], "K": [2], "L": [20]}),
        (
            SparseHashTransformer(),
            SETS,
            "jaccard",
            {"hasher__gamma": [0.5, 0.02], "K": [10], "L": [60]},
        ),
        (
            HellingerLSH(),
            COUNTS,
            "hellinger",
            {"hasher__bucket_width": [1e4, 0.7], "K": [6], "L": [20]},
        ),
        (KreinMILTransformer(), COUNTS, "mil", {"K": [9, 2], "L": [8]}),
    ],
)
def test_the_hasher_of_the_classifier_is_tuned(hasher, X, metric, grid):
    """A hasher only proposes, so a useless one costs work or recall, and seldom accuracy."""
    model = LSHNeighborsClassifier(metric=metric, hasher=hasher, random_state=0)
    scoring = {"accuracy": "accuracy", "search": make_recall_scorer(metric, recall=0.8)}
    tuned = GridSearchCV(model, grid, scoring=scoring, refit="search", cv=2, error_score="raise")
    useless, good = tuned.fit(X, LABELS).cv_results_["mean_test_search"]
    assert useless < good > 0
    assert tuned.cv_results_["mean_test_accuracy"][1] > 0.9


def test_the_scorer_judges_the_rows_that_enter_the_hasher():
    search = LSHNeighbors(4, metric="hamming", recall=1.0)
    pipeline = make_pipeline(Binarizer(threshold=9), MinHashTransformer(16, random_state=0), search)
    rows = search.fit(pipeline.fit(COUNTS)[:-1].transform(COUNTS[:100])).kneighbors()[1]
    table = cdist(COUNTS[:100] > 9, COUNTS[:100] > 9, "jaccard") + np.diag(np.full(100, np.inf))
    true, found = np.sort(table)[:, :4], np.take_along_axis(table, rows, 1)
    missed = (true < true[:, -1:]).sum(1) - (found < true[:, -1:]).sum(1)
    expected = np.minimum((found <= true[:, -1:]).sum(1), 4 - missed).mean() / 4
    assert make_recall_scorer("jaccard")(pipeline, COUNTS[:100]) == pytest.approx(expected)
    with pytest.raises(ValueError, match="ends in an LSHNeighbors"):
        make_recall_scorer("jaccard")(pipeline[:-1], COUNTS)


@pytest.mark.parametrize(
    ("hasher", "X", "cure"),
    [
        (SparseHashTransformer(gamma=0.3), SETS, "Set gamma"),
        (SparseHashTransformer(gamma=1e-5), SETS, "Set gamma"),
        (HellingerLSH(bucket_width=1e4), COUNTS, "Lower bucket_width"),
    ],
)
def test_useless_codes_are_loud(hasher, X, cure):
    search = LSHNeighbors(metric="hamming", K=8, L=16, random_state=0)
    with pytest.warns(UserWarning, match=f"the same codes.*{cure}"):
        pipeline = make_pipeline(hasher, search).fit(X)
    with pytest.warns(UserWarning, match="any answer is right.*make_recall_scorer"):
        pipeline.score(X[:50])
    with pytest.warns(UserWarning, match=cure):
        LSHNeighbors(metric="jaccard" if X is SETS else "hellinger", hasher=hasher, K=4, L=32).fit(
            X
        )
    with warnings.catch_warnings(action="error"):
        make_pipeline(type(hasher)(random_state=0), search).fit(X).score(X[:50])


@pytest.mark.parametrize("is_grown", [False, True])
@pytest.mark.parametrize("queries", [SETS[500:], None])
def test_more_tables_find_more_and_the_fallback_explains_the_rest(queries, is_grown):
    stats = []
    for L in (1, 16, 64, 256):
        index = LSHNeighbors(10, K=4, L=L, random_state=0)
        index.fit(SETS[:400]).partial_fit(SETS[400:500]) if is_grown else index.fit(SETS[:500])
        stats.append(index.search_stats(queries))
        if queries is not None:
            equal = index.hasher_.transform(queries)[:, None] == index.hasher_.transform(SETS[:500])
            meet = equal.reshape(100, 500, L, 4).all(axis=3).any(axis=2)
            nearest = np.argsort(cdist(queries, SETS[:500], "jaccard"))[:, :10]
            assert stats[-1].fallback == pytest.approx(np.mean(meet.sum(axis=1) < 10))
            assert stats[-1].table_recall == pytest.approx(
                np.take_along_axis(meet, nearest, 1).mean(), abs=0.03
            )
    assert (np.diff([each.table_recall for each in stats]) > 0).all()
    assert stats[0].recall == stats[0].fallback == 1 > stats[-1].recall


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix])
def test_the_krein_distance_of_the_features_is_the_loss(layout):
    counts = layout(
        np.random.default_rng(0).poisson(np.geomspace(0.1, 300, 200)[:, None], (200, 5))
    )
    features = KreinMILTransformer(encode="features", tol=1e-6)
    found = features.fit_transform(counts)
    assert sparse.issparse(found) == sparse.issparse(counts)
    assert (found != features.transform(counts)).sum() == 0
    assert found.shape[1] == len(features.get_feature_names_out())
    assert_allclose(
        pairwise_distances(found, metric="krein"),
        pairwise_distances(counts, metric="mil"),
        atol=1e-7,
    )


def test_krein_bits_in_a_pipeline_are_loud():
    with pytest.warns(UserWarning, match="encode='features'"):
        make_pipeline(KreinMILTransformer(), LSHNeighbors(metric="hamming")).fit(COUNTS)
    with warnings.catch_warnings(action="error"):
        KreinMILTransformer().fit_transform(COUNTS)


@pytest.mark.parametrize("kind", [LSHNeighbors, LSHNeighborsClassifier, Deduplicator])
def test_a_grid_over_the_default_hasher_says_which_to_pass(kind):
    with pytest.raises(ValueError, match=r"Pass hasher=SparseHashTransformer\(\)"):
        GridSearchCV(kind(), {"hasher__gamma": [0.1]}, scoring=lambda *_: 0, cv=2).fit(SETS, LABELS)
    assert kind().set_params(hasher=SparseHashTransformer(), hasher__gamma=0.1).hasher.gamma == 0.1
