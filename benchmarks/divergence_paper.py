"""Recall on distributions, and the f-divergence paper's experiments"""

from functools import cache

import numpy as np
from matplotlib.figure import Figure
from sklearn.decomposition import LatentDirichletAllocation
from sklearn.feature_extraction.text import CountVectorizer

from benchmarks import datasets
from benchmarks.harness import knn_recall, timed
from sklearn_lsh import LSHNeighbors
from sklearn_lsh.metrics import pairwise_distances
from sklearn_lsh.theory import gjs_bounds

WEIGHTS = {"1/2": 1 / 2, "1/3": 1 / 3, "1/10": 1 / 10}
RECALLS = (0.8, 0.95, 0.99)


@cache
def reuters_counts(n_documents):
    return CountVectorizer().fit_transform(datasets.reuters()[0][:n_documents])


@cache
def reuters_topics(n_documents):
    words = CountVectorizer(stop_words="english", min_df=5)
    counts = words.fit_transform(datasets.reuters()[0][:n_documents])
    model = LatentDirichletAllocation(10, max_iter=5, random_state=0).fit(counts[::6])
    return model.transform(counts)


def run(report):
    n_documents = report.size(None, quick=3000)
    X, Q = datasets.fashion_mnist()
    X = X[: report.size(None, quick=3000)]
    recalls(report, (X, Q[:1000]), reuters_topics(n_documents), reuters_counts(n_documents))
    bounds(report, reuters_topics(n_documents))
    precision_and_speed(report, X, Q[: report.size(100, quick=20)])


def held_out(X):
    order = np.random.default_rng(0).permutation(X.shape[0])
    return X[order[1000:]], X[order[:1000]]


def recalls(report, images, topics, counts):
    sets = {
        "Fashion-MNIST": images,
        "Reuters topic mixtures": held_out(topics),
        "Reuters word counts": held_out(counts),
    }
    rows, margin = [], np.inf
    for name, (X, Q) in sets.items():
        truth, _ = LSHNeighbors(20, metric="jensenshannon", recall=1.0).fit(X).kneighbors(Q)
        for algorithm in ("auto", "sketch", "tables"):
            rows.append([name, algorithm])
            for recall in RECALLS:
                search = LSHNeighbors(20, metric="jensenshannon", recall=recall, random_state=0)
                distances, _ = search.set_params(algorithm=algorithm).fit(X).kneighbors(Q)
                found = knn_recall(distances, truth)
                margin = min(margin, found - recall)
                plan = f" ({search.algorithm_})" if algorithm == "auto" else ""
                rows[-1].append(f"{found:.3f}{plan}")
    report.value(
        "Least measured recall minus the requested",
        margin,
        at_least=-0.02,
        method="Jensen-Shannon, 20 neighbours of 1,000 held-out rows.",
    )
    report.table("Measured recall", ["Data", "algorithm", *map(str, RECALLS)], rows)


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
    figure = Figure((10, 3.4), layout="constrained")
    for axes, (label, weight) in zip(
        figure.subplots(1, 3, sharey=True), WEIGHTS.items(), strict=True
    ):
        plot_weight(axes, X, Q, weight)
        axes.set(title=f"λ = {label}", xlabel="Precision", yscale="log")
    figure.axes[0].set_ylabel("Speed-up over brute force")
    figure.axes[0].legend(fontsize="small")
    report.figure(
        "precision",
        figure,
        f"20 neighbours of {len(Q)} Fashion-MNIST images. Each line joins L = 20, 30 and 40 "
        "tables, at the automatic bucket width. Brute force takes every divergence with our "
        "kernel, and is slower than our exact search, which a bound prunes.",
    )


def plot_weight(axes, X, Q, weight):
    brute = timed(lambda: pairwise_distances(Q[:4], X, "gjs", weight=weight), repeats=1)

    def measure(**settings):
        search = LSHNeighbors(20, metric="gjs", metric_params={"weight": weight}, random_state=0)
        search.set_params(**settings).fit(X).kneighbors(Q[:2])
        found = timed(lambda: search.kneighbors(Q)[0], repeats=1, warm_up=False)
        return found.result, brute.seconds / 4 / (found.seconds / len(Q))

    truth, speed = measure(recall=1.0)
    lines = {f"K = {K}": [{"K": K, "L": L} for L in (20, 30, 40)] for K in range(3, 7)}
    lines["Automatic plan"] = [{"recall": recall} for recall in RECALLS]
    for label, line in lines.items():
        points = [(knn_recall(d, truth), s) for d, s in (measure(**each) for each in line)]
        axes.plot(*zip(*points, strict=True), "o-", markersize=4, label=label)
    axes.plot(1, speed, "k*", label="Exact search")
