"""Near-duplicates in Reuters"""

import re
import zlib
from functools import cache, partial

import numpy as np
from datasketch import MinHash, MinHashLSH
from FastSketchLSH import LSH, FastSimilaritySketch
from rensa import RMinHash, RMinHashLSH
from sklearn.feature_extraction.text import CountVectorizer

from benchmarks import datasets
from benchmarks.exact_sets import similar_pairs
from benchmarks.harness import Report, Trial, fastest, in_turns, pair_recall, peak_memory, timed
from sklearn_lsh import Deduplicator, MinHashTransformer, ShingleVectorizer

THRESHOLD, RECALL = 0.8, 0.99
#: The peers' settings, as hashes in a band and bands. More bands only take longer.
BANDS = ((2, 4), (4, 4), (4, 8))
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


def rensa(shingles: list[list[str]], K: int, L: int) -> list[list[int]]:
    sketches = RMinHash.from_token_sets(shingles, K * L, 0)
    index = RMinHashLSH(THRESHOLD, K * L, L)
    index.insert_many(sketches)
    return index.query_all(sketches)


def fastsketch(shingles: list[list[str]], K: int, L: int) -> list[list[int]]:
    sketches = FastSimilaritySketch(K * L, 0).batch(shingles, num_threads=1)
    index = LSH(K * L, L, num_threads=1)
    index.insert(sketches)
    return index.query(sketches)


def datasketch(shingles: list[list[str]], K: int, L: int) -> list[list[int]]:
    """CRC-32 takes the place of its slower SHA-1."""
    encoded = (list(map(str.encode, own)) for own in shingles)
    sketches = MinHash.bulk(encoded, num_perm=K * L, hashfunc=zlib.crc32)
    index = MinHashLSH(num_perm=K * L, params=(L, K))
    with index.insertion_session() as session:
        for number, sketch in enumerate(sketches):
            session.insert(number, sketch, check_duplication=False)
    return [index.query(sketch) for sketch in sketches]


PEERS = {"rensa": rensa, "FastSketchLSH": fastsketch, "datasketch": datasketch}


def fastsketch_of_sets(sets, hashes: np.ndarray, K: int, L: int) -> list[tuple[int, int]]:
    """Find candidates with no Python object for a row, and verify them with SciPy."""
    offsets, sizes = sets.indptr.astype(np.uint64), np.diff(sets.indptr)
    sketcher, index = FastSimilaritySketch(K * L, 0), LSH(K * L, L, num_threads=1)
    sketches = sketcher.batch_csr(hashes, offsets, prehashed=True, num_threads=1)
    index.insert(sketches)
    j, starts = (each.astype(np.int64) for each in index.query(sketches, format="csr"))
    i = np.repeat(np.arange(len(sizes)), np.diff(starts))
    i, j = i[i < j], j[i < j]
    both = sets[i].multiply(sets[j]).getnnz(axis=1)
    is_similar = both / np.maximum(sizes[i] + sizes[j] - both, 1) >= THRESHOLD
    return list(zip(i[is_similar].tolist(), j[is_similar].tolist(), strict=True))


def deduplicator(threshold: float = THRESHOLD, **settings) -> Deduplicator:
    return Deduplicator(threshold, recall=RECALL, random_state=0, **settings)


def pairs_of(fitted: Deduplicator) -> list[tuple[int, int]]:
    i, j, _ = fitted.pairs()
    return list(zip(i.tolist(), j.tolist(), strict=True))


def sweep(find, true: set, repeats: int) -> Trial:
    """Give the best setting of ``find(K, L)``, which lists pairs."""
    timings = {each: timed(partial(find, *each), repeats=repeats, warm_up=False) for each in BANDS}
    trials = [Trial(t.seconds, pair_recall(t.result, true)[0], s) for s, t in timings.items()]
    return fastest(trials, RECALL)


def text_to_pairs(report: Report, texts: list[str], true: set) -> None:
    def shingle() -> list[list[str]]:
        return [python_shingles(text) for text in texts]

    def with_peer(candidates, shingles, K: int, L: int) -> list[tuple[int, int]]:
        return verified(shingles, candidates(shingles, K, L))

    found = deduplicator()
    ours = timed(lambda: pairs_of(found.fit(ShingleVectorizer().transform(texts))))
    shingling = timed(shingle, warm_up=False)
    for (name, candidates), target in zip(PEERS.items(), (8, None, 30), strict=True):
        K, L = (best := sweep(partial(with_peer, candidates, shingling.result), true, 1)).setting
        rest = timed(partial(with_peer, candidates, shingling.result, K, L), warm_up=False)
        seconds = shingling.seconds + rest.seconds
        report.versus(
            f"Near-duplicates of {len(texts):,} articles, from text",
            name,
            ours=ours.seconds,
            theirs=seconds,
            recalls=(pair_recall(ours.result, true)[0], best.recall),
            exact=found.algorithm_ == "exact",
            caveat=f"{name} has no shingler, so {shingling.seconds / seconds:.0%} of its time is "
            "Python shingling that we wrote for it.",
            at_least=target,
            method=f"{report.named(name)} has {L} bands of {K} hashes.",
        )


def sets_to_pairs(report: Report, sets, hashes: np.ndarray, true: set) -> None:
    found, peer = deduplicator(), partial(fastsketch_of_sets, sets, hashes)
    best = sweep(peer, true, repeats=3)
    ours, theirs = in_turns([lambda: pairs_of(found.fit(sets)), partial(peer, *best.setting)], 5)
    report.versus(
        f"Near-duplicates of {sets.shape[0]:,} sets of hashed shingles",
        "FastSketchLSH",
        ours=ours,
        theirs=theirs,
        recalls=(pair_recall(pairs_of(found), true)[0], best.recall),
        exact=found.algorithm_ == "exact",
        method="Both start from the sets that ``ShingleVectorizer`` made. The peer has "
        "{1} bands of {0} hashes, and SciPy verifies its candidates.".format(*best.setting),
        headline=False,
    )


def hashing(report: Report, sets, hashes: np.ndarray) -> None:
    offsets, sketcher = sets.indptr.astype(np.uint64), FastSimilaritySketch(128, 0)
    jobs = [
        lambda: MinHashTransformer(128, random_state=0).fit_transform(sets),
        lambda: RMinHash.digest_matrix_from_flat_token_hashes(hashes, offsets, 128, 0),
        lambda: sketcher.batch_csr(hashes, offsets, prehashed=True, num_threads=1),
    ]
    ours, *peers = in_turns(jobs, rounds=10)
    for name, theirs, target in zip(("rensa", "FastSketchLSH"), peers, (3, None), strict=True):
        report.versus(
            f"128 MinHashes of {sets.shape[0]:,} articles",
            name,
            ours=ours,
            theirs=theirs,
            at_least=target,
            method=f"We read and validate a CSR matrix of {sets.nnz:,} shingles. The peers get "
            "one flat array of their hashes.",
        )


def accuracy(report: Report, sets, similarities: dict) -> None:
    rows = []
    for threshold in (0.5, 0.8):
        true = {pair for pair, value in similarities.items() if value >= threshold}
        for algorithm in ("auto", "tables", "sketch", "exact"):
            found = pairs_of(deduplicator(threshold, algorithm=algorithm).fit(sets))
            recall, n_false = pair_recall(found, true)
            rows.append([f"{threshold}", algorithm, len(true), len(found) - n_false, n_false])
            if algorithm == "auto":
                report.value(f"Recall at {threshold}", recall, at_least=RECALL, manual=False)
                report.value(f"False pairs at {threshold}", n_false, at_most=0, manual=False)
    header = ["Threshold", "Algorithm", "True pairs", "Found", "False"]
    report.table("Pairs, against shingles made and compared without this package", header, rows)


def at_scale(report: Report) -> None:
    documents = datasets.generated_documents(report.size(1_000_000, quick=50_000))

    def deduplicate() -> Deduplicator:
        return deduplicator().fit(ShingleVectorizer().transform(documents))

    peak, run = peak_memory(partial(timed, deduplicate, repeats=1, warm_up=False))
    report.value(
        f"From {len(documents):,} texts to their clusters",
        run.seconds,
        unit="s",
        method="A document has 100 words from a Zipf distribution, and every tenth is the one "
        "before it with one word changed.",
    )
    report.value("Its peak memory beyond the texts", peak / 1e6, unit="MB")
    found = np.mean(run.result.labels_[9::10] == run.result.labels_[8::10])
    report.value("Share of the planted pairs found", found, at_least=RECALL)


def run(report: Report) -> None:
    texts = datasets.reuters()[0][: report.size(None, quick=3000)]
    independent = CountVectorizer(analyzer=python_shingles, binary=True).fit_transform(texts)
    similarities = similar_pairs(independent, 0.5)
    true = {pair for pair, similarity in similarities.items() if similarity >= THRESHOLD}
    sets = ShingleVectorizer().transform(texts)
    # The peers take hashes of 64 bits, so each column gets one, outside their time.
    used, columns = np.unique(sets.indices, return_inverse=True)
    hashes = np.random.default_rng(0).integers(2**64, size=len(used), dtype=np.uint64)[columns]
    text_to_pairs(report, texts, true)
    sets_to_pairs(report, sets, hashes, true)
    hashing(report, sets, hashes)
    report.text(
        f"The job is to list the pairs with a Jaccard similarity of {THRESHOLD} or more, on "
        f"shingles of three words. We promise each pair with a chance of {RECALL}; a peer only has "
        "to find that share of these pairs, most of which are nearly equal. From text, Python's "
        "sets verify its candidates, and datasketch hashes with CRC-32 instead of SHA-1."
    )
    accuracy(report, sets, similarities)
    at_scale(report)
