"""Brute-force search: every allowed row is measured. It serves any metric."""

from collections.abc import Iterator

import numpy as np

from sklearn_lsh._utils.blocks import even_blocks
from sklearn_lsh._utils.pairs import BUFFER, Pairs
from sklearn_lsh.index._answers import Answers, Request, merge
from sklearn_lsh.index._costs import pair_steps
from sklearn_lsh.index._method import ExactMethod
from sklearn_lsh.metrics._base import Metric, Points

#: The values in a tile of rows, which then stays in the cache while the queries pass.
_TILE_VALUES = 2**17


class BruteForce(ExactMethod):
    """Takes the queries through one tile of rows after another."""

    name = "Brute force"
    filters = True

    @classmethod
    def bid(cls, metric: Metric, points: Points, request: Request) -> float:
        return len(points) * pair_steps(metric, points)

    def search(self, queries: Points, request: Request) -> Answers:
        rows = self.allowed.rows if self.allowed else np.arange(len(self.points))
        size = max(_TILE_VALUES / (self.points.rows.mean_size + 1), 8 * request.k, 256)
        parts = []
        for tile in even_blocks(len(rows), size):
            parts.append(self.verify_all(queries, _all_pairs(len(queries), rows[tile]), request))
            if request.k and len(parts) > 8:
                parts = [merge(parts, request)]
        return merge(parts, request)


def _all_pairs(n_queries: int, rows: np.ndarray) -> Iterator[Pairs]:
    for block in even_blocks(n_queries, BUFFER / len(rows)):
        count = block.stop - block.start
        yield Pairs(np.arange(count + 1) * len(rows), np.tile(rows, count))
