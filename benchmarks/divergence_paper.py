"""The experiments of the f-divergence paper"""

import numpy as np
from matplotlib.figure import Figure

from benchmarks import datasets
from benchmarks.harness import knn_recall, timed
from sklearn_lsh import LSHNeighbors
from sklearn_lsh.metrics import pairwise_distances
from sklearn_lsh.theory import gjs_bounds

WEIGHTS = {"1/2": 1 / 2, "1/3": 1 / 3, "1/10": 1 / 10}
RECALLS = (0.8, 0.95, 0.99)


def run(report):
    X, Q = datasets.fashion_mnist()
    X = X[: report.size(None, quick=3000)]
    bounds(report, datasets.reuters_topics())
    precision_and_speed(report, X, Q[: report.size(100, quick=20)])


def bounds(report, topics):
    sample = topics[np.random.default_rng(0).choice(len(topics), 100, replace=False)]
    squared = pairwise_distances(sample, metric="hellinger") ** 2
    figure, rows, differ = Figure((10, 3), layout="constrained"), [], squared > 1e-12
    for axes, (label, weight) in zip(figure.subplots(1, 3), WEIGHTS.items(), strict=True):
        divergences = pairwise_distances(sample, metric="gjs", weight=weight)[differ]
        ratios, (lower, upper) = divergences / squared[differ], gjs_bounds(weight)
        rows.append([label, lower, ratios.min(), ratios.max(), upper])
        axes.plot(squared[differ], divergences, ".", markersize=1)
        axes.plot([1, 0, 1], [lower, 0, upper], "k--", linewidth=1)
        axes.set(title=f"λ = {label}", xlabel="Squared Hellinger distance", ylabel="GJS")
    header = ["λ", "L(λ)", "Least seen", "Greatest seen", "U(λ)"]
    report.table("GJS over the squared Hellinger distance", header, rows)
    report.figure(
        "bounds", figure, "100 Reuters articles as mixtures of 10 topics, and the bounds."
    )


def precision_and_speed(report, X, Q):
    figure = Figure((10, 3.6), layout="constrained")
    by_weight, by_K = figure.subplots(1, 2, sharey=True)

    def tables(K):
        return [{"K": K, "L": L} for L in (20, 30, 40)]

    for label, weight in WEIGHTS.items():
        line = measurer(X, Q, weight)
        by_weight.plot(*(first := line(tables(3))), "o-", markersize=4, label=f"λ = {label}")
        if weight == 1 / 2:
            for K in range(3, 7):
                points = first if K == 3 else line(tables(K))
                by_K.plot(*points, "o-", markersize=4, label=f"K = {K}")
            planned = line([{"recall": recall} for recall in RECALLS])
            by_K.plot(*planned, "s-", markersize=4, label="Automatic plan")
            by_K.plot(*line([{"recall": 1.0}]), "k*", label="Exact search")
    by_weight.set(title="K = 3", ylabel="Speed-up over brute force")
    by_K.set(title="λ = 1/2")
    for axes in figure.axes:
        axes.set(xlabel="Precision", yscale="log")
        axes.legend(fontsize="small")
    report.figure(
        "precision",
        figure,
        f"20 neighbours of {len(Q)} Fashion-MNIST images, as in Figures 3 and 4 of the paper. Each "
        "line joins L = 20, 30 and 40 tables, at the automatic bucket width. Brute force takes "
        "every divergence with our kernel, and is slower than our exact search, which a bound "
        "prunes.",
    )


def measurer(X, Q, weight):
    """Give a function from some settings to their precisions and their speed-ups."""
    brute = timed(lambda: pairwise_distances(Q[:20], X, "gjs", weight=weight), repeats=1)

    def fitted(**settings):
        search = LSHNeighbors(20, metric="gjs", metric_params={"weight": weight}, random_state=0)
        return search.set_params(**settings).fit(X)

    truth = fitted(recall=1.0).kneighbors(Q)[0]

    def measure(settings):
        search = fitted(**settings)
        found = timed(
            lambda: search.kneighbors(Q)[0], repeats=1, warm_up=lambda: search.kneighbors(Q[:2])
        )
        return knn_recall(found.result, truth), brute.seconds / 20 / (found.seconds / len(Q))

    return lambda line: list(zip(*map(measure, line), strict=True))
