"""Butina's clusters, and joining two tables"""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from sklearn.feature_extraction.text import TfidfVectorizer

from benchmarks import datasets
from benchmarks.harness import Report, peak_memory, timed
from sklearn_lsh import Deduplicator, LSHNeighbors


def by_rdkit(X, cutoff):
    from rdkit import DataStructs
    from rdkit.ML.Cluster import Butina

    prints = [DataStructs.ExplicitBitVect(X.shape[1]) for _ in range(X.shape[0])]
    for own, row in zip(prints, X, strict=True):
        own.SetBitsFromList(row.indices.tolist())

    def cluster():
        distances = [DataStructs.BulkTanimotoSimilarity(own, prints, True) for own in prints]
        return Butina.ClusterData(np.array(distances), len(prints), cutoff + 1e-12, True)

    return timed(cluster, repeats=1, warm_up=False)


def butina(report: Report) -> None:
    X, few = datasets.more_molecules()[: report.size(100_000, quick=10_000)], 4000
    for cutoff in (0.35, 0.65):
        found = Deduplicator(1 - cutoff, linkage="butina", recall=1.0)
        small = timed(lambda found=found: found.fit(X[:few]).keep_)
        peer = by_rdkit(X[:few], cutoff)
        assert np.flatnonzero(small.result).tolist() == sorted(own[0] for own in peer.result)
        name = f"Butina's clusters of {few:,} molecules at {cutoff}"
        method = "On one thread, with the distances. Both give the same centres."
        report.versus(
            name, "RDKit", ours=small.seconds, theirs=peer.seconds, headline=False, method=method
        )
        name = f"{X.shape[0]:,} molecules at {cutoff}"
        whole = timed(lambda found=found: found.fit(X), repeats=1, warm_up=False)
        report.value(f"Time for {name}", whole.seconds, unit="s", at_most=10)
        megabytes = peak_memory(lambda found=found: found.fit(X))[0] / 1e6
        report.value(f"Peak memory for {name}", megabytes, unit="MB", at_most=1000)


def join(report: Report, threshold: float = 0.2) -> None:
    abt, buy, truth = (
        pd.read_csv(datasets.locate("abt_buy", f"{name}.csv"), sep="|")
        for name in ("abt", "buy", "gt")
    )
    tfidf = TfidfVectorizer(analyzer="char_wb", ngram_range=(3, 3), strip_accents="unicode")
    tfidf.fit([*abt["name"], *buy["name"]])
    search = LSHNeighbors(4, metric="cosine", recall=1.0).fit(tfidf.transform(abt["name"]))
    costs = search.kneighbors_graph(tfidf.transform(buy["name"]), mode="distance")
    costs.data += 1
    unmatched = sparse.identity(len(buy)) * (2 - threshold)
    rows = min_weight_full_bipartite_matching(sparse.hstack([costs, unmatched]).tocsr())[1]
    found = {(abt["id"][row], buy["id"][at]) for at, row in enumerate(rows) if row < len(abt)}
    report.value(
        "Pairwise F1 of the Abt-Buy join",
        2 * len(found & set(truth.itertuples(index=False))) / (len(found) + len(truth)),
        at_least=0.88,
        method="The guide's recipe for one match for each row, on the names of the products.",
    )


def run(report: Report) -> None:
    join(report)
    butina(report)
