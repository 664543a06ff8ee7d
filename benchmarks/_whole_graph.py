"""The graph of all rows against pynndescent's, for any data."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from pynndescent import NNDescent

from benchmarks.harness import Report, knn_recall, timed
from sklearn_lsh import LSHNeighbors

K, RECALL = 10, 0.95
N_JUDGED = 2000


def our_graph(X: Any, metric: str) -> np.ndarray:
    index = LSHNeighbors(K, metric=metric, recall=RECALL, random_state=0).fit(X)
    return index.kneighbors(return_distance=False)


def their_graph(X: Any, metric: str, setting: dict[str, int]) -> np.ndarray:
    return NNDescent(X, metric=metric, random_state=0, n_jobs=1, **setting).neighbor_graph[0]


def compare(
    report: Report,
    X: Any,
    metric: str,
    distances: Callable[[np.ndarray, np.ndarray], np.ndarray],
    peer: tuple[Any, str, Sequence[dict[str, int]]],
    target: float,
    repeats: int,
) -> None:
    """Time both, on a peer's own form of the rows, its metric, and each of its settings.

    ``distances(rows, found)`` measures some rows against the rows that are listed for each.
    """
    judged = np.random.default_rng(0).permutation(X.shape[0])[:N_JUDGED]
    exact = LSHNeighbors(K + 1, metric=metric, recall=1.0).fit(X)
    true = exact.kneighbors(X[judged])[0][:, 1:]

    def measure(name: str, job: Callable[[], np.ndarray]) -> list:
        seconds, found, _ = timed(job, repeats=repeats, warm_up=False)
        found = found[judged, : K + 1].astype(np.int64)
        is_other = (found != judged[:, None]) & (found >= 0)
        nearest = np.sort(np.where(is_other, distances(judged, np.maximum(found, 0)), np.inf))
        return [name, seconds, knn_recall(nearest[:, :K], true, 1e-6)]

    our_graph(X, metric)
    ours, (rows, their_metric, settings) = measure("ours", partial(our_graph, X, metric)), peer
    their_graph(rows[:2000], their_metric, settings[0])
    peers = [
        measure(
            ", ".join(f"{name} {value}" for name, value in setting.items()),
            partial(their_graph, rows, their_metric, setting),
        )
        for setting in settings
    ]
    # If no setting reaches the recall, the time of the nearest is a lower bound.
    best = min(peers, key=lambda row: (max(RECALL - row[2], 0), row[1]))
    report.ratio(
        "Speed over pynndescent",
        best[1],
        ours[1],
        at_least=target,
        method=f"Fit, and the {K} neighbours of each of {X.shape[0]:,} rows. "
        f"{report.named('pynndescent')}, with its metric ``{their_metric}``, has the fastest "
        f"setting that reaches recall {RECALL} on {len(judged):,} of the rows: {best[0]}.",
    )
    report.value("Recall", ours[2], at_least=RECALL)
    report.table("All runs", ["Search", "Seconds", "Recall"], [ours, *peers])
