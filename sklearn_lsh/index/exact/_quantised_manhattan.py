"""Exact Manhattan search by scalar quantisation, after the VA-file of Weber, Schek and Blott.

Each value is rounded to a byte. By the triangle inequality, a pair's distance differs from that of
its bytes by at most what rounding has moved its two rows, which is known for each row.
"""

from typing import Any

import numpy as np

from sklearn_lsh._utils.blocks import even_blocks
from sklearn_lsh._utils.jit import float_kernel, kernel
from sklearn_lsh._utils.rows import DenseRows, frozen
from sklearn_lsh.index._answers import Request
from sklearn_lsh.index._costs import BYTES
from sklearn_lsh.index.exact._bounded_scan import BoundedScan, Side
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.metrics._minkowski import Minkowski

#: With fewer rows, brute force is over before this is compiled. More columns overflow a float32.
_LEAST_ROWS, _MOST_COLUMNS = 2048, 2**16
_SAMPLED_ROWS, _TILE = 1024, 4096
#: The bytes of the rows that stay in the nearest cache while the queries pass.
_CACHED = 2**14


@float_kernel
def _quantise(
    values: np.ndarray, lows: np.ndarray, step: float, codes: np.ndarray, moved: np.ndarray
) -> None:
    """Write each row's bytes, and an upper bound on how far they are from it."""
    for row in range(len(values)):
        own, out, total, size = values[row], codes[row], 0.0, 0.0
        for i in range(len(own)):
            level = np.rint(min(max((own[i] - lows[i]) * (1 / step), 0.0), 255.0))
            out[i] = np.int32(level)
            total += abs(own[i] - lows[i] - level * step)
            size += abs(own[i]) + abs(lows[i]) + level * step
        moved[row] = total + 1e-11 * size


@kernel
def _negated_sums(queries: np.ndarray, codes: np.ndarray, out: np.ndarray) -> None:
    """The sums are cut to 32 bits so that they compile to the instruction made for them."""
    step = _CACHED // codes.shape[1] + 1
    for first in range(0, len(codes), step):
        for query in range(len(queries)):
            own = queries[query]
            for row in range(first, min(first + step, len(codes))):
                other, total = codes[row], np.int32(0)
                for i in range(len(own)):
                    total = np.int32(total + abs(np.int32(np.int32(own[i]) - np.int32(other[i]))))
                out[query, row] = -total


class QuantisedManhattan(BoundedScan):
    """Scores a pair by the sum of the absolute differences of its bytes."""

    name = "Scan of 8-bit values (VA-file)"
    build_cost = BYTES.build

    @classmethod
    def suits(cls, metric: Metric, points: Points) -> bool:
        rows = points.rows
        if not (isinstance(metric, Minkowski) and metric.p == 1 and isinstance(rows, DenseRows)):
            return False
        return len(rows) >= _LEAST_ROWS and rows.n_features <= _MOST_COLUMNS

    @classmethod
    def bid(cls, metric: Metric, points: Points, request: Request) -> float:
        return len(points) * (BYTES.row + BYTES.byte * points.rows.n_features)

    def __init__(self, metric: Metric, points: Points) -> None:
        super().__init__(metric, points)
        sample = points.rows.to_dense().values[:: len(points) // _SAMPLED_ROWS].astype(np.float64)
        lows, highs = np.quantile(sample, [0.002, 0.998], axis=0, method="nearest")
        self._lows, self._step = (
            lows,
            float(np.clip((highs / 255 - lows / 255).max(), 1e-150, 1e150)),
        )
        self._codes, moved = self._quantised(points)
        self.fitted = Side(-moved, moved, np.ones(len(points)))
        self.order, self.tiles = np.arange(len(points)), even_blocks(len(points), _TILE)

    def _quantised(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        values = points.rows.to_dense().values
        codes, moved = np.empty(values.shape, dtype=np.uint8), np.empty(len(values))
        for block in points.rows.blocks(2**22):
            _quantise(frozen(values[block]), self._lows, self._step, codes[block], moved[block])
        return codes, moved

    def place(self, queries: Points) -> tuple[Side, Any, float]:
        codes, moved = self._quantised(queries)
        return Side(-moved, moved, np.full(len(queries), self._step)), codes, 0.0

    def scores(self, placed: np.ndarray, tile: slice) -> tuple[np.ndarray, float]:
        out = np.empty((len(placed), tile.stop - tile.start), dtype=np.float32)
        _negated_sums(placed, self._codes[tile], out)
        return out, out.shape[1] * (BYTES.row + BYTES.byte * placed.shape[1])
