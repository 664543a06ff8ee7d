"""Jensen-Shannon neighbours"""

from functools import partial

import faiss
import lorann
import numpy as np
from scipy.spatial.distance import cdist

from benchmarks import datasets
from benchmarks.harness import Trial, fastest, knn_recall, timed
from sklearn_lsh import LSHNeighbors
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import DenseRows
from sklearn_lsh.metrics._divergences import JensenShannon

K, RECALL, N_JUDGED = 20, 0.95, 1000
PROBES = (2, 3, 4, 5, 6, 7, 8, 10, 12, 16)

best_of_two = partial(timed, repeats=2, warm_up=False)


def search(**settings):
    return LSHNeighbors(K, metric="jensenshannon", random_state=0, **settings)


def build_lorann(X, n_clusters):
    roots = np.sqrt(X, dtype=np.float32)
    index = lorann.LorannIndex(roots, n_clusters, 128, rank=32, train_size=1)
    index.build(n_threads=1)

    def ask(Q, n_probes, width, n_reranked, borrowed=roots):
        return index.search(Q, width, n_probes, n_reranked, n_threads=1)

    return ask


def build_faiss(X, name):
    roots, index = np.sqrt(X, dtype=np.float32), faiss.index_factory(X.shape[1], name)
    faiss.extract_index_ivf(index).cp.min_points_per_centroid = 1
    index.train(roots[:3000])
    index.add(roots)

    def ask(Q, n_probes, width):
        faiss.extract_index_ivf(index).nprobe = n_probes
        return index.search(Q, width)[1]

    return ask


#: For each peer: its package, its indexes, and its searches, which start with the candidates that
#: it gives. Wider sweeps, with HNSW and scalar and product quantisers, found nothing faster.
PEERS = {
    "LoRANN": (
        "lorann",
        {
            f"{n} clusters, 128 dimensions, rank 32": partial(build_lorann, n_clusters=n)
            for n in (64, 128)
        },
        {"24 of 120 reranked": (24, 120), "22 of 200 reranked": (22, 200)},
    ),
    "faiss": (
        "faiss-cpu",
        {"PCA128,IVF256,Flat": partial(build_faiss, name="PCA128,IVF256,Flat")},
        {"38": (38,), "45": (45,)},
    ),
}


def sweep(X, Q, true, indexes, searches):
    metric = JensenShannon()
    points, queries = metric.prepare(DenseRows(X)), metric.prepare(DenseRows(Q))

    def answer(ask, setting, n_probes, n):
        found = ask(np.sqrt(Q[:n], dtype=np.float32), n_probes, *setting).astype(np.int64)
        pairs = Pairs(np.arange(n + 1) * setting[0], np.maximum(found, 0).ravel())
        distances = metric.distances(queries[0:n], points, pairs).reshape(found.shape)
        return np.sort(np.where(found < 0, np.inf, distances))[:, :K]

    for index, build in indexes.items():
        built = best_of_two(partial(build, X))
        for name, setting in searches.items():
            ask = partial(answer, built.result, setting)
            enough = (n for n in PROBES if knn_recall(ask(n, N_JUDGED), true) >= RECALL)
            found = best_of_two(partial(ask, n_probes := next(enough, PROBES[-1]), len(Q)))
            recall = knn_recall(found.result[:N_JUDGED], true)
            described = f"{index}, {n_probes} probes, and as candidates {name}"
            yield Trial(built.seconds + found.seconds, recall, described)


def run(report):
    X, Q = datasets.fashion_mnist()
    X, Q = X[: report.size(None, quick=6000)], Q[: report.size(None, quick=1000)]
    search(algorithm="sketch").fit(X[:3000]).kneighbors(Q[:500])
    exact = search(recall=1.0).fit(X)
    truth = timed(lambda: exact.kneighbors(Q[:N_JUDGED])[0], repeats=1)

    fit = best_of_two(lambda: search().fit(X))
    query = best_of_two(lambda: fit.result.kneighbors(Q)[0])
    recall = knn_recall(query.result[:N_JUDGED], truth.result)
    for peer, (package, *settings) in PEERS.items():
        best = fastest(trials := list(sweep(X, Q, truth.result, *settings)), RECALL)
        report.versus(
            f"Jensen-Shannon neighbours of {len(X):,} images",
            peer,
            ours=fit.seconds + query.seconds,
            theirs=best.seconds,
            recalls=(recall, best.recall),
            at_least=1,
            caveat="" if best.recall >= RECALL else f"{peer} does not reach recall {RECALL}.",
            method=f"Fit to Fashion-MNIST, with each image scaled to sum 1, and {K} neighbours for "
            f"{len(Q):,} queries. {report.named(package)} searches the square roots, and our "
            f"Jensen-Shannon kernel ranks its candidates. It has {best.setting}.",
        )
        report.table(peer, ["Seconds", "Recall", "Setting"], trials, manual=False)
    report.value("Recall", recall, at_least=RECALL, manual=False)
    report.value("Rows verified for each query", fit.result.search_stats(Q[:200]).candidates)
    scipy = timed(lambda: cdist(Q[:5], X, "jensenshannon"), repeats=1, warm_up=False)
    report.versus(
        "One exact query",
        "SciPy's cdist",
        ours=truth.seconds / N_JUDGED,
        theirs=scipy.seconds / len(scipy.result),
        recalls=(1, 1),
        exact=True,
        at_least=200,
        headline=False,
    )
    growth(report)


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
