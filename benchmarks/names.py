"""Names and texts by TF-IDF"""

from functools import partial

import numpy as np
from scipy import sparse
from sp_matmul_rs import sp_matmul_topn

from benchmarks import datasets
from benchmarks.harness import Report, Timing, knn_recall, pair_recall, timed
from sklearn_lsh import LSHNeighbors

K, RECALL, THRESHOLD = 10, 0.95, 0.8
#: Both sides are timed on about this many of the rows as queries, and scaled to all of them.
N_QUERIES = 8_000
#: sp_matmul_rs's ``chunk_cols``. None is its own choice, from the size of the cache.
CHUNKS = (None, 2**12, 2**14)
#: The peer's cosines are float32.
TOLERANCE = 1e-5

twice = partial(timed, repeats=2, warm_up=False)


class Race:
    """Times the search of one matrix for its own rows."""

    def __init__(self, report: Report, X: sparse.csr_matrix) -> None:
        self.report, self.X = report, X[: report.size(None, quick=5000)]
        self.n_rows = self.X.shape[0]
        self.queries = self.X[:: max(self.n_rows // N_QUERIES, 1)]

    def whole(self, build: Timing, search: Timing) -> float:
        return build.seconds + search.seconds * self.n_rows / self.queries.shape[0]

    def ours(self, **parameters) -> tuple[float, sparse.csr_matrix, bool]:
        """Give the seconds, the graph of the queries, and whether the search was exact."""
        index = LSHNeighbors(metric="cosine", random_state=0, **parameters)
        ask = index.radius_neighbors_graph if "radius" in parameters else index.kneighbors_graph
        build = twice(partial(index.fit, self.X))
        ask(self.queries[:1000], mode="distance")
        search = twice(partial(ask, self.queries, mode="distance"))
        return self.whole(build, search), search.result, index.algorithm_ == "exact"

    def theirs(self, **options) -> tuple[float, sparse.csr_matrix, str]:
        """Give the seconds at the fastest setting, the best products, and the method."""
        build = twice(lambda: self.X.T.tocsr())
        product = partial(sp_matmul_topn, B=build.result, n_threads=1, **options)
        chunk = min(
            CHUNKS, key=lambda c: twice(partial(product, self.queries[:1000], chunk_cols=c)).seconds
        )
        search = twice(partial(product, self.queries, chunk_cols=chunk))
        method = (
            f"{self.report.named('sp_matmul_rs')} has top_n {options['top_n']}, and chunk_cols "
            f"{chunk}, the fastest of {len(CHUNKS)} values."
        )
        return self.whole(build, search), search.result, method

    def neighbours(self, job: str, target: float, headline: bool) -> None:
        """Race for each row's neighbours."""
        theirs, products, method = self.theirs(top_n=K + 1)
        true = np.ones((products.shape[0], K + 1))
        true[np.arange(K + 1) < np.diff(products.indptr)[:, None]] -= products.data
        ours, graph, exact = self.ours(n_neighbors=K + 1, recall=RECALL)
        # Each query is also a fitted row, which is left out. The shift makes the tolerance,
        # which is relative, hold at distance 0 too.
        found = np.sort(graph.data.reshape(-1, K + 1))[:, 1:]
        self.report.versus(
            job,
            "sp_matmul_rs",
            ours=ours,
            theirs=theirs,
            recalls=(knn_recall(1 + found, 1 + np.sort(true)[:, 1:], TOLERANCE), 1.0),
            exact=exact,
            at_least=target,
            method=method,
            headline=headline,
        )

    def pairs(self, job: str, target: float) -> None:
        """Race for all pairs at or above the threshold."""
        ours, graph, exact = self.ours(radius=1 - THRESHOLD, recall=RECALL)
        top_n = int(np.diff(graph.indptr).max()) + 1
        theirs, products, method = self.theirs(top_n=top_n, threshold=THRESHOLD)
        found, true = graph.tocoo(), products.tocoo()
        is_clear = true.data > THRESHOLD + TOLERANCE
        recall, _ = pair_recall(
            zip(found.row.tolist(), found.col.tolist(), strict=True),
            ((i, j) for i, j in np.column_stack([true.row, true.col])[is_clear].tolist()),
        )
        self.report.versus(
            job,
            "sp_matmul_rs",
            ours=ours,
            theirs=theirs,
            recalls=(recall, 1.0),
            exact=exact,
            at_least=target,
            method=method,
            headline=False,
        )


def run(report: Report) -> None:
    names = Race(report, datasets.place_name_tfidf())
    names.neighbours(f"Neighbours of {names.n_rows:,} names by TF-IDF", 5, True)
    names.pairs(f"Pairs of {names.n_rows:,} names at cosine {THRESHOLD}", 10)
    for kind, texts in (("definitions", datasets.glosses()), ("articles", datasets.reuters()[0])):
        race = Race(report, datasets.word_tfidf(texts))
        race.neighbours(f"Neighbours of {race.n_rows:,} {kind} by TF-IDF", 3, False)
    report.text(
        f"Fit, and then the {K} neighbours of each row, or all rows at a cosine of at least "
        f"{THRESHOLD}. Names are GeoNames' place names as character 3-grams; WordNet's definitions "
        "and Reuters' articles are words. Both sides are timed on the same evenly spaced "
        f"{N_QUERIES:,} or so queries, and scaled to all rows. Recall is against the peer's answer."
    )
