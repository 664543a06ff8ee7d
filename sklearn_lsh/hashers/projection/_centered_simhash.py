"""SimHash of centred points, which every projection hasher offers beside its classic hash."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np
from sklearn.utils.metaestimators import available_if

from sklearn_lsh._utils.mixing import choose_rows, derive_seed
from sklearn_lsh._utils.parameters import check_option, check_real
from sklearn_lsh._utils.rows import DenseRows, Rows, SparseRows
from sklearn_lsh._utils.state import stored_array
from sklearn_lsh.hashers._base import DistanceHasher
from sklearn_lsh.hashers.projection._gaussian import project, projection_costs
from sklearn_lsh.hashers.projection._hadamard import rotated_signs, rotation_cost
from sklearn_lsh.metrics._embedding import EUCLIDEAN, embed
from sklearn_lsh.metrics._pairwise import all_distances
from sklearn_lsh.metrics._vectors import Euclidean

CENTERED = "centered_simhash"
#: The extra coordinate of every point, as a share of the usual distance from the centre.
_LIFT = 0.3


def _has_distances(hasher: "ProjectionHasher") -> bool:
    if hasher._is_centered:
        raise AttributeError(
            f"With algorithm={CENTERED!r}, codes tell the angle between two rows as seen from "
            "the centre, which does not give their distance. Use algorithm='classic'."
        )
    return True


class ProjectionHasher(DistanceHasher):
    """Hashes the points that ``_family`` names, by a subclass's classic hash or centred SimHash.

    The second gives the sides of random hyperplanes that pass near the centre of the fitted
    points. Distributions all lie in one orthant, where planes through the origin tell little
    apart, so dense rows are centred first. One more coordinate, the same for all, moves the planes
    off the centre, so that points on one ray from it differ too. Bits agree with chance
    ``1 - angle / π`` for the angle between the points so moved.
    """

    _family: str
    algorithm: str

    # What a subclass provides: the methods of `Hasher`, for its classic hash.

    def _classic_learn(self, rows: Rows) -> None:
        """Set the fitted attributes."""

    @abstractmethod
    def _classic_hash(self, rows: Rows) -> np.ndarray:
        """Give whole codes."""

    @abstractmethod
    def _classic_agreement(self, left: Rows, right: Rows) -> np.ndarray:
        """Give the chance that one whole code agrees, for all pairs."""

    @abstractmethod
    def _classic_least_agreement(self, reach: Any) -> Any:
        """Give that chance, at worst, for points within ``reach`` of each other."""

    @property
    def _is_centered(self) -> bool:
        return isinstance(self.algorithm, str) and self.algorithm == CENTERED

    @property
    def _one_bit(self) -> bool:  # type: ignore[override]
        return self._is_centered

    def _check_own_parameters(self) -> None:
        check_option("algorithm", self.algorithm, ("classic", CENTERED))

    def _learn(self, rows: Rows) -> None:
        for name in ("centre_", "lift_", "bucket_width_"):
            self.__dict__.pop(name, None)
        if not self._is_centered:
            self._classic_learn(rows)
            return
        sample = embed(rows[choose_rows(0, "centre", len(rows), 512)], self._family)
        self.centre_ = None
        if isinstance(sample, DenseRows):
            self.centre_ = (sample.values / len(sample)).sum(axis=0, dtype=np.float64)
        usual = float(np.median(self._radii(sample)))
        self.lift_ = _LIFT * usual if 1e-300 < usual < math.inf else 1.0

    def __sklearn_is_fitted__(self) -> bool:
        # A fit for one algorithm is of no use to the other.
        return super().__sklearn_is_fitted__() and hasattr(self, "lift_") == self._is_centered

    def _check_loaded(self) -> None:
        super()._check_loaded()
        if hasattr(self, "lift_"):
            check_real("lift_", self.lift_, 0, math.inf, "()")
            if self.centre_ is not None:
                stored_array(self.centre_, "centre_", np.float64, self.n_features_in_)

    def _radii(self, points: Rows) -> np.ndarray:
        """Give each embedded point's distance from the centre."""
        if self.centre_ is None:
            origin = SparseRows(np.zeros(2), np.empty(0), np.empty(0), points.n_features)
            return all_distances(Euclidean(), points, origin)[:, 0]
        return all_distances(Euclidean(), points, DenseRows(self.centre_[None]))[:, 0]

    def _hash(self, rows: Rows) -> np.ndarray:
        if not self._is_centered:
            return self._classic_hash(rows)
        n_bits = int(self.n_hashes)
        if self.centre_ is not None:
            points = embed(rows.to_dense(), self._family, np.float32).to_dense()
            return rotated_signs(points.values, self.centre_, self.lift_, self._seed, n_bits)
        offsets = project(DenseRows(np.ones((1, 1))), derive_seed(self._seed, "lift"), n_bits)
        projections = project(embed(rows, self._family), self._seed, n_bits)
        return (projections > self.lift_ * offsets).view(np.uint8)

    def _agreement(self, left: Rows, right: Rows) -> np.ndarray:
        if not self._is_centered:
            return self._classic_agreement(left, right)
        points = embed(left, self._family), embed(right, self._family)
        a, b = (np.hypot(self._radii(side), self.lift_) for side in points)
        gaps = all_distances(Euclidean(), *points)
        halves = (gaps**2 - (a[:, None] - b) ** 2) / (4 * a[:, None] * b)
        return 1 - 2 / math.pi * np.arcsin(np.sqrt(np.clip(halves, 0, 1)))

    def _least_agreement(self, queries: Rows, reach: float) -> Any:
        if not self._is_centered:
            return self._classic_least_agreement(reach)
        if self.centre_ is None and self._family != EUCLIDEAN:  # All points have length 1.
            sines = (reach + 1e-6) / (2 * math.hypot(1, self.lift_))
            return 1 - 2 / math.pi * np.arcsin(np.minimum(sines, 1))
        # Seen from the centre, the ball around a query fills a cone.
        radii = np.hypot(self._radii(embed(queries, self._family)), self.lift_)
        sines = (reach + 1e-6 * radii) / radii
        return np.where(sines < 1, 1 - np.arcsin(np.minimum(sines, 1)) / math.pi, 0.0)

    def _costs(self, n_hashes: int) -> tuple[float, float]:
        if not self._is_centered or self.centre_ is None:
            return projection_costs(n_hashes)
        return 1.5, rotation_cost(len(self.centre_), n_hashes)

    estimate_distance = available_if(_has_distances)(DistanceHasher.estimate_distance)
