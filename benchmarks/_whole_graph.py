"""The graph of all rows against those of NN-descent, for any data."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from pynndescent import NNDescent

from benchmarks.harness import Report, Trial, fastest, knn_recall, timed
from sklearn_lsh import LSHNeighbors

K, RECALL = 10, 0.95


class Contest:
    """Times our graph of some rows, and then those of other packages.

    ``distances(rows, found)`` measures some rows against the rows that are listed for each.
    """

    def __init__(
        self, report: Report, name: str, X: Any, metric: str, distances: Callable, repeats: int
    ) -> None:
        self.report, self.distances, self.repeats = report, distances, repeats
        self.job = f"Neighbour graph of {X.shape[0]:,} {name}"
        self.judged = np.random.default_rng(0).permutation(X.shape[0])[:2000]
        exact = LSHNeighbors(K + 1, metric=metric, recall=1.0).fit(X)
        self.true = exact.kneighbors(X[self.judged])[0][:, 1:]

        def graph() -> np.ndarray:
            index = LSHNeighbors(K, metric=metric, recall=RECALL, random_state=0).fit(X)
            return index.kneighbors(return_distance=False)

        graph()
        self.ours = self.trial(graph, "")
        report.value("Recall of the graph", self.ours.recall, at_least=RECALL, manual=False)

    def trial(self, graph: Callable[[], np.ndarray], setting: str) -> Trial:
        seconds, found, _ = timed(graph, repeats=self.repeats, warm_up=False)
        found = found[self.judged, : K + 1].astype(np.int64)
        is_other = (found != self.judged[:, None]) & (found >= 0)
        distances = np.where(is_other, self.distances(self.judged, np.maximum(found, 0)), np.inf)
        return Trial(seconds, knn_recall(np.sort(distances)[:, :K], self.true, 1e-6), setting)

    def descend(
        self, rows: Any, metric: str, settings: Sequence[tuple], build: Callable = NNDescent
    ) -> list[Trial]:
        """Try (n_neighbors, n_trees, delta) in rising order of cost, until one is enough."""

        def graph(some: Any, **setting: Any) -> np.ndarray:
            index = build(some, metric=metric, random_state=0, n_jobs=1, **setting)
            return index.neighbor_graph[0]

        graph(rows[:2000])
        trials = []
        for n_neighbors, n_trees, delta in settings:
            job = partial(graph, rows, n_neighbors=n_neighbors, n_trees=n_trees, delta=delta)
            setting = f"metric {metric}, n_neighbors {n_neighbors}, n_trees {n_trees}"
            trials.append(self.trial(job, f"{setting} and delta {delta}"))
            if trials[-1].recall >= RECALL:
                break
        return trials

    def record(self, peer: str, trials: Sequence[Trial], at_least: float | None = None) -> None:
        best = fastest(trials, RECALL)
        self.report.versus(
            self.job,
            peer,
            ours=self.ours.seconds,
            theirs=best.seconds,
            recalls=(self.ours.recall, best.recall),
            at_least=at_least,
            caveat="" if best.recall >= RECALL else f"{peer} does not reach recall {RECALL}.",
            method=f"Fit, and the {K} neighbours of each row. {self.report.named(peer)} has "
            f"{best.setting}.",
        )
        self.report.table(peer, ["Seconds", "Recall", "Setting"], trials, manual=False)
