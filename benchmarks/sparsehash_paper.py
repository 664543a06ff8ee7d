"""SparseHash against 1-bit MinHash

The experiments of Valsesia, Fosson, Ravazzi, Bianchi and Magli, with Reuters in place of their
New York Times articles. Their genomes are in ``genomes``.
"""

import warnings
from collections.abc import Iterator

import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse

from benchmarks import datasets
from benchmarks.harness import Report
from benchmarks.long_sketches import random_sets, seconds_a_row
from sklearn_lsh import MinHashTransformer, ShingleVectorizer, SparseHashTransformer, theory

METHODS = ("SparseHash, fast", "SparseHash, direct", "SparseHash, Hamming", "1-bit MinHash")
#: Estimated similarities are ranked on a grid of so many steps.
LEVELS = 1000


def planted_pairs(n_pairs: int, size: int, shared: int) -> Iterator[sparse.csr_matrix]:
    """Give the left and the right sets of pairs that have no column in common with other pairs."""
    for first in (0, size - shared):
        columns = 2 * size * np.arange(n_pairs)[:, None] + first + np.arange(size)
        arrays = np.ones(columns.size), columns.ravel(), size * np.arange(n_pairs + 1)
        yield sparse.csr_matrix(arrays, shape=(n_pairs, 2 * size * n_pairs))


def concentration(report: Report) -> None:
    size, n_bits, n_runs = 230, 50, 500
    shared = np.arange(0, size + 1, 10)
    J = shared / (2 * size - shared)
    mean = 1 - theory.sparsehash_agreement(J)
    variance = mean * (1 - mean) / n_bits
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
    left.plot(J, mean, "k", lw=1, label="Theory")
    right.plot(J, variance, "k", lw=1)
    for algorithm, marker in (("direct", "o"), ("fast", "x")):
        shares = []
        for count in shared.tolist():
            hasher = SparseHashTransformer(n_bits, algorithm=algorithm, random_state=count)
            A, B = planted_pairs(n_runs, size, count)
            shares.append((hasher.fit_transform(A) != hasher.transform(B)).mean(axis=1))
        left.plot(J, np.mean(shares, axis=1), marker, ms=4, label=algorithm)
        right.plot(J, np.var(shares, axis=1), marker, ms=4)
        report.value(
            f"Largest gap between mean Hamming distance and theory, {algorithm}",
            np.max(abs(np.mean(shares, axis=1) - mean)[:-1] / np.sqrt(variance[:-1] / n_runs)),
            unit="standard errors",
            at_most=4,
        )
    left.set(xlabel="Jaccard similarity", ylabel="Mean Hamming distance")
    right.set(xlabel="Jaccard similarity", ylabel="Variance")
    left.legend()
    caption = f"{n_runs} pairs of sets of {size} elements at each similarity, with {n_bits} bits."
    report.figure("concentration", figure, caption)


def errors(report: Report) -> None:
    rows = []
    for J in (0.1, 0.5, 0.8, 0.9, 0.95):
        shared = round(2 * 230 * J / (1 + J))
        A, B = planted_pairs(2000, 230, shared)
        for n_bits in (128, 1024):
            rows.append([f"{J:g}", n_bits])
            for hasher in (
                SparseHashTransformer(n_bits),
                SparseHashTransformer(n_bits, algorithm="direct"),
                MinHashTransformer(n_bits, n_bits=1),
            ):
                hasher.set_params(encode="packed", random_state=0).fit(A)
                found = hasher.estimate_distance(hasher.transform(A), hasher.transform(B))
                misses = 1 - found.diagonal() - shared / (2 * 230 - shared)
                rows[-1].append(np.sqrt(np.mean(misses**2)))
    header = ["Similarity", "Bits", *METHODS[:2], METHODS[3]]
    report.table("Root mean square error for sets of 230 elements", header, rows)


def fast_against_direct(report: Report) -> None:
    def measure(size: int, n_bits: int, algorithm: str, n_rows: int) -> float:
        hasher = SparseHashTransformer(n_bits, algorithm=algorithm, encode="packed")
        return seconds_a_row(hasher, random_sets(n_rows, size), 3)

    scales = 10**4, 10**5, 10**6
    fast = {(k, m): measure(k, m, "fast", 4 * 10**6 // max(k, m)) for k in scales for m in scales}
    direct = {
        (k, m): measure(k, m, "direct", max(10**9 // (k * m), 1))
        for k, m in fast
        if k * m <= report.size(10**9, quick=10**8)
    }
    report.ratio(
        "Speed of fast SparseHash over direct",
        direct[10**4, 10**4],
        fast[10**4, 10**4],
        at_least=100,
        method="One set of 10,000 elements to 10,000 packed bits, at the automatic ``gamma``. "
        "The direct algorithm runs on MinHash's vectorised kernel.",
    )
    report.table(
        "Milliseconds for one SparseHash sketch (Table 1 of Valsesia et al.)",
        ["Elements", "Bits", "Fast", "Direct"],
        [
            [*shape, 1e3 * seconds, 1e3 * direct[shape] if shape in direct else "not run"]
            for shape, seconds in fast.items()
        ],
    )


def similarities(method: str, X: sparse.csr_matrix, n_bits: int, seed: int) -> np.ndarray:
    """Estimate the similarity of all pairs."""
    hasher = SparseHashTransformer(algorithm="direct" if method == METHODS[1] else "fast")
    if method == METHODS[3]:
        hasher = MinHashTransformer(n_bits=1)
    codes = hasher.set_params(n_hashes=n_bits, random_state=seed).fit_transform(X)
    if method == METHODS[2]:
        signs = (2 * codes - 1).astype(np.float32)
        agreeing = ((signs @ signs.T).astype(np.int16) + n_bits) // 2
        exponent = np.log2(np.maximum(np.arange(n_bits + 1) / n_bits, 0.5))
        return ((1 + exponent) / (1 - exponent))[agreeing]
    with warnings.catch_warnings(action="ignore"):  # Saturation is part of what is measured.
        return 1 - hasher.estimate_distance(codes)


def retrieval(report: Report, X: sparse.csr_matrix, name: str, title: str) -> None:
    """Report the precision and recall of "estimate ≥ threshold", pooled over many seeds."""
    upper = np.triu(np.ones((X.shape[0],) * 2, dtype=bool), 1)
    both, sizes = (X @ X.T).toarray(), np.diff(X.indptr)
    true = (both / (sizes[:, None] + sizes - both))[upper]
    wanted = {threshold: np.flatnonzero(true >= threshold - 1e-9) for threshold in (0.5, 0.6)}
    figure, grid = plt.subplots(2, 2, figsize=(8, 6), layout="constrained", sharex=True)
    rows, n_seeds = {}, report.size(5, quick=1)
    for n_bits, line in zip((48, 96), grid, strict=True):
        for method in METHODS:
            counts = np.zeros((3, LEVELS + 1))
            for seed in range(n_seeds):
                levels = (similarities(method, X, n_bits, seed)[upper] * LEVELS + 1e-6).astype(int)
                for tally, chosen in zip(counts, [slice(None), *wanted.values()], strict=True):
                    tally += np.bincount(levels[chosen], minlength=LEVELS + 1)
            reported, *right = counts[:, ::-1].cumsum(axis=1)
            for threshold, hits, axes in zip(wanted, right, line, strict=True):
                precision, recall = hits / np.maximum(reported, 1), hits / hits[-1]
                area = np.diff(recall, prepend=0) @ precision
                rows.setdefault((f"{threshold:g}", n_bits), []).append(area)
                axes.plot(recall[reported > 0], precision[reported > 0], label=method)
                axes.set(title=f"Threshold {threshold}, {n_bits} bits", ylim=(0, 1.02))
    plt.setp(grid[1], xlabel="Recall")
    plt.setp(grid[:, 0], ylabel="Precision")
    grid[1, 1].legend()
    title = f"{title}: {X.shape[0]:,} articles of {sizes.min()} to {sizes.max()} distinct words"
    table = [[*key, *rows[key]] for key in sorted(rows)]
    report.table(f"{title}. Average precision", ["Threshold", "Bits", *METHODS], table)
    report.figure(name, figure, f"{title}.")


def run(report: Report) -> None:
    concentration(report)
    errors(report)
    fast_against_direct(report)
    report.text(
        "Below, each Reuters article is the set of its words, and a pair is reported when its "
        "estimated similarity reaches a cut-off, which varies along each curve. A pair is right if "
        'its true similarity reaches the threshold. "Hamming" reads the similarity off the '
        "share of equal bits of the fast sketches, as if all sets had the median size."
    )
    X = ShingleVectorizer(size=1, n_features=2**22).transform(datasets.reuters()[0])
    X = X[np.random.default_rng(0).permutation(X.shape[0])]
    sizes, n_rows = np.diff(X.indptr), report.size(1500, quick=1000)
    retrieval(report, X[sizes > 0][:n_rows], "all", "Articles of any length")
    alike = abs(np.log(np.maximum(sizes, 1) / np.median(sizes))) < np.log(1.25)
    retrieval(report, X[alike][:n_rows], "alike", "Articles of like length")
