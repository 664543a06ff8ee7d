"""How common the columns of sparse rows are, which is what the searches over lists bid on."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sklearn_lsh._utils.rows import Rows, SparseRows

_SAMPLED_ROWS, _SAMPLED_ENTRIES = 2048, 2**17


class ColumnShares(NamedTuple):
    """One entry for each column of a sample."""

    #: The share of the other rows that have it, and the chance that a query has it.
    shares: np.ndarray
    chances: np.ndarray

    @classmethod
    def of(cls, rows: Rows, as_sets: Callable[[Rows], SparseRows]) -> "ColumnShares":
        """Count the columns of evenly spaced rows."""
        count = min(_SAMPLED_ROWS, int(_SAMPLED_ENTRIES / (rows.mean_size + 1)) + 16)
        sample = as_sets(rows[np.arange(0, len(rows), max(len(rows) // count, 1))]).trimmed()
        counts = np.unique(sample.columns, return_counts=True)[1]
        return cls((counts - 1) / len(sample), counts / len(sample))

    def row_cost(self, listed: float, most: float) -> float:
        """Give a query's steps for each row: ``listed`` for an entry, or ``most`` for a column."""
        return float(self.chances @ np.minimum(listed * self.shares, most))
