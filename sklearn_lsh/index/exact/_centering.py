"""Dense points as lengths and directions from a centre of their own.

The rounding of an inner product grows with the lengths of its vectors. Seen from a far origin,
all points of a cloud would be within it.
"""

from typing import Any, NamedTuple

import numpy as np

from sklearn_lsh._utils.rows import DenseRows
from sklearn_lsh.metrics._base import Points
from sklearn_lsh.metrics._embedding import EUCLIDEAN, SCALE, embed, normalise
from sklearn_lsh.metrics._polynomial_bounds import ROUNDING, sum_error
from sklearn_lsh.metrics._vectors import EmbeddedMetric, Euclidean

#: Points are centred if the origin is this many times as far from them as their centre is.
_FAR = 8
_N_SAMPLED = 63


class Frame(NamedTuple):
    """An origin, or None for the metric's own, and the precision of directions from it."""

    centre: np.ndarray | None = None
    dtype: Any = np.float32

    @classmethod
    def around(cls, metric: EmbeddedMetric, points: Points, dtype: Any = np.float32) -> "Frame":
        """Centre float32 directions where that matters, and float64 ones always."""
        sampled = points.rows[np.arange(0, len(points), len(points) // _N_SAMPLED + 1)]
        values = embed(sampled, metric.family).to_dense().values.astype(np.float64)
        if np.abs(values).max() > 1e150:
            return cls()
        centre = np.median(values, axis=0)  # Stray rows, as of missing values, do not move it.
        spread = np.median(np.square(values - centre).sum(axis=1))
        is_far = centre @ centre > _FAR**2 * spread
        return cls(centre, dtype) if is_far or dtype == np.float64 else cls()

    def place(self, metric: EmbeddedMetric, points: Points) -> tuple[DenseRows, np.ndarray]:
        """Give the points' directions and lengths."""
        assert points.summary is not None
        if self.centre is None:
            return metric.directions(points).to_dense(), metric.lengths(points)
        vectors, lengths = np.empty((len(points), len(self.centre)), self.dtype), []
        for block in points.rows.blocks(2**20):
            moved = np.empty((block.stop - block.start, len(self.centre) + 1))
            moved[:, 1:] = embed(points.rows[block], metric.family).to_dense().values - self.centre
            # On the unit sphere an empty row lies on an axis of its own.
            moved[:, 0] = (points.summary[block, SCALE] == 0) & (metric.family != EUCLIDEAN)
            directions, summary = normalise(DenseRows(moved), EUCLIDEAN, self.dtype)
            vectors[block] = directions.to_dense().values[:, 1:]
            lengths.append(Euclidean().lengths(Points(directions, None, summary)))
        return DenseRows(vectors), np.concatenate(lengths)

    def margin(self, vectors: DenseRows) -> float:
        """Bound the error of a product of two directions."""
        return (sum_error(vectors) + ROUNDING) * (1.0 if self.dtype == np.float32 else 2.0**-26)
