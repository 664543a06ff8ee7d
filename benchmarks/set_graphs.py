"""The Jaccard graph of baskets"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse
from sklearn.preprocessing import normalize
from sp_matmul_rs import sp_matmul_topn
from usearch.index import Index

from benchmarks import datasets
from benchmarks.exact_sets import compact, distances_to, nearest_distances
from benchmarks.harness import Report, Trial, knn_recall, timed
from sklearn_lsh import LSHNeighbors

K, RECALL = 10, 0.95
#: A peer whose rows are independent queries is timed on one row in so many.
STEP = 10
#: usearch's graphs as (connectivity, expansion_add), and its values of expansion_search.
GRAPHS = ((8, 32), (12, 24), (16, 16), (16, 48))
EXPANSIONS = (12, 16, 20, 24, 32, 40, 48, 64, 96, 128, 192, 256)

once = partial(timed, repeats=1, warm_up=False)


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


def usearch(judge: Judge, graphs=GRAPHS) -> Iterator[Trial]:
    bits = np.packbits(judge.X.astype(bool).toarray(), axis=1)
    for connectivity, expansion_add in graphs:
        shape = {"connectivity": connectivity, "expansion_add": expansion_add}
        index = Index(ndim=8 * bits.shape[1], metric="tanimoto", dtype="b1", **shape)
        build = once(partial(index.add, None, bits, threads=1))
        for expansion in EXPANSIONS:
            index.expansion_search = expansion
            recall = judge.recall(index.search(bits[judge.sample], K + 1, threads=1).keys)
            if recall >= RECALL:
                break
        search = once(partial(index.search, bits[::STEP].copy(), K + 1, threads=1))
        setting = f"connectivity {connectivity}, expansion_add {expansion_add} and "
        setting += f"expansion_search {expansion}. Its queries are scaled from one in {STEP}"
        yield Trial(build.seconds + STEP * search.seconds, recall, setting)


def best_by_cosine(judge: Judge) -> Trial:
    """A sparse product has no Jaccard, so it lists candidates. Ranking those is not timed."""
    unit = normalize(judge.X)
    product = partial(sp_matmul_topn, B=unit.T.tocsr(), n_threads=1)
    for top_n in (150, 200, 250, 300, 400):
        best = product(unit[judge.sample], top_n=top_n)
        found = np.full((len(judge.sample), top_n), -1)
        found[np.arange(top_n) < np.diff(best.indptr)[:, None]] = best.indices
        if (recall := judge.recall(found)) >= RECALL:
            break
    return Trial(STEP * once(partial(product, unit[::STEP], top_n=top_n)).seconds, recall, top_n)


def run(report: Report) -> None:
    judge = Judge(compact(datasets.baskets()[: report.size(None, quick=4000)]))
    index = LSHNeighbors(K, recall=RECALL, random_state=0)
    ours = timed(lambda: index.fit(judge.X).kneighbors(return_distance=False), repeats=1)
    recall, peer = judge.recall(ours.result[judge.sample]), best_by_cosine(judge)
    report.versus(
        f"Jaccard graph of {judge.X.shape[0]:,} baskets",
        "sp_matmul_rs",
        ours=ours.seconds,
        theirs=peer.seconds,
        recalls=(recall, peer.recall),
        exact=index.algorithm_ == "exact" and recall == 1,
        at_least=3,
        method=f"Fit, and the {K} neighbours of each row; recall is measured on 1,000 rows. "
        f"{report.named('sp_matmul_rs')} has top_n {peer.setting}, by cosine. Its time is scaled "
        f"from one row in {STEP}, and leaves out ranking those candidates by Jaccard.",
        headline=False,
    )
