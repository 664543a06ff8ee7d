"""SimHash of centred points: the sketch that a plan scans for vectors and distributions."""

import math
from typing import Any

import numpy as np

from sklearn_lsh._utils.mixing import choose_rows, derive_seed
from sklearn_lsh._utils.parameters import check_real
from sklearn_lsh._utils.rows import DenseRows, Rows, SparseRows
from sklearn_lsh._utils.state import stored_array
from sklearn_lsh._utils.validation import COUNTS, VECTORS, Domain
from sklearn_lsh.hashers._base import Hasher
from sklearn_lsh.hashers.projection._gaussian import project, projection_costs
from sklearn_lsh.hashers.projection._hadamard import rotated_signs, rotation_cost
from sklearn_lsh.metrics._embedding import EUCLIDEAN, HELLINGER, embed
from sklearn_lsh.metrics._pairwise import all_distances
from sklearn_lsh.metrics._vectors import Euclidean

#: The extra coordinate of every point, as a share of the usual distance from the centre.
_LIFT = 0.3


class SignSketch(Hasher):
    """The sides of random hyperplanes that pass near the centre of the fitted points.

    Distributions all lie in one orthant, where planes through the origin tell little apart, so
    dense rows are centred first. One more coordinate, the same for all, moves the planes off the
    centre, so that points on one ray from it differ too. Bits agree with chance ``1 - angle / π``
    for the angle between the points so moved.

    A saved index holds its codes, so if they change, rename the cache kind of ``BinaryIVF``.
    """

    _one_bit = True

    def __init__(
        self,
        n_hashes: int = 128,
        *,
        space: str = EUCLIDEAN,
        encode: str = "ordinal",
        random_state: Any = None,
    ) -> None:
        super().__init__(n_hashes, encode=encode, random_state=random_state)
        self.space = space

    @property
    def _family(self) -> str:  # type: ignore[override]
        return self.space

    @property
    def _domain(self) -> Domain:  # type: ignore[override]
        return COUNTS if self.space == HELLINGER else VECTORS

    def _learn(self, rows: Rows) -> None:
        sample = embed(rows[choose_rows(0, "centre", len(rows), 512)], self.space)
        self.centre_ = None
        if isinstance(sample, DenseRows):
            self.centre_ = (sample.values / len(sample)).sum(axis=0, dtype=np.float64)
        usual = float(np.median(self._radii(sample)))
        self.lift_ = _LIFT * usual if 1e-300 < usual < math.inf else 1.0

    def _check_loaded(self) -> None:
        super()._check_loaded()
        check_real("lift_", self.lift_, 0, math.inf, "()")
        if self.centre_ is not None:
            stored_array(self.centre_, "centre_", np.float64, self.n_features_in_)

    def _radii(self, points: Rows) -> np.ndarray:
        """Give each point's distance from the centre."""
        if self.centre_ is None:
            origin = SparseRows(np.zeros(2), np.empty(0), np.empty(0), points.n_features)
            return all_distances(Euclidean(), points, origin)[:, 0]
        return all_distances(Euclidean(), points, DenseRows(self.centre_[None]))[:, 0]

    def _hash(self, rows: Rows) -> np.ndarray:
        n_bits = int(self.n_hashes)
        if self.centre_ is not None:
            points = embed(rows.to_dense(), self.space, np.float32).to_dense()
            return rotated_signs(points.values, self.centre_, self.lift_, self._seed, n_bits)
        offsets = project(DenseRows(np.ones((1, 1))), derive_seed(self._seed, "lift"), n_bits)
        projections = project(embed(rows, self.space), self._seed, n_bits)
        return (projections > self.lift_ * offsets).view(np.uint8)

    def _agreement(self, left: Rows, right: Rows) -> np.ndarray:
        points = embed(left, self.space), embed(right, self.space)
        a, b = (np.hypot(self._radii(side), self.lift_) for side in points)
        gaps = all_distances(Euclidean(), *points)
        halves = (gaps**2 - (a[:, None] - b) ** 2) / (4 * a[:, None] * b)
        return 1 - 2 / math.pi * np.arcsin(np.sqrt(np.clip(halves, 0, 1)))

    def _least_agreement(self, queries: Rows, reach: float) -> Any:
        # Seen from the centre, the ball around a query fills a cone.
        radii = np.hypot(self._radii(embed(queries, self.space)), self.lift_)
        sines = (reach + 1e-6 * radii) / radii
        return np.where(sines < 1, 1 - np.arcsin(np.minimum(sines, 1)) / math.pi, 0.0)

    def _costs(self, n_hashes: int) -> tuple[float, float]:
        if self.centre_ is None:
            return projection_costs(n_hashes)
        return 1.5, rotation_cost(len(self.centre_), n_hashes)
