"""The Jaccard neighbour graph"""

from functools import partial
from typing import NamedTuple

import numpy as np
from pynndescent import NNDescent
from scipy import sparse
from sklearn.preprocessing import normalize
from sparse_dot_topn import sp_matmul_topn
from usearch.index import Index

from benchmarks import datasets
from benchmarks.exact_sets import compact, distances_to, nearest_distances
from benchmarks.harness import Report, Timing, knn_recall, timed
from sklearn_lsh import LSHNeighbors

K, RECALL = 10, 0.95
#: A peer that has taken this long without reaching the recall is tried no further.
PATIENCE = 30


class Outcome(NamedTuple):
    seconds: float
    recall: float
    setting: str


class Judge:
    """Measures the recall of a graph on 1,000 of its rows."""

    def __init__(self, X: sparse.csr_matrix) -> None:
        self.X = X
        self.sample = np.random.default_rng(0).permutation(X.shape[0])[:1000]
        self.true = nearest_distances(X[self.sample], X, K + 1)[:, 1:]

    def recall(self, found: np.ndarray) -> float:
        """Rate the best K that are listed for each sampled row, the row itself left out."""
        found = np.where(found == self.sample[:, None], -1, found.astype(np.int64))
        distances = np.sort(distances_to(self.X[self.sample], self.X, found))
        return knn_recall(distances[:, :K], self.true)


def steadily(job) -> Timing:
    """Time a warm job once if it is long, and several times if it is short."""
    first = timed(job, repeats=1, warm_up=False)
    repeats = min(int(4 / first.seconds), 15)
    return timed(job, repeats=repeats, warm_up=False) if repeats > 1 else first


def our_graph(X: sparse.csr_matrix, algorithm: str) -> tuple[LSHNeighbors, np.ndarray]:
    index = LSHNeighbors(K, recall=RECALL, algorithm=algorithm, random_state=0).fit(X)
    return index, index.kneighbors(return_distance=False)


def ours(judge: Judge, algorithm: str) -> Outcome:
    our_graph(judge.X[:1000], algorithm)
    seconds, (index, found), _ = steadily(partial(our_graph, judge.X, algorithm))
    return Outcome(seconds, judge.recall(found[judge.sample]), index.algorithm_)


def usearch(judge: Judge) -> Outcome:
    bits = np.packbits(judge.X.astype(bool).toarray(), axis=1)
    index = Index(
        ndim=8 * bits.shape[1], metric="tanimoto", dtype="b1", connectivity=16, expansion_add=48
    )
    build = timed(lambda: index.add(None, bits, threads=1), repeats=1, warm_up=False)
    for expansion in (12, 16, 20, 24, 32, 40, 48, 64, 96, 128, 256):
        index.expansion_search = expansion
        recall = judge.recall(index.search(bits[judge.sample], K + 1, threads=1).keys)
        if recall >= RECALL:
            break
    search = timed(lambda: index.search(bits, K + 1, threads=1), repeats=1, warm_up=False)
    setting = f"connectivity 16, expansion_add 48, expansion_search {expansion}"
    return Outcome(build.seconds + search.seconds, recall, setting)


def pynndescent(judge: Judge) -> Outcome:
    """On sparse rows, which even for the molecules is faster than its ``bit_jaccard``."""

    def graph(rows, n_neighbors: int) -> np.ndarray:
        options = {"metric": "jaccard", "n_neighbors": n_neighbors, "random_state": 0, "n_jobs": 1}
        return NNDescent(rows, **options).neighbor_graph[0]

    graph(judge.X[:1000], K + 1)
    for n_neighbors in (15, 20, 30, 45):
        seconds, found, _ = timed(partial(graph, judge.X, n_neighbors), repeats=1, warm_up=False)
        recall = judge.recall(found[judge.sample, : K + 1])
        if recall >= RECALL or seconds > PATIENCE:
            break
    return Outcome(seconds, recall, f"sparse rows, n_neighbors {n_neighbors}")


def sparse_dot_topn(judge: Judge) -> Outcome:
    """It has no Jaccard, so it lists the best by cosine. Ranking those is not even timed."""
    unit = normalize(judge.X)
    by_column = unit.T.tocsr()
    for top_n in (K + 1, 20, 30, 50, 70, 100, 150, 200, 300):
        best = sp_matmul_topn(unit[judge.sample], by_column, top_n, n_threads=1)
        found = np.full((len(judge.sample), top_n), -1)
        found[np.arange(top_n) < np.diff(best.indptr)[:, None]] = best.indices
        if (recall := judge.recall(found)) >= RECALL:
            break
    job = partial(sp_matmul_topn, unit, by_column, top_n, n_threads=1)
    return Outcome(timed(job, repeats=1, warm_up=False).seconds, recall, f"cosine, top_n {top_n}")


def choices(report: Report, name: str, judge: Judge, table: list) -> Outcome:
    """Hold the automatic plan against the explicit ones, and give its outcome."""
    outcomes = {each: ours(judge, each) for each in ("auto", "exact", "sketch", "tables")}
    table += [[name, f"ours, {algorithm}", *outcome] for algorithm, outcome in outcomes.items()]
    auto = outcomes.pop("auto")
    best = min(outcomes.values())
    label = f"Time of auto over the best explicit algorithm: {name}"
    report.ratio(label, auto.seconds, best.seconds, at_most=1.3)
    return auto


def run(report: Report) -> None:
    table, judges, auto = [], {}, {}
    for name, X in [("molecules", datasets.molecules()), ("baskets", datasets.baskets())]:
        X = compact(X[: report.size(None, quick=4000)])
        judges[name] = Judge(X)
        auto[name] = choices(report, name, judges[name], table)
        report.value(f"Recall: {name}", auto[name].recall, at_least=RECALL)
        choices(report, f"1,000 {name}", Judge(X[judges[name].sample]), table)

    def compare(name: str, peers: dict[str, Outcome], target: float) -> None:
        table.extend([name, report.named(peer), *outcome] for peer, outcome in peers.items())
        label = f"Speed over {' or '.join(peers)}: {name}"
        report.ratio(label, min(peers.values()).seconds, auto[name].seconds, at_least=target)

    molecules, baskets = judges.values()
    compare("molecules", {"usearch": usearch(molecules)}, 3)
    compare("molecules", {"pynndescent": pynndescent(molecules)}, 8)
    peers = {
        "pynndescent": pynndescent(baskets),
        "sparse_dot_topn": sparse_dot_topn(baskets),
    }
    compare("baskets", peers, 3)
    report.text(
        f"Fit and query for the {K} neighbours of each of {molecules.X.shape[0]:,} molecules and "
        f"{baskets.X.shape[0]:,} baskets. Each peer has the cheapest of its settings that reaches "
        f"recall {RECALL} on 1,000 of the rows; if none does, its time is a lower bound. Of two "
        "peers the faster counts. sparse_dot_topn has no Jaccard, so it lists candidates by "
        "cosine, and ranking those is not timed."
    )
    report.table("All runs", ["Data", "Search", "Seconds", "Recall", "Setting"], sorted(table))
