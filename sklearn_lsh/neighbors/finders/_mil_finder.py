"""Exact search for mutual information loss.

The generalised Jensen-Shannon divergence is at least ``gjs_bounds(weight)[0]`` times the squared
Hellinger distance. For rows of masses s ≤ b that makes the loss at least
b ln(1 + s / b) ‖√P − √Q‖², and ln(1 + x) ≥ 2x / (2 + x) turns this, within 4%, into the bound of
:class:`MassTiles`.
"""

from collections.abc import Iterator

import numpy as np

from sklearn_lsh._utils.mixing import STEP, mix_array
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh.index._mass_tiles import MassTiles
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.metrics._mil import shares_and_masses
from sklearn_lsh.neighbors._answers import STEPS, Answers, Request, kth_values, merge
from sklearn_lsh.neighbors.finders._distinct import DistinctFinder
from sklearn_lsh.neighbors.finders._finder import ExactFinder

#: The rows of lowest bound that are measured first, beyond k, to learn how far to look.
_SPARE = 4


def root_shares(points: Points, width: int) -> np.ndarray:
    """Give the square roots of the rows' distributions, their classes folded into ``width``.

    Merging classes can only lower the Hellinger distance, so the bound still holds.
    """
    shares, _ = shares_and_masses(points)
    if width == shares.n_features:
        return np.sqrt(shares.to_dense().values).astype(np.float32)
    entries = shares.to_sparse().trimmed()
    folded = mix_array(entries.columns.astype(np.uint64) * STEP) % np.uint64(width)
    cells = np.repeat(np.arange(len(points)) * width, entries.sizes) + folded.astype(np.int64)
    sums = np.bincount(cells, entries.weights, len(points) * width)
    return np.sqrt(sums).astype(np.float32).reshape(-1, width)


class MILFinder(DistinctFinder, ExactFinder):
    """Measures the rows of lowest bound, and then all whose bound could still beat them."""

    build_cost = 100.0

    def __init__(self, metric: Metric, points: Points) -> None:
        super().__init__(metric, points)
        rows = self.points.rows
        self._width = min(rows.n_features, max(64, int(4 * rows.mean_size)))
        self._tiles = MassTiles.build(*self._place(self.points))

    def _place(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        return root_shares(points, self._width), shares_and_masses(points)[1]

    def candidates(self, queries: Points, request: Request, steps: np.ndarray) -> Iterator[Pairs]:
        floors = np.full(len(queries), -1.0), np.zeros(len(queries), dtype=np.int64)
        limits = np.full(len(queries), request.radius)
        return self._tiles.between(*self._place(queries), floors, limits, steps)

    def _search_distinct(self, queries: Points, request: Request) -> Answers:
        if not request.k:
            return super()._search_distinct(queries, request)
        placed, steps = self._place(queries), np.zeros(len(queries))
        count = min(request.k + _SPARE, len(self.points))
        bounds, rows = self._tiles.lowest(*placed, count, steps)
        pairs = Pairs(np.arange(len(queries) + 1) * count, rows.ravel())
        first = self.verify_all(queries, [pairs], request)
        expanded = self.distinct.expand(first, request)
        limits = kth_values(expanded.pairs, expanded.distances, request.k)
        # Any further row at 0 has a bound of 0 and a higher number, so k at 0 end the search.
        limits[kth_values(first.pairs, first.distances, request.k) == 0] = -1.0
        groups = self._tiles.between(*placed, (bounds[:, 0], rows[:, 0]), limits, steps)
        answers = merge([first, self.verify_all(queries, groups, request)], request)
        answers.effort[:, STEPS] += steps
        return answers
