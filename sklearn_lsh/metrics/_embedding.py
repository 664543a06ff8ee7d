"""Rows as points of Euclidean space, in which distances bound those of a metric.

A hash family's name says how: rows as they are, scaled to length 1, or as the square roots of
proportions, which have length 1 too.
"""

import math
from typing import Any

import numpy as np

from sklearn_lsh._utils.blocks import SERIAL, Runner
from sklearn_lsh._utils.jit import float_kernel, inline
from sklearn_lsh._utils.rows import DenseRows, Rows, frozen

EUCLIDEAN, COSINE, HELLINGER = "euclidean", "cosine", "hellinger"
#: The columns of a summary. A row times ``LIFT`` times ``SCALE`` has sum or length 1; ``LIFT``
#: is 1 unless that sum or length is beyond the range of floats. An empty row has ``SCALE`` 0.
LIFT, SCALE = range(2)
_SAFE = 2.0**-500


@inline
def scaled(value: float, lift: float, scale: float) -> float:
    """Scale a value. This rounds on its own, so equal rows stay exactly equal."""
    return value * lift * scale


@float_kernel
def _normalise(
    values: np.ndarray, starts: np.ndarray, roots: bool, summary: np.ndarray, out: np.ndarray
) -> None:
    """Summarise each stretch of ``values``, and write its unit vector unless ``out`` is empty."""
    for row in range(len(summary)):
        own = values[starts[row] : starts[row + 1]]
        lift, total = 1.0, 0.0
        for attempt in range(2):
            total = 0.0
            for i in range(len(own)):
                value = scaled(own[i], lift, 1.0)
                total += value if roots else value * value
            if attempt or _SAFE < total < 1 / _SAFE:
                break
            lift = 2.0**600 if total < 1 else 2.0**-600
        scale = 1 / (total if roots else math.sqrt(total)) if total else 0.0
        summary[row, LIFT], summary[row, SCALE] = lift, scale
        unit = out[starts[row] : starts[row + 1]]
        for i in range(len(unit)):
            unit[i] = scaled(own[i], lift, scale)
        for i in range(len(unit) if roots else 0):
            unit[i] = np.sqrt(unit[i])


def flat_view(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """Give the values of all rows in one array, and where each row starts."""
    if isinstance(rows, DenseRows):
        return rows.values.ravel(), frozen(np.arange(len(rows) + 1) * rows.n_features)
    return rows.weights, rows.starts


def summarise(rows: Rows, space: str, out: np.ndarray, runner: Runner = SERIAL) -> np.ndarray:
    """Give the summary of each row. The unit vectors go to ``out``, if that has any room."""
    (values, starts), summary = flat_view(rows), np.empty((len(rows), 2))

    def fill(block: slice) -> None:
        _normalise(values, starts[block.start : block.stop + 1], roots, summary[block], out)

    roots = space == HELLINGER
    runner.quiet.for_size(2 * len(values)).map(fill, rows.blocks(2**22))
    return summary


def normalise(
    rows: Rows, space: str, dtype: Any = np.float32, runner: Runner = SERIAL
) -> tuple[Rows, np.ndarray]:
    """Give the rows as unit vectors, empty ones as zeros, and their summary."""
    rows = rows if isinstance(rows, DenseRows) else rows.trimmed()
    out = np.empty(rows.values.size if isinstance(rows, DenseRows) else len(rows.columns), dtype)
    summary = summarise(rows, space, out, runner)
    if isinstance(rows, DenseRows):
        return DenseRows(out.reshape(rows.values.shape)), summary
    return rows.with_values(out), summary


def embed(rows: Rows, space: str, dtype: Any = np.float64) -> Rows:
    """Give the points that a hash family projects."""
    return rows if space == EUCLIDEAN else normalise(rows, space, dtype)[0]


def is_empty(rows: Rows) -> Any:
    """Mark the rows that hold nothing but zeros."""
    return ~rows.values.any(axis=1) if isinstance(rows, DenseRows) else rows.sizes == 0
