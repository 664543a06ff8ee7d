"""Fitted rows that stand in for future queries, and their true neighbours."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from sklearn.base import clone

from sklearn_lsh._utils.blocks import Runner, even_blocks
from sklearn_lsh._utils.mixing import choose_rows, derive_seed
from sklearn_lsh._utils.rows import DenseRows, Rows
from sklearn_lsh.index._answers import EXACT, STEPS, Answers, Request
from sklearn_lsh.index._coder import Coder
from sklearn_lsh.index._costs import pair_steps
from sklearn_lsh.index._index import ExactSearch, Index
from sklearn_lsh.index._method import ApproximateMethod
from sklearn_lsh.index._methods import APPROXIMATE
from sklearn_lsh.metrics._base import Points
from sklearn_lsh.metrics._pairwise import all_distances
from sklearn_lsh.planning._default_hashers import default_hashers
from sklearn_lsh.planning._parameters import SearchParameters

#: The queries have about this many requested neighbours in all, and are 128 to 256.
_N_NEIGHBOURS = 2560
_N_RANDOM = 1024
#: Of more neighbours than this, evenly spaced ones stand for the rest.
_MOST_KEPT = 32
#: At most so many copies of a query are looked past.
_MOST_COPIES = 1024
#: After so many trial queries, no more are run than fit in so many steps.
_FIRST_TRIALS, _MOST_TRIAL_STEPS = 16, 5e7


class Sample:
    """Queries, their true neighbours (their copies left out), and random other rows."""

    def __init__(
        self, exact: ExactSearch, goal: SearchParameters, seed: int, runner: Runner
    ) -> None:
        self.exact, self.goal, self.seed, self.runner = exact, goal, seed, runner
        self.request = request = goal.request
        self.metric, self.points, self.n_rows = exact.metric, exact.points, len(exact.points)
        self.pair_cost = pair_steps(self.metric, self.points)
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
        """For each query and random row, whether they are different rows."""
        return self.own_rows[:, None] != self.random_numbers

    @cached_property
    def _truth(self) -> tuple[np.ndarray, np.ndarray]:
        k = min(self.request.k or _MOST_KEPT // 2, self.n_rows - 1)
        if not k:
            return self.own_rows[:, None], np.zeros((1, 1))
        n_kept = min(k, _MOST_KEPT)
        ranks = np.arange(1, n_kept + 1) * k // n_kept - 1

        def search(block: slice) -> tuple[np.ndarray, np.ndarray]:
            found = self._without_copies(np.arange(block.start, block.stop), k, 1)
            at = found.pairs.starts[:-1, None] + ranks
            return found.pairs.rows[at], found.distances[at]

        blocks = even_blocks(len(self.own_rows), min(128, 2**18 / k))
        rows, distances = zip(*self.runner.map(search, blocks, "Sampling"), strict=True)
        return np.vstack(rows), np.vstack(distances)

    def _without_copies(self, queries: np.ndarray, k: int, spare: int) -> Answers:
        """Find at least k rows besides each query's copies, which a new row would not have."""
        found = self.exact.search(self.queries[queries], Request(min(k + spare, self.n_rows)))
        others = found.where(found.distances > 0)
        if not len(short := np.flatnonzero(others.pairs.sizes < k)):
            return others
        if spare >= min(_MOST_COPIES, self.n_rows - k):
            return others.amended(short, found.without_self(self.own_rows[queries], k).take(short))
        return others.amended(short, self._without_copies(queries[short], k, 32 * spare))

    @property
    def neighbours(self) -> np.ndarray:
        """The true neighbours of each query, the nearest first."""
        return self._truth[0]

    @property
    def distances(self) -> np.ndarray:
        """Their distances."""
        return self._truth[1]

    @cached_property
    def exact_steps(self) -> float:
        """The steps of an exact query."""
        request, few = self._capped, self.points[self.own_rows[::4]]
        is_needed = request.k and not isinstance(self.points.rows, DenseRows)
        if is_needed or self.n_rows <= max(2**13, 64 * request.k):
            return _mean_steps(partial(self.exact.steps, request=request), few)
        # The whole exact search may never be needed, so two parts of it give a straight line.
        others = np.delete(np.arange(self.n_rows), self.own_rows)
        part = others[:: max(self.n_rows // 2**14, 8)]
        less, more = (
            _mean_steps(
                partial(ExactSearch(self.metric, self.points[rows]).steps, request=request),
                few,
            )
            for rows in (part[::4], part)
        )
        return more + max(more - less, 0) * (self.n_rows / len(part) - 1) * 4 / 3

    @cached_property
    def exact_build_cost(self) -> float:
        """The steps to index a row for the exact search."""
        return self.exact.ranked(self.request)[0].build_cost * self.points.rows.mean_size

    @property
    def exact_cost(self) -> float:
        """The bid of the exact search, from trial queries."""
        return self.exact_build_cost + self.exact_steps

    @property
    def _capped(self) -> Request:
        return self.request._replace(k=min(self.request.k, self.n_rows))

    def steps_of(self, method: ApproximateMethod) -> float:
        """Count the steps of trial queries, of which some may end in the exact search."""

        def steps(queries: Points) -> float:
            answers = Index(self.exact, method).search_block(queries, self._capped)
            effort = answers.effort.mean(axis=0)
            return float(effort[STEPS] + (effort[EXACT] and effort[EXACT] * self.exact_steps))

        return _mean_steps(steps, self.queries)

    @property
    def is_free(self) -> np.ndarray:
        """The neighbours at the largest distance, for which any row will do."""
        return self.distances >= self.metric.largest

    @cached_property
    def nearest(self) -> tuple[Rows, np.ndarray]:
        """The distinct rows among the neighbours, and where each neighbour is."""
        distinct, positions = np.unique(self.neighbours, return_inverse=True)
        return self.points.rows[distinct], positions.reshape(self.neighbours.shape)

    def recalls(self, found: np.ndarray) -> np.ndarray:
        """Give each query's recall, from a mark on each of its true neighbours."""
        return (found | self.is_free).mean(axis=1)

    @property
    def bidders(self) -> list[type[ApproximateMethod]]:
        """The approximate methods that the goal allows, but for those that lack a hasher."""
        kinds = (kind for kind in APPROXIMATE if self.goal.algorithm in ("auto", kind.algorithm))
        return [kind for kind in kinds if not kind.is_hashed or default_hashers(self.metric)]

    def hasher(self, algorithm: str) -> Any:
        """Give the user's hasher, or else the default for "tables" or a "sketch", or None."""
        if self.goal.hasher is not None or not (defaults := default_hashers(self.metric)):
            return self.goal.hasher
        return getattr(defaults, algorithm)()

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


def _mean_steps(steps: Callable[[Points], float], queries: Points) -> float:
    """Average the steps of all the queries, or of the first few if each is very dear."""
    first = steps(queries[0 : min(_FIRST_TRIALS, len(queries))])
    n_more = int(min(len(queries), _MOST_TRIAL_STEPS / max(first, 1))) - _FIRST_TRIALS
    if n_more <= 0:
        return first
    more = steps(queries[_FIRST_TRIALS : _FIRST_TRIALS + n_more])
    return (first * _FIRST_TRIALS + more * n_more) / (_FIRST_TRIALS + n_more)


def _sized_for(template: Any, reach: float) -> Any:
    """Fit automatic buckets to a threshold, so that the keys do not depend on the other rows."""
    is_auto = template.get_params(deep=False).get("bucket_width") == "auto"
    if not is_auto or getattr(template, "_is_centered", False):
        return template
    return clone(template).set_params(bucket_width=float(f"{max(4 * reach, 0.01):.3g}"))
