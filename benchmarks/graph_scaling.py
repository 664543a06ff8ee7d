"""The graph of all rows: growth, memory and threads"""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks import datasets
from benchmarks.harness import Report, knn_recall, peak_memory, timed
from sklearn_lsh import LSHNeighbors

K, RECALL = 10, 0.95
_BLOCK = 20_000


def like_molecules(n_rows: int) -> sparse.csr_matrix:
    """Take two thirds of the bits of one random molecule, and a third of another's."""
    real, rng, blocks = datasets.more_molecules(), np.random.default_rng(0), []
    for first in range(0, n_rows, _BLOCK):
        size = min(_BLOCK, n_rows - first)
        parents = [real[rng.integers(real.shape[0], size=size)].astype(bool) for _ in range(2)]
        for parent, share in zip(parents, (2 / 3, 1 / 3), strict=True):
            parent.data = rng.random(parent.nnz) < share
        blocks.append(parents[0] + parents[1])
    return sparse.vstack(blocks, "csr")


def like_embeddings(n_rows: int) -> np.ndarray:
    """Add to a random embedding half of another."""
    real, rng = datasets.gloss_embeddings(), np.random.default_rng(0)
    rows = np.empty((n_rows, real.shape[1]), np.float32)
    for block in np.array_split(rows, n_rows // _BLOCK + 1):
        first, second = rng.integers(len(real), size=(2, len(block)))
        block[:] = real[first] + real[second] / 2
    return rows


def graph(X: Any, metric: str, n_jobs: int = 1) -> tuple[np.ndarray, np.ndarray]:
    index = LSHNeighbors(K, metric=metric, recall=RECALL, random_state=0, n_jobs=n_jobs)
    return index.fit(X).kneighbors()


def resources(report: Report, name: str, X: Any, metric: str) -> None:
    graph(X, metric)
    peak, answer = peak_memory(partial(graph, X, metric))
    arrays = (X.data, X.indices, X.indptr) if sparse.issparse(X) else (X,)
    report.ratio(
        f"Peak memory beyond the input and the answer, over the input: {name}",
        (peak - sum(array.nbytes for array in answer)) / 1e6,
        sum(array.nbytes for array in arrays) / 1e6,
        unit="MB",
        at_most=2,
    )
    one, two = (
        timed(partial(graph, X, metric, n_jobs), repeats=1, warm_up=False, wall=True).seconds
        for n_jobs in (1, 2)
    )
    report.ratio(f"Speed of two threads over one: {name}", one, two, at_least=1.6)


def growth(report: Report, name: str, generate: Any, metric: str) -> None:
    sizes, seconds, recalls = report.size((50_000, 500_000), quick=(3000, 30_000)), [], []
    for n_rows in sizes:
        X = generate(n_rows)
        took, (found, _), _ = timed(partial(graph, X, metric), repeats=1, warm_up=False)
        exact = LSHNeighbors(K + 1, metric=metric, recall=1.0).fit(X)
        seconds.append(took)
        recalls.append(knn_recall(found[:500], exact.kneighbors(X[:500])[0][:, 1:]))
    report.ratio(
        f"Time at ten times the rows: {name}",
        *reversed(seconds),
        at_most=20,
        method=f"{sizes[0]:,} and {sizes[1]:,} rows, each a random blend of two real ones, at "
        f"measured recalls of {recalls[0]:.3f} and {recalls[1]:.3f}.",
    )


def run(report: Report) -> None:
    size = report.size(None, quick=30_000)
    resources(report, "molecules", datasets.more_molecules()[:size], "jaccard")
    resources(report, "embeddings", datasets.gloss_embeddings()[:size], "cosine")
    growth(report, "molecules", like_molecules, "jaccard")
    growth(report, "embeddings", like_embeddings, "cosine")
    report.text(f"Each figure is for ``fit`` and then ``kneighbors()``, with {K} neighbours.")
