"""The mutual information that is lost when two rows of a table of joint counts are merged."""

from typing import Any

import numpy as np

from sklearn_lsh._utils.blocks import SERIAL, Runner
from sklearn_lsh._utils.jit import float_kernel
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.parameters import check_real
from sklearn_lsh._utils.rows import DenseRows, Rows
from sklearn_lsh._utils.validation import COUNTS
from sklearn_lsh.metrics._aligned import SUM, Aligned, compare_folded, merge_cost
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.metrics._entropy import gjs_term

#: The hash family of mutual information loss.
MIL = "mil"


def row_counts(rows: Rows) -> np.ndarray:
    """Sum each row from left to right, so that both layouts round alike."""
    with np.errstate(over="ignore"):
        if isinstance(rows, DenseRows):
            counts = rows.values.cumsum(axis=1, dtype=np.float64)[:, -1].copy()
        else:
            owners = np.repeat(np.arange(len(rows)), rows.sizes)
            counts = np.bincount(owners, rows.trimmed().weights, len(rows)).astype(np.float64)
        if not np.isfinite(counts.sum()):
            raise ValueError("The counts sum to more than a float can hold; scale them down.")
    return counts


@float_kernel
def _losses(aligned: Aligned, masses: np.ndarray, others: np.ndarray, out: np.ndarray) -> None:
    """Turn pairs of distributions, of rows with these masses, into losses."""
    for pair in range(len(out)):
        light = aligned.left[aligned.left_at[pair] :]
        heavy = aligned.right[aligned.right_at[pair] :]
        # With the lighter row first the loss is symmetric, and 1 - weight loses no digits.
        if masses[pair] > others[pair]:
            light, heavy = heavy, light
        both = masses[pair] + others[pair]
        weight, divergence = min(masses[pair], others[pair]) / both, 0.0
        for i in range(aligned.lengths[pair] if weight > 0 else 0):
            divergence += gjs_term(light[i], heavy[i], weight)
        out[pair] = both * divergence


class MutualInformationLoss(Metric):
    """The joint mass of two rows, times the Jensen-Shannon divergence weighted by their masses.

    The ``vectors`` of its points are the rows scaled to sum 1, and ``summary`` is their masses:
    their counts over the total.
    """

    domain = COUNTS
    family = MIL

    def __init__(self, total: float | None = None) -> None:
        self.total = None if total is None else check_real("total", total, ends="()")

    def fitted(self, rows: Rows) -> "MutualInformationLoss":
        if rows.n_features < 2:
            raise ValueError(
                "Mutual information needs at least two classes, but the table has a single "
                "column (n_features = 1). Give one row for each value and one column for each "
                "class, as sklearn.metrics.cluster.contingency_matrix(values, y) does."
            )
        return MutualInformationLoss(self.total or float(row_counts(rows).sum()) or 1.0)

    def learnt(self) -> dict[str, Any]:
        return {"total": self.total}

    def masses(self, counts: np.ndarray) -> np.ndarray:
        """Divide the rows' counts by the total."""
        assert self.total
        if float(counts.max(initial=0.0)) > 1e300 * self.total:
            raise ValueError(
                f"A row counts {counts.max():g}, which is out of all proportion to the total of "
                f"{self.total:g}. Give counts on the scale of the fitted table."
            )
        return counts / self.total

    def prepare(self, rows: Rows, runner: Runner = SERIAL) -> Points:
        counts = row_counts(rows)
        divisors = np.where(counts > 0, counts, 1.0)
        shares: Rows
        if isinstance(rows, DenseRows):
            shares = DenseRows(rows.values / divisors[:, None])
        else:
            entries = rows.trimmed()
            shares = entries.with_values(entries.weights / np.repeat(divisors, rows.sizes))
        return Points(rows, shares, self.masses(counts))

    def distances(self, queries: Points, points: Points, pairs: Pairs) -> np.ndarray:
        (left, masses), (right, others) = shares_and_masses(queries), shares_and_masses(points)
        per_pair = masses[pairs.queries], others[pairs.rows]
        return compare_folded(SUM, _losses, left, right, pairs, *per_pair).values

    def reach(self, radius: float) -> float:
        return radius

    def pair_cost(self, points: Points) -> float:
        rows = points.rows
        return merge_cost(rows) + (4.5 if isinstance(rows, DenseRows) else 0.3) * rows.mean_size


def shares_and_masses(points: Points) -> tuple[Rows, np.ndarray]:
    """Give each row's distribution over the classes, and its mass."""
    assert points.vectors is not None and points.summary is not None
    return points.vectors, points.summary
