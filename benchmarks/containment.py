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
#: ``num_perm``, ``num_part``, and the weight of a false match against that of a miss. With
#: (32, 8, 0.125) or (128, 16, 0.125), the peer is no faster at a recall of 0.95.
SETTING = 256, 8, 0.03125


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


def with_datasketch(documents: sparse.csr_matrix, passages: sparse.csr_matrix) -> Run:
    n_hashes, n_parts, weight = SETTING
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
    theirs = with_datasketch(documents, passages)
    recall, precision = theirs.quality(true)
    report.versus(
        f"Find {len(cut):,} passages in {len(texts):,} files",
        "datasketch",
        ours=ours.seconds,
        theirs=theirs.seconds,
        recalls=(ours.quality(true)[0], recall),
        exact=True,
        at_least=10,
        method=f"Index files of the Linux source, then find each that holds {THRESHOLD} of the "
        f"shingles of a passage of {WORDS} words. Both start from the same hashed shingles. "
        f"{report.named('datasketch')}, MinHashLSHEnsemble with num_perm={SETTING[0]}, "
        f"num_part={SETTING[1]} and a weight of {SETTING[2]} on false matches. "
        f"It verifies nothing, and {precision:.1%} of its matches are true; all of ours are.",
    )
    report.ratio(
        "Queries alone, speed over datasketch", theirs.querying, ours.querying, at_least=10
    )
