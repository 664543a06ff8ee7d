"""Distances between genomes"""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks import datasets
from benchmarks.harness import Report, timed
from sklearn_lsh import MinHashTransformer, ShingleVectorizer, SparseHashTransformer, theory
from sklearn_lsh.metrics import pairwise_distances

KMERS = ShingleVectorizer("dna", size=21, input="filename")
#: Mash's default sketch is 1,000 hashes of 8 bytes.
BYTES = 8000
ERRORS = ("All pairs", "Within a species", "Between species")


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


def sparsehash(n_bytes: int) -> SparseHashTransformer:
    """Suit ``gamma`` to a typical bacterium, of three million bases."""
    gamma = theory.sparsehash_gamma(3e6)
    return SparseHashTransformer(8 * n_bytes, gamma=gamma, encode="packed", random_state=0)


def short_minhash(n_bytes: int) -> MinHashTransformer:
    return MinHashTransformer(
        n_bytes, algorithm="one_permutation", n_bits=8, encode="packed", random_state=0
    )


def file_by_file(paths: list[Path]) -> np.ndarray:
    hasher = sparsehash(BYTES)
    sketches = [hasher.fit_transform(KMERS.transform([path])) for path in paths]
    return hasher.estimate_distance(np.vstack(sketches))


def errors(estimated: np.ndarray, true: np.ndarray) -> list[float]:
    """Give the root mean square error of all pairs, within a species, and between species."""
    upper = np.triu_indices(len(true), 1)
    squares, is_near = (estimated - true)[upper] ** 2, true[upper] < 0.9
    return [np.sqrt(part.mean()) for part in (squares, squares[is_near], squares[~is_near])]


def error_against_time(report: Report, paths: list[Path], X, true: np.ndarray) -> None:
    rows = []
    for n_bytes in report.size((BYTES, 10 * BYTES, 100 * BYTES), quick=(BYTES,)):
        with tempfile.TemporaryDirectory() as folder:
            stored = Path(folder, "sketches.msh")
            mash("sketch", "-s", n_bytes // 8, "-o", stored, *paths)
            found = timed(partial(mash, "triangle", "-E", stored), wall=True)
        distances = read_edges(found.result, paths)
        rows.append(["Mash", n_bytes, 1e3 * found.seconds, *errors(distances, true)])
        for name, make in (("SparseHash", sparsehash), ("8-bit MinHash", short_minhash)):
            hasher = make(n_bytes)
            found = timed(partial(hasher.estimate_distance, hasher.fit_transform(X)))
            rows.append([name, n_bytes, 1e3 * found.seconds, *errors(found.result, true)])
    title = "Root mean square error of the distances, and the time to compare all stored sketches"
    report.table(title, ["Sketch", "Bytes", "Milliseconds", *ERRORS], rows)
    figure = Figure((5.5, 3.5))
    axes = figure.subplots()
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


def run(report: Report) -> None:
    paths = datasets.genomes()[report.size(slice(None), quick=slice(2, 9, 2))]
    ours = timed(lambda: file_by_file(paths), warm_up=lambda: file_by_file(paths[:1]), wall=True)
    peer = timed(lambda: mash("triangle", "-E", *paths), warm_up=False, wall=True)
    report.versus(
        f"Distances of {len(paths)} genomes, from their files",
        "Mash",
        ours=ours.seconds,
        theirs=peer.seconds,
        at_least=1,
        method=f"Gzipped bacterial genomes, 21-mers, and {BYTES:,} bytes a sketch. Mash "
        f"{mash('--version').strip()} runs ``triangle`` at its defaults. Like it, we sketch one "
        "file at a time, with SparseHash.",
    )
    whole = timed(lambda: KMERS.transform(paths), repeats=1, warm_up=False, wall=True)
    report.value(
        "Reading all genomes into one matrix instead",
        whole.seconds,
        unit="s",
        method=f"Before any hashing. Its {whole.result.nnz:,} k-mers take 12 bytes each.",
    )
    error_against_time(report, paths, whole.result, pairwise_distances(whole.result))
