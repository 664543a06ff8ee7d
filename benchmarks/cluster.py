"""Deduplication on Dask"""

import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
from distributed import Client

from benchmarks.harness import Report, Timing, timed
from sklearn_lsh import Deduplicator, ShingleVectorizer
from sklearn_lsh.dask import DaskDeduplicator

WORDS, LETTERS = 200, 7
DOCUMENT_BYTES = WORDS * (LETTERS + 1)
PER_FILE = 10_000
WORKER_MEMORY = 768 * 2**20
OPTIONS = {"threshold": 0.8, "random_state": 0}


def write_file(folder: Path, number: int) -> None:
    """Write documents of Zipf-distributed words.

    Every tenth is a document of the file before with one word changed, so that no duplicate
    can be found without a shuffle.
    """

    def draw(seed: int) -> np.ndarray:
        return (50_000 ** np.random.default_rng(seed).random((PER_FILE, WORDS), "f")).astype("i")

    words = draw(number)
    if number:
        words[9::10] = draw(number - 1)[::10]
        words[9::10, number % WORDS] = 0
    letters = np.random.default_rng(0).integers(97, 123, (50_001, LETTERS + 1), dtype=np.uint8)
    letters[:, -1] = ord(" ")
    content = pa.py_buffer(letters.view(np.uint64).ravel()[words])
    starts = pa.py_buffer(np.arange(PER_FILE + 1, dtype=np.int32) * DOCUMENT_BYTES)
    texts = pa.StringArray.from_buffers(PER_FILE, starts, content)
    options = {"compression": None, "use_dictionary": False, "write_statistics": False}
    pq.write_table(pa.table({"text": texts}), folder / f"{number:05}.parquet", **options)


@contextmanager
def cluster(n_workers: int, memory: int) -> Iterator[Client]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Port .* is already in use")
        client = Client(
            n_workers=n_workers,
            threads_per_worker=1,
            memory_limit=memory,
            host="127.0.0.1",
            dashboard_address=None,
            silence_logs="ERROR",
        )
    with client:
        yield client


def on_dask(files: list[str]) -> np.ndarray:
    found = DaskDeduplicator(vectorizer=ShingleVectorizer(), **OPTIONS)
    return found.fit(dd.read_parquet(files)["text"]).keep_.compute()


def shingle(files: list[str]) -> object:
    texts = (text for file in files for text in pd.read_parquet(file)["text"].to_numpy(object))
    return ShingleVectorizer().transform(texts)


def in_one_process(files: list[str]) -> np.ndarray:
    return Deduplicator(**OPTIONS).fit(shingle(files)).keep_


def planted_recall(keep: np.ndarray) -> float:
    """Give the share of the planted duplicates that were dropped, and check that no other was."""
    planted = np.zeros(len(keep), dtype=bool)
    planted[PER_FILE + 9 :: 10] = True
    if not keep[~planted].all():
        raise AssertionError("A document that duplicates nothing was dropped.")
    return float(1 - keep[planted].mean())


def peak_bytes(dask_worker: object) -> int:
    """Give the most resident memory that a worker has had."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024
    return max(*dask_worker.monitor.quantities["memory"], psutil.Process().memory_info().rss)


def run(report: Report) -> None:
    n_files = report.size(310, quick=20)
    n_some = report.size(50, quick=10)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        dask.compute([dask.delayed(write_file)(folder, number) for number in range(n_files)])
        files = sorted(map(str, folder.iterdir()))
        measure(report, files, files[:n_some])


def measure(report: Report, files: list[str], some: list[str]) -> None:
    def time_of(job: Callable[[list[str]], np.ndarray], chosen: list[str]) -> Timing:
        return timed(lambda: job(chosen), warm_up=lambda: job(files[:4]), repeats=1, wall=True)

    # This fills the compiler's cache, so that no worker needs the memory to compile.
    with dask.config.set(scheduler="synchronous"):
        on_dask(files[:2])
    alone = time_of(in_one_process, some)
    with cluster(1, WORKER_MEMORY):
        one = time_of(on_dask, some)
    with cluster(2, WORKER_MEMORY) as client:
        workers = set(client.nthreads())
        two = time_of(on_dask, some)
        tenth, whole = time_of(on_dask, files[: len(files) // 10]), time_of(on_dask, files)
        peak, restarted = max(client.run(peak_bytes).values()), workers - set(client.nthreads())

    n_documents, n_some = len(files) * PER_FILE, len(some) * PER_FILE
    report.ratio(
        "Corpus over the workers' memory",
        n_documents * DOCUMENT_BYTES / 1e9,
        2 * WORKER_MEMORY / 1e9,
        unit="GB",
        at_least=3,
        method=f"{n_documents:,} generated documents of {WORDS} words, in Parquet files of "
        f"{PER_FILE:,}; a tenth repeat one of another file with a word changed. Two workers of "
        f"one thread and {WORKER_MEMORY // 2**20} MiB each, on loopback, with "
        f"{Report.named('distributed')}. Times run from the files to the mask in memory, at "
        "threshold 0.8 with planned tables, after the workers have started and warmed up.",
    )
    report.value("Workers restarted for want of memory", len(restarted), at_most=0, manual=False)
    report.value("Peak memory of a worker", peak / 2**20, unit="MiB")
    report.value(
        "Planted duplicates found", planted_recall(whole.result), at_least=0.99, manual=False
    )
    report.ratio("Time for ten times the data", whole.seconds, tenth.seconds, at_most=13)
    report.ratio(
        "Speed of two workers over one",
        one.seconds,
        two.seconds,
        at_least=1.6,
        method=f"Workers are compared on the first {n_some:,} documents. Deduplicator has one "
        "thread, and reads and shingles the same files.",
    )
    report.ratio("Time of one worker over Deduplicator's", one.seconds, alone.seconds, at_most=4)
    on_sets(report, some)
    runs = [("Deduplicator", alone), ("1 worker", one), ("2 workers", two)]
    report.table(
        "From Parquet files to the mask",
        ["Run on", "Documents", "Seconds", "Planted duplicates found"],
        [
            [label, len(timing.result), timing.seconds, planted_recall(timing.result)]
            for label, timing in [*runs, ("2 workers", tenth), ("2 workers", whole)]
        ],
    )


def on_sets(report: Report, files: list[str]) -> None:
    """Compare with no shingling on either side, which would hide much of the shuffle's cost."""
    sets = shingle(files)
    alone = timed(lambda: Deduplicator(**OPTIONS).fit(sets), repeats=2, warm_up=False, wall=True)
    shape, meta = (5 * PER_FILE, sets.shape[1]), sets[:0]
    with cluster(1, 0):
        groups = (files[first : first + 5] for first in range(0, len(files), 5))
        parts = [da.from_delayed(dask.delayed(shingle)(g), shape, meta=meta) for g in groups]
        X = da.concatenate(parts).persist()
        one = timed(lambda: DaskDeduplicator(**OPTIONS).fit(X), repeats=2, wall=True)
    report.ratio(
        "The same, from sets in memory",
        one.seconds,
        alone.seconds,
        at_most=4,
        method=f"The sets are those of the first {X.shape[0]:,} documents, in CSR blocks of "
        f"{shape[0]:,} rows that the worker already holds.",
    )
