"""What the stopping rules share. As in PUFFINN (Aumüller, Christiani, Pagh and Vesterli), a query
goes on until a row at its own k-th distance would have been found with the named probability.

The k-th distance found so far is never below the true one, so the rule errs on the safe side,
and a query that is far from all rows simply works longer.
"""

from collections.abc import Callable

import numpy as np

from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.pairs import BUFFER, Pairs
from sklearn_lsh.index._answers import STEPS, VERIFIED, Answers, Request, kth_values, merge, verify
from sklearn_lsh.index._costs import VERIFYING
from sklearn_lsh.metrics._base import Metric, Points

#: The fitted rows that stand in for queries, and how many of each one's nearest rows are hidden
#: to make it a stranger.
N_TRIALS, HIDDEN = 128, 16
#: The share of the allowed misses that a filter on bits may cause for a row at the k-th distance.
#: Most neighbours are nearer, and it misses far fewer of those.
_BIT_SHARE = 0.5
#: A plan must reach the recall with this many standard errors of the sample to spare.
_MARGIN = 1.5


def reaches(recalls: np.ndarray, target: float) -> bool:
    """Tell whether the recalls of sampled queries are safely at the target."""
    return bool(recalls.mean() - _MARGIN * recalls.std() / np.sqrt(len(recalls)) >= target)


def bit_recall(recall: float) -> float:
    """Give the chance with which a filter on bits must pass a row at the k-th distance."""
    return 1 - _BIT_SHARE * (1 - recall)


def most_candidates(n_rows: int, k: int) -> int:
    """Give the number of candidates past which the exact search costs less."""
    return n_rows // 8 + 16 * k + 256


def is_few(k: int, n_rows: int) -> bool:
    """Tell whether k neighbours are few enough for an index to save work."""
    return k <= max(n_rows // 16, 64)


def least_distances(answers: Answers, k: int) -> np.ndarray:
    """Give each query's k-th distance, or infinity if it has fewer neighbours."""
    last = np.append(answers.distances, 0.0)[answers.pairs.starts[1:] - 1]
    return np.where(answers.pairs.sizes >= k, last, np.inf)


@kernel
def _mark_new(known: Pairs, pairs: Pairs, seen: np.ndarray, is_new: np.ndarray) -> None:
    for query in range(len(pairs.starts) - 1):
        own = known.rows[known.starts[query] : known.starts[query + 1]]
        for row in own:
            seen[row] = True
        for pair in range(pairs.starts[query], pairs.starts[query + 1]):
            is_new[pair] = not seen[pairs.rows[pair]]
        for row in own:
            seen[row] = False


def are_new(pairs: Pairs, known: Pairs, n_rows: int) -> np.ndarray:
    """Mark the pairs that are not among the known ones of the same queries."""
    is_new = np.empty(len(pairs.rows), dtype=bool)
    _mark_new(known, pairs, np.zeros(n_rows, dtype=bool), is_new)
    return is_new


class Shortlist:
    """The best rows so far for a block of queries. Where the metric has cheap bounds, candidates
    are measured only at the end, when most have been displaced."""

    def __init__(self, metric: Metric, queries: Points, points: Points, k: int) -> None:
        self.metric, self.queries, self.points, self.k = metric, queries, points, k
        #: For each query, a distance that k rows are known to be within.
        self.radii = np.full(len(queries), np.inf)
        self._best = Answers.none(len(queries))
        self._waiting, self._bounds = self._best.pairs, np.empty((0, 2))

    @property
    def steps(self) -> np.ndarray:
        """The work of each query, to add to."""
        return self._best.effort[:, STEPS]

    def add(self, pairs: Pairs) -> np.ndarray | None:
        """Take candidates that are new to their queries; give any lower bounds that it took."""
        if (bounds := self.metric.screen(self.queries, self.points, pairs)) is None:
            self._measure(pairs)
            return None
        self.steps[:] += pairs.sizes * VERIFYING.screen_share * self.metric.pair_cost(self.points)
        self._best.effort[:, VERIFIED] += pairs.sizes
        order = np.argsort(np.append(self._waiting.queries, pairs.queries), kind="stable")
        rows = np.append(self._waiting.rows, pairs.rows)[order]
        pairs = Pairs(self._waiting.starts + pairs.starts, rows)
        joined = np.vstack([self._bounds, np.column_stack(bounds)])[order]
        self.radii = np.minimum(self.radii, kth_values(pairs, joined[:, 1].copy(), self.k))
        keep = joined[:, 0] <= self.radii[pairs.queries]
        self._waiting, self._bounds = pairs.where(keep), joined[keep]
        if len(self._bounds) > max(BUFFER, 4 * self.k * len(self.radii)):
            self.answers()
        return bounds[0]

    def _measure(self, pairs: Pairs, is_screened: bool = False) -> None:
        request = Request(self.k)
        found = verify(self.metric, self.queries, self.points, pairs, request, not is_screened)
        found.effort[:, VERIFIED] *= not is_screened
        if len(self._best.distances):
            found = merge([self._best, found], request)
        else:
            found.effort[:] += self._best.effort
        self._best, self.radii = found, np.minimum(self.radii, least_distances(found, self.k))

    def answers(self, given_up: np.ndarray | None = None) -> Answers:
        """Give the k nearest rows, and none for the queries that were given up."""
        if len(self._bounds):
            self._measure(self._waiting, is_screened=True)
            self._waiting, self._bounds = Answers.none(len(self.radii)).pairs, self._bounds[:0]
        if given_up is None or not given_up.any():
            return self._best
        return self._best.where(~given_up[self._best.pairs.queries])


def spread(pairs: Pairs, queries: np.ndarray, n_queries: int) -> Pairs:
    """Number the lists of some queries, in rising order, among all."""
    starts = np.zeros(n_queries + 1, dtype=np.int64)
    starts[queries + 1] = pairs.sizes
    return Pairs(starts.cumsum(), pairs.rows)


@kernel
def _nth_lowest(
    starts: np.ndarray, levels: np.ndarray, n: int, tally: np.ndarray, cuts: np.ndarray
) -> None:
    """Lower each list's cut to its ``n``-th lowest level; ``tally`` has room for every level."""
    for query in range(len(cuts)):
        if starts[query + 1] - starts[query] > n:
            tally[:] = 0
            for pair in range(starts[query], starts[query + 1]):
                tally[levels[pair]] += 1
            cut, passed = 0, tally[0]
            while passed < n:
                cut += 1
                passed += tally[cut]
            cuts[query] = cut


def are_lowest(pairs: Pairs, levels: np.ndarray, count: int) -> np.ndarray:
    """Mark the ``count`` lowest of each list, and any that tie with the last."""
    top = int(levels.max(initial=0))
    cuts = np.full(pairs.n_queries, top, dtype=np.int64)
    _nth_lowest(pairs.starts, levels, count, np.empty(top + 1, dtype=np.int64), cuts)
    return levels <= np.repeat(cuts, pairs.sizes)


def verify_in_rounds(
    shortlist: Shortlist,
    pairs: Pairs,
    bits: np.ndarray,
    allowed: Callable[[], np.ndarray],
    most: float = np.inf,
) -> np.ndarray:
    """Verify the candidates with the fewest differing bits first, while they have few enough.

    ``allowed`` gives that number for each query, from the shortlist as it stands. The result
    marks the queries that were given up, with over ``most`` candidates left.
    """
    count, given_up = 2 * shortlist.k, np.zeros(pairs.n_queries, dtype=bool)
    while len(pairs.rows):
        now = are_lowest(pairs, bits, count)
        shortlist.add(pairs.where(now))
        later = ~now & (bits <= np.repeat(allowed(), pairs.sizes))
        pairs, bits, count = pairs.where(later), bits[later], 4 * count
        if 8 * count > most and (too_many := pairs.sizes > most).any():
            given_up |= too_many
            later = ~too_many[pairs.queries]
            pairs, bits = pairs.where(later), bits[later]
    return given_up
