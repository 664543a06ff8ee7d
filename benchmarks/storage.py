"""Growing, saving and single queries"""

import gc
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from datasketch import MinHash, MinHashLSH
from scipy import sparse

from benchmarks import datasets
from benchmarks.harness import in_turns, timed
from sklearn_lsh import LSHNeighbors, ShingleVectorizer, load, save

RADIUS = 0.2


def run(report):
    n_sets = report.size(1_000_000, quick=50_000)
    documents = datasets.generated_documents(n_sets, length=52)
    X = ShingleVectorizer(size=3).transform(documents)
    del documents
    batches(report, X[: report.size(100_000, quick=20_000)])
    index = LSHNeighbors(radius=RADIUS, algorithm="tables", random_state=0).fit(X)
    files(report, index, X)
    single_queries(report, index, X)


def batches(report, X):
    parts = [X[start : start + 100] for start in range(0, X.shape[0], 100)]

    def job(parts):
        index = LSHNeighbors(radius=RADIUS, random_state=0)
        add = index.fit if len(parts) == 1 else index.partial_fit
        for part in parts:
            add(part)
        return index.transform(X[:1])

    report.ratio(
        f"{len(parts):,} batches of 100 sets over one fit",
        *in_turns([partial(job, parts), partial(job, [X])], rounds=3),
        method="Both end with a query, which hashes any rows that still wait for it.",
    )


def files(report, index, X):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "index.lsh")
        saving = timed(lambda: save(index, path), repeats=1, warm_up=False, wall=True)
        rows = X.indices.nbytes + 8 * len(X.indptr)
        report.value(
            "Size of the tables",
            (path.stat().st_size - rows) / X.shape[0] / index.L_,
            unit="bytes a row a table",
            at_most=12,
            method=f"The saved file of {X.shape[0]:,} sets and {index.L_} tables, less the sets "
            "themselves. The tables in memory are the same arrays.",
        )
        steps = [["save", saving.seconds]]
        for mmap in (False, True):
            opening = timed(lambda mmap=mmap: load(path, mmap=mmap), repeats=1, warm_up=False)
            query = opening.result.radius_neighbors
            first = timed(lambda query=query: query(X[:1]), repeats=1, warm_up=False)
            steps += [[f"load(mmap={mmap})", opening.seconds], ["and one query", first.seconds]]
        title = f"A file of {path.stat().st_size / 1e6:.0f} MB, in the page cache"
        report.table(title, ["Step", "Seconds"], steps)


def single_queries(report, index, X):
    chosen = np.arange(9, X.shape[0], X.shape[0] // 1000)  # Each has a near-duplicate.
    rows = [sparse.csr_matrix(X[[row]]) for row in chosen]

    # Elements are hashed already on both sides, so the peer is spared its SHA-1.
    blank = MinHash(index.K_ * index.L_, hashfunc=int)
    peer = MinHashLSH(num_perm=len(blank), params=(index.L_, index.K_))

    def sketch(elements, blank=blank):
        minhash = blank.copy()
        minhash.update_batch(elements)
        return minhash

    sets = [row.indices.tolist() for row in rows]
    wanted = {*chosen.tolist(), *(chosen - 1).tolist()}
    random, stranger = np.random.default_rng(0), blank.copy()
    with peer.insertion_session() as session:
        for row in range(X.shape[0]):
            stranger.hashvalues[:] = random.integers(2**31, size=len(blank))
            minhash = sketch(X[[row]].indices.tolist()) if row in wanted else stranger
            session.insert(row, minhash, check_duplication=False)
    usual, sketches = MinHash(len(blank)), [sketch(elements) for elements in sets]
    tokens = [[str(element).encode() for element in elements] for elements in sets]
    jobs = [
        lambda: [index.radius_neighbors(row) for row in rows],
        lambda: [peer.query(sketch(elements)) for elements in sets],
        lambda: [peer.query(sketch(words, usual)) for words in tokens],
        lambda: [peer.query(minhash) for minhash in sketches],
    ]
    gc.freeze()  # Else each timing would first have to walk through the peer's million keys.
    ours, theirs, untuned, lookups = np.array(in_turns(jobs, rounds=5)) / len(rows)
    answers = [indices[0] for _, indices in jobs[0]()], jobs[1]()
    recalls = [
        np.mean([row - 1 in own for row, own in zip(chosen, each, strict=True)]) for each in answers
    ]
    report.versus(
        f"One query among {X.shape[0]:,} sets",
        "datasketch",
        ours=ours,
        theirs=theirs,
        recalls=tuple(recalls),
        at_least=1,
        method=f"From a set of 50 integers to its neighbours within {RADIUS}, both with "
        f"K={index.K_} and L={index.L_}, and so with the same promise. We validate, verify and "
        f"sort. {report.named('datasketch')} copies a prepared MinHash, updates it with no SHA-1 "
        "and looks it up. Its sets that no query is near have random signatures.",
    )
    report.value("datasketch with its default hash function", 1e6 * untuned, unit="µs")
    report.value("datasketch's look-up alone, of a set hashed before", 1e6 * lookups, unit="µs")
