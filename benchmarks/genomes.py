"""Distances between genomes"""

import subprocess
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from benchmarks import datasets
from benchmarks.harness import Report, timed
from sklearn_lsh import MinHashTransformer, ShingleVectorizer, SparseHashTransformer, theory
from sklearn_lsh.metrics import pairwise_distances

KMERS = ShingleVectorizer("dna", size=21, input="filename")
#: Mash's default sketch is 1,000 hashes of 8 bytes.
BYTES = 8000


def mash(*arguments: object) -> str:
    command = ["mash", *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def read_edges(edges: str, paths: list[Path]) -> np.ndarray:
    """Give Jaccard distances from the shares of hashes that ``mash triangle -E`` lists."""
    rows, distances = {str(path): row for row, path in enumerate(paths)}, 1 - np.eye(len(paths))
    for first, second, *_, share in (line.split("\t") for line in edges.splitlines()):
        shared, total = map(int, share.split("/"))
        pair = [rows[first], rows[second]]
        distances[pair, pair[::-1]] = 1 - shared / total
    return distances


def sparsehash(n_bytes: int, seed: int = 0) -> SparseHashTransformer:
    """Suit ``gamma`` to a typical bacterium, of three million bases."""
    gamma = theory.sparsehash_gamma(3e6)
    return SparseHashTransformer(8 * n_bytes, gamma=gamma, encode="packed", random_state=seed)


def short_minhash(n_bytes: int, seed: int = 0) -> MinHashTransformer:
    return MinHashTransformer(
        n_bytes, algorithm="one_permutation", n_bits=8, encode="packed", random_state=seed
    )


def file_by_file(paths: list[Path]) -> np.ndarray:
    hasher = sparsehash(BYTES)
    sketches = [hasher.fit_transform(KMERS.transform([path])) for path in paths]
    return hasher.estimate_distance(np.vstack(sketches))


def run(report: Report) -> None:
    paths = datasets.genomes()[report.size(slice(None), quick=slice(2, 9, 2))]
    ours = timed(lambda: file_by_file(paths), warm_up=lambda: file_by_file(paths[:1]), wall=True)
    peer = timed(lambda: mash("triangle", "-E", *paths), warm_up=False, wall=True)
    report.ratio(
        "Speed over Mash",
        peer.seconds,
        ours.seconds,
        at_least=1,
        method=f"From {len(paths)} gzipped bacterial genomes to all their distances, on 21-mers, "
        f"with {BYTES:,} bytes a sketch. Mash {mash('--version').strip()} runs ``triangle`` at its "
        "defaults. Like it, we sketch one file at a time, with SparseHash.",
    )
    whole = timed(lambda: KMERS.transform(paths), repeats=1, warm_up=False, wall=True)
    X = whole.result
    report.value(
        "Reading all genomes into one matrix instead",
        whole.seconds,
        unit="s",
        method=f"Before any hashing. Its {X.nnz:,} k-mers take 12 bytes each.",
    )
    upper = np.triu_indices(len(paths), 1)
    true = pairwise_distances(X)[upper]

    def rmse(distances: np.ndarray, pairs: object = slice(None)) -> float:
        return float(np.sqrt(np.mean((distances[upper] - true)[pairs] ** 2)))

    report.ratio(
        "Error over Mash's",
        rmse(ours.result),
        rmse(read_edges(peer.result, paths)),
        unit="",
        at_most=1,
        method="The root mean square error of those Jaccard distances, against the exact ones.",
    )

    rows, sizes = [], report.size((BYTES, 10 * BYTES, 100 * BYTES), quick=(BYTES,))

    def record(name: str, n_bytes: int, seconds: float, distances: np.ndarray) -> None:
        errors = [rmse(distances, pairs) for pairs in (slice(None), true < 0.9, true >= 0.9)]
        rows.append([name, n_bytes, 1e3 * seconds, *errors])

    for n_bytes in sizes:
        with tempfile.TemporaryDirectory() as folder:
            stored = Path(folder, "sketches.msh")
            mash("sketch", "-s", n_bytes // 8, "-o", stored, *paths)
            found = timed(lambda stored=stored: mash("triangle", "-E", stored), wall=True)
        record("Mash", n_bytes, found.seconds, read_edges(found.result, paths))
        for name, make in (("SparseHash", sparsehash), ("8-bit MinHash", short_minhash)):
            hasher = make(n_bytes)
            codes = hasher.fit_transform(X)
            found = timed(lambda hasher=hasher, codes=codes: hasher.estimate_distance(codes))
            record(name, n_bytes, found.seconds, found.result)
    header = ["Sketch", "Bytes", "Milliseconds", "Error", "Within a species", "Between species"]
    report.table("The error, and the time to compare all stored sketches", header, rows)
    figure, axes = plt.subplots(figsize=(5.5, 3.5))
    for first in range(3):
        names, _, times, errors, *_ = zip(*rows[first::3], strict=True)
        axes.loglog(times, errors, "o-", label=names[0])
    axes.set(xlabel="Milliseconds to compare all sketches", ylabel="Root mean square error")
    axes.legend()
    report.figure(
        "error",
        figure,
        "Error against time, as in Figure 5 of Valsesia et al. Mash's time includes starting it "
        "and reading its sketches. The MinHash is one-permutation.",
    )
