"""A short cut for one query in plain tables, where Python's overhead is nearly all of the time.

It calls the stages of the full search, and leaves out its blocks and its count of work. Whatever
is unusual, any bad input included, it declines, and the full search then deals with it.
"""

from typing import Any

import numpy as np
from scipy import sparse

from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.rows import SparseRows, like
from sklearn_lsh.index._tables import table_keys
from sklearn_lsh.metrics._base import Points
from sklearn_lsh.neighbors._answers import Answers, Request, select
from sklearn_lsh.neighbors._table_finder import TableFinder

_CSR = (sparse.csr_matrix, sparse.csr_array)
_VALUE_TYPES = frozenset(map(np.dtype, ("f4", "f8")))
_INDEX_TYPES = frozenset(map(np.dtype, ("i4", "i8")))
_UNCOUNTED = np.empty((0, 3))
_MOST_REMEMBERED = 64


@kernel
def _is_canonical(columns: np.ndarray, values: np.ndarray, n_features: int) -> bool:
    """Tell whether the columns rise within range, and the values are positive and finite."""
    is_fine, previous = len(columns) == len(values), -1
    for i in range(min(len(columns), len(values))):
        is_fine &= (previous < columns[i] < n_features) & (0 < values[i] < np.inf)
        previous = columns[i]
    return is_fine


class SingleQueries:
    """Answers one sparse row from the unfiltered tables of a whole index."""

    def __init__(self, finder: TableFinder) -> None:
        self._finder, self._shape = finder, (1, finder.points.rows.n_features)
        self._served: dict[Request, bool] = {}

    def search(self, X: Any, request: Request) -> Answers | None:
        """Give what the full search would, without the effort, or else None."""
        if type(X) not in _CSR or X.shape != self._shape:
            return None
        finder, n_features, columns, values = self._finder, self._shape[1], X.indices, X.data
        is_usual = (
            X.indptr.tolist() == [0, len(columns)]
            and columns.dtype in _INDEX_TYPES
            and values.dtype in _VALUE_TYPES
            and _is_canonical(columns, values, n_features)
        )
        if not is_usual:
            return None
        metric, points = finder.metric, finder.points
        weights = values.astype(np.float64) if metric.domain.values else None
        row = SparseRows(X.indptr, columns, weights, n_features)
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
