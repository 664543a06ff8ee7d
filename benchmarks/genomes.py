"""Distances between genomes"""

import subprocess
from pathlib import Path

import numpy as np

from benchmarks import datasets
from benchmarks.harness import Report, timed
from sklearn_lsh import ShingleVectorizer, SparseHashTransformer, theory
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


def sparsehash(n_bytes: int, seed: int = 0) -> SparseHashTransformer:
    """Suit ``gamma`` to a typical bacterium, of three million bases."""
    gamma = theory.sparsehash_gamma(3e6)
    return SparseHashTransformer(8 * n_bytes, gamma=gamma, encode="packed", random_state=seed)


def file_by_file(paths: list[Path]) -> np.ndarray:
    hasher = sparsehash(BYTES)
    sketches = [hasher.fit_transform(KMERS.transform([path])) for path in paths]
    return hasher.estimate_distance(np.vstack(sketches))


def errors(estimated: np.ndarray, true: np.ndarray) -> list[float]:
    """Give the root mean square error of all pairs, within a species, and between species."""
    upper = np.triu_indices(len(true), 1)
    squares, is_near = (estimated - true)[upper] ** 2, true[upper] < 0.9
    return [np.sqrt(part.mean()) for part in (squares, squares[is_near], squares[~is_near])]


def chosen_genomes(report: Report) -> list[Path]:
    return datasets.genomes()[report.size(slice(None), quick=slice(2, 9, 2))]


def run(report: Report) -> None:
    paths = chosen_genomes(report)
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
    true = pairwise_distances(whole.result)
    own, theirs = errors(ours.result, true), errors(read_edges(peer.result, paths), true)
    report.ratio("Error over Mash's", own[0], theirs[0], unit="", at_most=1, manual=False)
    report.table(
        "Root mean square error of the Jaccard distances",
        ["Sketch", *ERRORS],
        [["SparseHash", *own], ["Mash", *theirs]],
    )
