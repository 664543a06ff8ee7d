"""Passages inside documents"""

import json
import re
from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import numpy as np
from datasketch import MinHash, MinHashLSHEnsemble
from scipy import sparse

from benchmarks import corpora, exact_sets
from benchmarks.harness import Report, timed
from sklearn_lsh import LSHNeighbors, ShingleVectorizer

THRESHOLD, WORDS = 0.8, 30
#: ``num_perm``, ``num_part``, and the weight of a false match against that of a miss.
SETTINGS = [(32, 8, 0.125), (128, 16, 0.125), (256, 8, 0.03125)]
#: The peer is timed at its fastest setting that finds this share of the true pairs.
RECALL = 0.95


class Run(NamedTuple):
    indexing: float
    querying: float
    #: For each passage, the documents that were found.
    found: list

    @classmethod
    def of(cls, build: Callable, ask: Callable) -> "Run":
        built = timed(build, repeats=1, warm_up=False)
        asked = timed(lambda: ask(built.result), repeats=1, warm_up=False)
        return cls(built.seconds, asked.seconds, asked.result)

    @property
    def seconds(self) -> float:
        return self.indexing + self.querying

    def quality(self, true: sparse.csr_matrix) -> tuple[float, float]:
        """Give the recall and the precision."""
        own = np.split(true.indices, true.indptr[1:-1])
        n_right = sum(np.isin(a, b).sum() for a, b in zip(own, self.found, strict=True))
        return n_right / true.nnz, n_right / max(sum(map(len, self.found)), 1)


def documents_and_passages(step: int, n_passages: int) -> tuple[list[str], list[str]]:
    with corpora.linux_source().open("rb") as lines:
        texts = [json.loads(line)["text"] for line in islice(lines, 0, None, step)]
    rng, passages = np.random.default_rng(0), []
    while len(passages) < n_passages:
        text = texts[rng.integers(len(texts))]
        window = text[rng.integers(max(len(text) - 1000, 1)) :][:1000]
        if len(words := list(re.finditer(r"\w+", window))) >= WORDS + 2:
            passages.append(window[words[1].start() : words[WORDS].end()])
    return texts, passages


def true_shares(passages: sparse.csr_matrix, documents: sparse.csr_matrix) -> sparse.csr_matrix:
    """Give the share of each passage that each document holds, where it reaches the threshold."""
    both = exact_sets.compact(sparse.vstack([passages, documents], "csr"))
    shares = (both[: passages.shape[0]] @ both[passages.shape[0] :].T).astype(float).tocsr()
    shares.data /= np.repeat(np.diff(passages.indptr), np.diff(shares.indptr))
    shares.data[shares.data < THRESHOLD - 1e-12] = 0
    shares.eliminate_zeros()
    return shares


def with_ours(documents: sparse.csr_matrix, passages: sparse.csr_matrix) -> Run:
    index = LSHNeighbors(radius=1 - THRESHOLD, metric="containment")
    return Run.of(lambda: index.fit(documents), lambda _: index.radius_neighbors(passages)[1])


def with_datasketch(documents: sparse.csr_matrix, passages: sparse.csr_matrix, setting) -> Run:
    n_hashes, n_parts, weight = setting
    index = MinHashLSHEnsemble(THRESHOLD, n_hashes, n_parts, weights=(weight, 1 - weight))

    def entries(X: sparse.csr_matrix) -> list[tuple[int, MinHash, int]]:
        sets = [columns.tolist() for columns in np.split(X.indices, X.indptr[1:-1])]
        sketches = MinHash.bulk(sets, num_perm=n_hashes, hashfunc=int)
        return [(row, sketches[row], len(own)) for row, own in enumerate(sets) if own]

    return Run.of(
        lambda: index.index(entries(documents)),
        lambda _: [list(index.query(sketch, size)) for _, sketch, size in entries(passages)],
    )


def run(report: Report) -> None:
    texts, cut = documents_and_passages(*report.size((40, 2000), quick=(400, 200)))
    documents, passages = map(ShingleVectorizer().transform, (texts, cut))
    true = true_shares(passages, documents)
    with_ours(documents[:50], passages[:50])
    ours = with_ours(documents, passages)
    runs = {setting: with_datasketch(documents, passages, setting) for setting in SETTINGS}
    quality = {setting: each.quality(true) for setting, each in runs.items()}
    best = min(runs, key=lambda setting: (-min(quality[setting][0], RECALL), runs[setting].seconds))
    recall, precision = quality[best]
    report.versus(
        f"Find {len(cut):,} passages in {len(texts):,} files",
        "datasketch",
        ours=ours.seconds,
        theirs=runs[best].seconds,
        recalls=(ours.quality(true)[0], recall),
        exact=True,
        at_least=10,
        method=f"Index files of the Linux source, then find each that holds {THRESHOLD} of the "
        f"shingles of a passage of {WORDS} words. Both start from the same hashed shingles. "
        f"{report.named('datasketch')}, MinHashLSHEnsemble with num_perm={best[0]}, "
        f"num_part={best[1]} and a weight of {best[2]} on false matches. It verifies nothing, and "
        f"{precision:.1%} of its matches are true; all of ours are.",
    )
    report.ratio(
        "Queries alone, speed over datasketch", runs[best].querying, ours.querying, at_least=10
    )

    index = LSHNeighbors(metric="containment").fit(documents)
    graph = index.radius_neighbors_graph(passages, 1 - THRESHOLD, mode="distance")
    graph.data = 1 - graph.data
    report.value("Largest error of a share", abs(graph - true).max(), at_most=1e-12, manual=False)
    report.table(
        "All runs",
        ["Setting", "Indexing", "Querying", "Recall", "Precision"],
        [[str(setting), *each[:2], *quality[setting]] for setting, each in runs.items()]
        + [["Ours", *ours[:2], *ours.quality(true)]],
        manual=False,
    )
