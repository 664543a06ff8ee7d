"""The default plan against each algorithm"""

import gzip
import json
import os
import signal
from contextlib import contextmanager
from itertools import islice
from time import process_time

import numpy as np
import pandas as pd
from numba.core.compiler_lock import global_compiler_lock
from numba.core.event import install_recorder

from benchmarks import datasets
from benchmarks.corpora import linux_source
from benchmarks.harness import Report, knn_recall, timed
from sklearn_lsh import LSHNeighbors, ShingleVectorizer


def employees():
    table = pd.read_csv(datasets.locate("amazon_employee_access", "train.csv"))
    return table.drop(columns="ACTION").to_numpy()


def genome_pieces():
    """Give the 21-mers of each 2,000 bases, as whole genomes are too few to plan for."""
    texts = [gzip.decompress(path.read_bytes()).decode() for path in datasets.genomes()[:8]]
    bases = "".join(line for text in texts for line in text.splitlines() if line[:1] != ">")
    pieces = [bases[start : start + 2000] for start in range(0, len(bases), 2000)]
    return ShingleVectorizer("dna", size=21).transform(pieces)


def source_files():
    """Give the shingles of the first 4,000 characters of every other file."""
    with linux_source().open("rb") as lines:
        texts = [json.loads(line)["text"][:4000] for line in islice(lines, 0, None, 2)]
    return ShingleVectorizer().transform(texts)


DATA = {
    "Reuters, shingles": (datasets.reuters_shingles, "jaccard"),
    "Molecules": (datasets.more_molecules, "jaccard"),
    "Baskets": (datasets.baskets, "jaccard"),
    "Employees": (employees, "hamming"),
    "Fashion-MNIST": (lambda: datasets.fashion_mnist()[0], "jensenshannon"),
    "Fewer images": (lambda: datasets.fashion_mnist()[1], "weighted_jaccard"),
    "Genome pieces": (genome_pieces, "jaccard"),
    "Place names, sets": (datasets.place_name_sets, "jaccard"),
    "Place names, TF-IDF": (datasets.place_name_tfidf, "cosine"),
    "Gloss embeddings": (datasets.gloss_embeddings, "cosine"),
    "Linux source": (source_files, "jaccard"),
}
ALGORITHMS = ("exact", "auto", "sketch", "tables")
#: The queries that recall is measured on, and the most that are timed.
N_CHECKED, N_TIMED = 400, 2000
#: An algorithm is stopped after so many seconds, or once it has lost.
PATIENCE = 6
#: Names of data sets in this variable, with ";" between them, limit the run to those.
ONLY_VARIABLE = "SKLEARN_LSH_ONLY"


def run(report: Report) -> None:
    table, ratios, shortfalls, n_rows = [], [], [0.0], report.size(60_000, quick=6000)
    for name in filter(None, os.environ.get(ONLY_VARIABLE, ";".join(DATA)).split(";")):
        load, metric = DATA[name]
        X = load()
        X = X[np.random.default_rng(0).permutation(X.shape[0])[: n_rows + N_TIMED]]
        rows = X[:-N_TIMED]
        for asked, results in compare(rows, X[-N_TIMED:], metric):
            times = {algorithm: result[0] for algorithm, result in results.items()}
            best = min(times[algorithm] for algorithm in ALGORITHMS if algorithm != "auto")
            ratios += [times["auto"] / best] * (times["auto"] > 0.2)
            shortfalls += [0.95 - recall for _, recall, _ in results.values() if recall]
            cells = [f"{t:.2f} ({r:.2f})" if r else "stopped" for t, r, _ in results.values()]
            table.append([name, rows.shape[0], asked, *cells, results["auto"][2]])
            print(*table[-1], f"{times['auto'] / best:.2f}", sep=" | ", flush=True)
    report.value(
        "Time of the default over the best algorithm, at worst",
        max(ratios, default=1.0),
        unit="×",
        at_most=1.2,
        method=f"In the {len(ratios)} cases that take over 0.2 s, of which "
        f"{sum(ratio <= 1.2 for ratio in ratios)} are within 1.2×. The time is that of the fit "
        f"and of as many new queries as there are rows, scaled from {N_CHECKED} to {N_TIMED:,}. "
        "Where two algorithms make the same plan, its queries count with their best time. "
        "The radius is that within which a quarter of the queries have an unequal row. An "
        f"algorithm is stopped once it has lost, or if its fit takes over {PATIENCE} s.",
    )
    report.value("The same, in the median", float(np.median(ratios or [1.0])), unit="×")
    report.value("Largest shortfall of recall", max(shortfalls), at_most=0.02)
    header = ["Data", "Rows", "Asked", *ALGORITHMS, "auto chose"]
    report.table("Seconds, and measured recall for a request of 0.95", header, table)


def compare(rows, queries, metric):
    """Give each request, and each algorithm's seconds, recall and plan."""
    exact, checked = LSHNeighbors(30, metric=metric, recall=1.0).fit(rows), queries[:N_CHECKED]
    true = exact.kneighbors(checked)[0]
    radius = float(np.quantile(np.where(true > 0, true, true.max()).min(axis=1), 0.25))
    n_within = exact.radius_neighbors_graph(checked, radius).nnz
    for k in (1, 30, None):
        asked = {"n_neighbors": k} if k else {"radius": radius}
        results, querying, chosen = {}, {}, None
        for algorithm in ALGORITHMS:
            index = LSHNeighbors(metric=metric, algorithm=algorithm, random_state=0, **asked)
            ask = index.kneighbors if k else index.radius_neighbors
            rival = min(querying.values(), default=np.inf) + results.get("auto", [0])[0]
            limit = min(rival + 0.5, PATIENCE) if algorithm in ("sketch", "tables") else 0
            try:
                fitting, seconds, found = measure(index, ask, rows, queries, limit)
            except (TimeoutError, ValueError):  # Tables refuse a recall that they cannot reach.
                results[algorithm] = np.inf, None, (None,)
                continue
            recall = knn_recall(found, true[:, :k]) if k else sum(map(len, found)) / n_within
            plan = index.algorithm_, index.K_, index.L_, getattr(index.hasher_, "n_hashes", 0)
            querying[plan] = min(seconds, querying.get(plan, np.inf))
            results[algorithm] = fitting, recall, plan
            chosen = index.explain().method if algorithm == "auto" else chosen
        for algorithm, (fitting, recall, plan) in results.items():
            results[algorithm] = fitting + querying.get(plan, 0), recall, chosen
        yield f"k = {k}" if k else f"radius {radius:.2f}", results


def measure(index, ask, rows, queries, limit):
    with time_limit(limit):
        fit = best_time(lambda: index.fit(rows))
    first = best_time(lambda: ask(queries[:N_CHECKED])[0])
    per_query = first.seconds / N_CHECKED
    if per_query * N_TIMED < 0.6:
        per_query = min(
            per_query, timed(lambda: ask(queries), repeats=1, warm_up=False).seconds / N_TIMED
        )
    return fit.seconds, per_query * rows.shape[0], first.result


def best_time(job):
    """Repeat a short job. A long one is run again only if it loaded or compiled a kernel."""
    with install_recorder("numba:compiler_lock") as recorder:
        once = timed(job, repeats=1, warm_up=False)
    if once.seconds > 0.3 and not recorder.buffer:
        return once
    return timed(job, repeats=2 if once.seconds < 0.1 else 1, warm_up=False)


@contextmanager
def time_limit(seconds):
    """Raise TimeoutError after so long, unless that is 0. Compiling is not interrupted."""

    def ring(*_):
        nonlocal seen, start
        if len(recorder.buffer) > seen or global_compiler_lock.is_locked():
            seen, start = len(recorder.buffer), process_time()
        elif process_time() - start > seconds:
            raise TimeoutError

    seen, start = 0, process_time()
    with install_recorder("numba:compiler_lock") as recorder:
        signal.signal(signal.SIGALRM, ring)
        signal.setitimer(signal.ITIMER_REAL, 0.2 if seconds else 0, 0.2)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
