"""Each hasher, tuned by GridSearchCV together with K and L."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from benchmarks.harness import knn_recall
from sklearn_lsh import (
    HellingerLSH,
    KreinMILTransformer,
    LSHNeighbors,
    MinHashTransformer,
    SetSimilarityLSH,
    SparseHashTransformer,
)
from tests.joint_counts import textbook_losses

RNG = np.random.default_rng(1)
FAMILY = RNG.integers(30, size=900)
SETS = (RNG.random((30, 300)) < 0.1)[FAMILY] ^ (RNG.random((900, 300)) < 0.02)
COUNTS = RNG.multinomial(200, RNG.dirichlet(np.full(20, 0.3), 30)[FAMILY])
ROGERS = SetSimilarityLSH(similarity="rogerstanimoto")


@pytest.mark.parametrize(
    ("X", "metric", "hasher", "K", "L", "own"),
    [
        (SETS, "jaccard", SparseHashTransformer(), [8, 16], [2, 64], {"gamma": [0.002, 0.02]}),
        (SETS, "jaccard", MinHashTransformer(), [2, 8], [2, 32], {"n_bits": [1, None]}),
        (SETS, "rogerstanimoto", ROGERS, [8, 24], [1, 32], {"n_bits": [1, None]}),
        (COUNTS, "jensenshannon", HellingerLSH(), [3, 8], [2, 16], {"bucket_width": [0.2, 1.0]}),
        (COUNTS, "mil", KreinMILTransformer(), [2, 5], [4, 32], {"tol": [1e-3, 1e-1]}),
    ],
    ids=["SparseHash", "MinHash", "SetSimilarity", "Hellinger", "Krein"],
)
def test_the_elected_setting_reaches_its_recall_on_new_rows(X, metric, hasher, K, L, own):
    index = LSHNeighbors(5, metric=metric, hasher=hasher, recall=0.9, random_state=0)
    grid = {"K": K, "L": L, **{f"hasher__{name}": values for name, values in own.items()}}
    search = GridSearchCV(index, grid, cv=2, error_score="raise").fit(X[:600])
    best, scores = search.best_estimator_, search.cv_results_["mean_test_score"]
    assert scores.min() < 0 < scores.max()
    assert (search.best_params_["K"], search.best_params_["L"]) == (best.K_, best.L_)
    for name in own:
        assert getattr(best.hasher_, name) == search.best_params_[f"hasher__{name}"]
    new, old = X[600:], X[:600]
    true = textbook_losses(new, old) if metric == "mil" else cdist(new, old, metric)
    found = np.take_along_axis(true, best.kneighbors(new)[1], axis=1)
    assert knn_recall(found, np.sort(true)[:, :5]) >= 0.9


def test_a_pipeline_of_codes_is_tuned_and_queried():
    steps = [
        ("hash", MinHashTransformer(64, random_state=0)),
        ("lsh", LSHNeighbors(5, metric="hamming", recall=0.9, random_state=0)),
    ]
    grid = {"hash__n_bits": [1, 8], "lsh__K": [2, 8], "lsh__L": [1, 32]}
    pipe = GridSearchCV(Pipeline(steps), grid, cv=2).fit(SETS[:600]).best_estimator_
    old, new = (pipe[:-1].transform(rows) for rows in (SETS[:600], SETS[600:]))
    assert (
        knn_recall(pipe[-1].kneighbors(new)[0], np.sort(cdist(new, old, "hamming"))[:, :5]) >= 0.9
    )
