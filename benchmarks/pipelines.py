"""Tuning and searching codes, against the last release"""

import os
import time
from functools import partial

import numpy as np
from scipy.stats import spearmanr
from sklearn.model_selection import GridSearchCV, KFold

from benchmarks import datasets
from benchmarks.harness import CPU_TIME_VARIABLE, Report, in_turns, knn_recall, timed
from benchmarks.release import RELEASE, on_release
from sklearn_lsh import HellingerLSH, LSHNeighbors, MinHashTransformer, SparseHashTransformer

GRID = {"K": [8, 12, 16], "L": [20, 60, 180], "hasher__gamma": [0.004, 0.02, 0.1]}
TABLES = {"K": 2, "L": 64}
#: The release answers one query in so many, where all of them would take minutes.
SAMPLED = 20

once = partial(timed, repeats=1, warm_up=False)


def molecules(n_rows: int | None):
    X = datasets.molecules()
    return X[np.random.default_rng(0).permutation(X.shape[0])[:n_rows]]


def grid_search(n_rows: int, step: int) -> dict:
    """Score one query in ``step``, and scale the time of scoring to all of them."""
    X, scoring_times = molecules(n_rows), []
    index = LSHNeighbors(10, hasher=SparseHashTransformer(), recall=0.9, random_state=0)
    index.set_params(K=8, L=20).fit(X[:3000]).score(X[:100])

    clock = time.process_time if os.environ.get(CPU_TIME_VARIABLE) else time.perf_counter

    def score(fitted, queries):
        start, result = clock(), fitted.score(queries)
        scoring_times.append(clock() - start)
        return result

    folds = [(train, test[::step]) for train, test in KFold(3).split(X)]
    search = GridSearchCV(index, GRID, scoring=score, cv=folds, refit=False, error_score="raise")
    seconds = once(lambda: search.fit(X)).seconds + (step - 1) * sum(scoring_times)
    scores = search.cv_results_["mean_test_score"].tolist()
    return {"seconds": seconds, "elected": search.best_params_, "scores": scores}


def hamming_graph(n_rows: int | None, settings: dict, step: int) -> dict:
    """Build the graph, or with a ``step`` above 1 scale its time from a part of it."""
    codes = MinHashTransformer(128, random_state=0).fit_transform(molecules(n_rows))
    index = LSHNeighbors(10, metric="hamming", random_state=0, **settings)
    for algorithm in ("auto",) if settings else ("sketch", "auto"):
        index.set_params(algorithm=algorithm).fit(codes[:4000]).kneighbors(codes[:200])
    fit = once(lambda: index.fit(codes))
    graph = once(index.kneighbors if step == 1 else lambda: index.kneighbors(codes[::step], 11))
    found = graph.result[0][:: SAMPLED // step, -10:]
    return {"seconds": fit.seconds + step * graph.seconds, "distances": found.tolist()}


def released(n_tuned: int, n_rows: int | None) -> list[dict]:
    tables, planned = hamming_graph(n_rows, TABLES, SAMPLED), hamming_graph(n_rows, {}, 1)
    return [grid_search(n_tuned, SAMPLED), tables, planned]


def run(report: Report) -> None:
    n_tuned, n_rows = report.size(12_000, quick=3000), report.size(None, quick=6000)
    grid, tables, planned = on_release(released, n_tuned, n_rows)
    scaled = f"The release's time is scaled from one query in {SAMPLED}."

    whole, sampled = grid_search(n_tuned, 1), grid_search(n_tuned, SAMPLED)
    report.ratio(
        "Grid over K, L and gamma: speed over the release",
        grid["seconds"],
        whole["seconds"],
        at_least=10,
        method=f"27 settings and 3 folds on {n_tuned:,} molecules, for ten neighbours at "
        f"``recall=0.9``, against commit {RELEASE[:7]}. {scaled}",
    )
    report.value(
        "It elects the same setting (1 for yes)",
        int(sampled["elected"] == grid["elected"]),
        at_least=1,
        method=f"From the same queries: ``{sampled['elected']}`` now and ``{grid['elected']}`` "
        "then. The rank correlation of all the scores is "
        f"{spearmanr(sampled['scores'], grid['scores']).statistic:.3f}.",
    )

    truth = hamming_graph(n_rows, {"recall": 1.0}, SAMPLED)["distances"]
    for label, settings, then, target in (
        ("K=2, L=64", TABLES, tables, 8),
        ("auto", {}, planned, 2),
    ):
        now = hamming_graph(n_rows, settings, 1)
        recalls = [knn_recall(each["distances"], truth) for each in (now, then)]
        report.ratio(
            f"Hamming graph, {label}: speed over the release",
            then["seconds"],
            now["seconds"],
            at_least=target,
            method=f"Fit, and ten neighbours of each of {molecules(n_rows).shape[0]:,} molecules "
            f"by 128 MinHashes, at a recall of {recalls[0]:.3f} now and {recalls[1]:.3f} then. "
            + (scaled if settings else ""),
        )
    centered_simhash(report)


def centered_simhash(report: Report) -> None:
    X, Q = datasets.fashion_mnist()
    X, Q = X[: report.size(None, quick=20_000)], Q[: report.size(5000, quick=1000)]
    searches = [
        LSHNeighbors(10, metric="jensenshannon", hasher=hasher, random_state=0)
        for hasher in (None, HellingerLSH(algorithm="centered_simhash"))
    ]
    seconds = in_turns([lambda each=each: each.fit(X).kneighbors(Q) for each in searches], 1)
    recalls = [each.search_stats(Q[:300]).recall for each in searches]
    report.ratio(
        "Jensen-Shannon by centred SimHash: speed over the default",
        *seconds,
        at_least=0.9,
        method=f"Fit to {len(X):,} Fashion-MNIST images and {len(Q):,} queries, at a recall of "
        f"{recalls[1]:.3f} with the hasher named and {recalls[0]:.3f} without.",
    )
