"""Large sets, long sketches and weights"""

import numpy as np
from scipy import sparse
from sklearn.feature_extraction.text import TfidfVectorizer

from benchmarks import datasets
from benchmarks.harness import Report, timed
from sklearn_lsh import MinHashTransformer, SparseHashTransformer


def random_sets(n_rows: int, size: int) -> sparse.csr_matrix:
    width = 2**31 - 1
    gaps = np.random.default_rng(0).integers(1, width // size, (n_rows, size), dtype=np.int32)
    columns, starts = gaps.cumsum(axis=1, dtype=np.int32).ravel(), np.arange(n_rows + 1) * size
    return sparse.csr_matrix((np.ones(len(columns), np.float32), columns, starts), (n_rows, width))


def seconds_a_row(hasher, X: sparse.csr_matrix, repeats: int = 5) -> float:
    hasher.set_params(random_state=0).fit(X)
    return timed(lambda: hasher.transform(X), repeats=repeats).seconds / X.shape[0]


def one_permutation(report: Report) -> None:
    from FastSketchLSH import FastSimilaritySketch
    from rensa import RMinHash

    X = random_sets(report.size(1000, quick=100), 10_000)
    ours = seconds_a_row(MinHashTransformer(algorithm="one_permutation"), X) * X.shape[0]
    hashes = np.random.default_rng(0).integers(2**64, size=X.nnz, dtype=np.uint64)
    starts, sketcher = X.indptr.astype(np.uint64), FastSimilaritySketch(128, 0)
    peers = {
        "rensa": lambda: RMinHash.digest_matrix_from_flat_token_hashes(hashes, starts, 128, 0),
        "FastSketchLSH": lambda: sketcher.batch_csr(hashes, starts, prehashed=True, num_threads=1),
    }
    for name, job in peers.items():
        report.versus(
            f"One-permutation MinHash of {X.shape[0]:,} large sets",
            name,
            ours=ours,
            theirs=timed(job, repeats=5).seconds,
            at_least=1,
            method="128 hashes of sets of 10,000. The peers get one flat array of elements that "
            "are hashed already; ours are checked and hashed in the time.",
            headline=False,
        )
    rows = []
    for size in (10, 100, 1000, 10_000):
        X = random_sets(min(10**6 // size, 5000), size)
        for n_hashes in (128, 1024):
            hashers = [
                MinHashTransformer(n_hashes),
                MinHashTransformer(n_hashes, algorithm="one_permutation"),
                MinHashTransformer(n_hashes, weighted=True),
                SparseHashTransformer(n_hashes, encode="packed"),
            ]
            rows.append([size, n_hashes, *(1e6 * seconds_a_row(h, X, 2) for h in hashers)])
    header = ["Elements", "Hashes", "Independent", "One permutation", "Weighted", "SparseHash"]
    report.table("Microseconds to hash one set", header, rows)


def weighted(report: Report) -> None:
    from datasketch import WeightedMinHashGenerator

    X = TfidfVectorizer().fit_transform(datasets.reuters()[0][: report.size(None, quick=1000)])
    X.sort_indices()
    ours = seconds_a_row(MinHashTransformer(weighted=True), X, repeats=2) * X.shape[0]
    generator = WeightedMinHashGenerator(X.shape[1], 128)

    def peer(batch: int, n_rows: int) -> list:
        return [generator.minhash_many(X[at : at + batch]) for at in range(0, n_rows, batch)]

    trials = {b: timed(lambda b=b: peer(b, 400), repeats=1).seconds for b in (25, 100, 400)}
    batch = min(trials, key=trials.get)
    report.versus(
        f"Weighted MinHash of {X.shape[0]:,} articles",
        "datasketch",
        ours=ours,
        theirs=timed(lambda: peer(batch, X.shape[0]), repeats=2, warm_up=False).seconds,
        at_least=20,
        method="128 hashes of the TF-IDF rows of Reuters. "
        f"{report.named('datasketch')} runs ``minhash_many`` on {batch} rows at a time, its best "
        "of three sizes; building its tables is not counted.",
        headline=False,
    )


def run(report: Report) -> None:
    one_permutation(report)
    weighted(report)
