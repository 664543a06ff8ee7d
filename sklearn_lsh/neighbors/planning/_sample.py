"""A few fitted rows that stand in for future queries while a plan is made."""

from functools import cached_property
from typing import Any

import numpy as np
from sklearn.base import clone

from sklearn_lsh._utils.blocks import Runner, even_blocks
from sklearn_lsh._utils.mixing import choose_rows, derive_seed
from sklearn_lsh._utils.rows import Rows
from sklearn_lsh.metrics._pairwise import all_distances
from sklearn_lsh.neighbors._answers import Answers, Request
from sklearn_lsh.neighbors._coder import Coder
from sklearn_lsh.neighbors._index import ExactSearch

#: The queries have about this many requested neighbours in all, and are 128 to 256.
_N_NEIGHBOURS = 2560
_N_STRANGERS = 1024
#: A plan must reach the recall with this many standard errors of the sample to spare.
_MARGIN = 1.5
#: Budgets are measured for doubling k, up to at least this.
_LARGEST_K = 40


def reaches(recalls: np.ndarray, target: float) -> bool:
    """Tell whether the recalls of sampled queries are safely at the target."""
    return bool(recalls.mean() - _MARGIN * recalls.std() / np.sqrt(len(recalls)) >= target)


class Sample:
    """Queries, their true neighbours (themselves left out), and random other rows."""

    def __init__(self, exact: ExactSearch, request: Request, seed: int, runner: Runner) -> None:
        self.exact, self.request, self.seed, self.runner = exact, request, seed, runner
        self.metric, self.points, self.n_rows = exact.metric, exact.points, len(exact.points)
        self.pair_cost = self.metric.pair_cost(self.points)
        # Few enough that hashing them is cheap next to hashing all rows.
        n_strangers = min(max(self.n_rows // 32, 256), _N_STRANGERS)
        n_queries = min(max(_N_NEIGHBOURS // (request.k or 1), 128), 256)
        self.own_rows = choose_rows(seed, "queries", self.n_rows, n_queries)
        self.stranger_rows = choose_rows(seed, "strangers", self.n_rows, n_strangers)

    @cached_property
    def queries(self) -> Any:
        """The points of the queries."""
        return self.points[self.own_rows]

    @cached_property
    def strangers(self) -> Rows:
        """The random rows."""
        return self.points.rows[self.stranger_rows]

    @cached_property
    def is_other(self) -> np.ndarray:
        """For each query and stranger, whether they are different rows."""
        return self.own_rows[:, None] != self.stranger_rows

    @cached_property
    def ladder(self) -> list[int]:
        """The numbers of neighbours to plan for, the requested one first."""
        ladder = [self.request.k or 1]
        while ladder[-1] < _LARGEST_K or len(ladder) < 2:
            ladder.append(2 * ladder[-1])
        return ladder

    @cached_property
    def _truth(self) -> Answers:
        k = min(self.ladder[-1] + 1, self.n_rows)
        parts = self.runner.map(
            lambda block: self.exact.search(self.queries[block], Request(k)),
            even_blocks(len(self.own_rows), 128),
            "Sampling",
        )
        return Answers.stack(parts).without_self(self.own_rows, max(k - 1, 1))

    @property
    def neighbours(self) -> np.ndarray:
        """The true neighbours of each query, as many as the last step of the ladder."""
        return self._truth.pairs.rows.reshape(len(self.own_rows), -1)

    @property
    def is_free(self) -> np.ndarray:
        """The neighbours at the largest distance, for which any row will do."""
        return self._truth.distances.reshape(self.neighbours.shape) >= self.metric.largest

    @cached_property
    def nearest(self) -> tuple[Rows, np.ndarray]:
        """The distinct rows among the requested neighbours, and where each neighbour is."""
        wanted = self.neighbours[:, : self.ladder[0]] if self.n_rows > 1 else self.own_rows[:, None]
        distinct, positions = np.unique(wanted, return_inverse=True)
        return self.points.rows[distinct], positions.reshape(wanted.shape)

    def recalls(self, found: np.ndarray) -> np.ndarray:
        """Give each query's recall, from a mark on each of its first few true neighbours."""
        if self.n_rows == 1:
            return np.ones(1)
        return (found | self.is_free[:, : found.shape[1]]).mean(axis=1)

    def coder(self, template: Any, n_hashes: int) -> Coder:
        """Fit a hasher to all the rows."""
        seed = derive_seed(self.seed, "hasher")
        if self.metric.has_similarity and not self.request.k:
            template = _sized_for(template, self.metric.reach(self.request.radius))
        coder = Coder.fit(template, n_hashes, seed, self.points.rows, self.metric)
        return coder if coder.has_law else Coder(coder.hasher, self._envelope(coder))

    def _envelope(self, coder: Coder) -> np.ndarray:
        """Record how low the chance of agreement gets up to each distance."""
        near = np.unique(np.append(self.neighbours[::4, :16], self.stranger_rows[:256]))
        queries, rows = (
            self.queries.rows[np.arange(0, len(self.own_rows), 4)],
            self.points.rows[near],
        )
        distances = all_distances(self.metric, queries, rows).ravel()
        chances = coder.probabilities(queries, rows).ravel()
        order = np.lexsort((chances, distances))
        least = np.minimum.accumulate(chances[order])
        ends = np.append(least[1:] < least[:-1], True)
        return np.array([distances[order][ends], least[ends]])


def _sized_for(template: Any, reach: float) -> Any:
    """Fit automatic buckets to a threshold, so that the keys do not depend on the other rows."""
    if template.get_params(deep=False).get("bucket_width") != "auto":
        return template
    return clone(template).set_params(bucket_width=float(f"{max(4 * reach, 0.01):.3g}"))
