"""A million documents"""

import signal
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks import datasets
from benchmarks.harness import Report, peak_memory, timed
from sklearn_lsh import Deduplicator, LSHNeighbors, ShingleVectorizer


def deduplicate(documents: list[str]) -> Deduplicator:
    return Deduplicator(0.8, random_state=0).fit(ShingleVectorizer().transform(documents))


def longest_deafness(job: Callable[[], object]) -> float:
    """Give the longest stretch of processor time in which Python could not handle a signal."""
    moments = [time.process_time()]
    previous = signal.signal(signal.SIGALRM, lambda *_: moments.append(time.process_time()))
    signal.setitimer(signal.ITIMER_REAL, 0.02, 0.02)
    try:
        job()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
    return float(np.diff([*moments, time.process_time()]).max())


def run(report: Report) -> None:
    n = report.size(1_000_000, quick=100_000)
    documents = datasets.generated_documents(n)
    small = timed(partial(deduplicate, documents[: n // 10]), repeats=2)
    large = timed(partial(deduplicate, documents), repeats=2, warm_up=False)
    report.ratio(
        f"Time for {n:,} documents over that for {n // 10:,}",
        large.seconds,
        small.seconds,
        at_most=13,
        method="From text to clusters at threshold 0.8. A document has 100 words from a Zipf "
        "distribution, and every tenth is the one before it with one word changed.",
    )
    labels = large.result.labels_
    report.value(
        "Share of planted pairs found", np.mean(labels[9::10] == labels[8::10]), at_least=0.99
    )

    peak, _ = peak_memory(partial(deduplicate, documents))
    sets = ShingleVectorizer().transform(documents)
    report.ratio(
        "Peak memory over the size of the sets",
        peak / 1e6,
        (sets.data.nbytes + sets.indices.nbytes + sets.indptr.nbytes) / 1e6,
        unit="MB",
        at_most=3,
        method="All resident memory beyond the texts, the CSR matrix of the sets included.",
    )

    def search(rows) -> None:
        LSHNeighbors(10, recall=1.0).fit(rows).kneighbors(rows[:2000])

    if hasattr(signal, "setitimer"):
        search(sets[:1000])
        report.value(
            "Longest wait for Ctrl-C",
            max(map(longest_deafness, [partial(deduplicate, documents), partial(search, sets)])),
            unit="s",
            at_most=2,
            method="Over that job, and an exact search of the same sets.",
        )
