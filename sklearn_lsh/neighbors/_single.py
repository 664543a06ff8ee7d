"""A short cut for one query in plain tables, where Python's overhead is nearly all of the time.

It calls the stages of the full search, and leaves out its blocks and its count of work. Whatever
is unusual it declines, and the full search then deals with it.
"""

import numpy as np

from sklearn_lsh._utils.rows import Rows, like
from sklearn_lsh.index._tables import table_keys
from sklearn_lsh.metrics._base import Points
from sklearn_lsh.neighbors._answers import Answers, Request, select
from sklearn_lsh.neighbors.finders._table_finder import TableFinder

_UNCOUNTED = np.empty((0, 3))
_MOST_REMEMBERED = 64


class SingleQueries:
    """Answers one row from the unfiltered tables of a whole index."""

    def __init__(self, finder: TableFinder) -> None:
        self._finder = finder
        self._served: dict[Request, bool] = {}

    def search(self, row: Rows, request: Request) -> Answers | None:
        """Give what the full search would, without the effort, or else None."""
        finder = self._finder
        metric, points = finder.metric, finder.points
        query = metric.prepare(like(row, points.rows))
        if not (self._served.get(request) or self._serves(query, request)):
            return None
        keys = table_keys(finder.coder.codes(query.rows, queries=True), finder.L)
        pairs = next(finder.tables.candidates(keys))
        # Past a few candidates the metric's bounds pay, and the overhead no longer counts.
        if not request.k <= len(pairs.rows) <= 1024:
            return None
        found, distances = select(pairs, metric.distances(query, points, pairs), request)
        return Answers(found, distances, _UNCOUNTED)

    def _serves(self, query: Points, request: Request) -> bool:
        """Ask the finder, and remember its word if that holds for every query."""
        finder = self._finder
        is_served = bool(finder.serves(query, request)[0])
        coder, is_general = finder.coder, True
        if not request.k and finder.plan.recall is not None and coder.envelope is None:
            least = coder.hasher._least_agreement(query.rows, finder.metric.reach(request.radius))
            is_general = np.ndim(least) == 0
        if is_general and len(self._served) < _MOST_REMEMBERED:
            self._served[request] = is_served
        return is_served
