"""A contingency table of values by classes, with every cell stored."""

from dataclasses import dataclass

import numpy as np
from scipy.special import rel_entr

from sklearn_lsh._utils.blocks import Runner, even_blocks
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import DenseRows
from sklearn_lsh.index._answers import Request
from sklearn_lsh.index.exact._mutual_information import MILSearch, partition, root_shares
from sklearn_lsh.metrics._mil import MutualInformationLoss, shares_and_masses

#: Losses are taken in tables that sum to 1.
_LOSS = MutualInformationLoss(1.0)
#: A row looks for partners among this many like it, which keeps a round linear in time.
CELL = 1024
PARTNERS = 2

#: Each row's partners as rows, partners and losses, and a key that is alike for equal rows.
Partners = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True)
class DenseTable:
    """Joint counts, one row for each value."""

    cells: np.ndarray

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def masses(self) -> np.ndarray:
        return self.cells.sum(axis=1)

    def normalised(self) -> "DenseTable":
        """Scale the table to sum 1."""
        return DenseTable(self.cells / self.cells.sum())

    def smoothed(self, smoothing: float) -> "DenseTable":
        """Pull each row's distribution towards the table's, leaving its mass as it is."""
        counts, sizes = self.cells, self.masses[:, None]
        pulled = counts + smoothing * counts.sum(axis=0) / sizes.sum()
        return DenseTable(pulled * (sizes / (sizes + smoothing)))

    def summed(self, groups: np.ndarray) -> "DenseTable":
        """Add up the rows of each group."""
        n_groups, width = int(groups.max()) + 1, self.cells.shape[1]
        cells = groups[:, None] * width + np.arange(width)
        sums = np.bincount(cells.ravel(), self.cells.ravel(), n_groups * width)
        return DenseTable(sums.reshape(n_groups, width))

    def information(self) -> float:
        """Give the mutual information of the rows and the columns, in nats."""
        joint = self.normalised().cells
        independent = np.outer(joint.sum(axis=1), joint.sum(axis=0))
        return max(float(rel_entr(joint, independent).sum()), 0.0)

    def chi_squared(self) -> float:
        """Give Pearson's statistic."""
        expected = np.outer(self.masses, self.cells.sum(axis=0) / self.cells.sum())
        return ((self.cells - expected) ** 2 / expected).sum()

    def losses(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Give what merging each pair of rows loses."""
        lefts, rights = (_LOSS.prepare(DenseRows(self.cells[rows])) for rows in (left, right))
        return _LOSS.distances(lefts, rights, Pairs(np.arange(len(left) + 1), np.arange(len(left))))

    def partners(self, runner: Runner) -> Partners:
        """Find the rows that each merges with most cheaply, exactly within its cell."""
        points = _LOSS.prepare(DenseRows(self.cells))

        def search(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            cell, k = points[rows], min(PARTNERS + 1, len(rows))
            found = MILSearch(_LOSS, cell).search(cell, Request(k))
            pairs, losses, _ = found.without_self(np.arange(len(rows)), PARTNERS)
            return rows[pairs.queries], rows[pairs.rows], losses

        roots = root_shares(points, points.rows.n_features)
        cells = [np.sort(rows) for rows in partition(roots, shares_and_masses(points)[1], CELL)]
        left, right, losses = map(np.concatenate, zip(*runner.map(search, cells), strict=True))
        return left, right, losses, np.cumsum(roots, axis=1).sum(axis=1)

    def best_predictors(self, table: "DenseTable", runner: Runner) -> np.ndarray:
        """Give, for each row of ``table``, the row here under which its labels are likeliest."""
        logs, rows = log_shares(self.cells), table.cells
        blocks = even_blocks(len(rows), 2**17 / len(self))
        runner = runner.for_size(len(rows) * len(self))
        return np.concatenate(runner.map(lambda part: (rows[part] @ logs).argmax(axis=1), blocks))


def log_shares(sums: np.ndarray) -> np.ndarray:
    """Give the log of each row's distribution, one column a row; a zero gets a finite one."""
    return np.log(np.maximum(sums / sums.sum(axis=1, keepdims=True), 1e-300)).T
