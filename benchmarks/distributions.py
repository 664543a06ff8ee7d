"""Jensen-Shannon neighbours, against faiss"""

from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks import datasets
from benchmarks.harness import Trial, fastest, knn_recall, peak_memory, timed
from sklearn_lsh import LSHNeighbors
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import DenseRows
from sklearn_lsh.metrics._divergences import JensenShannon

K, RECALL, REPEATS = 20, 0.95, 2
#: The peer's indexes, each with efConstruction if it is a graph, or else its rows to train on.
INDEXES = (
    ("HNSW8", 20),
    ("HNSW12", 16),
    ("IVF256,SQ8", 5000),
    ("IVF256,PQ196x4fs,RFlat", 3000),
    ("PCA128,IVF256,Flat", 3000),
    ("PCA64,IVF256,Flat", 3000),
)
#: Its values of nprobe, or tenths of efSearch, and the candidates that it gives.
BREADTHS = (3, 4, 5, 6, 7, 8, 10, 12, 16, 24)
WIDTHS = (24, 30, 45, 70)

once = partial(timed, repeats=1, warm_up=False)


def search(**settings):
    return LSHNeighbors(K, metric="jensenshannon", random_state=0, **settings)


def run(report):
    X, Q = datasets.fashion_mnist()
    X, Q = X[: report.size(None, quick=6000)], Q[: report.size(None, quick=1000)]
    search(algorithm="sketch").fit(X[:2000]).kneighbors(Q[:500])

    exact = search(recall=1.0).fit(X)
    truth = timed(
        lambda: exact.kneighbors(Q[:1000])[0], repeats=1, warm_up=lambda: exact.kneighbors(Q[:9])
    )
    scipy = once(lambda: cdist(Q[:5], X, "jensenshannon"))

    fit = timed(lambda: search().fit(X), repeats=REPEATS, warm_up=False)
    query = timed(lambda: fit.result.kneighbors(Q)[0], repeats=REPEATS, warm_up=False)
    recall = knn_recall(query.result[: len(truth.result)], truth.result)
    build, answer, best = best_faiss(report, X, Q, truth.result)
    both = {"recalls": (recall, best.recall), "exact": fit.result.algorithm_ == "exact"}
    report.versus(
        f"Jensen-Shannon neighbours of {len(X):,} images",
        "faiss",
        ours=fit.seconds + query.seconds,
        theirs=build + answer,
        at_least=3,
        method=f"Fit to Fashion-MNIST, with each image scaled to sum 1, and {K} neighbours for "
        f"{len(Q):,} queries. {report.named('faiss-cpu')} searches the square roots, and our "
        f"Jensen-Shannon kernel ranks its candidates. It has {describe(*best.setting)}.",
        **both,
    )
    times = {"ours": query.seconds, "theirs": answer}
    report.versus("Their queries alone", "faiss", **times, **both, at_least=1, headline=False)
    report.versus(
        "One exact query",
        "SciPy's cdist",
        ours=truth.seconds / len(truth.result),
        theirs=scipy.seconds / len(scipy.result),
        recalls=(1, 1),
        exact=True,
        at_least=200,
        headline=False,
    )
    peak, _ = peak_memory(lambda: search().fit(X).kneighbors(Q))
    report.ratio("Peak memory beyond the input", peak / 1e6, X.nbytes / 1e6, unit="MB", at_most=1.5)
    growth(report)


def describe(name: str, effort: int, breadth: int, width: int) -> str:
    if "HNSW" in name:
        return f"{name}, efConstruction {effort}, efSearch {10 * breadth}, {width} candidates"
    return f"{name} trained on {effort:,} rows, nprobe {breadth}, {width} candidates"


def build_faiss(X, name: str, effort: int):
    import faiss

    roots, index = np.sqrt(X, dtype=np.float32), faiss.index_factory(X.shape[1], name)
    if "HNSW" in name:
        index.hnsw.efConstruction = effort
    else:
        faiss.extract_index_ivf(index).cp.min_points_per_centroid = 1
        index.train(roots[:effort])
    if "RFlat" in name:
        index.k_factor = 2
    index.add(roots)
    return index


def best_faiss(report, X, Q, truth):
    """Give the times to build and to answer of the fastest setting, and its trial."""
    import faiss

    metric, n_judged = JensenShannon(), len(truth)
    points, queries = metric.prepare(DenseRows(X)), metric.prepare(DenseRows(Q))

    def answer(index, breadth, width, n_queries):
        if isinstance(index, faiss.IndexHNSW):
            index.hnsw.efSearch = 10 * breadth
        else:
            faiss.extract_index_ivf(index).nprobe = breadth
        found = index.search(np.sqrt(Q[:n_queries], dtype=np.float32), width)[1]
        pairs = Pairs(np.arange(n_queries + 1) * width, np.maximum(found, 0).ravel())
        distances = metric.distances(queries[0:n_queries], points, pairs).reshape(found.shape)
        return np.sort(np.where(found < 0, np.inf, distances))[:, :K]

    def sweep(name, effort):
        built = once(partial(build_faiss, X, name, effort))
        for width in WIDTHS:
            for breadth in reversed(BREADTHS):
                found = once(partial(answer, built.result, breadth, width, n_judged))
                recall = knn_recall(found.result, truth)
                seconds = built.seconds + found.seconds * len(Q) / n_judged
                yield Trial(seconds, recall, (name, effort, breadth, width))
                if recall < RECALL:
                    break

    trials = [fastest(sweep(*index), RECALL) for index in INDEXES]
    rows = [[describe(*trial.setting), *trial[:2]] for trial in trials]
    report.table("The best of each index", ["Setting", "Seconds", "Recall"], rows, manual=False)
    name, effort, breadth, width = (best := fastest(trials, RECALL)).setting
    built = timed(partial(build_faiss, X, name, effort), repeats=REPEATS, warm_up=False)
    job = partial(answer, built.result, breadth, width, len(Q))
    return built.seconds, timed(job, repeats=REPEATS, warm_up=False).seconds, best


def mixtures(n_rows, seed):
    """Draw mixtures of 16 topics over 128 bins."""
    topics = np.random.default_rng(0).dirichlet(np.full(128, 0.1), 16).astype(np.float32)
    shares = np.random.default_rng(seed).standard_gamma(0.3, (n_rows, 16), np.float32)
    return shares @ topics


def growth(report):
    Q, seconds, recalls = mixtures(report.size(10_000, quick=1000), 1), [], []
    sizes = report.size((100_000, 1_000_000), quick=(10_000, 100_000))
    for n_rows in sizes:
        fitted = search().fit(mixtures(n_rows, 2))
        seconds.append(timed(lambda f=fitted: f.kneighbors(Q), repeats=2, warm_up=False).seconds)
        recalls.append(fitted.search_stats(Q[:500]).recall)
    report.ratio(
        "Time of a query, at ten times the rows",
        *(1e6 * each / len(Q) for each in reversed(seconds)),
        unit="µs",
        at_most=4,
        method=f"{sizes[0]:,} and {sizes[1]:,} generated mixtures of 16 topics over 128 bins, at "
        f"measured recalls of {recalls[0]:.3f} and {recalls[1]:.3f}.",
    )
