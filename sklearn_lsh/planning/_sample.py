"""Fitted rows that stand in for future queries, and the budgets that are measured on them."""

from functools import cached_property
from typing import Any

import numpy as np
from sklearn.base import clone

from sklearn_lsh._utils.blocks import Runner, even_blocks
from sklearn_lsh._utils.mixing import choose_rows, derive_seed
from sklearn_lsh._utils.rows import Rows
from sklearn_lsh.index._answers import Answers, Request
from sklearn_lsh.index._coder import Coder
from sklearn_lsh.index._index import ExactSearch
from sklearn_lsh.index._plan import Budget
from sklearn_lsh.metrics._pairwise import all_distances

#: The queries have about this many requested neighbours in all, and are 128 to 256.
_N_NEIGHBOURS = 2560
_N_RANDOM = 1024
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
        n_random = min(max(self.n_rows // 32, 256), _N_RANDOM)
        n_queries = min(max(_N_NEIGHBOURS // (request.k or 1), 128), 256)
        self.own_rows = choose_rows(seed, "queries", self.n_rows, n_queries)
        self.random_numbers = choose_rows(seed, "random_rows", self.n_rows, n_random)

    @cached_property
    def queries(self) -> Any:
        """The points of the queries."""
        return self.points[self.own_rows]

    @cached_property
    def random_rows(self) -> Rows:
        """The random rows."""
        return self.points.rows[self.random_numbers]

    @cached_property
    def is_other(self) -> np.ndarray:
        """For each query and stranger, whether they are different rows."""
        return self.own_rows[:, None] != self.random_numbers

    @cached_property
    def planned_ks(self) -> list[int]:
        """The numbers of neighbours to plan for, the requested one first."""
        planned_ks = [self.request.k or 1]
        while planned_ks[-1] < _LARGEST_K or len(planned_ks) < 2:
            planned_ks.append(2 * planned_ks[-1])
        return planned_ks

    @cached_property
    def _truth(self) -> Answers:
        k = min(self.planned_ks[-1] + 1, self.n_rows)
        parts = self.runner.map(
            lambda block: self.exact.search(self.queries[block], Request(k)),
            even_blocks(len(self.own_rows), 128),
            "Sampling",
        )
        return Answers.stack(parts).without_self(self.own_rows, max(k - 1, 1))

    @property
    def neighbours(self) -> np.ndarray:
        """The true neighbours of each query, as many as the last step of the planned_ks."""
        return self._truth.pairs.rows.reshape(len(self.own_rows), -1)

    @property
    def is_free(self) -> np.ndarray:
        """The neighbours at the largest distance, for which any row will do."""
        return self._truth.distances.reshape(self.neighbours.shape) >= self.metric.largest

    @cached_property
    def nearest(self) -> tuple[Rows, np.ndarray]:
        """The distinct rows among the requested neighbours, and where each neighbour is."""
        wanted = (
            self.neighbours[:, : self.planned_ks[0]] if self.n_rows > 1 else self.own_rows[:, None]
        )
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
        return coder if coder.has_formula else Coder(coder.hasher, self._envelope(coder))

    def _envelope(self, coder: Coder) -> np.ndarray:
        """Record how low the chance of agreement gets up to each distance."""
        near = np.unique(np.append(self.neighbours[::4, :16], self.random_numbers[:256]))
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
    is_auto = template.get_params(deep=False).get("bucket_width") == "auto"
    if not is_auto or getattr(template, "_is_centered", False):
        return template
    return clone(template).set_params(bucket_width=float(f"{max(4 * reach, 0.01):.3g}"))


#: The rank of a neighbour that is never a candidate.
NEVER = 2**40


def ranks_among(levels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Count the levels below each wanted one."""
    top = int(wanted.max(initial=0))
    tally = np.bincount(levels[levels <= top], minlength=top + 1)
    return (np.cumsum(tally) - tally)[wanted]


def least_count(sample: Sample, ranks: np.ndarray, recall: float) -> tuple[int, float] | None:
    """Give the fewest candidates that reach the recall, and the recall that they do reach."""
    ranks = np.where(sample.is_free[:, : ranks.shape[1]], 0, ranks)
    counts = np.unique(np.append(ranks[ranks < NEVER], 0)) + 1
    low, high = 0, len(counts)
    while low < high:
        middle = (low + high) // 2
        if reaches(sample.recalls(ranks < counts[middle]), recall):
            high = middle
        else:
            low = middle + 1
    if low == len(counts):
        return None
    return int(counts[low]), float(sample.recalls(ranks < counts[low]).mean())


def measure_budgets(
    sample: Sample,
    recall: float,
    ranks_by_share: dict[float, np.ndarray],
    full_scan: float,
) -> tuple[tuple[Budget, ...], float]:
    """Choose the cheapest budget for each k that can have one; give the first's recall too.

    ``ranks_by_share`` has the rank of every true neighbour if that share of cells is scanned.
    Scanning them all takes ``full_scan`` steps.
    """
    budgets, expected = [], []
    for k in sample.planned_ks:
        options = [
            (share * full_scan + least[0] * sample.pair_cost, share, *least)
            for share, ranks in ranks_by_share.items()
            if (least := least_count(sample, ranks[:, :k], recall))
        ]
        if not options:
            break
        _, share, count, reached = min(options)
        budgets.append(Budget(k, max(count, k + 1), share))
        expected.append(reached)
    return tuple(budgets), expected[0] if expected else 0.0
