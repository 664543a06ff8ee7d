"""A contingency table of values by many classes, in memory that follows its non-zero counts.

Smoothing would fill every cell, so it is kept apart: a row is its counts plus a multiple of one
prior. Merging keeps that form. The loss is homogeneous in the cells, so all the classes that
neither of two rows counts add up to one term.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import xlogy
from sklearn.utils.extmath import randomized_svd

from sklearn_lsh._utils.blocks import Runner, even_blocks
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.rows import frozen, sizes_of
from sklearn_lsh.compression._dense_table import CELL, PARTNERS, Partners, log_shares
from sklearn_lsh.index.exact._mutual_information import partition

#: Of this many rows with the least Hellinger bounds, the exact losses choose the partners.
_CANDIDATES = 8
#: Cells are cut along this many principal axes.
_AXES = 16
#: The most numbers in a dense scratch array.
_SCRATCH = 2**18


@inline
def _mixing(a: float, b: float) -> float:
    """Give ``a + b`` times the entropy of its split into the two."""
    if a <= 0 or b <= 0:
        return 0.0
    return a * np.log1p(b / a) + b * np.log1p(a / b)


@kernel
def _losses(
    starts: np.ndarray,
    classes: np.ndarray,
    counts: np.ndarray,
    weights: np.ndarray,
    prior: np.ndarray,
    masses: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    out: np.ndarray,
) -> None:
    """Merge through the sorted classes of each pair of rows."""
    for pair in range(len(out)):
        a, b = left[pair], right[pair]
        i, j, kept, rest = starts[a], starts[b], 0.0, 1.0
        while i < starts[a + 1] or j < starts[b + 1]:
            of_a = classes[i] if i < starts[a + 1] else len(prior)
            of_b = classes[j] if j < starts[b + 1] else len(prior)
            share = prior[min(of_a, of_b)]
            x = weights[a] * share + (counts[i] if of_a <= of_b else 0.0)
            y = weights[b] * share + (counts[j] if of_b <= of_a else 0.0)
            i, j = i + (of_a <= of_b), j + (of_b <= of_a)
            kept, rest = kept + _mixing(x, y), rest - share
        whole = _mixing(masses[a], masses[b])
        loss = whole - kept - rest * _mixing(weights[a], weights[b])
        out[pair] = loss if loss > 1e-12 * whole else 0.0  # Less is rounding.


def add_rows(counts: Any, groups: np.ndarray) -> Any:
    """Add up the rows of each group of a CSR array."""
    members = sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))
    sums = members @ counts
    sums.sort_indices()
    return sums


@dataclass(frozen=True)
class SparseTable:
    """Row ``i`` is ``cells[i] + weights[i] * prior``. It has the methods of ``DenseTable``."""

    cells: Any
    weights: np.ndarray
    prior: np.ndarray

    @classmethod
    def of(cls, counts: Any) -> "SparseTable":
        """Wrap a CSR array of floats, with sorted indices."""
        return cls(counts, np.zeros(counts.shape[0]), counts.sum(axis=0) / counts.sum())

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def masses(self) -> np.ndarray:
        return self.cells.sum(axis=1) + self.weights

    def _each(self, of_rows: np.ndarray) -> np.ndarray:
        """Give each stored cell the value of its row."""
        return np.repeat(of_rows, sizes_of(self.cells.indptr))

    def _floors(self) -> np.ndarray:
        """Give the prior's part of each stored cell."""
        return self._each(self.weights) * self.prior[self.cells.indices]

    def _with(self, values: np.ndarray) -> Any:
        return sparse.csr_array((values, self.cells.indices, self.cells.indptr), self.cells.shape)

    def normalised(self) -> "SparseTable":
        total = self.masses.sum()
        return SparseTable(self._with(self.cells.data / total), self.weights / total, self.prior)

    def smoothed(self, smoothing: float) -> "SparseTable":
        scales = self.masses / (self.masses + smoothing)
        cells = self._with(self.cells.data * self._each(scales))
        return SparseTable(cells, (self.weights + smoothing) * scales, self.prior)

    def summed(self, groups: np.ndarray) -> "SparseTable":
        sums = add_rows(self.cells, groups)
        return SparseTable(sums, np.bincount(groups, self.weights), self.prior)

    def information(self) -> float:
        def plogp(shares: np.ndarray) -> float:
            return xlogy(shares, shares).sum()

        joint = self.normalised()
        floors, weight = joint._floors(), joint.weights.sum()
        of_prior = plogp(joint.weights) + weight * plogp(self.prior)
        of_cells = plogp(joint.cells.data + floors) - plogp(floors) + of_prior
        classes = joint.cells.sum(axis=0) + weight * self.prior
        return max(float(of_cells - plogp(joint.masses) - plogp(classes)), 0.0)

    def chi_squared(self) -> float:
        """Give Pearson's statistic of a table that is not smoothed."""
        expected = self._each(self.masses) * self.prior[self.cells.indices]
        return (self.cells.data**2 / expected).sum() - self.masses.sum()

    @cached_property
    def _arrays(self) -> tuple[np.ndarray, ...]:
        indices = (frozen(part, np.int64) for part in (self.cells.indptr, self.cells.indices))
        return *indices, *map(frozen, (self.cells.data, self.weights, self.prior, self.masses))

    def losses(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        out = np.empty(len(left))
        _losses(*self._arrays, frozen(left, np.int64), frozen(right, np.int64), out)
        return out

    def partners(self, runner: Runner) -> Partners:
        """Rank a cell by the Hellinger bound of ``MILSearch``, and the best few by their losses."""
        masses, floors = self.masses, self._floors()
        # The root of a row's distribution is `scales` times that of the prior, plus `bumps`.
        scales = np.sqrt(self.weights / masses)
        heights = np.sqrt(self.cells.data + floors) - np.sqrt(floors)
        bumps = self._with(heights / self._each(np.sqrt(masses)))
        leans = bumps @ np.sqrt(self.prior)

        def nearest(own: np.ndarray, rows: np.ndarray, columns: Any) -> np.ndarray:
            overlaps = (bumps[own] @ columns).toarray()
            overlaps += np.outer(scales[own], scales[rows] + leans[rows])
            overlaps += np.outer(leans[own], scales[rows])
            small = np.minimum.outer(masses[own], masses[rows])
            bounds = (
                (1 - overlaps) * small / (2 + small / np.maximum.outer(masses[own], masses[rows]))
            )
            bounds[np.arange(len(own)), np.searchsorted(rows, own)] = np.inf
            count = min(_CANDIDATES, len(rows) - 1)
            return rows[np.argpartition(bounds, count, axis=1)[:, :count]]

        def search(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            columns, blocks = (
                bumps[rows].T.tocsr(),
                even_blocks(len(rows), _SCRATCH / 4 / len(rows)),
            )
            others = np.vstack([nearest(rows[block], rows, columns) for block in blocks])
            losses = self.losses(np.repeat(rows, others.shape[1]), others.ravel())
            losses = losses.reshape(others.shape)
            best = np.arange(len(rows))[:, None], np.argsort(losses, kind="stable")[:, :PARTNERS]
            return np.repeat(rows, best[1].shape[1]), others[best].ravel(), losses[best].ravel()

        cells = [np.arange(len(self))]
        if len(self) > CELL:
            axes, spreads, _ = randomized_svd(bumps, _AXES, n_iter=2, random_state=0)
            cells = [np.sort(rows) for rows in partition(axes * spreads, masses, CELL)]
        left, right, losses = map(np.concatenate, zip(*runner.map(search, cells), strict=True))
        return left, right, losses, bumps @ np.arange(len(self.prior))

    def best_predictors(self, table: "SparseTable", runner: Runner) -> np.ndarray:
        best, highest = np.zeros(len(table), dtype=np.int64), np.full(len(table), -np.inf)
        runner = runner.for_size(table.cells.nnz * len(self))
        for groups in even_blocks(len(self), _SCRATCH / len(self.prior)):
            sums = self.cells[groups].toarray() + np.outer(self.weights[groups], self.prior)
            logs = np.ascontiguousarray(log_shares(sums))

            def offer(rows: slice, logs: np.ndarray = logs, first: int = groups.start) -> None:
                scores = table.cells[rows] @ logs + np.outer(
                    table.weights[rows], table.prior @ logs
                )
                is_better = (top := scores.max(axis=1)) > highest[rows]
                best[rows][is_better] = first + scores.argmax(axis=1)[is_better]
                highest[rows][is_better] = top[is_better]

            runner.map(offer, even_blocks(len(table), _SCRATCH / len(sums)))
        return best
