"""Jensen-Shannon neighbours"""

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks import datasets
from benchmarks.harness import knn_recall, peak_memory, timed
from sklearn_lsh import LSHNeighbors
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import DenseRows
from sklearn_lsh.metrics._divergences import JensenShannon

K = 20
#: The peer's graphs as (M, efConstruction), and its searches as (efSearch, candidates).
GRAPHS = ((8, 20), (12, 16))
SEARCHES = ((30, 30), (40, 30), (50, 30), (60, 30), (80, 30), (120, 40), (240, 40))


def search(**settings):
    return LSHNeighbors(K, metric="jensenshannon", random_state=0, **settings)


def run(report):
    X, Q = datasets.fashion_mnist()
    X, Q = X[: report.size(None, quick=6000)], Q[: report.size(None, quick=1000)]
    search(algorithm="sketch").fit(X[:2000]).kneighbors(Q[:500])

    exact = search(recall=1.0).fit(X)
    truth = timed(lambda: exact.kneighbors(Q[:2000])[0], repeats=1, warm_up=False)
    scipy = timed(lambda: cdist(Q[:3], X, "jensenshannon"), repeats=1, warm_up=False)

    fit = timed(lambda: search().fit(X), warm_up=False)
    query = timed(lambda: fit.result.kneighbors(Q)[0], warm_up=False)
    recall = knn_recall(query.result[: len(truth.result)], truth.result)
    build, walk, rerank, setting = best_faiss(X, Q, truth.result)
    report.ratio(
        "Fashion-MNIST, fit and queries: speed over faiss",
        build + walk + rerank,
        fit.seconds + query.seconds,
        at_least=3,
        method=f"{len(X):,} images scaled to sum 1, {len(Q):,} queries, {K} neighbours. We ask "
        f"for recall 0.95 and measure {recall:.3f}. {report.named('faiss-cpu')} searches an HNSW "
        f"graph of the square roots, at the fastest of several settings that reach 0.95 "
        f"({setting}). Its candidates are ranked by our Jensen-Shannon kernel.",
    )
    report.ratio("Queries alone: speed over faiss", walk + rerank, query.seconds, at_least=1)
    report.ratio("The same, with faiss's ranking left out", walk, query.seconds)
    report.ratio(
        "Exact search: speed over SciPy's cdist",
        1000 * scipy.seconds / 3,
        1000 * truth.seconds / len(truth.result),
        unit="ms a query",
        at_least=200,
    )
    peak, _ = peak_memory(lambda: search().fit(X).kneighbors(Q))
    report.ratio("Peak memory beyond the input", peak / 1e6, X.nbytes / 1e6, unit="MB", at_most=1.5)
    growth(report)


def best_faiss(X, Q, truth):
    """Give the times to build, search and rank, and the setting, of the fastest in all."""
    import faiss

    metric, results = JensenShannon(), []
    points, queries = metric.prepare(DenseRows(X)), metric.prepare(DenseRows(Q))

    def build(M, construction):
        index = faiss.IndexHNSWFlat(X.shape[1], M)
        index.hnsw.efConstruction = construction
        index.add(np.sqrt(X, dtype=np.float32))
        return index

    def walk(index, n_queries, width):
        return index.search(np.sqrt(Q[:n_queries], dtype=np.float32), width)[1]

    def rank(found):
        pairs = Pairs(np.arange(len(found) + 1) * found.shape[1], np.maximum(found, 0).ravel())
        distances = metric.distances(queries[0 : len(found)], points, pairs).reshape(found.shape)
        return np.sort(np.where(found < 0, np.inf, distances))[:, :K]

    def measure(M, construction):
        built = timed(lambda: build(M, construction), repeats=2, warm_up=False)
        for breadth, width in SEARCHES:
            built.result.hnsw.efSearch = breadth
            if (recall := knn_recall(rank(walk(built.result, len(truth), width)), truth)) >= 0.95:
                break
        else:
            return
        walked = timed(lambda: walk(built.result, len(Q), width), warm_up=False)
        ranked = timed(lambda: rank(walked.result), warm_up=False)
        setting = f"M {M}, efConstruction {construction}, efSearch {breadth}, {width} candidates"
        results.append((built.seconds, walked.seconds, ranked.seconds, f"{setting}: {recall:.3f}"))

    for graph in GRAPHS:
        measure(*graph)
    return min(results, key=lambda result: sum(result[:3]))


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
