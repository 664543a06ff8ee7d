"""Grid searches over K, L and gamma on the molecules"""

import csv

import numpy as np
from sklearn.model_selection import GridSearchCV, ShuffleSplit, StratifiedKFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline

from benchmarks import datasets
from benchmarks.harness import Report
from sklearn_lsh import LSHNeighbors, SparseHashTransformer

#: The rows of HIV.csv that have no fingerprint: each has an atom of impossible valence.
UNPARSED = [137, 987, 12882, 18293, 30784, 30785, 35728]
GAMMAS = [0.004, 0.02, 0.1]


def activities() -> np.ndarray:
    with datasets.locate("moleculenet_hiv", "HIV.csv").open() as file:
        return np.delete([int(row["HIV_active"]) for row in csv.DictReader(file)], UNPARSED)


def without_labels(report: Report, X) -> None:
    index = LSHNeighbors(10, hasher=SparseHashTransformer(), recall=0.9, random_state=0)
    grid = {"K": [8, 12], "L": [20, 60, 180], "hasher__gamma": GAMMAS}
    split = ShuffleSplit(1, test_size=150, random_state=0)
    search = GridSearchCV(index, grid, cv=split, refit=False).fit(X)
    train, test = next(split.split(X))
    results, rows = search.cv_results_, []
    for at in np.argsort(results["rank_test_score"], kind="stable")[[0, 1, 2, 3, 6, -1]]:
        setting = results["params"][at]
        stats = index.set_params(**setting).fit(X[train]).search_stats(X[test])
        figures = results["mean_test_score"][at], stats.recall, stats.work
        rows.append([results["rank_test_score"][at], *map(str, setting.values()), *figures])
    report.value(
        "Recall of the setting elected without labels",
        rows[0][-2],
        at_least=0.9,
        method=f"Ten neighbours among {len(train):,} molecules, with ``recall=0.9``. "
        f'``gamma="auto"`` would be {SparseHashTransformer().fit(X).gamma_:.3f}.',
    )
    header = ["Rank", "K", "L", "gamma", "Score", "Recall", "Work"]
    report.table(f"Without labels: some of the {len(results['params'])} settings", header, rows)


def with_labels(report: Report, X, y: np.ndarray) -> None:
    vote = ("knn", KNeighborsClassifier(10, metric="precomputed"))
    pipe = Pipeline(
        [
            ("hash", SparseHashTransformer(512, random_state=0)),
            ("lsh", LSHNeighbors(10, metric="hamming", random_state=0)),
            vote,
        ]
    )
    options = {"cv": StratifiedKFold(3, shuffle=True, random_state=0), "scoring": "roc_auc"}
    grid = {"hash__gamma": GAMMAS, "lsh__K": [8, 16], "lsh__L": [10, 40]}
    results = GridSearchCV(pipe, grid, refit=False, **options).fit(X, y).cv_results_
    exact = Pipeline([("lsh", LSHNeighbors(10, recall=1.0)), vote])
    report.ratio(
        "AUC elected with labels, over that of exact Jaccard neighbours",
        results["mean_test_score"].max(),
        GridSearchCV(exact, {}, refit=False, **options).fit(X, y).best_score_,
        unit="",
        method=f"Activity against HIV, for {y.sum():,} active and {(1 - y).sum():,} inactive "
        "molecules, from the ten nearest sketches of 512 bits.",
    )
    rows = [
        [*map(str, results["params"][at].values()), results["mean_test_score"][at]]
        for at in np.argsort(results["rank_test_score"], kind="stable")
    ]
    report.table("With labels, the best first", ["gamma", "K", "L", "AUC"], rows)


def run(report: Report) -> None:
    X, y, rng = datasets.molecules(), activities(), np.random.default_rng(0)
    without_labels(report, X[rng.permutation(len(y))[: report.size(5000, quick=2000)]])
    n_each = report.size(500, quick=200)
    chosen = np.concatenate([rng.choice(np.flatnonzero(y == c), n_each, False) for c in (0, 1)])
    with_labels(report, X[chosen], y[chosen])
