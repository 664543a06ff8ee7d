"""Projections cut into buckets: the hash of Datar, Immorlica, Indyk and Mirrokni."""

import functools
import math
from typing import Any

import numpy as np

from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.mixing import choose_rows, constants
from sklearn_lsh._utils.parameters import check_real, is_auto
from sklearn_lsh._utils.rows import Rows
from sklearn_lsh.hashers._base import DistanceHasher
from sklearn_lsh.hashers._projection import project, projection_costs
from sklearn_lsh.metrics._embedding import embed
from sklearn_lsh.metrics._pairwise import all_distances
from sklearn_lsh.metrics._vectors import Euclidean
from sklearn_lsh.theory._divergences import bucket_collision_probability

_LAST_BUCKET = 2.0**51
#: The automatic width, in distances from a row to the nearest of a sample of others.
_WIDTH = 3.0


@kernel
def _number_buckets(
    projections: np.ndarray, offsets: np.ndarray, width: float, out: np.ndarray
) -> None:
    """Write ``ceil(projection / width + offset)``, with 0, -1, 1, -2, ... as 0, 1, 2, 3, ..."""
    for row in range(len(out)):
        for j in range(len(offsets)):
            position = projections[row, j] / width + offsets[j]
            bucket = np.int64(np.ceil(position if abs(position) < _LAST_BUCKET else _LAST_BUCKET))
            out[row, j] = (bucket << 1) ^ (bucket >> 63)


@functools.cache
def _law() -> tuple[np.ndarray, np.ndarray]:
    """Give rising chances of agreement, and the logarithm of their distance in widths."""
    logs = np.linspace(20, -20, 16_001)
    return bucket_collision_probability(np.exp(logs), 1.0), logs


class BucketHasher(DistanceHasher):
    """Hashes the points that ``_family`` names by the bucket of a random projection."""

    _family: str

    def __init__(
        self,
        n_hashes: int = 128,
        *,
        bucket_width: float | str = "auto",
        n_bits: int | None = None,
        encode: str = "ordinal",
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        super().__init__(
            n_hashes,
            n_bits=n_bits,
            encode=encode,
            random_state=random_state,
            n_jobs=n_jobs,
            verbose=verbose,
        )
        self.bucket_width = bucket_width

    def _check_own_parameters(self) -> None:
        if not is_auto("bucket_width", self.bucket_width):
            check_real("bucket_width", self.bucket_width, 0, math.inf, "()")

    def _learn(self, rows: Rows) -> None:
        if not isinstance(self.bucket_width, str):
            self.bucket_width_ = float(self.bucket_width)
            return
        few, many = (choose_rows(0, f"width {n}", len(rows), n) for n in (32, 512))
        points = embed(rows[few], self._family), embed(rows[many], self._family)
        distances = all_distances(Euclidean(), *points)
        distinct = np.where(distances > 1e-9 * np.median(distances), distances, np.inf)
        nearest = distinct.min(axis=1)
        nearest = nearest[np.isfinite(nearest)]
        width = min(_WIDTH * float(np.median(nearest)), 1e300) if len(nearest) else 1.0
        # Three digits are the same for dense and sparse rows, whose sums round differently.
        self.bucket_width_ = float(f"{width:.3g}")

    def _check_loaded(self) -> None:
        super()._check_loaded()
        check_real("bucket_width_", self.bucket_width_, 0, math.inf, "()")

    def _hash(self, rows: Rows) -> np.ndarray:
        n_hashes = int(self.n_hashes)
        projections = project(embed(rows, self._family), self._seed, n_hashes)
        offsets = constants(self._seed, "offsets", n_hashes) * 2.0**-64 - 1
        out = np.empty(projections.shape, dtype=np.int64)
        _number_buckets(projections, offsets, self.bucket_width_, out)
        return out

    def _least_agreement(self, queries: Rows, reach: float) -> Any:
        return bucket_collision_probability(reach, self.bucket_width_)

    def _distance_from(self, agreement: np.ndarray) -> np.ndarray:
        # No agreement at all is read as half a code, which keeps the estimate finite.
        logs = np.interp(np.maximum(agreement, 0.5 / self.n_hashes), *_law())
        return np.where(agreement >= 1, 0.0, self.bucket_width_ * np.exp(logs))

    def _costs(self, n_hashes: int) -> tuple[float, float]:
        return projection_costs(n_hashes)
