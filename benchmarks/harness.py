"""Time us and other packages on the same data, and record each ratio beside its target.

A benchmark is any module of this folder that has a function ``run(report)``. The first line of
its docstring is its title::

    '''Neighbours of molecules'''

    from benchmarks import datasets
    from benchmarks.harness import knn_recall, timed

    def run(report):
        X = datasets.molecules()[: report.size(None, quick=2000)]
        ours = timed(lambda: our_search(X), warm_up=lambda: our_search(X[:500]))
        peer = timed(lambda: their_search(X), warm_up=lambda: their_search(X[:500]))
        recalls = knn_recall(ours.result, true), knn_recall(peer.result, true)
        report.versus("Neighbours of molecules", "Peer", ours=ours.seconds, theirs=peer.seconds,
                      recalls=recalls, at_least=3, method="Fit and query. Peer 1.2 has ef=48.")
        report.value("Recall", recalls[0], at_least=0.95, manual=False)
        report.table("By size", ["Rows", "Seconds"], [[1000, 0.01], [2000, 0.03]])
        report.figure("by_size", matplotlib_figure, "Time against the number of rows.")

``python -m benchmarks NAME`` runs ``benchmarks/NAME.py`` in a fresh process, in which BLAS, OpenMP,
numba and rayon have one thread (``n_jobs`` still gives us more). It prints what is reported, and
writes ``NAME.json`` and ``NAME-*.png`` to the output folder. From those, ``headline.py`` makes the
chart and the README's table, and ``pages.py`` the manual. On a busy machine, try
``--quick --cpu-time``. A module that fails stops no other.

Repeat both sides equally often, and give a peer the fastest setting of a sweep that reaches the
recall. ``report.py`` has the details of ``report``'s methods.
"""

import ctypes
import gc
import os
import time
import tracemalloc
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.report import Report

__all__ = [
    "Report",
    "Timing",
    "Trial",
    "fastest",
    "in_turns",
    "knn_recall",
    "pair_recall",
    "peak_memory",
    "timed",
]

#: Set by ``--cpu-time``.
CPU_TIME_VARIABLE = "SKLEARN_LSH_CPU_TIME"


class Timing(NamedTuple):
    """The best time of a job, what its last run returned, and the time of the warm-up."""

    seconds: float
    result: Any
    warm_up_seconds: float


def timed(
    job: Callable[[], Any],
    *,
    repeats: int = 3,
    warm_up: Callable[[], Any] | bool = True,
    wall: bool = False,
) -> Timing:
    """Run ``job`` ``repeats`` times, and give the best time.

    The warm-up keeps compile time apart: True runs the job itself once more, a function (the same
    job on a few rows, say) runs in its place, and False runs nothing. ``wall=True`` ignores
    ``--cpu-time``, for a job that uses several threads or another process.
    """
    cpu_time = os.environ.get(CPU_TIME_VARIABLE) and not wall
    clock = time.process_time if cpu_time else time.perf_counter
    start = clock()
    if warm_up:
        (warm_up if callable(warm_up) else job)()
    warm_up_seconds = clock() - start
    best, result = np.inf, None
    for _ in range(repeats):
        result = None  # Free the last answer outside the timing.
        gc.collect()
        start = clock()
        result = job()
        best = min(best, clock() - start)
    return Timing(best, result, warm_up_seconds)


def in_turns(jobs: Sequence[Callable[[], Any]], rounds: int, wall: bool = False) -> list[float]:
    """Give each job's best time. They take turns, so a slow spell of the machine hits all alike.

    A turn is two runs, since the first finds the caches filled by another job. The very
    first run compiles, and so is never the best.
    """
    times = [
        [timed(job, repeats=2, warm_up=False, wall=wall).seconds for job in jobs]
        for _ in range(rounds)
    ]
    return np.min(times, axis=0).tolist()


class Trial(NamedTuple):
    """One setting of a sweep."""

    seconds: float
    recall: float
    setting: Any


def fastest(trials: Iterable[Trial], recall: float) -> Trial:
    """Give the fastest trial that reaches a recall, or else the one that comes nearest."""
    return min(trials, key=lambda trial: (max(recall - trial.recall, 0), trial.seconds))


def peak_memory(job: Callable[[], Any]) -> tuple[int, Any]:
    """Run ``job`` once; give the most bytes that it held beyond those held before, and its result.

    On Linux this is resident memory, whoever allocates it. Elsewhere it is what Python and NumPy
    allocate. Warm the job up first, or the compiler's memory counts too.
    """
    gc.collect()
    # Memory that malloc has kept from earlier work would be reused unseen.
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
    try:
        Path("/proc/self/clear_refs").write_text("5")  # Resets the high-water mark.
        before = _status_bytes("VmRSS")
    except OSError:
        tracemalloc.start()
        try:
            result = job()
            return tracemalloc.get_traced_memory()[1], result
        finally:
            tracemalloc.stop()
    result = job()
    return _status_bytes("VmHWM") - before, result


def _status_bytes(field: str) -> int:
    return int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0]) * 1024


def knn_recall(found: np.ndarray, true: np.ndarray, tolerance: float = 1e-9) -> float:
    """Give the share of true neighbours found.

    A row that ties with the k-th may stand in for it, but not for a nearer one that was missed.
    ``true`` has the distances of each query's k nearest rows. ``found`` has the *exact* distances
    of the at most k distinct rows that a search gave, with infinity for a missing one.
    """
    found, true = np.asarray(found), np.asarray(true)
    if found.ndim != 2 or len(found) != len(true) or found.shape[1] > true.shape[1]:
        raise ValueError(f"found has shape {found.shape}, and true has {true.shape}.")
    kth = true.max(axis=1, keepdims=True)
    nearer, reach = kth * (1 - tolerance), kth * (1 + tolerance)
    missed = np.maximum((true < nearer).sum(axis=1) - (found < nearer).sum(axis=1), 0)
    return float(np.minimum((found <= reach).sum(axis=1), true.shape[1] - missed).sum() / true.size)


def pair_recall(
    found: Iterable[tuple[int, int]], true: Iterable[tuple[int, int]]
) -> tuple[float, int]:
    """Give the share of the true pairs that were found, and the number of false ones found."""
    found, true = set(found), set(true)
    return (len(found & true) / len(true) if true else 1.0), len(found - true)
