"""The error of genome sketches against time, as in the SparseHash paper"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.genomes import (
    BYTES,
    ERRORS,
    KMERS,
    chosen_genomes,
    errors,
    mash,
    read_edges,
    sparsehash,
)
from benchmarks.harness import Report, timed
from sklearn_lsh import MinHashTransformer
from sklearn_lsh.metrics import pairwise_distances


def short_minhash(n_bytes: int) -> MinHashTransformer:
    return MinHashTransformer(
        n_bytes, algorithm="one_permutation", n_bits=8, encode="packed", random_state=0
    )


def run(report: Report) -> None:
    paths = chosen_genomes(report)
    X = KMERS.transform(paths)
    true = pairwise_distances(X)
    rows, sizes = [], report.size((BYTES, 10 * BYTES, 100 * BYTES), quick=(BYTES,))

    def record(name: str, n_bytes: int, seconds: float, distances: np.ndarray) -> None:
        rows.append([name, n_bytes, 1e3 * seconds, *errors(distances, true)])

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
    header = ["Sketch", "Bytes", "Milliseconds", *ERRORS]
    report.table("The error, and the time to compare all stored sketches", header, rows)
    figure, axes = plt.subplots(figsize=(5.5, 3.5))
    for first in range(3):
        names, _, times, overall, *_ = zip(*rows[first::3], strict=True)
        axes.loglog(times, overall, "o-", label=names[0])
    axes.set(xlabel="Milliseconds to compare all sketches", ylabel="Root mean square error")
    axes.legend()
    report.figure(
        "error",
        figure,
        "Error against time, as in Figure 5 of Valsesia et al. Mash's time includes starting it "
        "and reading its sketches. The MinHash is one-permutation.",
    )
