"""Contingency tables, in the layout that suits their counts."""

from typing import Any

import numpy as np
from scipy import sparse

from sklearn_lsh._utils.blocks import SERIAL
from sklearn_lsh.compression._dense_table import DenseTable
from sklearn_lsh.compression._sparse_table import SparseTable

Table = DenseTable | SparseTable

#: A table is dense if it has no more cells, or classes, or cells for each non-zero, than these.
_FEW_CELLS, _FEW_CLASSES, _FEW_ZEROS = 2**17, 32, 4


def count_pairs(values: np.ndarray, labels: np.ndarray, shape: tuple[int, int]) -> Any:
    """Count each value with each label, in a CSR array of floats."""
    if shape[0] * shape[1] > len(values):
        return sparse.csr_array((np.ones(len(values)), (values, labels)), shape)
    cells = np.bincount(values * shape[1] + labels, minlength=shape[0] * shape[1])
    return sparse.csr_array(cells.reshape(shape).astype(np.float64))


def as_table(counts: Any) -> Table:
    """Choose the layout for a CSR array of counts."""
    n_values, n_classes = counts.shape
    if n_classes <= _FEW_CLASSES or n_values * n_classes <= max(
        _FEW_CELLS, _FEW_ZEROS * counts.nnz
    ):
        return DenseTable(counts.toarray())
    return SparseTable.of(counts)


def mean_classes(table: Table) -> np.ndarray:
    """Give the mean position of each row's labels, in a table that is not smoothed."""
    return table.cells @ np.arange(table.cells.shape[1]) / table.masses


def most_typical(table: Any) -> int:
    """Give the row whose distribution is nearest to that of the whole table."""
    return int(table.best_predictors(table.summed(np.zeros(len(table), np.int64)), SERIAL)[0])
