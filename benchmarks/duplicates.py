"""Near-duplicates in Reuters"""

import re
from functools import cache, partial

import numpy as np
from datasketch import MinHash, MinHashLSH
from rensa import RMinHash, RMinHashLSH
from sklearn.feature_extraction.text import CountVectorizer

from benchmarks import datasets
from benchmarks.exact_sets import similar_pairs
from benchmarks.harness import Report, in_turns, pair_recall, timed
from sklearn_lsh import Deduplicator, MinHashTransformer, ShingleVectorizer
from sklearn_lsh.theory import choose_K_L

THRESHOLD = 0.8
#: The peers get few hashes, but enough to promise what Deduplicator does.
K, L = choose_K_L(THRESHOLD, 0.99, max_hashes=64)
_WORDS = re.compile(r"\w+")


def python_shingles(text: str) -> list[str]:
    words = _WORDS.findall(text.lower())
    if 0 < len(words) < 3:
        return [" ".join(words)]
    return list(map(" ".join, zip(words, words[1:], words[2:], strict=False)))


def verified(shingles: list[list], candidates: list[list[int]]) -> list[tuple[int, int]]:
    """Keep the true pairs, making sets only of the documents that are candidates."""
    as_set = cache(lambda i: set(shingles[i]))

    def is_similar(i: int, j: int) -> bool:
        both = len(as_set(i) & as_set(j))
        return both > 0 and both / (len(as_set(i)) + len(as_set(j)) - both) >= THRESHOLD

    return [
        (i, j) for i, found in enumerate(candidates) for j in found if i < j and is_similar(i, j)
    ]


def with_rensa(texts: list[str]) -> list[tuple[int, int]]:
    shingles = [python_shingles(text) for text in texts]
    sketches = RMinHash.from_token_sets(shingles, K * L, 0)
    index = RMinHashLSH(THRESHOLD, K * L, L)
    index.insert_many(sketches)
    return verified(shingles, index.query_all(sketches))


def with_datasketch(texts: list[str]) -> list[tuple[int, int]]:
    shingles = [list(map(str.encode, python_shingles(text))) for text in texts]
    sketches = MinHash.bulk(shingles, num_perm=K * L)
    index = MinHashLSH(num_perm=K * L, params=(L, K))
    with index.insertion_session() as session:
        for number, sketch in enumerate(sketches):
            session.insert(number, sketch, check_duplication=False)
    return verified(shingles, [index.query(sketch) for sketch in sketches])


def with_ours(texts: list[str], n_jobs: int = 1, **settings) -> list[tuple[int, int]]:
    sets = ShingleVectorizer(n_jobs=n_jobs).transform(texts)
    found = Deduplicator(**{"threshold": THRESHOLD, **settings}, random_state=0, n_jobs=n_jobs)
    i, j, _ = found.fit(sets).pairs()
    return list(zip(i.tolist(), j.tolist(), strict=True))


def hashing(report: Report, texts: list[str]) -> None:
    sets = ShingleVectorizer().transform(texts)
    hashes, offsets = sets.indices.astype(np.uint64), sets.indptr.astype(np.uint64)
    jobs = [
        lambda: RMinHash.digest_matrix_from_flat_token_hashes(hashes, offsets, 128, 0),
        lambda: MinHashTransformer(128, random_state=0).fit_transform(sets),
    ]
    report.ratio(
        "MinHash: speed over rensa",
        *in_turns(jobs, rounds=10),
        at_least=3,
        method=f"128 hashes of {len(texts):,} articles with {sets.nnz:,} shingles of three words. "
        f"We read and validate CSR; {report.named('rensa')} runs its full-set R-MinHash on the "
        "same numbers, as one flat buffer of token hashes.",
    )


def text_to_pairs(report: Report, texts: list[str], true: set) -> None:
    ours = timed(lambda: with_ours(texts), repeats=9)
    for name, job, target, repeats in [
        ("rensa", with_rensa, 8, 3),
        ("datasketch", with_datasketch, 30, 1),
    ]:
        peer = timed(partial(job, texts), repeats=repeats, warm_up=partial(job, texts[:100]))
        report.ratio(
            f"Text to verified pairs: speed over {name}",
            peer.seconds,
            ours.seconds,
            at_least=target,
            method=f"Threshold {THRESHOLD}. {report.named(name)} shingles in Python, has {L} bands "
            f"of {K} hashes, and its candidates are verified with Python sets. It finds "
            f"{pair_recall(peer.result, true)[0]:.1%} of the true pairs, and we find "
            f"{pair_recall(ours.result, true)[0]:.1%}.",
        )


def threads(report: Report, texts: list[str]) -> None:
    def both(job, documents, rounds):
        return in_turns([partial(job, documents, n_jobs) for n_jobs in (1, 2)], rounds, wall=True)

    def hash_sets(sets, n_jobs):
        return MinHashTransformer(128, random_state=0, n_jobs=n_jobs).fit_transform(sets)

    many = datasets.generated_documents(report.size(300_000, quick=20_000))
    label = "Two threads over one: {}".format
    report.ratio(label("Reuters, text to pairs"), *both(with_ours, texts, 9), at_least=1.7)
    report.ratio(
        label(f"{len(many):,} generated documents, text to pairs"),
        *both(with_ours, many, 4),
        at_least=1.7,
    )
    sets = ShingleVectorizer().transform(many)
    report.ratio(label("MinHash of those documents"), *both(hash_sets, sets, 6), at_least=1.7)


def accuracy(report: Report, texts: list[str], similarities: dict) -> None:
    rows = []
    for threshold in (0.5, 0.8):
        true = {pair for pair, value in similarities.items() if value >= threshold}
        for algorithm in ("auto", "tables", "sketch", "exact"):
            found = with_ours(texts, threshold=threshold, algorithm=algorithm)
            recall, n_false = pair_recall(found, true)
            rows.append([f"{threshold}", algorithm, len(true), len(found) - n_false, n_false])
            if algorithm == "auto":
                report.value(f"Share of true pairs found at {threshold}", recall, at_least=0.99)
                report.value(f"False pairs at {threshold}", n_false, at_most=0)
    header = ["Threshold", "Algorithm", "True pairs", "Found", "False"]
    report.table("Pairs, against shingles made and compared without this package", header, rows)


def run(report: Report) -> None:
    texts = datasets.reuters()[0][: report.size(None, quick=3000)]
    sets = CountVectorizer(analyzer=python_shingles, binary=True).fit_transform(texts)
    similarities = similar_pairs(sets, 0.5)
    hashing(report, texts)
    text_to_pairs(report, texts, {pair for pair, s in similarities.items() if s >= THRESHOLD})
    threads(report, texts)
    accuracy(report, texts, similarities)
